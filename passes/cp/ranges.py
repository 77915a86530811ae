"""The CP rules for statements on a range of endpoints."""

from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.trees import roots
from choreo_passes.contracts import channel_invariant
from choreo_passes.cp.simultaneous import Simultaneous
from choreo_passes.cp.targets import assert_exists
from choreo_passes.index_maps import assert_one_sender_each
from choreo_passes.points import Point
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
        assert_exists(b, op)
        with b.replacing(call):
            Simultaneous(b, self.symbols, op.ranges).call(op, call)


class CpAssignRange(Rule[chor.AtOp]):
    """`F[i := a .. b]: l := v;` records each `v`, then writes each `l` in a `par` block."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return op.is_range and isinstance(op.action, pvl.WriteOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        place, value = _sole_action(op).operands
        members = Simultaneous(b, self.symbols, op.ranges)
        assert_exists(b, op)
        members.evaluate(op, place, "places", [value])
        members.evaluate(op, value, "assigned")
        with b.replacing(op.action):
            members.write(op, place, value)


class CpCommRange(Rule[chor.CommunicateOp]):
    """
    `communicate F[i := a .. b]: m -> G[d(i)]: l;` asserts that `d` is injective, records each
    `m`, moves each invariant from sender to receiver, and writes each `l` in a `par` block.
    All other shapes are the same, with one message for each point of the ranges.
    """

    KIND = chor.CommunicateOp

    def applies(self, op: chor.CommunicateOp) -> bool:
        return bool(op.bounds)

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        members = Simultaneous(b, self.symbols, op.ranges)
        for side in (op.sender, op.receiver):
            assert_exists(b, side)
        assert_one_sender_each(b, op)
        with b.replacing(op.sender):
            members.evaluate(op.sender, op.message, "sent")
        if op.invariant is not None:
            with b.replacing(op.invariant):
                _move_invariants(b, members, op)
        with b.replacing(op.receiver):
            _write_messages(b, members, op)


def _move_invariants(b: Builder, members: Simultaneous, op: chor.CommunicateOp) -> None:
    def invariant(side: sorts.SideOp, point: Point) -> SSAValue:
        message, names = partial(members.at, point, op.message), members.points.names(point)
        return members.by(side, point, partial(channel_invariant, b, op, message, names))

    given, gained = (partial(invariant, side) for side in (op.sender, op.receiver))
    b.formula(pvl.ExhaleOp, partial(members.points.each, given), blame="channel-invariant")
    b.formula(pvl.InhaleOp, partial(members.points.each, gained))


def _write_messages(b: Builder, members: Simultaneous, op: chor.CommunicateOp) -> None:
    members.evaluate(op.receiver, op.destination, "places")
    if op.gathered:
        assert isinstance(place := op.destination.owner, pvl.HeapPlaceOp)
        receiver = [index for index in op.receiver.indices if op.ranges.used_in(index)]
        keys = [partial(members.at, value=key) for key in (*receiver, *place.operands)]
        members.points.assert_injective(keys, op.gathered)
    members.deliver(op.receiver, op.destination, op.message)
