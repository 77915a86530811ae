from collections import Counter
from dataclasses import dataclass

from xdsl.context import Context
from xdsl.dialects.builtin import DictionaryAttr, IntegerAttr, ModuleOp
from xdsl.passes import ModulePass

from choreo_dialect import chor


@dataclass(frozen=True)
class CountMessagesPass(ModulePass):
    """Notes on each choreography how many `communicate` statements join each pair."""

    name = "count-messages"

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        for choreography in op.ops:
            if isinstance(choreography, chor.ChoreographyOp):
                counts = Counter(
                    " -> ".join(end.declaration.source_name for end in (step.sender, step.receiver))
                    for step in choreography.walk()
                    if isinstance(step, chor.CommunicateOp)
                )
                choreography.attributes["messages"] = DictionaryAttr(
                    {pair: IntegerAttr(count, 64) for pair, count in counts.items()}
                )
