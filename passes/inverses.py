"""Inverts an index that is computed from a binder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.trees import depends_on, same
from choreo_dialect.sorts.ranges import Bounds


@dataclass(frozen=True)
class Inverse:
    """Finds the `binder`, within its bounds, for which `expression` has a given value."""

    expression: SSAValue
    binder: SSAValue
    bounds: Bounds

    def _steps(self, value: SSAValue) -> list[pvl.Expression] | None:
        """The operations from `value` down to the binder, if each can be undone."""
        steps: list[pvl.Expression] = []
        while value is not self.binder:
            op = value.owner
            if not isinstance(op, pvl.AddOp | pvl.SubOp | pvl.MulOp | pvl.NegOp):
                return None
            varying = [v for v in op.operands if depends_on(v, self.binder)]
            if len(varying) != 1:
                return None
            steps.append(op)
            value = varying[0]
        return steps

    @cached_property
    def steps(self) -> list[pvl.Expression] | None:
        return self._steps(self.expression)

    def _reverses(self, step: pvl.Expression) -> bool:
        is_subtracted = isinstance(step, pvl.SubOp) and depends_on(step.rhs, self.binder)
        return is_subtracted or isinstance(step, pvl.NegOp)

    @cached_property
    def rotation(self) -> pvl.ModOp | None:
        """The `%` of `(j + c) % n`."""
        op = self.expression.owner
        if not isinstance(op, pvl.ModOp) or depends_on(op.rhs, self.binder):
            return None
        steps = self._steps(op.lhs)
        forwards = steps is not None and not any(
            isinstance(step, pvl.MulOp) or self._reverses(step) for step in steps
        )
        return op if forwards else None

    @property
    def has_inverse(self) -> bool:
        """Whether `candidate` finds a solution if there is one. There may be others."""
        return self.rotation is not None or self.steps is not None

    @property
    def is_bijective(self) -> bool:
        """`±j + c`: every index has exactly one solution, in or out of range."""
        return self.steps is not None and not any(isinstance(s, pvl.MulOp) for s in self.steps)

    @property
    def is_falling(self) -> bool:
        """Of a bijection, whether it is `c - j`."""
        return sum(map(self._reverses, self.steps or ())) % 2 == 1

    @property
    def has_constant_factors(self) -> bool:
        products = [step for step in self.steps or () if isinstance(step, pvl.MulOp)]
        return self.steps is not None and all(
            any(map(pvl.constant_of, product.operands)) for product in products
        )

    @property
    def is_linear(self) -> bool:
        """Whether a prover can check the inverse: no factor is unknown."""
        return self.rotation is not None or self.has_constant_factors

    @property
    def turns_once(self) -> bool:
        """`(j + c) % n`, on a range that lies within `0 .. n`."""
        start = pvl.constant_of(self.bounds[0])
        if self.rotation is None or start is None:
            return False
        return start >= 0 and same(self.rotation.rhs, self.bounds[1])

    @property
    def is_unique(self) -> bool:
        """Whether its form shows that no index has two solutions."""
        return self.turns_once or self.has_constant_factors

    def candidate(self, b: Builder, index: Thunk) -> SSAValue:
        """A value in range that gives `index`, if any does. It may give another."""
        lo, rotation = self.bounds[0], self.rotation
        if rotation is None:
            return self._undo(b, self.expression, index)

        def wrapped(distance: SSAValue) -> SSAValue:
            return b.binary(pvl.ModOp, distance, b.copy(rotation.rhs))

        if pvl.constant_of(lo) == 0:
            return wrapped(self._undo(b, rotation.lhs, index))
        start = b.copy(lo)
        return b.add(start, wrapped(b.sub(self._undo(b, rotation.lhs, index), b.copy(lo))))

    def _undo(self, b: Builder, value: SSAValue, result: Thunk) -> SSAValue:
        """The `j` for which `value` is `result`."""
        if value is self.binder:
            return result()
        op = value.owner
        if isinstance(op, pvl.NegOp):
            return self._undo(b, op.value, lambda: b.value(pvl.NegOp, pvl.INT, [result()]))
        assert isinstance(op, pvl.BinaryOp)
        on_left = depends_on(op.lhs, self.binder)
        inner, other = (op.lhs, op.rhs) if on_left else (op.rhs, op.lhs)

        def undone() -> SSAValue:
            if isinstance(op, pvl.AddOp):
                return b.sub(result(), b.copy(other))
            if isinstance(op, pvl.SubOp):
                return b.add(result(), b.copy(other)) if on_left else b.sub(b.copy(other), result())
            if pvl.constant_of(other):
                return b.binary(pvl.DivOp, result(), b.copy(other))
            # With a factor of zero the map is constant, which is injective on a single sender.
            return b.select(
                b.eq(b.copy(other), b.integer(0)),
                lambda: b.copy(inner, {self.binder: self.bounds[0]}),
                lambda: b.binary(pvl.DivOp, result(), b.copy(other)),
            )

        return self._undo(b, inner, undone)
