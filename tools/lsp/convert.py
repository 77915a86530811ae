"""Turns diagnostics and outlines into the protocol's types."""

from collections.abc import Sequence

from lsprotocol import types

from choreo_dialect.diagnostics import Diagnostic, Position
from choreo_tools.lsp.declarations import Declared, Kind
from choreo_tools.lsp.text import Point, Text

_KINDS: dict[Kind, types.SymbolKind] = {
    "class": types.SymbolKind.Class,
    "adt": types.SymbolKind.Interface,
    "enum": types.SymbolKind.Enum,
    "case": types.SymbolKind.EnumMember,
    "choreography": types.SymbolKind.Module,
    "endpoint": types.SymbolKind.Object,
    "field": types.SymbolKind.Field,
    "constructor": types.SymbolKind.Constructor,
    "function": types.SymbolKind.Function,
    "method": types.SymbolKind.Method,
    "variable": types.SymbolKind.Variable,
}
_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}


def _range(start: Point, end: Point) -> types.Range:
    return types.Range(types.Position(*start), types.Position(*end))


def token_range(position: Position, then: Text, now: Text) -> types.Range | None:
    """The token at a position in an earlier version, unless its line has been edited since."""
    start, end = then.token(position)
    line = then.line_in(now, start[0])
    return None if line is None else _range((line, start[1]), (line, end[1]))


def diagnostic(found: Diagnostic, uri: str, then: Text, now: Text) -> types.Diagnostic | None:
    """Notes go into the message too, since many editors show nothing else."""
    where = token_range(found.position or Position(uri, 1, 1), then, now)
    if where is None:
        return None
    lines, related = [found.message], list[types.DiagnosticRelatedInformation]()
    for note in found.notes:
        place = note.position and token_range(note.position, then, now)
        lines.append(f"note{f' (line {place.start.line + 1})' if place else ''}: {note.message}")
        if place:
            location = types.Location(uri, place)
            related.append(types.DiagnosticRelatedInformation(location, note.message))
    if found.help:
        lines.append(f"help: {found.help}")
    return types.Diagnostic(
        range=where,
        message="\n".join(lines),
        severity=_SEVERITIES[found.severity],
        code=found.code,
        source="choreo",
        related_information=related or None,
    )


def symbols(outline: Sequence[Declared], then: Text, now: Text) -> list[types.DocumentSymbol]:
    found = list[types.DocumentSymbol]()
    for declared in outline:
        members = symbols(declared.members, then, now)
        if (name := token_range(declared.word.at, then, now)) is None:
            found += members
            continue
        # The protocol wants a symbol to enclose its name, also if one of its ends was edited.
        points = [(p.line, p.character) for p in (name.start, name.end)]
        points += [(m.range.end.line, m.range.end.character) for m in members]
        for line, column in map(then.point_at, declared.extent):
            if (moved := then.line_in(now, line)) is not None:
                points.append((moved, column))
        found.append(
            types.DocumentSymbol(
                name=declared.word.text if declared.word.text.strip() else declared.signature,
                kind=_KINDS[declared.kind],
                range=_range(min(points), max(points)),
                selection_range=name,
                detail=declared.signature,
                children=members,
            )
        )
    return found


def flattened(
    tree: Sequence[types.DocumentSymbol], uri: str, container: str | None = None
) -> list[types.SymbolInformation]:
    """For a client that takes no hierarchy."""
    found = list[types.SymbolInformation]()
    for symbol in tree:
        location = types.Location(uri, symbol.range)
        found.append(
            types.SymbolInformation(location, symbol.name, symbol.kind, container_name=container)
        )
        found += flattened(symbol.children or (), uri, symbol.name)
    return found
