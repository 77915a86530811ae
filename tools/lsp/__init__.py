"""`choreo lsp`, the language server. Only `server` and `convert` need the extra `lsp`."""
