"""Explains a run that stops with an endpoint still waiting, or with a message left over."""

from __future__ import annotations

from typing import Any, NamedTuple

from choreo_runtime.channels import Channel
from choreo_runtime.endpoints import Index, title
from choreo_runtime.errors import Fault, Where

_MOST_NOTES = 6


class Stall(NamedTuple):
    """A channel on which someone still waits, or on which a message is left."""

    is_unread: bool
    order: tuple[int, Index, Index]
    where: Where | None
    sender: str
    receiver: str

    @staticmethod
    def on(channel: Channel[Any]) -> Stall:
        link, sender, receiver = channel.route
        order = link.number, sender[1], receiver[1]
        return Stall(bool(channel.queue), order, link.where, title(sender), title(receiver))

    def __str__(self) -> str:
        if self.is_unread:
            return f"a message from `{self.sender}` to `{self.receiver}` is never received"
        return f"`{self.receiver}` waits for a message from `{self.sender}`"


def stalled(stalls: list[Stall]) -> Fault:
    first, *rest = sorted(stalls)
    notes = [(stall.where, str(stall)) for stall in rest[:_MOST_NOTES]]
    if len(rest) > _MOST_NOTES:
        notes.append((None, f"and {len(rest) - _MOST_NOTES} more"))
    if first.is_unread:
        return Fault("never-received", str(first), first.where, notes)
    return Fault("deadlock", f"deadlock: {first}, which never comes", first.where, notes)
