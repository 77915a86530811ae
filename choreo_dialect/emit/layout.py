"""Breaks long lines. A document is text, or a group of documents with places to break."""

from __future__ import annotations

from collections.abc import Iterable

WIDTH = 100
_SHORT = 24
"""A group this narrow is never broken."""


class Break:
    def __init__(self, flat: str) -> None:
        self.flat = flat


SPACE = Break(" ")
SOFT = Break("")


class Group:
    __slots__ = ("parts", "width")

    def __init__(self) -> None:
        self.parts: list[Doc | Break] = []
        self.width = 0

    def extend(self, parts: Iterable[Doc | Break]) -> Group:
        for part in parts:
            self.parts.append(part)
            self.width += _width(part)
        return self


Doc = str | Group


def _width(part: Doc | Break) -> int:
    if isinstance(part, str):
        return len(part)
    return part.width if isinstance(part, Group) else len(part.flat)


def group(*parts: Doc | Break) -> Doc:
    made = Group().extend(parts)
    return flat(made) if made.width <= _SHORT else made


def listed(opener: Doc, items: list[Doc], closer: str) -> Doc:
    hugs = not items or (isinstance(opener, str) and opener.endswith(" "))
    parts: list[Doc | Break] = [opener] if hugs else [opener, SOFT]
    for position, item in enumerate(items):
        parts += (",", SPACE, item) if position else (item,)
    return group(*parts, closer)


def flat(doc: Doc) -> str:
    if isinstance(doc, str):
        return doc
    pieces: list[str] = []
    stack: list[Doc | Break] = [doc]
    while stack:
        part = stack.pop()
        if isinstance(part, Group):
            stack += reversed(part.parts)
        else:
            pieces.append(part if isinstance(part, str) else part.flat)
    return "".join(pieces)


def render(doc: Doc, indent: int) -> str:
    """The document at this indentation, with as much on each line as fits."""
    width = max(WIDTH, indent + 60)
    if indent + _width(doc) <= width:
        return " " * indent + flat(doc)
    lines = _Lines(indent, width)
    lines.add(doc, indent + 4, 0)
    return "".join(lines.pieces)


class _Lines:
    def __init__(self, indent: int, width: int) -> None:
        self.pieces = [" " * indent]
        self.column = indent
        self.width = width

    def add(self, doc: Doc, indent: int, trailing: int) -> None:
        """`trailing` is the width of what must follow on the same line."""
        if isinstance(doc, str) or self.column + doc.width + trailing <= self.width:
            self.pieces.append(flat(doc))
            self.column += _width(doc)
            return
        # For each part, the width from its end up to the next break.
        following: list[int] = []
        for part in reversed(doc.parts):
            following.append(trailing)
            trailing = 0 if isinstance(part, Break) else trailing + _width(part)
        inner, broken_child = indent, False
        for part, rest in zip(doc.parts, reversed(following), strict=True):
            if not isinstance(part, Break):
                broken_child = self.column + _width(part) + rest > self.width
                self.add(part, inner, min(rest, _SHORT))
            elif broken_child or self.column + len(part.flat) + rest > self.width:
                self.pieces.append("\n" + " " * indent)
                self.column, inner = indent, min(indent + 2, self.width - 50)
            else:
                self.add(part.flat, indent, 0)
