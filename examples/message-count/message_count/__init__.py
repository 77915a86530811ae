"""Registers the pass. Every xDSL tool imports this module, so it imports little itself."""

from xdsl.passes import ModulePass
from xdsl.universe import Universe


def _count_messages() -> type[ModulePass]:
    from message_count.counting import CountMessagesPass

    return CountMessagesPass


UNIVERSE = Universe(all_passes={"count-messages": _count_messages})
