"""PVL's integer arithmetic on 64 bits: each result is exact, or the run stops."""

from xdsl.dialects import arith
from xdsl.dialects.builtin import IntegerAttr
from xdsl.ir import SSAValue

from choreo_passes.to_std.code import Values
from choreo_passes.to_std.faults import Faults

SMALLEST, LARGEST = -(2**63), 2**63 - 1


def _known(value: SSAValue) -> int | None:
    op = value.owner
    if isinstance(op, arith.ConstantOp) and isinstance(op.value, IntegerAttr):
        return op.value.value.data
    return None


class Integers(Faults):
    def overflow_if(self, overflows: SSAValue, symbol: str, a: SSAValue, b: SSAValue) -> None:
        self.fail_if(overflows, "overflow", f"{{}} {symbol} {{}} does not fit in 64 bits", a, b)

    def _leaves_range(self, a: SSAValue, step: int) -> SSAValue:
        """Whether `a + step` overflows. LLVM can drop a comparison in a loop over `a`."""
        if step >= 0:
            return self.compare(a, "sgt", LARGEST - step)
        return self.compare(a, "slt", SMALLEST - step)

    def _signs_differ(self, value: SSAValue, first: SSAValue, second: SSAValue) -> SSAValue:
        """Whether `value` has another sign than both of the others."""
        one, other = (self.binary(arith.XOrIOp, value, part) for part in (first, second))
        return self.compare(self.binary(arith.AndIOp, one, other), "slt", 0)

    def add(self, a: SSAValue, b: SSAValue) -> SSAValue:
        total, step = self.plus(a, b), _known(b)
        overflows = self._signs_differ(total, a, b) if step is None else self._leaves_range(a, step)
        self.overflow_if(overflows, "+", a, b)
        return total

    def subtract(self, a: SSAValue, b: SSAValue) -> SSAValue:
        rest, step = self.minus(a, b), _known(b)
        overflows = self._signs_differ(a, b, rest) if step is None else self._leaves_range(a, -step)
        self.overflow_if(overflows, "-", a, b)
        return rest

    def multiply(self, a: SSAValue, b: SSAValue) -> SSAValue:
        product = self.times(a, b)
        for value, factor in ((a, _known(b)), (b, _known(a))):
            if factor is not None and factor > 0:
                too_large = self.compare(value, "sgt", LARGEST // factor)
                too_small = self.compare(value, "slt", -(-SMALLEST // factor))
                self.overflow_if(self.either(too_large, too_small), "*", a, b)
                return product
        # `xdsl-run` has no wide product, so large factors are checked by dividing back.
        shifted = self.binary(arith.OrIOp, self.plus(a, 2**31), self.plus(b, 2**31))
        with self.when(self.compare(shifted, "uge", 2**32)):
            is_trivial = self._is_zero_or_minus_one(b)
            back = self.binary(arith.DivSIOp, product, self.pick(is_trivial, 1, b))
            differs = self.compare(back, "ne", a)
            self.overflow_if(self.pick(is_trivial, self._flips_smallest(a, b), differs), "*", a, b)
        return product

    def _is_zero_or_minus_one(self, value: SSAValue) -> SSAValue:
        return self.compare(self.plus(value, 1), "ule", 1)

    def _flips_smallest(self, a: SSAValue, b: SSAValue) -> SSAValue:
        return self.both(self.compare(a, "eq", SMALLEST), self.compare(b, "eq", -1))

    def _divisor(self, b: SSAValue) -> SSAValue:
        """`b`, or 1 for 0 and -1. A pass may hoist a division, so it must be safe anywhere."""
        if _known(b) not in (None, 0, -1):
            return b
        self.fail_if(self.compare(b, "eq", 0), "division-by-zero", "division by zero")
        return self.pick(self._is_zero_or_minus_one(b), 1, b)

    def divide(self, a: SSAValue, b: SSAValue) -> SSAValue:
        """Euclidean. Where the machine's remainder is negative, its quotient is one off."""
        divisor = self._divisor(b)
        quotient = self.binary(arith.DivSIOp, a, divisor)
        is_off = self.compare(self.binary(arith.RemSIOp, a, divisor), "slt", 0)
        step = self.pick(self.compare(b, "slt", 0), 1, -1)
        quotient = self.pick(is_off, self.plus(quotient, step), quotient)
        if divisor is b:
            return quotient
        self.overflow_if(self._flips_smallest(a, b), "/", a, b)
        return self.pick(self.compare(b, "eq", -1), self.minus(0, a), quotient)

    def remainder(self, a: SSAValue, b: SSAValue) -> SSAValue:
        rest = self.binary(arith.RemSIOp, a, self._divisor(b))
        raised = self.pick(self.compare(b, "slt", 0), self.minus(rest, b), self.plus(rest, b))
        return self.pick(self.compare(rest, "slt", 0), raised, rest)

    def power(self, base: SSAValue, exponent: SSAValue) -> SSAValue:
        """By squaring. The last square is left out, as it may overflow when the result does not."""
        is_negative = self.compare(exponent, "slt", 0)
        self.fail_if(is_negative, "ill-formed", "the exponent {} is negative", exponent)

        def step(state: Values) -> Values:
            result, factor, bits = state
            is_odd = self.compare(self.binary(arith.AndIOp, bits, 1), "ne", 0)
            result = self.multiply(result, self.pick(is_odd, factor, 1))
            bits = self.binary(arith.ShRSIOp, bits, 1)
            factor = self.pick(self.compare(bits, "eq", 0), 1, factor)
            return result, self.multiply(factor, factor), bits

        start = [self.integer(1), base, exponent]
        return self.repeat(start, lambda state: self.compare(state[2], "ne", 0), step)[0]
