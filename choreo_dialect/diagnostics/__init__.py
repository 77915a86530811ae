"""Located errors and warnings, and how they are shown."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, cast

from xdsl.dialects.builtin import (
    CallSiteLoc,
    FileLineColLoc,
    FusedLoc,
    LocationAttr,
    NameLoc,
    NoneAttr,
    StringAttr,
)
from xdsl.ir import Attribute, Operation
from xdsl.utils.exceptions import DiagnosticException, VerifyException

from choreo_dialect.diagnostics.codes import Code
from choreo_dialect.support.limits import MAX_NESTING

_SOURCES: dict[str, list[str]] = {}
_TOKEN = re.compile(r"`[^`]*`|[\\%]?\w+")
_EXCERPT_WIDTH = 160
_COLOURS = {"error": "1;31", "warning": "1;35", "note": "1;36", "help": "1;32"}


def remember_source(file: str, text: str) -> None:
    """Keep a file's text, so that diagnostics can quote it."""
    _SOURCES[file] = text.split("\n")


class Position(NamedTuple):
    """A place in a file. Lines and columns count from 1."""

    file: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"

    def source_line(self) -> str | None:
        lines = _SOURCES.get(self.file, [])
        return lines[self.line - 1] if 0 < self.line <= len(lines) else None


Where = Position | Operation | None


def position_of(where: Where, as_written: bool = False) -> Position | None:
    """
    The position of an operation, or of the nearest one around it that has one. What was inlined
    stands at its use or, `as_written`, in its definition.
    """
    while isinstance(where, Operation):
        if position := position_at(where.location, as_written):
            return position
        where = where.parent_op()
    return where


def position_at(location: Attribute, as_written: bool = False) -> Position | None:
    if isinstance(location, CallSiteLoc):
        return position_at(location.callee if as_written else location.caller, as_written)
    if isinstance(location, FusedLoc):
        return next(
            filter(None, (position_at(part, as_written) for part in _parts(location))), None
        )
    if isinstance(location, FileLineColLoc):
        return Position(location.filename.data, location.line.data, location.column.data)
    return None


def _parts(location: Attribute) -> tuple[Attribute, ...]:
    return tuple(cast(Any, location).locations) if isinstance(location, FusedLoc) else (location,)


def inside_call(location: LocationAttr, method: str, call: LocationAttr) -> LocationAttr:
    """The location of what stands in a method, once that has replaced a call."""
    site, *outer = _parts(call)
    return FusedLoc((*_parts(location), NameLoc(StringAttr(method), site), *outer), NoneAttr())


@dataclass(frozen=True)
class Note:
    """A remark at a related place."""

    message: str
    position: Position | None


def note(where: Where, message: str) -> Note:
    return Note(message, position_of(where))


def call_note(method: str, position: Position | None) -> Note:
    return Note(f"in this call of `{method}`", position)


def calls_leading_to(where: Where) -> tuple[Note, ...]:
    """A note for each inlined call that it stands in, innermost first."""
    while isinstance(where, Operation):
        location = where.location
        while isinstance(location, CallSiteLoc):
            location = location.caller
        if calls := [part for part in _parts(location) if isinstance(part, NameLoc)]:
            return tuple(call_note(call.desc.data, position_at(call.location)) for call in calls)
        where = where.parent_op()
    return ()


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning."""

    code: Code
    message: str
    position: Position | None = None
    notes: tuple[Note, ...] = ()
    help: str | None = None
    severity: Literal["error", "warning"] = "error"
    counterexample: Mapping[str, Any] | None = field(default=None, compare=False)
    """Arguments on which a run has failed, in the JSON of `--arg`."""
    _lines: dict[Position, str | None] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Quoted now, because a later file of the same name may replace the text.
        places = [self.position, *(related.position for related in self.notes)]
        object.__setattr__(self, "_lines", {p: p.source_line() for p in places if p})

    def render(self, colour: bool = False) -> str:
        """The message, the source line with a caret, then notes and help."""

        def paint(text: str, kind: str) -> str:
            return f"\x1b[{_COLOURS[kind]}m{text}\x1b[0m" if colour else text

        def section(kind: str, message: str, position: Position | None) -> list[str]:
            prefix = f"{_printable(str(position))}: " if position else ""
            lines = [f"{prefix}{paint(kind + ':', kind)} {_printable(message)}"]
            if position and (line := self._lines[position]) is not None:
                text, padding, marks = _excerpt(line, position.column)
                lines += [f"  {text}", f"  {padding}{paint(marks, kind)}"]
            return lines

        lines = section(self.severity, f"{self.message} [{self.code}]", self.position)
        for related in self.notes:
            lines += section("note", related.message, related.position)
        if self.help:
            lines += section("help", self.help, None)
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.render()


def _printable(text: str) -> str:
    """Control characters from a file must not reach the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def _excerpt(line: str, column: int) -> tuple[str, str, str]:
    """The part of a line to show, the padding up to the column, and the caret."""
    start = column - 1
    if start > _EXCERPT_WIDTH - 40:
        line, start = "..." + line[start - 60 :], 63
    if len(line) > _EXCERPT_WIDTH:
        line = line[:_EXCERPT_WIDTH] + "..."
    token = _TOKEN.match(line, start)
    padding = "".join(map(_blank, line[:start]))
    return _printable(line), padding, "^" + "~" * (len(token.group()) - 1 if token else 0)


def _blank(character: str) -> str:
    if character == "\t":
        return character
    if unicodedata.combining(character):
        return ""
    return "  " if unicodedata.east_asian_width(character) in "WF" else " "


class ChoreoError(DiagnosticException):
    """The base of all our errors. It carries one or more diagnostics."""

    status = 1
    """The exit status that the commands give for it."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(dict.fromkeys(diagnostics))
        super().__init__("\n".join(map(str, self.diagnostics)))


class CompileError(ChoreoError):
    """The program is rejected."""


class InvalidIR(CompileError, VerifyException):
    """What our verifiers raise where they have more to say than xDSL's exception can hold."""


class UsageError(ChoreoError):
    """A file cannot be opened, or an argument is wrong."""

    status = 2

    def __init__(self, message: str, help: str | None = None) -> None:
        super().__init__([Diagnostic("usage", message, help=help)])


class ToolError(ChoreoError):
    """There is no answer: a time-out, or a tool is missing or crashed."""

    status = 3


def error(
    code: Code, where: Where, message: str, *notes: Note, help: str | None = None
) -> CompileError:
    """An exception with a single located error."""
    notes += calls_leading_to(where)
    return CompileError([Diagnostic(code, message, position_of(where), notes, help)])


def invalid(op: Operation, message: str, *notes: Note, code: Code = "invalid-ir") -> InvalidIR:
    """For a verifier. The message is a whole sentence about `op`."""
    return InvalidIR([Diagnostic(code, message, position_of(op), notes)])


def too_deep(where: Where, what: str = "this") -> CompileError:
    return error("limit", where, f"{what} is nested more than {MAX_NESTING} levels deep")


class Errors:
    """
    Collects independent errors. As a context manager it records a `CompileError` raised in
    its body and lets the caller go on with the next thing to check.
    """

    def __init__(self) -> None:
        self.found: list[Diagnostic] = []

    def add(
        self, code: Code, where: Where, message: str, *notes: Note, help: str | None = None
    ) -> None:
        self.found += error(code, where, message, *notes, help=help).diagnostics

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, raised: BaseException | None, traceback: object) -> bool:
        if isinstance(raised, CompileError):
            self.found += raised.diagnostics
        return isinstance(raised, CompileError)

    def raise_if_any(self) -> None:
        if self.found:
            raise CompileError(in_source_order(self.found))


def in_source_order(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    return sorted(dict.fromkeys(diagnostics), key=lambda d: d.position or Position("", 0, 0))
