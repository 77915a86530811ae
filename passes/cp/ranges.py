"""The CP rules for statements on a range of endpoints."""

from collections.abc import Sequence
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.trees import roots
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import channel_invariant
from choreo_passes.cp.simultaneous import Simultaneous
from choreo_passes.cp.targets import assert_exists
from choreo_passes.index_maps import IndexMap, assert_injective
from choreo_passes.rules import Rule


def _sole_action(op: chor.AtOp) -> Operation:
    """The members' steps are proved in phases, and another dialect's operation fits in none."""
    for other in roots(op.body.block)[:-1]:
        message = f"the operation {other.name} cannot stand in a statement on a range"
        raise error("ranged-statement", other, message, help="put it in a method")
    return op.action


class CpMethodCallRange(Rule[chor.AtOp]):
    """
    `F[i := a .. b]: o.m(args);` becomes
    `par (int i = a .. b) requires pre(m); ensures post(m); { o.m(args); }`, confined to `F[i]`.
    """

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return op.is_range and isinstance(op.action, pvl.CallOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        assert isinstance(call := _sole_action(op), pvl.CallOp)
        assert_exists(b, op, op.indices)
        with b.replacing(call):
            Simultaneous(b, self.symbols, op.binder, *op.indices).call(op, call)


class CpAssignRange(Rule[chor.AtOp]):
    """`F[i := a .. b]: l := v;` records each `v`, then writes each `l` in a `par` block."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return op.is_range and isinstance(op.action, pvl.WriteOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        place, value = _sole_action(op).operands
        members = Simultaneous(b, self.symbols, op.binder, *op.indices)
        assert_exists(b, op, op.indices)
        members.evaluate(op, place, "places")
        members.evaluate(op, value, "assigned")
        with b.replacing(op.action):
            members.write(op, place, value)


class CpCommRange(Rule[chor.CommunicateOp]):
    """
    `communicate F[i := a .. b]: m -> G[d(i)]: l;` asserts that `d` is injective, records each
    `m`, moves each invariant from sender to receiver, and writes each `l` in a `par` block.
    A scatter and a gather are the same, with one side fixed.
    """

    KIND = chor.CommunicateOp

    def applies(self, op: chor.CommunicateOp) -> bool:
        return op.shape != "single"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        members = Simultaneous(b, self.symbols, op.binder, *op.bounds)
        for side in (op.sender, op.receiver):
            _assert_side_exists(b, members, op, side)
        if op.shape == "map" and (d := IndexMap(op)).expression is not op.binder:
            _assert_injective(b, members, [d.expression])
        with b.replacing(op.sender):
            members.evaluate(op.sender, op.message, "sent")
        if op.invariant is not None:
            with b.replacing(op.invariant):
                _move_invariants(b, members, op)
        with b.replacing(op.receiver):
            _write_messages(b, members, op)


def _move_invariants(b: Builder, members: Simultaneous, op: chor.CommunicateOp) -> None:
    def invariant(side: sorts.SideOp, i: SSAValue) -> SSAValue:
        message = partial(members.at, i, op.message)
        return members.by(side, i, partial(channel_invariant, b, op, message, {op.binder: i}))

    given, gained = (partial(invariant, side) for side in (op.sender, op.receiver))
    b.formula(pvl.ExhaleOp, partial(members.each, given), blame="channel-invariant")
    b.formula(pvl.InhaleOp, partial(members.each, gained))


def _write_messages(b: Builder, members: Simultaneous, op: chor.CommunicateOp) -> None:
    members.evaluate(op.receiver, op.destination, "places")
    if op.shape == "gather":
        assert isinstance(place := op.destination.owner, pvl.HeapPlaceOp)
        _assert_injective(b, members, place.operands)
    if op.shape == "map" and (d := IndexMap(op)).is_linear and not d.is_bijective:
        members.deliver(d, op.destination, op.message)
    else:
        members.write(op.receiver, op.destination, op.message)


def _assert_side_exists(
    b: Builder, members: Simultaneous, op: chor.CommunicateOp, side: sorts.SideOp
) -> None:
    index = side.index
    if index is None or not op.varies(side):
        assert_exists(b, side, side.indices)
    elif index is op.binder:
        assert_exists(b, side, op.bounds)
    else:

        def exists(i: SSAValue) -> SSAValue:
            return b.in_bounds(partial(members.at, i, index), side.sort)

        with b.at(side.location):
            b.formula(pvl.AssertOp, partial(members.each, exists), blame="out-of-bounds")


def _assert_injective(b: Builder, members: Simultaneous, keys: Sequence[SSAValue]) -> None:
    functions = [partial(members.at, value=key) for key in keys]
    assert_injective(b, name_of(members.binder), (members.lo, members.hi), functions)
