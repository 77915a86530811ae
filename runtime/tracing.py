"""Records the messages of a run, in an order that respects cause and effect."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from choreo_runtime.channels import Channel
from choreo_runtime.endpoints import title
from choreo_runtime.showing import Describe, to_json

MOST_MESSAGES = 2_000
_LONGEST_VALUE = 40


class Message(NamedTuple):
    time: int
    sender: str
    receiver: str
    value: str


class Trace:
    """Keeps the first messages and counts the rest. The times are Lamport's."""

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.count = 0
        self.endpoints: list[str] = []
        self._clocks = defaultdict[str, int](int)

    def sent(self, sender: str, receiver: str, value: Any, describe: Describe) -> int:
        self._clocks[sender] = time = self._clocks[sender] + 1
        self.count += 1
        if len(self.messages) < MOST_MESSAGES:
            text = json.dumps(to_json(value, describe, set()), ensure_ascii=False)
            text = text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."
            self.messages.append(Message(time, sender, receiver, text))
        return time

    def received(self, receiver: str, time: int) -> None:
        self._clocks[receiver] = max(self._clocks[receiver], time)

    def merge(self, traces: Iterable[Trace]) -> None:
        parts = list(traces)
        self.endpoints, self.count = parts[0].endpoints, sum(part.count for part in parts)
        self.messages = [message for part in parts for message in part.messages]

    def in_order(self) -> list[Message]:
        place = {name: number for number, name in enumerate(self.endpoints)}
        return sorted(self.messages, key=lambda m: (m.time, place.get(m.sender, 0)))[:MOST_MESSAGES]


class TracedChannel:
    def __init__(self, inner: Channel[Any], trace: Trace) -> None:
        self.inner = inner
        self.trace = trace
        self.ends = title(inner.route.sender), title(inner.route.receiver)

    async def send(self, message: Any) -> None:
        time = self.trace.sent(*self.ends, message, self.inner.world.describe)
        await self.inner.send((time, message))

    async def receive(self) -> Any:
        time, message = await self.inner.receive()
        self.trace.received(self.ends[1], time)
        return message
