"""The EP rules for formulas. EpExprSkip is part of `distribution`."""

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, is_true
from choreo_passes.ep.viewpoint import EpRule
from choreo_passes.members import Members
from choreo_passes.rules import Rule, apply_rules


class EpExpr(EpRule[chor.ExprOp]):
    """For `e`, `(\\endpoint e; E)` becomes `E`."""

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return not op.indices

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        return b.inline(op.body)


class EpExprIndex(EpRule[chor.ExprOp]):
    """For `F[i]`, `(\\endpoint F[k]; E)` becomes `i == k ==> E`."""

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return bool(op.indices) and not op.is_range

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        return b.implies(self.view.is_among(b, Members.of(op)), lambda: b.inline(op.body))


class EpRange(EpRule[chor.ExprOp]):
    """
    For `F[i]`, `(\\endpoint F[j := a .. b]; E)` becomes `a <= i && i < b ==> E`, with `i` for `j`.
    A filter is a further condition. The whole family needs none.
    """

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return op.is_range

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        def body() -> SSAValue:
            return b.copy(pvl.yielded(op.body), self.view.binders_of(op))

        members = Members.of(op)
        return body() if members.is_everyone else b.implies(self.view.is_among(b, members), body)


class EpChor(Rule[chor.GlobalOp]):
    """`(\\chor E)` becomes `true`."""

    KIND = chor.GlobalOp

    def rewrite(self, op: chor.GlobalOp, b: Builder) -> SSAValue:
        return b.boolean(True)


class EpAnd(Rule[pvl.AndOp]):
    """`A && B` and `A ** B` are projected part by part. A part that became `true` is left out."""

    KIND = pvl.AndOp

    def applies(self, op: pvl.AndOp) -> bool:
        is_whole = not any(isinstance(use.operation, pvl.AndOp) for use in op.result.uses)
        return is_whole and any(map(is_true, conjuncts(op.result)))

    def rewrite(self, op: pvl.AndOp, b: Builder) -> SSAValue:
        return b.all([lambda part=part: b.copy(part) for part in conjuncts(op.result)])


def project_invariant(invariant: sorts.InvariantBase, symbols: Symbols) -> None:
    """A channel carries its invariant less the `\\chor` parts."""
    for rule in (EpChor, EpAnd):
        apply_rules(invariant, [rule(symbols)])
    if is_true(invariant.formula):
        Builder().discard(invariant)


RULES = (EpExpr, EpExprIndex, EpRange)
