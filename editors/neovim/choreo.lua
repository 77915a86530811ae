vim.filetype.add({ extension = { pvl = "pvl" } })
local client
local function start()
  client = client or vim.lsp.start_client({
    name = "choreo",
    cmd = { "choreo", "lsp" },
    handlers = { ["choreo/verdict"] = function(_, it) print("choreo: " .. it.verdict) end },
    on_exit = function() client = nil end,
  })
  vim.lsp.buf_attach_client(0, client)
  vim.keymap.set("n", "K", vim.lsp.buf.hover, { buffer = true })
  vim.keymap.set("n", "gd", vim.lsp.buf.definition, { buffer = true })
  vim.keymap.set("n", "gO", vim.lsp.buf.document_symbol, { buffer = true })
  vim.keymap.set("n", "gl", vim.diagnostic.open_float, { buffer = true })
end
vim.api.nvim_create_autocmd({ "BufRead", "BufNewFile" }, { pattern = "*.pvl", callback = start })
