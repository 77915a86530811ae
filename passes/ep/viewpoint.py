"""The endpoint for which the EP rules rewrite: the report's subscript `r`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic

from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.trees import ancestors, before_statement, walk
from choreo_dialect.support.names import set_name
from choreo_passes.index_maps import IndexMap, Share
from choreo_passes.members import Members
from choreo_passes.participants import Participants
from choreo_passes.rules import OpT, Rule
from choreo_passes.substitution import may_fail


@dataclass
class Viewpoint:
    program: ep.Routine
    channels: dict[Operation, ep.ChannelOp | ep.MeshOp]
    participants: dict[Operation, Participants]
    _searches: dict[ep.ChannelOp, ep.FindSenderOp] = field(
        default_factory=dict[ep.ChannelOp, ep.FindSenderOp]
    )

    @property
    def own(self) -> Sequence[SSAValue]:
        """The member's own indices."""
        return self.program.own

    @property
    def index(self) -> SSAValue:
        return self.own[0]

    def binders_of(self, target: sorts.TargetOp) -> dict[SSAValue, SSAValue]:
        """The own index for each binder of a target that names this member."""
        pairs, binders = zip(target.position, self.own, strict=True), target.ranges.binders
        return {index: own for index, own in pairs if index in binders}

    def share(self, b: Builder, members: Members) -> Share:
        return Share(b, members, [partial(b.copy, index) for index in self.own], exists=True)

    def sender(self, b: Builder, link: sorts.LinkOp) -> Thunk:
        """The index of the only sender that this member could hear from."""
        if IndexMap(link).inverse.has_inverse:
            return partial(IndexMap(link).candidate, b, lambda: self.index)
        assert isinstance(channel := self.channels[link], ep.ChannelOp)
        if channel not in self._searches:
            operands = [channel.result, self.index]
            search = Builder(link.location).op(ep.FindSenderOp, operands, results=[pvl.INT])
            set_name(search.result, "source")
            self._searches[channel] = search
        return lambda: self._searches[channel].result

    def is_among(self, b: Builder, members: Members) -> SSAValue:
        if members.link is None or isinstance(self.channels[members.link], ep.MeshOp):
            return self.share(b, members).is_named()
        d = IndexMap(members.link)
        sender = None if d.inverse.has_inverse else self.sender(b, d.link)
        return d.receives(b, lambda: self.index, sender)

    def if_among(self, b: Builder, groups: list[Members], steps: Callable[[], object]) -> None:
        """The steps, if this endpoint is in one of the groups."""
        if not groups or groups[0].is_everyone:
            steps()
        else:
            b.if_(b.any([partial(self.is_among, b, members) for members in groups]), steps)

    def finish(self) -> None:
        """Senders are searched for once, at start-up. A search that may fail awaits its use."""
        for channel, search in reversed(self._searches.items()):
            if any(map(may_fail, (*channel.bounds, *channel.receiver.indices))):
                self._put_before_uses(search)
            else:
                Rewriter.insert_op(search, InsertPoint.at_start(self.program.body))

    def _put_before_uses(self, search: ep.FindSenderOp) -> None:
        copy: ep.FindSenderOp | None = None
        for user in [op for op in walk(self.program) if search.result in op.operands]:
            if copy is None or not (copy.parent and copy.parent.is_ancestor(user)):
                around = (op for op in (user, *ancestors(user)) if _stands_among_statements(op))
                Rewriter.insert_op(copy := search.clone(), before_statement(next(around)))
            user.operands = [copy.result if v is search.result else v for v in user.operands]
        search.erase()


def _stands_among_statements(op: Operation) -> bool:
    return op.parent is not None and not isinstance(op.parent.last_op, pvl.YieldOp)


@dataclass
class EpRule(Rule[OpT], Generic[OpT]):
    view: Viewpoint
