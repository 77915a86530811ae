"""An open file: its text, its static errors, and what its latest proof found."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.diagnostics import Diagnostic
from choreo_tools import api
from choreo_tools.console import as_choreo_error
from choreo_tools.lsp.index import Index
from choreo_tools.lsp.names import Mention
from choreo_tools.lsp.text import Point, Text

Check = Callable[[ModuleOp], object]
"""The static checks that follow parsing. It raises what it finds."""


class Document:
    def __init__(self, uri: str, text: Text, version: int, check: Check) -> None:
        self.uri = uri
        self.text = text
        self.version = version
        self.proved: tuple[Text, Sequence[Diagnostic]] = (text, ())
        self._check = check
        self._checked: Text | None = None
        self._errors: Sequence[Diagnostic] = ()
        self._index: Index | None = None

    def _analyse(self) -> None:
        if self._checked is self.text:
            return
        self._checked, self._errors = self.text, ()
        try:
            self._check(api.parse_text(self.text.source, self.uri))
        except Exception as problem:
            self._errors = as_choreo_error(problem).diagnostics
        # Half-typed text keeps the index of the last version that could be parsed.
        with suppress(Exception):
            self._index = Index(self.uri, self.text)

    def errors(self) -> Sequence[Diagnostic]:
        self._analyse()
        return self._errors

    def index(self) -> Index | None:
        self._analyse()
        return self._index

    def mention_at(self, point: Point) -> tuple[Mention, Text] | None:
        """With the version of the text that its positions are in."""
        if (index := self.index()) is None:
            return None
        line = self.text.line_in(index.text, point[0])
        mention = None if line is None else index.mention_at((line, point[1]))
        return mention and (mention, index.text)
