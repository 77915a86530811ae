"""Works out what a prover cannot: arithmetic on float constants, and small powers."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder
from choreo_passes.rules import Rule

_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b,
}
_LARGEST_EXPONENT = 64


def _number(value: SSAValue) -> float | None:
    """The value of arithmetic on constants."""
    op = value.owner
    if isinstance(op, pvl.FloatOp):
        return op.number
    if isinstance(op, pvl.NegFOp) and (inner := _number(op.value)) is not None:
        return -inner
    if not isinstance(op, pvl.FloatArithmeticOp) or (right := _number(op.rhs)) is None:
        return None
    if (left := _number(op.lhs)) is None:
        return None
    if op.SYMBOL == "/" and right == 0:
        return left * math.copysign(math.inf, right)
    return _ARITHMETIC[op.SYMBOL](left, right)


class FoldFloats(Rule[pvl.FloatArithmeticOp]):
    """Arithmetic on float constants becomes its IEEE result."""

    KIND = pvl.FloatArithmeticOp

    def applies(self, op: pvl.FloatArithmeticOp) -> bool:
        return _number(op.result) is not None

    def rewrite(self, op: pvl.FloatArithmeticOp, b: Builder) -> SSAValue:
        assert (number := _number(op.result)) is not None
        return b.put(pvl.FloatOp(number)).result


class ExpandPower(Rule[pvl.PowOp]):
    """`a ^^ 3` becomes `(\\let int base = a; base * base * base)`, for an exponent up to 64."""

    KIND = pvl.PowOp

    def applies(self, op: pvl.PowOp) -> bool:
        exponent = pvl.constant_of(op.rhs)
        return exponent is not None and 0 <= exponent <= _LARGEST_EXPONENT

    def rewrite(self, op: pvl.PowOp, b: Builder) -> SSAValue:
        def product(base: SSAValue) -> SSAValue:
            factors = [base] * (pvl.constant_of(op.rhs) or 0)
            return reduce(partial(b.binary, pvl.MulOp), factors) if factors else b.integer(1)

        return b.let("base", pvl.INT, b.copy(op.lhs), product)
