"""The CP rules for `if` and `while`, with branch unanimity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.formulas import acts, parts
from choreo_dialect.ir.trees import effects_of
from choreo_passes.cp.targets import assert_exists, confined
from choreo_passes.inline_methods import assert_defined
from choreo_passes.participants import (
    Members,
    Participants,
    groups_of,
    involves_everyone,
    may_disagree,
)
from choreo_passes.rules import OpT, Rule


@dataclass
class _BranchRule(Rule[OpT], Generic[OpT]):
    participants: dict[Operation, Participants]
    unanimity: bool

    def check_targets(self, op: chor.BranchOp, b: Builder) -> None:
        """Each endpoint works out here whether it takes part, so all indices must be defined."""
        for target in acts(op):
            assert_exists(b, target, target.indices)
        if involves_everyone(op):
            return
        for groups in self.participants[op].values():
            for members in groups.values():
                for bound in members.bounds:
                    assert_defined(b, bound)
                if members.link is None and members.index is not None:
                    assert_defined(b, members.index)
                elif members.index is not None and effects_of(members.index) & pvl.FAILS:
                    b.formula(pvl.AssertOp, lambda: _each(b, members, lambda k: b.eq(k(), k())))

    def anyone(self, op: chor.BranchOp, b: Builder) -> list[Thunk] | None:
        """Conditions of which one holds if anyone evaluates the guard. `None` if it is certain."""
        if involves_everyone(op):
            everyone = groups_of(self.participants[op])
            # Inside another branch somebody is present, or that branch would have been skipped.
            if not isinstance(op.parent_op(), pvl.BodyOp) or any(m.is_singular for m in everyone):
                return None
            return [lambda m=m: b.lt(b.integer(0), b.size(m.sort)) for m in everyone]
        targets = list(acts(op))
        if not all(target.is_range for target in targets):
            return None
        return [lambda t=t: b.lt(b.copy(t.indices[0]), b.copy(t.indices[1])) for t in targets]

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

        def declines(sort: SSAValue, index: Thunk | None) -> SSAValue:
            share = [partial(b.copy, value) for value in shares[sort]]
            return b.not_(confined(b, sort, index, lambda: b.all(share)))

        def all_decline(members: Members) -> SSAValue:
            if members.is_singular:
                return declines(members.sort, None)
            return _each_existing(b, members, partial(declines, members.sort))

        return b.any(
            [
                lambda: self.holds(op, b, lambda: b.copy(op.condition)),
                lambda: b.all([partial(all_decline, members) for members in everyone]),
            ]
        )


def _each(b: Builder, members: Members, body: Callable[[Thunk], SSAValue]) -> SSAValue:
    """`body` of the index of each member."""
    index, link = members.index, members.link
    if members.is_everyone:
        bounds = (lambda: b.integer(0), lambda: b.size(members.sort))
        return b.forall("i", *bounds, lambda i: body(lambda: i))
    if index is None:
        return b.forall("i", members.bounds[0], members.bounds[1], lambda i: body(lambda: i))
    if link is None:
        return body(lambda: b.copy(index))
    lo, hi = members.bounds
    return b.forall("i", lo, hi, lambda i: body(lambda: b.copy(index, {link.binder: i})))


def _each_existing(b: Builder, members: Members, body: Callable[[Thunk], SSAValue]) -> SSAValue:
    """A target in the body may lie outside its family as long as it is not reached."""
    if members.is_everyone:
        return _each(b, members, body)
    return _each(b, members, lambda k: b.implies(b.in_bounds(k, members.sort), lambda: body(k)))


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
