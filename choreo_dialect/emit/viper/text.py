"""Prints Viper, and remembers which operation each piece of the text came from."""

from __future__ import annotations

import re
from collections.abc import Generator
from contextlib import contextmanager
from fractions import Fraction

from choreo_dialect.emit.viper.terms import Origin, Term

_CHOICE, _IMPLIES, _OR, _AND, _EQUALITY, _ORDER, _SUM, _PRODUCT, _PREFIX, _ATOM = range(10)
_LEVELS = {
    "==>": _IMPLIES,
    "||": _OR,
    "&&": _AND,
    "==": _EQUALITY,
    "!=": _EQUALITY,
    **dict.fromkeys(["<", "<=", ">", ">=", "in"], _ORDER),
    **dict.fromkeys(["+", "-", "++", "union", "setminus", "intersection"], _SUM),
    **dict.fromkeys(["*", "/", "\\", "%"], _PRODUCT),
}
_CHAINS = ("||", "&&", "+", "-", "++", "*")
_WRAP_AT = 70

Point = tuple[int, int]
"""A line and a column, both counted from 1."""
Piece = str | tuple[Term, int]


def _pieces(term: Term) -> tuple[int, list[Piece]]:
    """A term's precedence, and its text and operands, each with the precedence that it needs."""
    args, text = term.args, term.text

    def template(pattern: str, level: int = _CHOICE) -> list[Piece]:
        parts = re.split(r"\{(\d+)\}", pattern)
        return [(args[int(p)], level) if n % 2 else p for n, p in enumerate(parts)]

    match term.kind:
        case "atom" | "variable":
            return _PREFIX if text[0] == "-" else _ATOM, [text]
        case "ratio":
            value = Fraction(text)
            if value in (0, 1):
                return _ATOM, ["write" if value else "none"]
            # Viper would take a bare `1/2` for an integer division wherever that is well-typed.
            return _ATOM, [f"({value.numerator} * write / {value.denominator})"]
        case "binary":
            level = _LEVELS[text]
            chains = text in _CHAINS and args[0].kind == "binary" and args[0].text in _CHAINS
            right = level if text == "==>" else level + 1
            return level, [(args[0], level if chains else level + 1), f" {text} ", (args[1], right)]
        case "prefix":
            return _PREFIX, [text, (args[0], _ATOM)]
        case "range":
            return _AND, template("{1} <= {0} && {0} < {2}", _SUM)
        case "choice":
            return _CHOICE, [*template("{0} ? {1} : ", _IMPLIES), (args[2], _CHOICE)]
        case "call" | "heap call":
            return _ATOM, template(f"{text}({', '.join(f'{{{n}}}' for n in range(len(args)))})")
        case "index":
            return _ATOM, [(args[0], _ATOM), *template("[{1}]")]
        case "field":
            return _ATOM, [(args[0], _ATOM), f".{text}"]
        case "acc" if args[1].kind == "ratio" and "/" in args[1].text and args[1].text[0] != "-":
            return _ATOM, template(f"acc({{0}}, {args[1].text})")
        case "acc":
            return _ATOM, template("acc({0}, {1})")
        case "old":
            return _ATOM, template(text + "({0})")
        case "asserting":
            return _ATOM, template("(asserting ({0}) in {1})")
        case "let":
            return _ATOM, template(f"(let {text} == ({{0}}) in {{1}})")
        case "quantifier":
            binders = ", ".join(f"{name}: {type}" for name, type in term.binders)
            pieces: list[Piece] = [f"({text} {binders} :: "]
            for group in term.triggers:
                for position, pattern in enumerate(group):
                    pieces += [", " if position else "{", (pattern, _CHOICE)]
                pieces.append("} ")
            return _ATOM, [*pieces, (args[0], _CHOICE), ")"]
        case "trigger":
            return _pieces(args[0])
        case "form":
            return _ATOM, template(text, _ATOM if text[0] in "{|" else _CHOICE)


class Text:
    """Viper source with a map back to the IR."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._current: list[str] = []
        self._column = 1
        self._indent = 0
        self._spans: list[tuple[Point, Point, Origin]] = []

    def __str__(self) -> str:
        return "".join(line + "\n" for line in self._lines)

    def _point(self) -> Point:
        return len(self._lines) + 1, self._column

    def _write(self, text: str) -> None:
        self._current.append(text)
        self._column += len(text)

    def _end_line(self) -> None:
        self._lines.append("".join(self._current).rstrip())
        self._current, self._column = [], 1

    def _term(self, term: Term, level: int) -> None:
        own, pieces = _pieces(term)
        start = self._point()
        for piece in pieces if own >= level else ["(", *pieces, ")"]:
            if not isinstance(piece, str):
                self._term(*piece)
                continue
            self._write(piece)
            if piece in (" && ", " ==> ") and self._column > _WRAP_AT + self._indent:
                self._end_line()
                self._write(" " * (self._indent + 4))
        if term.origin is not None:
            self._spans.append((start, self._point(), term.origin))

    def line(self, origin: Origin | None, *pieces: str | Term) -> None:
        self._write(" " * self._indent)
        start = self._point()
        for piece in pieces:
            if isinstance(piece, str):
                self._write(piece)
            else:
                self._term(piece, _CHOICE)
        if origin is not None:
            self._spans.append((start, self._point(), origin))
        self._end_line()

    @contextmanager
    def indented(self, opener: str = "", closer: str = "") -> Generator[None]:
        if opener:
            self.line(None, opener)
        self._indent += 2
        yield
        self._indent -= 2
        if closer:
            self.line(None, closer)

    @contextmanager
    def member(self, origin: Origin) -> Generator[None]:
        """Lines that together belong to one origin."""
        start = self._point()
        yield
        self._spans.append((start, self._point(), origin))

    def spans(self) -> list[tuple[Point, Point, Origin]]:
        """Every piece that has an origin, from its first character to just after its last."""
        return self._spans

    def origins(self, start: Point, end: Point) -> list[Origin]:
        """What a stretch of the text belongs to, innermost first."""
        around = [origin for first, last, origin in self._spans if first <= start and end <= last]
        if around:
            return around
        # A declaration or a compound statement is known by its first line.
        return [origin for first, _, origin in self._spans if first == start][::-1]
