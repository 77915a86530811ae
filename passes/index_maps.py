"""Inverts the map `d` from a sender's index to its receiver's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.trees import depends_on, effects_of, same
from choreo_passes.participants import Members, is_whole_family


@dataclass(frozen=True)
class IndexMap:
    """The map of a link whose senders `lo .. hi` each have a receiver of their own."""

    link: sorts.LinkOp

    @property
    def expression(self) -> SSAValue:
        index = self.link.receiver.index
        assert index is not None
        return index

    def apply(self, b: Builder, sender: SSAValue | Thunk) -> SSAValue:
        return b.copy(self.expression, {self.link.binder: sender})

    def _steps(self, value: SSAValue) -> list[pvl.Expression] | None:
        """The operations from `value` down to the binder, if each can be undone."""
        steps: list[pvl.Expression] = []
        while value is not self.link.binder:
            op = value.owner
            if not isinstance(op, pvl.AddOp | pvl.SubOp | pvl.MulOp | pvl.NegOp):
                return None
            varying = [v for v in op.operands if depends_on(v, self.link.binder)]
            if len(varying) != 1:
                return None
            steps.append(op)
            value = varying[0]
        return steps

    def _rotation(self) -> pvl.ModOp | None:
        """The `%` of `(j + c) % n`."""
        op = self.expression.owner
        if not isinstance(op, pvl.ModOp) or depends_on(op.rhs, self.link.binder):
            return None
        steps = self._steps(op.lhs)
        forwards = steps is not None and all(
            isinstance(step, pvl.AddOp)
            or (isinstance(step, pvl.SubOp) and depends_on(step.lhs, self.link.binder))
            for step in steps
        )
        return op if forwards else None

    @property
    def has_inverse(self) -> bool:
        return self._rotation() is not None or self._steps(self.expression) is not None

    @property
    def is_bijective(self) -> bool:
        """`±j + c`: every index has exactly one sender, in or out of range."""
        steps = self._steps(self.expression)
        return steps is not None and not any(isinstance(step, pvl.MulOp) for step in steps)

    @property
    def is_linear(self) -> bool:
        """Whether a prover can check the inverse: no factor is unknown."""
        steps = self._steps(self.expression)
        return self._rotation() is not None or (
            steps is not None
            and all(
                any(map(pvl.constant_of, step.operands))
                for step in steps
                if isinstance(step, pvl.MulOp)
            )
        )

    @property
    def is_permutation(self) -> bool:
        """`(j + c) % n` from all of `0 .. n` to a family of size `n`: everyone receives."""
        rotation, (lo, hi) = self._rotation(), self.link.bounds
        whole = rotation is not None and same(rotation.rhs, hi)
        return whole and is_whole_family(self.link.receiver.sort, (lo, hi))

    def candidate(self, b: Builder, receiver: Thunk) -> SSAValue:
        """The only index in range that can send to `receiver`. It may send elsewhere."""
        lo = self.link.bounds[0]
        if (rotation := self._rotation()) is None:
            return self._undo(b, self.expression, receiver)

        def wrapped(distance: SSAValue) -> SSAValue:
            return b.binary(pvl.ModOp, distance, b.copy(rotation.rhs))

        if pvl.constant_of(lo) == 0:
            return wrapped(self._undo(b, rotation.lhs, receiver))
        start = b.copy(lo)
        return b.add(start, wrapped(b.sub(self._undo(b, rotation.lhs, receiver), b.copy(lo))))

    def _undo(self, b: Builder, value: SSAValue, result: Thunk) -> SSAValue:
        """The `j` for which `value` is `result`."""
        if value is self.link.binder:
            return result()
        op = value.owner
        if isinstance(op, pvl.NegOp):
            return self._undo(b, op.value, lambda: b.value(pvl.NegOp, pvl.INT, [result()]))
        assert isinstance(op, pvl.BinaryOp)
        on_left = depends_on(op.lhs, self.link.binder)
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
                lambda: b.copy(inner, {self.link.binder: self.link.bounds[0]}),
                lambda: b.binary(pvl.DivOp, result(), b.copy(other)),
            )

        return self._undo(b, inner, undone)

    def receives(self, b: Builder, receiver: Thunk, sender: Thunk | None = None) -> SSAValue:
        """`lo <= j && j < hi && d(j) == receiver`, where `j` is `sender` or the candidate."""
        lo, hi = self.link.bounds
        j = sender or (lambda: self.candidate(b, receiver))
        conditions: list[Thunk] = []
        if sender is None and effects_of(self.expression) & pvl.FAILS:
            # With no senders the map is never evaluated, so it need not be defined.
            conditions.append(lambda: b.lt(b.copy(lo), b.copy(hi)))
        conditions += [lambda: b.le(b.copy(lo), j()), lambda: b.lt(j(), b.copy(hi))]
        if not self.is_bijective:
            conditions.append(lambda: b.eq(self.apply(b, j), receiver()))
        return b.all(conditions)


def takes_part(b: Builder, members: Members, index: Thunk) -> SSAValue:
    """Whether the member at `index` is one of these, as a specification would say it."""
    if members.link is None:
        return members.contains(b, index)
    d, (lo, hi) = IndexMap(members.link), members.bounds
    if d.has_inverse:
        return d.receives(b, index)

    def sends_here(j: SSAValue) -> SSAValue:
        return b.and_(b.in_range(j, lo, hi), lambda: b.eq(d.apply(b, j), index()))

    return b.quantifier(pvl.ExistsOp, sends_here, ("j", pvl.INT))


def assert_injective(
    b: Builder,
    name: str,
    bounds: Sequence[SSAValue],
    keys: Sequence[Callable[[SSAValue], SSAValue]],
) -> None:
    """No two indices within the bounds agree on all the keys."""
    lo, hi = bounds

    def pair(i: SSAValue, j: SSAValue) -> SSAValue:
        def both() -> SSAValue:
            agree = b.all([lambda key=key: b.eq(key(i), key(j)) for key in keys])
            return b.implies(agree, lambda: b.eq(i, j))

        return b.implies(b.in_range(i, lo, hi), lambda: b.implies(b.in_range(j, lo, hi), both))

    binders = [(name, pvl.INT), ("j", pvl.INT)]
    b.formula(
        pvl.AssertOp, lambda: b.quantifier(pvl.ForallOp, pair, *binders), blame="not-injective"
    )
