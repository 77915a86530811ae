"""
Finds what each name in a file refers to. Variables follow the scopes of the syntax tree. Fields
and calls depend on types, so they are read off the IR, as far as that could be built.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Position, position_of
from choreo_dialect.frontend import ast
from choreo_dialect.ir.symbols import Invocation, Symbols
from choreo_dialect.ir.trees import walk
from choreo_tools.lsp.declarations import Declared, end_of, variable
from choreo_tools.lsp.text import Text

_Scope = ChainMap[str, Declared]
_SCOPED = (
    ast.Stmt, ast.Declaration, ast.Endpoint, ast.Quantifier, ast.Let, ast.EndpointExpr,
)  # fmt: skip
_ORDER = {"parameters": -1, "binders": -1, "contract": 1}
"""What binds comes first, and a contract may use what its statement binds."""


class Mention(NamedTuple):
    at: Position
    declared: Declared
    container: Declared | None = None
    owner: str | None = None
    """For a field, the endpoint that needs the permission here."""


def mentions(
    nodes: Sequence[ast.Declaration],
    outline: Sequence[Declared],
    module: ModuleOp | None,
    text: Text,
) -> list[Mention]:
    resolver = _Resolver(outline, _targets(module) if module else {}, text)
    for node in nodes:
        resolver.visit(node, ChainMap(), None)
    return list(resolver.found.values())


def _targets(module: ModuleOp) -> dict[Position, Position]:
    """From each use of a field and each call to its declaration."""
    symbols, targets = Symbols(module), dict[Position, Position]()
    for op in walk(module):
        if isinstance(op, pvl.FieldOfOp | Invocation):
            target = symbols.find(op.field if isinstance(op, pvl.FieldOfOp) else op.callee)
            if (use := position_of(op)) and (declaration := position_of(target)):
                targets.setdefault(use, declaration)
    return targets


def _nodes(value: object) -> Iterator[ast.Node]:
    if isinstance(value, ast.Node):
        yield value
    elif isinstance(value, list | tuple):
        for item in cast(Sequence[Any], value):
            yield from _nodes(item)


class _Resolver:
    def __init__(
        self, outline: Sequence[Declared], targets: dict[Position, Position], text: Text
    ) -> None:
        self.text = text
        self.targets = targets
        self.globals = {declared.word.text: declared for declared in outline}
        self.found = {declared.word.at: Mention(declared.word.at, declared) for declared in outline}
        for outer in outline:
            self.found |= {m.word.at: Mention(m.word.at, m, outer) for m in outer.members}
        self.declarations = dict(self.found)

    def declare(self, declared: Declared, scope: _Scope) -> None:
        scope[declared.word.text] = declared
        self.found.setdefault(declared.word.at, Mention(declared.word.at, declared))

    def refer(self, word: ast.Word, declared: Declared | None, owner: str | None = None) -> None:
        if declared is not None:
            known = self.declarations.get(declared.word.at)
            self.found.setdefault(
                word.at, Mention(word.at, declared, known and known.container, owner)
            )

    def target(self, use: Position) -> Declared | None:
        known = self.declarations.get(self.targets[use]) if use in self.targets else None
        return known and known.declared

    def only_member(self, name: str) -> Declared | None:
        """For code with errors, which has no IR."""
        named = [m.declared for m in self.declarations.values() if m.declared.word.text == name]
        return named[0] if len(named) == 1 else None

    def endpoint_of(self, path: ast.Expr, scope: _Scope) -> str | None:
        """The endpoint that a path such as `F[i].x` begins with, as it is written."""
        while (left := ast.left_part(path)) is not None:
            path = left
        declared = scope.get(path.word.text) if isinstance(path, ast.Name) else None
        if declared is None or declared.kind != "endpoint":
            return None
        start = self.text.offset(path.at)
        end = start + len(declared.word.text) + 2 * declared.word.quoted
        while self.text.code.startswith("[", end):
            end = end_of(self.text, end, "]")
        return re.sub(r"\s*:=[^]]*", "", self.text.source[start:end])

    def visit(self, node: ast.Node, scope: _Scope, actor: ast.Expr | None) -> None:
        """`actor` is the target that the node stands under."""
        if isinstance(node, _SCOPED) and not isinstance(node, ast.Declare | ast.Label):
            scope = scope.new_child()
        if isinstance(node, ast.Annotated | ast.EndpointExpr | ast.Side | ast.ChorExpr):
            actor = None if isinstance(node, ast.ChorExpr) else node.target
        self.bind(node, scope)
        self.resolve(node, scope, actor)
        for _, value in sorted(vars(node).items(), key=lambda item: _ORDER.get(item[0], 0)):
            for child in _nodes(value):
                self.visit(child, scope, actor)

    def bind(self, node: ast.Node, scope: _Scope) -> None:
        match node:
            case ast.Variable() if node.name.at not in self.declarations:
                self.declare(variable(node), scope)
            case ast.Range():
                self.declare(Declared(node.binder, "variable", f"int {node.binder.text}"), scope)
            case ast.Label():
                self.declare(Declared(node.word, "variable", f"label {node.word.text}"), scope)
            case ast.Callable():
                for clause in node.contract:
                    if isinstance(clause.content, ast.Variable):
                        self.declare(variable(clause.content), scope)
            case ast.Class() | ast.Choreography() if known := self.declarations.get(node.word.at):
                for member in known.declared.members:
                    if member.kind in ("field", "endpoint"):
                        self.declare(member, scope)
            case _:
                pass

    def resolve(self, node: ast.Node, scope: _Scope, actor: ast.Expr | None) -> None:
        match node:
            case ast.Name(word=word) | ast.Old(label=ast.Word() as word):
                self.refer(word, scope.get(word.text) or self.globals.get(word.text))
            case ast.Member(word=word):
                owner = self.endpoint_of(actor or node, scope)
                self.refer(word, self.target(word.at) or self.only_member(word.text), owner)
            case ast.Call(word=word) | ast.UnlessNull(word=word):
                self.refer(word, self.target(word.at) or self.only_member(word.text))
            case ast.New():
                self.refer(node.type.name, self.target(node.at))
            case ast.Type(builtin=False):
                self.refer(node.name, self.globals.get(node.name.text))
            case _:
                pass
