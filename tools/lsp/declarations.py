"""What a file declares, as an outline, with the text that describes each declaration."""

import re
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple

from choreo_dialect.frontend import ast
from choreo_tools.lsp.text import Text

Kind = Literal[
    "class", "adt", "enum", "case", "choreography", "endpoint", "field",
    "constructor", "function", "method", "variable",
]  # fmt: skip
_BRACKET = re.compile(r"[][(){};]")


class Declared(NamedTuple):
    word: ast.Word
    kind: Kind
    signature: str
    contract: str = ""
    extent: tuple[int, int] = (0, 0)
    """Offsets in the text."""
    members: Sequence["Declared"] = ()


def spelled(type: ast.Type) -> str:
    arguments = ", ".join(map(spelled, type.arguments))
    if type.name.text == "[]":
        return f"{arguments}[]"
    return f"{type.name.text}<{arguments}>" if arguments else type.name.text


def variable(node: ast.Variable) -> Declared:
    signature = f"{'endpoint ' * node.is_role}{spelled(node.type)} {node.name.text}"
    return Declared(node.name, "endpoint" if node.is_role else "variable", signature)


def end_of(text: Text, start: int, closer: str) -> int:
    """The offset after the first `closer` that no bracket opened since `start` encloses."""
    depth = 0
    for bracket in _BRACKET.finditer(text.code, start):
        depth += (bracket[0] in "([{") - (bracket[0] in ")]}")
        if depth <= 0 and bracket[0] == closer:
            return bracket.end()
    return len(text.code)


def outline(nodes: Sequence[ast.Node], text: Text) -> list[Declared]:
    return [declared for node in nodes for declared in _declared(node, text)]


def _declared(node: ast.Node, text: Text) -> list[Declared]:
    match node:
        case ast.Fields():
            finals = "".join(f"{modifier.text} " for modifier in node.modifiers)
            return [
                _leaf(v.name, "field", finals + variable(v).signature, text) for v in node.variables
            ]
        case ast.Endpoint():
            start = text.offset(node.word.at)
            end = end_of(text, start, ";")
            keyword = "endpoints" if node.ranges else "endpoint"
            signature = f"{keyword} {_one_line(text.source[start : end - 1])}"
            return [Declared(node.word, "endpoint", signature, extent=(start, end))]
        case ast.Callable():
            return [_callable(node, text)]
        case ast.Enum():
            name = node.word.text
            cases = [_leaf(case, "case", f"{name}.{case.text}", text) for case in node.cases]
            return [_container(node, "enum", "", cases, text)]
        case ast.Class() | ast.Adt():
            kind = "class" if isinstance(node, ast.Class) else "adt"
            return [_container(node, kind, "", outline(node.members, text), text)]
        case ast.Choreography():
            parameters = f"({', '.join(variable(p).signature for p in node.parameters)})"
            return [_container(node, "choreography", parameters, outline(node.members, text), text)]
        case _:
            return []


def _one_line(source: str) -> str:
    return " ".join(source.split())


def _leaf(word: ast.Word, kind: Kind, signature: str, text: Text) -> Declared:
    start = text.offset(word.at)
    return Declared(word, kind, signature, "", (start, start + len(word.text) + 2 * word.quoted))


def _contract(node: ast.Declaration, text: Text) -> str:
    def source(clause: ast.Clause) -> str:
        start = text.offset(clause.at)
        indent = " " * (clause.at.column - 1)
        return textwrap.dedent(indent + text.source[start : end_of(text, start, ";")]).lstrip()

    return "\n".join(map(source, node.contract))


def _extent(node: ast.Declaration, first: ast.Node, closer: str, text: Text) -> tuple[int, int]:
    start = text.offset(node.contract[0].at if node.contract else first.at)
    return start, end_of(text, text.offset(node.word.at), closer)


def _container(
    node: ast.Declaration, kind: Kind, parameters: str, members: list[Declared], text: Text
) -> Declared:
    signature, extent = f"{kind} {node.word.text}{parameters}", _extent(node, node, "}", text)
    return Declared(node.word, kind, signature, _contract(node, text), extent, members)


def _callable(node: ast.Callable, text: Text) -> Declared:
    words = [modifier.text for modifier in node.modifiers]
    signature = " ".join([*words, *([spelled(node.result)] if node.result else []), node.word.text])
    if node.type_parameters:
        signature += f"<{', '.join(word.text for word in node.type_parameters)}>"
    kind: Kind = "function" if "pure" in words or isinstance(node.body, ast.Expr) else "method"
    if node.result is not None or node.word.text == "constructor":
        signature += f"({', '.join(variable(p).signature for p in node.parameters)})"
        kind = kind if node.result else "constructor"
    first = next(iter(node.modifiers), node.result or node)
    extent = _extent(node, first, "}" if isinstance(node.body, ast.Block) else ";", text)
    return Declared(node.word, kind, signature, _contract(node, text), extent)
