"""
Writes products, quotients and remainders of unknowns as functions with a few laws. What follows
from those laws is then a matter of linear arithmetic, which a prover decides.
"""

from collections.abc import Callable
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import free_binders, same, tree
from choreo_dialect.support.names import name_of
from choreo_passes.endpoints import stands_for


def is_nonlinear(op: Operation) -> bool:
    if not isinstance(op, pvl.MulOp | pvl.DivOp | pvl.ModOp) or op.result.type != pvl.INT:
        return False
    return all(map(free_binders, op.operands if isinstance(op, pvl.MulOp) else [op.rhs]))


class Products:
    """`docs/verification.md` lists the laws among what a proof assumes."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.functions: dict[type[Operation], pvl.FunctionOp] = {}

    def abstracted(self, b: Builder, formula: Thunk) -> SSAValue:
        """A formula that implies this one. It also demands that no divisor is zero."""
        if not self.functions:
            self._declare(b)
        region = b.region(formula)
        result = _Abstraction(b, self.functions, pvl.yielded(region)).value(pvl.yielded(region))
        region.erase()
        return result

    def _declare(self, b: Builder) -> None:
        adt = b.declare(pvl.AdtOp, self.symbols.fresh("Arithmetic"))
        stands_for(adt, "arithmetic")
        for kind, name in ((pvl.MulOp, "times"), (pvl.DivOp, "quotient"), (pvl.ModOp, "remainder")):
            binders = [("x", pvl.INT), ("n", pvl.INT)]
            self.functions[kind] = b.declare(pvl.FunctionOp, name, binders, result_type=pvl.INT)
            adt.content.block.add_op(self.functions[kind])
        b.add_declaration(self.symbols.module, adt)
        self.symbols.index(adt)
        with b.into(adt.content.block):
            for law, names in _Laws(b, self.functions).all():
                binders = [(name, pvl.INT) for name in names]
                b.formula(pvl.AxiomOp, partial(b.quantifier, pvl.ForallOp, law, *binders))


class _Laws:
    """All are for a positive `n`."""

    def __init__(self, b: Builder, functions: dict[type[Operation], pvl.FunctionOp]) -> None:
        self.b = b
        self.times, self.quotient, self.remainder = (
            partial(b.apply, functions[kind]) for kind in (pvl.MulOp, pvl.DivOp, pvl.ModOp)
        )

    def all(self) -> list[tuple[Callable[..., SSAValue], str]]:
        divisions = [(partial(self.division, f), "xn") for f in (self.quotient, self.remainder)]
        return [(self.order, "xyn"), (self.sign, "xn"), *divisions]

    def _law(self, n: SSAValue, *parts: Thunk) -> SSAValue:
        return self.b.implies(self.b.lt(self.b.integer(0), n), partial(self.b.all, parts))

    def _trigger(self, value: SSAValue) -> SSAValue:
        return self.b.value(pvl.TriggerOp, pvl.INT, [value])

    def order(self, x: SSAValue, y: SSAValue, n: SSAValue) -> SSAValue:
        b, times = self.b, self.times

        def rises() -> SSAValue:
            return b.le(b.add(self._trigger(times(x, n)), n), self._trigger(times(y, n)))

        def by_one_step() -> SSAValue:
            return b.eq(b.add(times(x, n), n), times(y, n))

        def both() -> SSAValue:
            return b.and_(rises(), lambda: b.implies(b.eq(b.add(x, b.integer(1)), y), by_one_step))

        return self._law(n, lambda: b.implies(b.lt(x, y), both))

    def sign(self, x: SSAValue, n: SSAValue) -> SSAValue:
        b, product, zero = self.b, partial(self.times, x, n), partial(self.b.integer, 0)
        return self._law(
            n,
            lambda: b.implies(b.eq(x, zero()), lambda: b.eq(product(), zero())),
            lambda: b.implies(b.eq(x, b.integer(1)), lambda: b.eq(product(), n)),
            lambda: b.implies(b.lt(zero(), x), lambda: b.le(n, product())),
            lambda: b.implies(b.lt(zero(), x), lambda: b.le(x, product())),
            lambda: b.implies(b.lt(x, zero()), lambda: b.le(b.add(product(), n), zero())),
        )

    def division(self, seen: Callable[..., SSAValue], x: SSAValue, n: SSAValue) -> SSAValue:
        b, rest = self.b, partial(self.remainder, x, n)

        def law(_: SSAValue) -> SSAValue:
            whole = b.eq(b.add(self.times(self.quotient(x, n), n), rest()), x)
            return b.and_(whole, partial(b.between, partial(b.integer, 0), rest, n))

        def triggered() -> SSAValue:
            return b.let("seen", pvl.INT, self._trigger(seen(x, n)), law)

        return self._law(n, triggered)


class _Abstraction(Copier):
    def __init__(
        self, b: Builder, functions: dict[type[Operation], pvl.FunctionOp], formula: SSAValue
    ) -> None:
        super().__init__(b)
        self.functions = functions
        self.divisors = [op.rhs for op in tree(formula) if isinstance(op, pvl.DivisionOp)]

    def _rank(self, factor: SSAValue) -> tuple[bool, list[str]]:
        """The laws are about the second factor, so that is a divisor if one is."""
        names = list(map(name_of, free_binders(factor)))
        return any(same(factor, divisor) for divisor in self.divisors), names

    def expression(self, op: pvl.Expression) -> SSAValue:
        if not is_nonlinear(op):
            return super().expression(op)
        b, function = self.b, self.functions[type(op)]
        if isinstance(op, pvl.MulOp):
            return b.apply(function, *self.values(sorted(op.operands, key=self._rank)))
        checked = b.binary(pvl.DivOp, b.integer(0), self.value(op.operands[1]))
        return b.let(
            "checked", pvl.INT, checked, lambda _: b.apply(function, *self.values(op.operands))
        )
