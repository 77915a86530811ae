"""The CP rules for `if` and `while`, with branch unanimity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.families import extents, for_all_below, index_binders, is_inhabited
from choreo_dialect.ir.formulas import acts, parts
from choreo_passes.cp.targets import assert_exists, confined
from choreo_passes.inline_methods import assert_defined
from choreo_passes.members import Members, is_member
from choreo_passes.participants import (
    Participants,
    groups_of,
    involves_everyone,
    may_disagree,
)
from choreo_passes.points import Point, Points
from choreo_passes.rules import OpT, Rule
from choreo_passes.substitution import may_fail


@dataclass
class _BranchRule(Rule[OpT], Generic[OpT]):
    participants: dict[Operation, Participants]
    unanimity: bool

    def check_targets(self, op: chor.BranchOp, b: Builder) -> None:
        """Each endpoint works out here whether it takes part, so all indices must be defined."""
        for target in acts(op):
            assert_exists(b, target)
        if involves_everyone(op):
            return
        for members in groups_of(self.participants[op]):
            for value in members.fixed_parts:
                assert_defined(b, value)
            if members.box is None and any(
                map(may_fail, (*members.position, *members.ranges.values))
            ):
                b.formula(pvl.AssertOp, partial(_each, b, members, partial(_are_defined, b)))

    def anyone(self, op: chor.BranchOp, b: Builder) -> list[Thunk] | None:
        """Conditions of which one holds if anyone evaluates the guard. `None` if it is certain."""
        if involves_everyone(op):
            everyone = groups_of(self.participants[op])
            if not stands_at_the_top(op) or any(members.is_singular for members in everyone):
                return None
            return [partial(is_inhabited, b, members.sort) for members in everyone]
        targets = list(acts(op))
        if not all(target.is_range for target in targets):
            return None
        return [Points(b, target.ranges).some for target in targets]

    def holds(self, op: chor.BranchOp, b: Builder, guard: Thunk) -> SSAValue:
        anyone = self.anyone(op, b)
        return guard() if anyone is None else b.and_(b.any(anyone), guard)

    def unanimous(self, op: chor.BranchOp, b: Builder) -> SSAValue:
        """The guard holds for all who take part, or it fails for each of them."""
        if not self.unanimity or not may_disagree(op, self.participants[op]):
            return b.boolean(True)
        everyone, conjuncts = groups_of(self.participants[op]), parts(op.condition)
        # Each sort gets only its own conjuncts (CpExprSkip in bulk), which keeps this linear.
        shares: dict[SSAValue, list[SSAValue]] = {members.sort: [] for members in everyone}
        for part in conjuncts:
            for sort in [part.target.sort] if part.target else shares:
                shares[sort].append(part.value)

        def declines(sort: SSAValue, position: Point) -> SSAValue:
            share = [partial(b.copy, value) for value in shares[sort]]
            return b.not_(confined(b, sort, position, lambda: b.all(share)))

        def all_decline(members: Members) -> SSAValue:
            return _each_existing(b, members, partial(declines, members.sort))

        return b.any(
            [
                lambda: self.holds(op, b, lambda: b.copy(op.condition)),
                lambda: b.all([partial(all_decline, members) for members in everyone]),
            ]
        )


def stands_at_the_top(op: Operation) -> bool:
    """Inside a branch or a call somebody is present, or that would have been skipped."""
    body = op.parent_op()
    return isinstance(body, pvl.BodyOp) and isinstance(body.parent_op(), chor.RunOp)


def _are_defined(b: Builder, position: Point) -> SSAValue:
    return b.all([lambda index=index: b.eq(b.get(index), b.get(index)) for index in position])


def _each(b: Builder, members: Members, body: Callable[[Point], SSAValue]) -> SSAValue:
    """`body` of the position of each member."""
    if members.is_everyone:
        return for_all_below(b, extents(b, members.sort), body)
    points = Points(b, members.ranges, titles=index_binders(len(members.ranges.binders)))
    return points.each(lambda point: body(points.all_at(point, members.position)))


def _each_existing(b: Builder, members: Members, body: Callable[[Point], SSAValue]) -> SSAValue:
    """A target in the body may lie outside its family as long as it is not reached."""

    def if_existing(position: Point) -> SSAValue:
        return b.implies(is_member(b, members.sort, position), partial(body, position))

    return _each(b, members, body if members.is_everyone else if_existing)


class CpIf(_BranchRule[chor.IfOp]):
    """
    `if (H) S else T` becomes `assert unanimous(H); if (H) S else T`.
    If nobody takes part, it is skipped.
    """

    KIND = chor.IfOp

    def rewrite(self, op: chor.IfOp, b: Builder) -> None:
        self.check_targets(op, b)
        b.formula(pvl.AssertOp, lambda: self.unanimous(op, b), blame="branch-not-unanimous")

        def branch() -> None:
            condition, arms = b.copy(op.condition), [op.then, op.otherwise]
            b.op(pvl.IfOp, [condition], [b.move(arm) for arm in arms])

        if (anyone := self.anyone(op, b)) is None:
            branch()
        else:
            b.if_(b.any(anyone), branch)


class CpWhile(_BranchRule[chor.WhileOp]):
    """
    `loop_invariant R; while (H) S` gets the further invariant `unanimous(H)`, after `R`.
    If nobody takes part, it is skipped.
    """

    KIND = chor.WhileOp

    def rewrite(self, op: chor.WhileOp, b: Builder) -> None:
        self.check_targets(op, b)

        def invariants() -> None:
            b.take(op.contract.block)
            b.formula(pvl.LoopInvariantOp, lambda: self.unanimous(op, b), blame="loop-unanimity")

        b.while_(
            invariants,
            lambda: self.holds(op, b, lambda: b.copy(op.condition)),
            lambda: b.take(op.body.block),
        )
