"""The endpoint for which the EP rules rewrite: the report's subscript `r`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Generic

from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.support.names import set_name
from choreo_passes.index_maps import IndexMap
from choreo_passes.participants import Members, Participants
from choreo_passes.rules import OpT, Rule


@dataclass
class Viewpoint:
    program: ep.ProgramOp
    channels: dict[Operation, ep.ChannelOp]
    participants: dict[Operation, Participants]
    _searches: dict[ep.ChannelOp, ep.FindSenderOp] = field(
        default_factory=dict[ep.ChannelOp, ep.FindSenderOp]
    )

    @property
    def index(self) -> SSAValue:
        index = self.program.own_index
        assert index is not None
        return index

    def sender(self, b: Builder, link: sorts.LinkOp) -> Thunk:
        """The index of the only sender that this member could hear from."""
        if IndexMap(link).has_inverse:
            return partial(IndexMap(link).candidate, b, lambda: self.index)
        channel = self.channels[link]
        if channel not in self._searches:
            operands = [channel.result, self.index]
            search = Builder(link.location).op(ep.FindSenderOp, operands, results=[pvl.INT])
            set_name(search.result, "source")
            self._searches[channel] = search
        return lambda: self._searches[channel].result

    def is_among(self, b: Builder, members: Members) -> SSAValue:
        if members.link is None:
            return members.contains(b, lambda: self.index)
        d = IndexMap(members.link)
        return d.receives(b, lambda: self.index, None if d.has_inverse else self.sender(b, d.link))

    def if_among(self, b: Builder, groups: list[Members], steps: Callable[[], object]) -> None:
        """The steps, if this endpoint is in one of the groups."""
        if not groups or groups[0].is_everyone:
            steps()
        else:
            b.if_(b.any([partial(self.is_among, b, members) for members in groups]), steps)

    def finish(self) -> None:
        """Senders are searched for once, at start-up."""
        Rewriter.insert_op(list(self._searches.values()), InsertPoint.at_start(self.program.body))


@dataclass
class EpRule(Rule[OpT], Generic[OpT]):
    view: Viewpoint
