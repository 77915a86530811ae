"""Builds the targets of a choreography: who acts, and the ranges that say so."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from xdsl.ir import Attribute, Region, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import Errors, error, note
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.scopes import Program, already_reported, unknown
from choreo_dialect.frontend.statements import Statements
from choreo_dialect.ir.formulas import Mention

Bracket = ast.Range | ast.Operator
"""`[i := a .. b]` or `[index]`, with all that stands to its left."""


class Target(NamedTuple):
    """The operands and properties of an operation about a target."""

    operands: list[SSAValue]
    properties: dict[str, Attribute]


def _brackets(node: ast.Expr) -> tuple[ast.Expr, list[Bracket]]:
    """What is indexed, and its brackets from left to right."""
    found: list[Bracket] = []
    while isinstance(node, ast.Range) or (isinstance(node, ast.Operator) and node.symbol == "[]"):
        found.insert(0, node)
        node = node.family if isinstance(node, ast.Range) else node.operands[0]
    return node, found


def ranges_of(*targets: ast.Expr | None) -> list[ast.Range]:
    brackets = [bracket for target in filter(None, targets) for bracket in _brackets(target)[1]]
    return [bracket for bracket in brackets if isinstance(bracket, ast.Range)]


def ranged_target_in(node: ast.Expr | None) -> ast.Expr | None:
    """The target with a range that an expression begins with, as in `F[i := a .. b].x`."""
    while node is not None and not ranges_of(node):
        node = ast.left_part(node)
    return node


class Targets(Statements):
    def __init__(self, program: Program, errors: Errors) -> None:
        super().__init__(program, errors)
        self.sorts: list[SSAValue] = []
        self.binders: dict[ast.Range, SSAValue] = {}
        """The ranges whose binder is in scope."""

    def sort(self, node: ast.Expr, indices: int) -> SSAValue:
        if not isinstance(node, ast.Name):
            message = "expected an endpoint, `F[index]` or `F[i := a .. b]`"
            raise error("bad-target", ast.start(node), message)
        name, local = node.word.text, self.scopes.find(node.word.text)
        if local is None:
            raise unknown("endpoint", node.word, map(sorts.title_of, self.sorts))
        if (value := local.declared) is None:
            raise already_reported()
        declared, wanted = note(local.word.at, "it is declared here"), sorts.rank(value)
        if not sorts.is_sort(value):
            raise error("bad-target", node.at, f"`{name}` is not an endpoint", declared)
        if indices == wanted:
            return value
        if not wanted:
            raise error("bad-target", node.at, f"`{name}` is one endpoint, not a family", declared)
        counted = "one index" if wanted == 1 else f"{wanted} indices"
        message = f"`{name}` takes {counted}" if indices else f"`{name}` is a whole family"
        help = f"write `{name}{'[index]' * wanted}` or `{name}{'[i := a .. b]' * wanted}`"
        raise error("bad-target", node.at, message, declared, help=help)

    def target(self, node: ast.Expr) -> Target:
        """A range whose binder is in scope is just one more index."""
        family, brackets = _brackets(node)
        sort = self.sort(family, len(brackets))
        with self.out_of_scope([r for r in ranges_of(node) if r not in self.binders]):
            indices = [self.dimension(bracket) for bracket in brackets]
        values = [v for index in indices for v in (index if isinstance(index, tuple) else [index])]
        return Target([sort, *values], sorts.ranged_property(indices))

    def dimension(self, node: Bracket) -> SSAValue | tuple[SSAValue, SSAValue]:
        if isinstance(node, ast.Operator):
            return self.typed(node.operands[1], pvl.INT)
        return self.binders.get(node) or self.bounds(node)

    def bounds(self, node: ast.Range) -> tuple[SSAValue, SSAValue]:
        return self.typed(node.lo, pvl.INT), self.typed(node.hi, pvl.INT)

    @contextmanager
    def out_of_scope(self, ranges: Sequence[ast.Range]) -> Generator[None]:
        """A use of these ranges' binders gets the way out, and not just `unknown name`."""

        def refuse(word: ast.Word) -> SSAValue:
            message = f"`{word.text}` cannot stand in a bound or another index of the same target"
            help = "range over all that may be meant, and filter: `[j := 0 .. N; j < i]`"
            raise error("bad-target", word.at, message, help=help)

        with self.scopes.nested():
            for word in (node.binder for node in ranges):
                if not self.is_declared(word):
                    self.scopes.declare(word, partial(refuse, word))
            yield

    def inferred(self, mention: Mention) -> Target:
        return Target([mention.sort, *map(self.b.copy, mention.indices)], {})

    def within(self, ranges: Sequence[ast.Range], build: Callable[[], object]) -> Region:
        """A region in which the binders of these ranges are in scope."""
        if not ranges:
            return self.b.region(build)

        def bound(*binders: SSAValue) -> object:
            self.binders.update(zip(ranges, binders, strict=True))
            try:
                return build()
            finally:
                for node in ranges:
                    del self.binders[node]

        return self.scoped([(node.binder, pvl.INT) for node in ranges], bound)

    def filter(self, ranges: Sequence[ast.Range]) -> list[Region]:
        """No region, or one for all the filters of these ranges."""
        conditions = [partial(self.typed, r.filter, pvl.BOOL) for r in ranges if r.filter]
        return [self.within(ranges, partial(self.b.all, conditions))] if conditions else []

    def range(self, node: ast.Range) -> SSAValue:
        if node not in self.binders:
            return super().range(node)
        return self.b.index(self.value(node.family), self.binders[node])
