"""A proposed clause, and the places where clauses can stand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from xdsl.ir import Block, Operation, SSAValue
from xdsl.rewriter import Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import position_of
from choreo_dialect.ir.builder import Builder, Copier, Thunk
from choreo_dialect.ir.trees import before_statement
from choreo_dialect.sorts.ranges import Ranges
from choreo_passes.points import Points

INFERRED = "<inferred>"
"""The file in which proposed clauses stand."""
Holder = pvl.ContractedOp | pvl.LoopOp | chor.CommunicateOp
Formula = Callable[..., SSAValue]
"""Builds a formula from a `Builder` and, in a postcondition or a channel invariant, its binders."""
Indices = Sequence[SSAValue | Thunk]


@dataclass
class Candidate:
    holder: Holder
    kind: type[pvl.FormulaOp]
    formulas: list[Formula]
    """The first is tried. If it cannot be proved the next is, which is weaker."""
    is_permission: bool = False
    is_first: bool = False
    """For a fact about the parameters, without which a permission may not be defined."""


def is_ours(op: Operation) -> bool:
    return (position := position_of(op)) is not None and position.file == INFERRED


def clauses_of(holder: Operation) -> list[pvl.FormulaOp]:
    if isinstance(holder, chor.CommunicateOp):
        return [holder.invariant] if holder.invariant else []
    return [op for op in block_of(holder).ops if isinstance(op, pvl.ClauseOp)]


def block_of(holder: Operation) -> Block:
    return holder.regions[0].block


@dataclass(frozen=True)
class Group:
    """Some members of a sort: those that a target names, or else all."""

    sort: SSAValue
    target: chor.ExprOp | None = field(default=None, compare=False)

    @property
    def is_plural(self) -> bool:
        return self.target.is_range if self.target else bool(sorts.rank(self.sort))

    def each(self, b: Builder, claim: Callable[[Indices], SSAValue]) -> SSAValue:
        """`(\\endpoint target; claim)`."""
        if (target := self.target) is None:
            assert (declaration := sorts.sort_of(self.sort)) is not None
            whole = [(b.integer(0), b.copy(size)) for size in declaration.sizes]
            binders = [(name, pvl.INT) for name in self.names]
            body = b.region(lambda *indices: claim(indices), *binders)
            return b.put(chor.ExprOp(self.sort, whole, body)).result
        copier = Copier(b)
        operands, position = copier.values(target.operands), target.position
        body = copier.computed(
            target.body, lambda _: claim([partial(copier.value, index) for index in position])
        )
        regions = [body, *map(copier.region, target.regions[1:])]
        return b.value(chor.ExprOp, pvl.yielded(body).type, operands, regions, **target.properties)

    @property
    def names(self) -> list[str]:
        assert (declaration := sorts.sort_of(self.sort)) is not None
        return [sorts.title_of(index) for index in declaration.creation.block.args]

    def points(self, b: Builder) -> tuple[Points, Sequence[SSAValue]]:
        """Its ranges, and a member's indices in terms of their binders."""
        if self.target is not None:
            return Points(b, self.target.ranges), self.target.position
        assert (declaration := sorts.sort_of(self.sort)) is not None
        binders, zero = tuple(declaration.creation.block.args), pvl.ConstantOp(0).result
        return Points(b, Ranges(binders, tuple((zero, n) for n in declaration.sizes))), binders

    def for_all(self, b: Builder, claim: Callable[[Indices], SSAValue]) -> SSAValue:
        """The same as a plain quantifier, for use inside `\\chor`."""
        points, position = self.points(b)
        return points.each(lambda point: claim(points.all_at(point, position)))

    def first(self, b: Builder) -> Indices:
        """The indices of its first member, if it has no filter."""
        points, position = self.points(b)
        return points.all_at([lo for lo, _ in points.ranges.bounds], position)


class Labels:
    """The label in front of each loop, made when it is first needed."""

    def __init__(self) -> None:
        self.made: dict[Operation, SSAValue] = {}

    def before(self, b: Builder, holder: Operation, value: Thunk) -> SSAValue:
        """`value` on entering a loop or a method."""
        if not isinstance(holder, pvl.LoopOp):
            return b.old(None, value)
        if holder not in self.made:
            own = Builder(holder.location)
            self.made[holder] = own.label(f"entry{len(self.made) + 1 if self.made else ''}")
            Rewriter.insert_op(own.ops, before_statement(holder))
        return b.old(self.made[holder], value)

    def drop_unused(self) -> None:
        for label in self.made.values():
            if label.first_use is None and isinstance(label.owner, Operation):
                Rewriter.erase_op(label.owner)
