"""A document's text, with the protocol's lines and columns, and how an edit moves its lines."""

import re
from functools import cached_property
from itertools import accumulate

from choreo_dialect.diagnostics import Position

_UNITS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}
_TOKEN = re.compile(r"`[^`]*`|\\?\w+|[-+*/<>=!&|:]+|.?")
_INERT = re.compile(r'//[^\n]*|/\*.*?\*/|"(?:[^"\\\n]|\\.)*"|`[^`\n]+`', re.DOTALL)

Point = tuple[int, int]
"""A line and a number of code units, both counted from 0, as the protocol does."""


class Text:
    def __init__(self, content: str, encoding: str = "utf-16") -> None:
        self.lines = re.split(r"\r\n|\r|\n", content)
        self._codec, self._unit = _UNITS[encoding]

    @cached_property
    def source(self) -> str:
        """For the compiler, which would drop a byte order mark and so shift the first line."""
        return re.sub("^\ufeff+", lambda marks: " " * len(marks[0]), "\n".join(self.lines))

    @cached_property
    def code(self) -> str:
        """The source with comments, strings and quoted names masked, so that brackets match."""
        return _INERT.sub(lambda m: (" " if m[0][0] == "/" else "_") * len(m[0]), self.source)

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.lines)]

    def offset(self, position: Position) -> int:
        return self._starts[position.line - 1] + position.column - 1

    def point_at(self, offset: int) -> Point:
        line = self.source.count("\n", 0, offset)
        return line, self._units(self.lines[line][: offset - self._starts[line]])

    def _units(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._unit

    def token(self, position: Position) -> tuple[Point, Point]:
        """Where the token at a position begins and ends."""
        number = min(max(position.line - 1, 0), len(self.lines) - 1)
        line = self.lines[number]
        token = _TOKEN.match(line, min(max(position.column - 1, 0), len(line)))
        assert token is not None
        start, end = (self._units(line[:index]) for index in token.span())
        return (number, start), (number, end)

    def line_in(self, other: "Text", line: int) -> int | None:
        """Where a line is in another version, unless it is among those that were edited."""
        if line >= len(self.lines):
            return None
        if self.lines[: line + 1] == other.lines[: line + 1]:
            return line
        moved = line + len(other.lines) - len(self.lines)
        return moved if moved >= 0 and self.lines[line:] == other.lines[moved:] else None
