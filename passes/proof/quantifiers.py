"""
Rewrites that give each universal quantifier one claim and no needless binder. Viper allows a
quantified permission no other shape, and each claim gets triggers and an error of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk
from choreo_dialect.ir.polarity import claimed_by
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    depends_on,
    holds_permission,
    inputs,
    range_guard,
)
from choreo_passes.proof.clauses import Clause, Piece
from choreo_passes.rules import Rule
from choreo_passes.substitution import defined, is_total, may_fail


class MergeQuantifiers(Rule[pvl.ForallOp]):
    """
    `(\\forall i; G ==> (\\forall j; B))` becomes `(\\forall i, j; G ==> B)`, unless `B` is a
    boolean with a trigger of the user's.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        inner = Clause.of(op).leaf.owner
        return isinstance(inner, pvl.ForallOp) and (
            holds_permission(inner.result) or not Clause.of(inner).has_marks
        )

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        outer = Clause.of(op)
        assert isinstance(nested := outer.leaf.owner, pvl.ForallOp)
        inner = Clause.of(nested)
        binders, conditions = outer.binders + inner.binders, outer.conditions + inner.conditions
        return Clause(binders, conditions, inner.leaf).draft().build(b)


def _is_proved(op: pvl.ForallOp) -> bool:
    """Whether every state in which `op` is evaluated is one in which it has to be proved."""
    root = claimed_by(op.result)
    if isinstance(root, pvl.EnsuresOp):
        return isinstance(owner := root.parent_op(), pvl.CallableOp) and not owner.is_abstract
    return isinstance(root, pvl.AssertOp | pvl.ExhaleOp | pvl.LoopInvariantOp)


class SplitConjunction(Rule[pvl.ForallOp]):
    """
    `(\\forall i; G ==> A && B)` becomes `(\\forall i; G ==> A) && (\\forall i; G ==> B)`, unless it
    is a boolean with a trigger of the user's.

    That evaluates `B` only once `A` holds for every `i`. So if `B` may fail and the quantifier
    may be false, a check that `A && B` is defined for each `i` goes in front.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        clause = Clause.of(op)
        return isinstance(clause.leaf.owner, pvl.AndOp) and (
            holds_permission(clause.leaf) or not clause.has_marks
        )

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        leaves: list[Piece] = []
        for type, group in groupby(conjuncts(clause.leaf), lambda part: part.type):
            run = list(group)
            if type == pvl.BOOL and any(map(may_fail, run[1:])) and not _is_proved(op):
                leaves.append(partial(_all_defined, run))
            leaves += run
        return b.all([partial(replace(clause.draft(), leaf=leaf).build, b) for leaf in leaves])


def _all_defined(parts: Sequence[SSAValue], copier: Copier) -> SSAValue:
    return defined(copier.b, copier.b.all([partial(copier.value, part) for part in parts]))


class SplitConditional(Rule[pvl.ForallOp]):
    """
    With a permission in `A` or `B`, `(\\forall* i; G ==> (c ? A : B))` becomes
    `(\\forall* i; G && c ==> A) ** (\\forall* i; G && !c ==> B)`.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        leaf = Clause.of(op).leaf
        return isinstance(leaf.owner, pvl.SelectOp) and holds_permission(leaf)

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        assert isinstance(select := clause.leaf.owner, pvl.SelectOp)
        then, otherwise = clause.draft(), clause.draft()
        then.conditions.append(select.condition)
        otherwise.conditions.append(lambda copier: b.not_(copier.value(select.condition)))
        then.leaf, otherwise.leaf = pvl.yielded(select.then), pvl.yielded(select.otherwise)
        return b.all([partial(then.build, b), partial(otherwise.build, b)])


def _quantifies(formula: SSAValue) -> bool:
    """Whether only `**` and conditions stand between a formula and a quantified permission."""
    op = formula.owner
    if isinstance(op, pvl.AndOp | pvl.ImpliesOp | pvl.SelectOp) and formula.type == pvl.RESOURCE:
        return any(map(_quantifies, inputs(op)))
    return isinstance(op, pvl.ForallOp) and holds_permission(formula)


class PushCondition(Rule[pvl.ImpliesOp | pvl.SelectOp]):
    """
    In a function's precondition or a predicate, `c ==> A ** (\\forall* i; G ==> R)` becomes
    `(c ==> A) ** (\\forall* i; c && G ==> R)`, and likewise each arm of `? :`. A function then
    holds the permission on every branch, as `emit/viper/sources.py` needs.
    """

    KIND = pvl.ImpliesOp | pvl.SelectOp

    def applies(self, op: pvl.ImpliesOp | pvl.SelectOp) -> bool:
        outer = next(o for o in ancestors(op) if not isinstance(o, pvl.AndOp | pvl.LetOp))
        is_gained = isinstance(outer.parent_op(), pvl.FunctionOp | pvl.PredicateOp)
        return is_gained and _quantifies(op.result)

    def rewrite(self, op: pvl.ImpliesOp | pvl.SelectOp, b: Builder) -> SSAValue:
        def under(conditions: list[Thunk], formula: SSAValue) -> SSAValue:
            inner = formula.owner
            if not _quantifies(formula):
                return b.implies(b.all(conditions), partial(b.copy, formula))
            if isinstance(inner, pvl.ForallOp):
                draft = Clause.of(inner).draft()
                draft.conditions.insert(0, lambda _: b.all(conditions))
                return draft.build(b)
            if isinstance(inner, pvl.AndOp):
                return b.all([partial(under, conditions, part) for part in conjuncts(formula)])
            assert isinstance(inner, pvl.ImpliesOp | pvl.SelectOp)
            holds = partial(b.copy, inner.operands[0])
            arms = zip((holds, lambda: b.not_(holds())), inner.regions, strict=False)
            return b.all([partial(under, [*conditions, c], pvl.yielded(arm)) for c, arm in arms])

        return under([], op.result)


class DropPermissionMark(Rule[pvl.TriggerOp]):
    """`Perm({: l :}, p)` becomes `Perm(l, p)`: the location is the trigger in any case."""

    KIND = pvl.TriggerOp

    def applies(self, op: pvl.TriggerOp) -> bool:
        return op.result.type == pvl.RESOURCE

    def rewrite(self, op: pvl.TriggerOp, b: Builder) -> SSAValue:
        return b.copy(op.value)


def _fixing(clause: Clause) -> tuple[SSAValue, SSAValue, SSAValue] | None:
    """A condition `j == e` that may be used to remove `j`, with `j` and `e`."""
    for position, condition in enumerate(clause.conditions):
        test = condition.owner
        if not isinstance(test, pvl.EqOp) or test.lhs.type != test.rhs.type:
            continue
        for binder, value in ((test.lhs, test.rhs), (test.rhs, test.lhs)):
            if binder not in clause.binders or binder.type in (pvl.FRAC, pvl.ZFRAC):
                continue
            earlier = list(clause.conditions[:position])
            while earlier and not depends_on(earlier[0], binder):
                del earlier[0]
            if is_total(value) and not depends_on(value, binder) and all(map(is_total, earlier)):
                return condition, binder, value
    return None


class FixBinder(Rule[pvl.ForallOp]):
    """
    `(\\forall j; G && j == e ==> B)` becomes `G ==> B` with `e` for `j`. `e` must be total and
    read no heap. So must `G` from its first mention of `j` on, as other `j` no longer check it.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        return _fixing(Clause.of(op)) is not None

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        assert (found := _fixing(clause)) is not None
        condition, binder, value = found
        draft = clause.draft()
        draft.binders.remove(binder)
        draft.conditions.remove(condition)
        draft.replaced[binder] = lambda copier: copier.value(value)
        return draft.build(b)


def _needless(clause: Clause) -> tuple[SSAValue, SSAValue | None] | None:
    """A binder that occurs nowhere but in its range, and that range."""
    for binder in clause.binders:
        about = [part for part in clause.conditions if depends_on(part, binder)]
        if depends_on(clause.leaf, binder) or len(about) > 1:
            continue
        if not about and not holds_permission(clause.leaf):
            return binder, None
        bounds = range_guard(about[0], binder) if about else None
        if bounds and not any(depends_on(bound, binder) for bound in bounds):
            return binder, about[0]
    return None


class DropBinder(Rule[pvl.ForallOp]):
    """
    If `B` does not mention `i`, `(\\forall int i = a .. b; B)` becomes `a < b ==> B`, and
    `(\\forall* int i = a .. b; B)` becomes `a < b ==> [b - a]B`.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        return _needless(Clause.of(op)) is not None

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        assert (found := _needless(clause)) is not None
        binder, guard = found
        draft = clause.draft()
        draft.binders.remove(binder)
        if guard is not None:
            assert (bounds := range_guard(guard, binder)) is not None
            lo, hi = bounds

            def is_inhabited(copier: Copier) -> SSAValue:
                return b.lt(copier.value(lo), copier.value(hi))

            def summed(copier: Copier) -> SSAValue:
                count = b.sub(copier.value(hi), copier.value(lo))
                return b.scale(count, copier.value(clause.leaf))

            draft.conditions[clause.conditions.index(guard)] = is_inhabited
            if holds_permission(clause.leaf):
                draft.leaf = summed
        return draft.build(b)
