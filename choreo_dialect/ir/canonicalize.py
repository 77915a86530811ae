"""
What xDSL's `canonicalize` does to `pvl`. No rewrite drops an operand that carries a proof
obligation, and none changes who takes part in a choreographic guard.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from xdsl.ir import Operation, Region, SSAValue
from xdsl.pattern_rewriter import PatternRewriter, RewritePattern
from xdsl.rewriter import InsertPoint

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.trees import effects_of, is_false, is_true, roots
from choreo_dialect.support.limits import MAX_DIGITS

_LARGEST = 10**MAX_DIGITS
_FOLDS: dict[type[Operation], Callable[[int, int], int | bool]] = {
    pvl.AddOp: operator.add,
    pvl.SubOp: operator.sub,
    pvl.MulOp: operator.mul,
    pvl.DivOp: lambda a, b: (a - a % abs(b)) // b,
    pvl.ModOp: lambda a, b: a % abs(b),
    pvl.LtOp: operator.lt,
    pvl.LeOp: operator.le,
    pvl.GtOp: operator.gt,
    pvl.GeOp: operator.ge,
    pvl.EqOp: operator.eq,
    pvl.NeOp: operator.ne,
}
_OPPOSITES: dict[type[Operation], type[pvl.BinaryOp]] = {
    pvl.LtOp: pvl.GeOp,
    pvl.GeOp: pvl.LtOp,
    pvl.LeOp: pvl.GtOp,
    pvl.GtOp: pvl.LeOp,
    pvl.EqOp: pvl.NeOp,
    pvl.NeOp: pvl.EqOp,
}


def _is_total(value: SSAValue) -> bool:
    return not effects_of(value) & (pvl.FAILS | pvl.MUTATES)


def _offset(value: SSAValue) -> tuple[SSAValue, int] | None:
    """`x` and `c`, if `value` is the integer `x + c`, `c + x` or `x - c`."""
    op = value.owner
    if not isinstance(op, pvl.AddOp | pvl.SubOp) or value.type != pvl.INT:
        return None
    if (constant := pvl.constant_of(op.rhs)) is not None:
        return op.lhs, constant if isinstance(op, pvl.AddOp) else -constant
    if (constant := pvl.constant_of(op.lhs)) is not None and isinstance(op, pvl.AddOp):
        return op.rhs, constant
    return None


def _binary(b: Builder, op: pvl.BinaryOp) -> SSAValue | None:
    left, right = pvl.constant_of(op.lhs), pvl.constant_of(op.rhs)
    if left is not None and right is not None and type(op) in _FOLDS and not op.effects():
        folded = _FOLDS[type(op)](left, right)
        if op.result.type == pvl.BOOL:
            return b.boolean(bool(folded))
        if op.result.type == pvl.INT and abs(folded) < _LARGEST:
            return b.integer(folded)
        return None
    if op.result.type != pvl.INT:
        return None
    if isinstance(op, pvl.MulOp | pvl.DivOp) and right == 1:
        return op.lhs
    if isinstance(op, pvl.MulOp) and left == 1:
        return op.rhs
    if (outer := _offset(op.result)) is None:
        return None
    base, amount = outer
    if inner := _offset(base):
        base, amount = inner[0], amount + inner[1]
    elif amount > 0 or (amount < 0 and isinstance(op, pvl.SubOp)):
        return None
    if amount == 0:
        return base
    if abs(amount) >= _LARGEST:
        return None
    return b.add(base, b.integer(amount)) if amount > 0 else b.sub(base, b.integer(-amount))


def _not(b: Builder, op: pvl.NotOp) -> SSAValue | None:
    inner = op.value.owner
    if isinstance(inner, pvl.ConstantOp):
        return b.boolean(not inner.value.data)
    if isinstance(inner, pvl.NotOp):
        return inner.value
    if isinstance(inner, pvl.BinaryOp) and type(inner) in _OPPOSITES and op.value.has_one_use():
        return b.binary(_OPPOSITES[type(inner)], inner.lhs, inner.rhs)
    return None


def _negation(b: Builder, op: pvl.NegOp) -> SSAValue | None:
    constant = pvl.constant_of(op.value)
    return b.integer(-constant) if constant is not None and op.value.type == pvl.INT else None


def _short_circuit(b: Builder, op: pvl.ShortCircuitOp) -> SSAValue | None:
    decides, passes = (is_true, is_false) if isinstance(op, pvl.OrOp) else (is_false, is_true)
    if decides(op.lhs):
        return b.boolean(not isinstance(op, pvl.AndOp))
    if passes(op.lhs):
        return b.inline(op.rhs)
    if isinstance(op, pvl.ImpliesOp):
        return b.boolean(True) if is_true(op.right) and _is_total(op.lhs) else None
    return op.lhs if passes(op.right) else None


def _select(b: Builder, op: pvl.SelectOp) -> SSAValue | None:
    if (chosen := pvl.constant_of(op.condition)) is None:
        return None
    arm = op.then if chosen else op.otherwise
    fits = pvl.yielded(arm).type in (op.result.type, pvl.BOOL)
    return b.inline(arm) if fits else None


def _quantifier(b: Builder, op: pvl.QuantifierOp) -> SSAValue | None:
    body = pvl.yielded(op.body)
    is_vacuous = is_true(body) if isinstance(op, pvl.ForallOp) else is_false(body)
    return b.boolean(isinstance(op, pvl.ForallOp)) if is_vacuous else None


_EXPRESSIONS: list[tuple[type[Operation], Callable[[Builder, Any], SSAValue | None]]] = [
    (pvl.BinaryOp, _binary),
    (pvl.NotOp, _not),
    (pvl.NegOp, _negation),
    (pvl.ShortCircuitOp, _short_circuit),
    (pvl.SelectOp, _select),
    (pvl.QuantifierOp, _quantifier),
]


@cache
def _rule(kind: type[Operation]) -> Callable[[Builder, Any], SSAValue | None]:
    return next(rule for key, rule in _EXPRESSIONS if issubclass(kind, key))


def _shapes_a_guard(op: Operation) -> bool:
    """In a choreographic guard even `true` counts: it makes everyone take part."""
    if not isinstance(op, pvl.ShortCircuitOp | pvl.SelectOp):
        return False
    parent = op.parent_op()
    while isinstance(parent, pvl.Expression) and not isinstance(parent, chor.ExprOp):
        parent = parent.parent_op()
    return isinstance(parent, chor.BranchOp)


def _splice(region: Region, op: Operation, rewriter: PatternRewriter) -> None:
    rewriter.inline_block(region.block, InsertPoint.before(op))
    rewriter.erase(op)


def _statement(op: Operation, rewriter: PatternRewriter) -> None:
    if isinstance(op, pvl.FormulaOp):
        if is_true(op.formula):
            rewriter.erase(op)
    elif isinstance(op, pvl.WhileOp):
        if is_false(op.condition) and op.contract.block.is_empty:
            rewriter.erase(op)
    elif isinstance(op, pvl.IfOp):
        then, otherwise = roots(op.then.block), roots(op.otherwise.block)
        if (chosen := pvl.constant_of(op.condition)) is not None:
            _splice(op.then if chosen else op.otherwise, op, rewriter)
        elif not then and not otherwise and _is_total(op.condition):
            rewriter.erase(op)
        elif not then and otherwise:
            b = Builder(op.location, rewriter)
            b.put(pvl.IfOp(b.not_(op.condition), b.move(op.otherwise), b.move(op.then)))
            b.replace(op)


class Simplify(RewritePattern):
    def match_and_rewrite(self, op: Operation, rewriter: PatternRewriter) -> None:
        if not isinstance(op, pvl.Expression):
            _statement(op, rewriter)
        elif not _shapes_a_guard(op):
            b = Builder(op.location, rewriter)
            if (value := _rule(type(op))(b, op)) is not None:
                b.replace(op, value)
