"""
Silicon branches on a conditional permission, and after an `asserting` it does not join the
branches. A conditional around it would take them for its own two arms, and prove what is false.
"""

from collections.abc import Iterator
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.checks.refusals import cannot_emit
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.trees import (
    Permission,
    conjuncts,
    expression_of,
    holds_permission,
    inputs,
)
from choreo_passes.proof.permissions import is_wildcard
from choreo_passes.rules import Rule


def _parts(formula: SSAValue, into_quantifiers: bool) -> Iterator[Operation]:
    """The operations of a formula that hold a permission, down to each one with its amount."""
    if (op := expression_of(formula)) is not None and holds_permission(formula):
        yield op
        is_closed = isinstance(op, pvl.ForallOp) and not into_quantifiers
        for part in () if is_closed or isinstance(op, Permission | pvl.ScaleOp) else inputs(op):
            yield from _parts(part, into_quantifiers)


def _needs_an_amount(op: Operation) -> bool:
    if isinstance(op, pvl.PermOp | pvl.ScaleOp):
        return not is_wildcard(op.amount)
    return isinstance(op, Permission)


class EncloseBranch(Rule[pvl.AssertingOp]):
    """
    In what an `asserting` shows, `c ==> R` becomes `c ==> asserting R in true` if `R` holds a
    permission, and likewise each arm of `? :`. That is a boolean, whose branches are joined.
    All amounts must be `read`, as they no longer add up.
    """

    KIND = pvl.AssertingOp

    def applies(self, op: pvl.AssertingOp) -> bool:
        parts = _parts(op.condition, into_quantifiers=False)
        return any(isinstance(part, pvl.ImpliesOp | pvl.SelectOp) for part in parts)

    def rewrite(self, op: pvl.AssertingOp, b: Builder) -> SSAValue:
        if any(map(_needs_an_amount, _parts(op.condition, into_quantifiers=True))):
            raise cannot_emit(op, "Viper", "beside a conditional permission, ask only for `read`")
        encloser = _Encloser(b)
        holds = encloser.formula(op.condition)
        return b.put(pvl.AssertingOp(holds, encloser.region(op.body))).result


class _Encloser(Copier):
    def formula(self, value: SSAValue) -> SSAValue:
        b, op = self.b, expression_of(value)
        if op is None or not holds_permission(value):
            return self.value(value)
        with b.at(op.location):
            if isinstance(op, pvl.AndOp):
                return b.all([partial(self.formula, part) for part in conjuncts(value)])
            if not isinstance(op, pvl.ImpliesOp | pvl.SelectOp | pvl.LetOp):
                return self.value(value)
            operands = self.values(op.operands)
            inner = self.formula if isinstance(op, pvl.LetOp) else self.enclosed
            regions = [self.computed(region, inner) for region in op.regions]
            return b.value(type(op), pvl.yielded(regions[0]).type, operands, regions)

    def enclosed(self, arm: SSAValue) -> SSAValue:
        return self.b.asserting(self.formula(arm))
