"""Registers the passes. Every xDSL tool imports this module, so it imports little itself."""

from xdsl.passes import ModulePass
from xdsl.universe import Universe


def _count_messages() -> type[ModulePass]:
    from message_count.counting import CountMessagesPass

    return CountMessagesPass


def _tally_messages() -> type[ModulePass]:
    from message_count.tallying import TallyMessagesPass

    return TallyMessagesPass


UNIVERSE = Universe(
    all_passes={"count-messages": _count_messages, "tally-messages": _tally_messages}
)
