"""The EP rules for `communicate`."""

from typing import ClassVar

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import SSAValue

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Thunk, inherit
from choreo_dialect.ir.trees import same, values_in
from choreo_dialect.support.names import name_of
from choreo_passes.ep.viewpoint import EpRule
from choreo_passes.members import Members

HALF = "ep.half"
"""Marks a `communicate` as only its sending or its receiving half: the report's superscript."""
SEND, RECEIVE = StringAttr("send"), StringAttr("receive")


def _side(op: chor.CommunicateOp, half: object) -> sorts.SideOp:
    return op.sender if half == SEND else op.receiver


class EpComm(EpRule[chor.CommunicateOp]):
    """
    A `communicate` becomes its sending half and then its receiving half. A half whose endpoint
    is of another sort is left out (EpCommSkip).
    """

    KIND = chor.CommunicateOp

    def applies(self, op: chor.CommunicateOp) -> bool:
        return HALF not in op.attributes

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        for half in (SEND, RECEIVE):
            if _side(op, half).sort is self.view.program.sort:
                copy = Copier(b).operation(op)
                copy.attributes[HALF] = half
                self.view.channels[copy] = self.view.channels[op]


class _HalfRule(EpRule[chor.CommunicateOp]):
    KIND = chor.CommunicateOp
    OWN_HALF: ClassVar[StringAttr]
    FORM: ClassVar[str]
    """The own side is `singular`, `indexed` or `ranged`, or the `hub` of a scatter or gather."""

    def applies(self, op: chor.CommunicateOp) -> bool:
        if op.attributes.get(HALF) != self.OWN_HALF:
            return False
        if not isinstance(self.view.channels[op], ep.ChannelOp):
            return False
        side = _side(op, self.OWN_HALF)
        if op.bounds:
            return ("ranged" if op.varies(side) else "hub") == self.FORM
        return ("singular" if side.index is None else "indexed") == self.FORM

    def channel(self, op: chor.CommunicateOp) -> SSAValue:
        return self.view.channels[op].result

    def transfer(self, op: chor.CommunicateOp, b: Builder, key: Thunk | None = None) -> None:
        """Send or receive, on the channel with this key."""
        kind, value = (
            (ep.SendOp, op.message) if self.OWN_HALF == SEND else (ep.ReceiveOp, op.destination)
        )
        operands = [self.channel(op), *([key()] if key else [])]
        names: dict[SSAValue, SSAValue | Thunk] = {}
        if key is not None:
            # The own side's index, `d(j)` for a receiver, is known to be `i` here.
            own = _side(op, self.OWN_HALF).index
            alike = [part for part in values_in(value) if own is not None and same(part, own)]
            names = {op.binder: key, **dict.fromkeys(alike, self.view.index)}
        inherit(
            b.op(kind, operands, [b.region(lambda: b.copy(value, names))]), _side(op, self.OWN_HALF)
        )

    def own_members(self, op: chor.CommunicateOp) -> list[Members]:
        return [Members.of(_side(op, self.OWN_HALF))]


class EpSend(_HalfRule):
    """For `a`, sending `m` from `a` becomes `channel.writeValue(m)`."""

    OWN_HALF, FORM = SEND, "singular"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.transfer(op, b)


class EpReceive(_HalfRule):
    """For `b`, receiving into `l` at `b` becomes `l = channel.readValue()`."""

    OWN_HALF, FORM = RECEIVE, "singular"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.transfer(op, b)


class EpIndexSend(_HalfRule):
    """For `F[i]`, sending from `F[k]` becomes `if (i == k) channel.writeValue(m)`."""

    OWN_HALF, FORM = SEND, "indexed"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.view.if_among(b, self.own_members(op), lambda: self.transfer(op, b))


class EpIndexReceive(_HalfRule):
    """For `F[i]`, receiving at `F[k]` becomes `if (i == k) l = channel.readValue()`."""

    OWN_HALF, FORM = RECEIVE, "indexed"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.view.if_among(b, self.own_members(op), lambda: self.transfer(op, b))


class EpRangeSend(_HalfRule):
    """
    For `F[i]`, sending from `F[j := a .. b]` becomes
    `if (a <= i && i < b) channel[i].writeValue(m(i))`.
    """

    OWN_HALF, FORM = SEND, "ranged"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        view = self.view
        view.if_among(b, self.own_members(op), lambda: self.transfer(op, b, lambda: view.index))


class EpRangeReceive(_HalfRule):
    """
    For `G[i]`, receiving at `G[d(j)]` from `F[j := a .. b]` becomes, with `j` the candidate
    sender, `if (a <= j && j < b && d(j) == i) l(j) = channel[j].readValue()`.
    """

    OWN_HALF, FORM = RECEIVE, "ranged"

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        view = self.view
        key = (lambda: view.index) if op.receiver.index is op.binder else view.sender(b, op)
        view.if_among(b, self.own_members(op), lambda: self.transfer(op, b, key))


class _HubRule(_HalfRule):
    FORM = "hub"

    def for_each_key(
        self, op: chor.CommunicateOp, b: Builder, kind: type[ep.ChannelUseOp], value: SSAValue
    ) -> None:
        def for_key(key: SSAValue) -> SSAValue:
            return b.copy(value, {op.binder: key})

        def build() -> None:
            b.op(kind, [self.channel(op)], [b.region(for_key, (name_of(op.binder), pvl.INT))])

        self.view.if_among(b, self.own_members(op), build)


class EpScatter(_HubRule):
    """The one sender to `F[j := a .. b]` computes each `m(j)`, then sends it on `channel[j]`."""

    OWN_HALF = SEND

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.for_each_key(op, b, ep.ScatterOp, op.message)


class EpGather(_HubRule):
    """The one receiver from `F[j := a .. b]` reads each `channel[j]`, then writes each `l(j)`."""

    OWN_HALF = RECEIVE

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        self.for_each_key(op, b, ep.GatherOp, op.destination)


RULES = (
    EpComm,
    EpSend,
    EpReceive,
    EpIndexSend,
    EpIndexReceive,
    EpRangeSend,
    EpRangeReceive,
    EpScatter,
    EpGather,
)
