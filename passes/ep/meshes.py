"""The EP rules for a `communicate` whose partners are not fixed by the parameters alone."""

from functools import partial
from typing import ClassVar

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import SSAValue

from choreo_dialect import chor, ep, pvl
from choreo_dialect.ir.builder import Builder, Copier, inherit
from choreo_dialect.support.names import name_of
from choreo_passes.ep.communication import HALF, RECEIVE, SEND
from choreo_passes.ep.viewpoint import EpRule
from choreo_passes.index_maps import own_indices
from choreo_passes.members import Members


class _MeshRule(EpRule[chor.CommunicateOp]):
    KIND = chor.CommunicateOp
    OWN_HALF: ClassVar[StringAttr]
    RESULT: ClassVar[type[ep.ExchangeOp]]

    def applies(self, op: chor.CommunicateOp) -> bool:
        is_own = op.attributes.get(HALF) == self.OWN_HALF
        return is_own and isinstance(self.view.channels[op], ep.MeshOp)

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        sides = (op.sender, op.receiver)
        own, other = sides if self.OWN_HALF == SEND else reversed(sides)
        payload = pvl.yielded(own.regions[0])
        members = Members(own.sort, own.position, op.ranges, Members.written(own).link)
        share = self.view.share(b, members)

        def content(*free: SSAValue) -> None:
            names = dict(zip(op.ranges.binders, share.point(free), strict=True))
            # The own side's indices, `d(j)` for a receiver, are known to be the member's here.
            known = {**names, **own_indices(payload, own.position, self.view.own)}
            indices = [b.copy(index, names) for index in other.indices]
            peer = b.put(ep.PeerOp(other.sort, indices, b.region(partial(b.copy, payload, known))))
            peer.location = other.location
            inherit(peer, other)
            if op.invariant is not None:
                Copier(b, names).operation(op.invariant, ep.ChannelInvariantOp)

        def counts(*free: SSAValue) -> SSAValue:
            return share.counts(free)

        def exchange() -> None:
            binders = [(name_of(binder), pvl.INT) for binder in share.free]
            bounds = [b.copy(bound) for pair in share.free_ranges.bounds for bound in pair]
            filter = b.region(counts, *binders) if share.has_choice else None
            mesh = self.view.channels[op].result
            inherit(b.put(self.RESULT(mesh, b.region(content, *binders), bounds, filter)), own)

        b.when(share.condition, exchange)


class EpSendTo(_MeshRule):
    """
    For `F[i]`, sending from `F[s(p)]` to `G[d(p)]` for each point `p` becomes a send to `G[d(p)]`
    for each `p` with `s(p) == i`. A binder is solved for where `s` allows it, and otherwise tried.
    """

    OWN_HALF, RESULT = SEND, ep.SendToOp


class EpReceiveFrom(_MeshRule):
    """For `G[i]`, the same `communicate` receives from `F[s(p)]` for each `p` with `d(p) == i`."""

    OWN_HALF, RESULT = RECEIVE, ep.ReceiveFromOp


RULES = (EpSendTo, EpReceiveFrom)
