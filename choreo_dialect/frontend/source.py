"""Turns a file's bytes into text. All input is decoded here."""

import codecs
import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

from choreo_dialect.diagnostics import Position, error, remember_source
from choreo_dialect.support.limits import MAX_FILE_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Source:
    """A file's text, or a chunk of it that starts at `first_line`."""

    name: str
    text: str
    first_line: int = 1

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def position(self, offset: int) -> Position:
        index = bisect_right(self._line_starts, offset) - 1
        return Position(self.name, self.first_line + index, offset - self._line_starts[index] + 1)

    def chunks(self) -> list["Source"]:
        """The parts between `// -----` markers."""
        found: list[Source] = []
        line = self.first_line
        for text in re.split(r"(?=// -----)", self.text):
            found.append(Source(self.name, text, line))
            line += text.count("\n")
        return found


def _windows_1252(problem: UnicodeError) -> tuple[str, int]:
    assert isinstance(problem, UnicodeDecodeError)
    return problem.object[problem.start : problem.end].decode("cp1252", "replace"), problem.end


codecs.register_error("choreo-windows-1252", _windows_1252)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Source text is mostly ASCII, so UTF-16 shows as zeros in every other byte.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def load_source(name: str, content: bytes | str, limit: int = MAX_FILE_BYTES) -> Source:
    """Decode a file, with every line ending as `\\n`, and keep it for diagnostics."""
    start = Position(name, 1, 1)
    remember_source(name, "")
    if len(content) > limit:
        raise error(
            "limit",
            start,
            f"this file is larger than the limit of {limit // 2**20} MiB",
            help="a program may span several files",
        )
    if isinstance(content, bytes):
        encoding = _encoding(content)
        handler = "choreo-windows-1252" if encoding == "utf-8" else "strict"
        try:
            content = content.decode(encoding, handler)
        except UnicodeDecodeError as problem:
            message = f"this file starts as {encoding.upper()} but is not: {problem.reason}"
            raise error("encoding", start, message, help="save it as UTF-8") from None
    # A trailing Ctrl-Z is how some Windows tools end a file.
    text = re.sub(r"\r+\n|\r", "\n", content.lstrip("\ufeff").rstrip("\x1a"))
    remember_source(name, text)
    return Source(name, text)
