"""
The protocol's requests and notifications. The server has a thread of its own, and leaves the main
thread to the proofs, so that a signal stops the prover as it does in `choreo verify`.
"""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, NoReturn

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from choreo_dialect.diagnostics import Diagnostic
from choreo_tools import __version__
from choreo_tools.lsp import convert
from choreo_tools.lsp.document import Check, Document
from choreo_tools.lsp.index import describe
from choreo_tools.lsp.progress import Progress
from choreo_tools.lsp.proofs import Job, Proofs
from choreo_tools.lsp.text import Text

VERDICT = "choreo/verdict"
"""Our own notification. No errors on the screen does not mean that a file is verified."""
_PAUSE_SECONDS = 0.15
"""Typing must stop for this long before the text is checked."""
_STACK_BYTES = 256 * 1024 * 1024


class _Running(NamedTuple):
    job: Job
    progress: Progress


class _Server:
    def __init__(self, check: Check, proofs: Proofs) -> None:
        # Whole texts, because pygls would also end a line at a form feed when it applies an edit.
        self.lsp = LanguageServer("choreo", __version__, types.TextDocumentSyncKind.Full)
        self.check = check
        self.proofs = proofs
        self.documents: dict[str, Document] = {}
        self.running: dict[str, _Running] = {}
        self.verdicts: dict[str, str] = {}
        self.was_shut_down = False
        handlers: dict[str, Callable[[Any], object]] = {
            types.TEXT_DOCUMENT_DID_OPEN: self.opened,
            types.TEXT_DOCUMENT_DID_CHANGE: self.changed,
            types.TEXT_DOCUMENT_DID_SAVE: self.saved,
            types.TEXT_DOCUMENT_DID_CLOSE: self.closed,
            types.TEXT_DOCUMENT_HOVER: self.hover,
            types.TEXT_DOCUMENT_DEFINITION: self.definition,
            types.TEXT_DOCUMENT_DOCUMENT_SYMBOL: self.outline,
            types.SHUTDOWN: self.shut_down,
        }
        registry: Any = self.lsp
        for method, handler in handlers.items():
            # pygls sets attributes on a handler, which a bound method does not allow.
            registry.feature(method)(partial(handler))

    def text(self, content: str) -> Text:
        encoding = self.lsp.workspace.position_encoding or "utf-16"
        return Text(content, types.PositionEncodingKind(encoding).value)

    def opened(self, params: types.DidOpenTextDocumentParams) -> None:
        item = params.text_document
        self.cancel(item.uri)
        document = Document(item.uri, self.text(item.text), item.version, self.check)
        self.documents[item.uri] = document
        self.publish(document)

    def changed(self, params: types.DidChangeTextDocumentParams) -> None:
        if (document := self.documents.get(uri := params.text_document.uri)) is None:
            return
        document.version = params.text_document.version
        text = self.text(self.lsp.workspace.get_text_document(uri).source)
        if text.lines == document.text.lines:
            return
        document.text = text
        self.cancel(uri)
        self.announce(uri, "unproved")

        def publish_unless_stale() -> None:
            if self.documents.get(uri) is document and document.text is text:
                self.publish(document)

        asyncio.get_running_loop().call_later(_PAUSE_SECONDS, publish_unless_stale)

    def closed(self, params: types.DidCloseTextDocumentParams) -> None:
        self.cancel(uri := params.text_document.uri)
        self.announce(uri, "unproved")
        self.documents.pop(uri, None)
        self.lsp.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))

    def shut_down(self, _: None) -> None:
        self.was_shut_down = True
        self.proofs.stop()

    def publish(self, document: Document) -> None:
        """Proof errors stay on the lines that have not been edited, until the next proof."""
        now, errors = document.text, document.errors()
        then, found = (now, errors) if errors else document.proved
        shown = [d for one in found if (d := convert.diagnostic(one, document.uri, then, now))]
        params = types.PublishDiagnosticsParams(document.uri, shown, document.version)
        self.lsp.text_document_publish_diagnostics(params)

    # Proofs

    def announce(self, uri: str, verdict: str) -> None:
        if self.verdicts.get(uri, "unproved") != verdict:
            self.verdicts[uri] = verdict
            self.lsp.protocol.notify(VERDICT, {"uri": uri, "verdict": verdict})

    def cancel(self, uri: str) -> None:
        if (running := self.running.pop(uri, None)) is not None:
            running.job.cancelled.set()
            running.progress.end("cancelled")
            self.announce(uri, "unproved")

    def saved(self, params: types.DidSaveTextDocumentParams) -> None:
        document = self.documents.get(uri := params.text_document.uri)
        # An edit cancels a proof, so one that is running is about this very text.
        if document is None or uri in self.running:
            return
        if document.errors():
            self.announce(uri, "rejected")
            return
        loop, name = asyncio.get_running_loop(), to_fs_path(uri) or uri

        def in_server(callback: Callable[..., object], *arguments: object) -> None:
            with suppress(RuntimeError):  # The server has stopped.
                loop.call_soon_threadsafe(callback, *arguments)

        def finish(verdict: str, found: Sequence[Diagnostic]) -> None:
            if not job.cancelled.is_set():
                del self.running[uri]
                document.proved = (document.text, found)
                self.publish(document)
                progress.end(verdict)
                self.announce(uri, verdict)

        progress = Progress(self.lsp, os.path.basename(name), partial(self.cancel, uri))
        report = partial(in_server, progress.report)
        job = Job(name, document.text.source, report, partial(in_server, finish))
        self.running[uri] = _Running(job, progress)
        self.announce(uri, "proving")
        self.proofs.submit(job)

    # Navigation

    def hover(self, params: types.HoverParams) -> types.Hover | None:
        document, at = self.documents.get(params.text_document.uri), params.position
        if document is None or (found := document.mention_at((at.line, at.character))) is None:
            return None
        mention, then = found
        content = types.MarkupContent(types.MarkupKind.Markdown, describe(mention))
        return types.Hover(content, convert.token_range(mention.at, then, document.text))

    def definition(self, params: types.DefinitionParams) -> types.Location | None:
        document, at = self.documents.get(params.text_document.uri), params.position
        if document is None or (found := document.mention_at((at.line, at.character))) is None:
            return None
        mention, then = found
        where = convert.token_range(mention.declared.word.at, then, document.text)
        return where and types.Location(document.uri, where)

    def outline(
        self, params: types.DocumentSymbolParams
    ) -> list[types.DocumentSymbol] | list[types.SymbolInformation] | None:
        document = self.documents.get(params.text_document.uri)
        if document is None or (index := document.index()) is None:
            return None
        tree = convert.symbols(index.outline, index.text, document.text)
        client = self.lsp.client_capabilities.text_document
        wanted = client and client.document_symbol
        if wanted and wanted.hierarchical_document_symbol_support:
            return tree
        return convert.flattened(tree, document.uri)


def serve(check: Check, options: Mapping[str, Any]) -> NoReturn:
    """Speak the protocol on standard input and output. `options` are keywords of `api.verify`."""
    proofs = Proofs(options)
    server = _Server(check, proofs)
    # Nothing that is printed may get among the messages.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if not os.environ.get("CHOREO_TRACEBACK"):
        # pygls tells the client of each bad message, and would also print a traceback.
        logging.getLogger("pygls").addHandler(logging.NullHandler())

    def listen() -> None:
        try:
            server.lsp.start_io(sys.stdin.buffer, output)
        finally:
            proofs.stop()

    threading.stack_size(_STACK_BYTES)
    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    threading.stack_size(0)
    try:
        proofs.run()
        listener.join()
        status = 0 if server.was_shut_down else 1
    except KeyboardInterrupt as interrupt:
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    # A normal exit would wait for the thread that is reading standard input.
    os._exit(status)
