"""The `local` engine: every endpoint is a coroutine, and one loop runs them all."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Sequence
from itertools import cycle
from types import coroutine
from typing import Any, NamedTuple

from choreo_runtime.channels import Address, Channel, ChannelTable, Route, Wrapper, title
from choreo_runtime.errors import Fault, Where, no_such_member
from choreo_runtime.program import Program, Protocol
from choreo_runtime.tracing import Trace, TracedChannel
from choreo_runtime.values import Object, to_json

State = dict[str, Any]
"""The final state by endpoint. A family's is a list."""
_ROUNDS_BETWEEN_PAUSES = 1_000
_MOST_NOTES = 6


class Sort:
    """An endpoint or a family. A singular endpoint has the index 0."""

    def __init__(self, world: World, name: str, class_name: str, size: int | None) -> None:
        self.world = world
        self.name = name
        self.class_name = class_name
        self.is_family = size is not None
        self.size = 1 if size is None else max(size, 0)
        self.number = len(world.sorts)
        self.objects: dict[int, Any] = {}
        """Those that live in this process."""
        self.members: tuple[Any, ...] = ()

    def __len__(self) -> int:
        return self.size

    def title(self, index: int) -> str:
        return f"{self.name}[{index}]" if self.is_family else self.name

    def view(self) -> Any:
        """The object, or the sequence of members, as the running endpoint may see it."""
        return self.world.view(self)

    def check(self, index: int) -> None:
        if not 0 <= index < self.size:
            raise no_such_member(self.name, index, self.size)


class Task:
    __slots__ = ("address", "resume", "routine")

    def __init__(self, address: Address, routine: Coroutine[None, None, None]) -> None:
        self.address = address
        self.routine = routine
        self.resume = routine.send


class Stall(NamedTuple):
    """A channel on which someone still waits, or on which a message is left."""

    order: tuple[int, int]
    where: Where | None
    sender: str
    receiver: str
    is_unread: bool


class World:
    def __init__(
        self, program: Program, trace: Trace | None = None, seed: int | None = None
    ) -> None:
        self.program = program
        self.trace = trace
        self.random = None if seed is None else random.Random(seed)
        self.sorts: list[Sort] = []
        self.tables: list[ChannelTable[Any]] = []
        self.tasks: list[Task] = []
        self.ready = deque[Task]()
        self.tailed: list[Channel[Any]] = []
        """The channels whose sender may append to the queue."""
        rounds = _ROUNDS_BETWEEN_PAUSES if seed is None else 1
        self.pause_due = cycle([False] * (rounds - 1) + [True])
        """Asked for each batch of messages, and in each round of a loop that receives none."""
        self.current: Task | None = None
        self.building: Address | None = None
        self._titles: dict[int, str] = {}

    # What generated code calls to set up

    def endpoint(self, name: str, kind: type[Object], make: Callable[[], Any]) -> Sort:
        return self._declare(Sort(self, name, kind.NAME, None), lambda _: make())

    def family(self, name: str, kind: type[Object], size: int, make: Callable[[int], Any]) -> Sort:
        return self._declare(Sort(self, name, kind.NAME, size), make)

    def _declare(self, sort: Sort, make: Callable[[int], Any]) -> Sort:
        self.sorts.append(sort)
        for index in self.hosted(sort):
            self.building = sort, index
            sort.objects[index] = made = make(index)
            self._titles[id(made)] = sort.title(index)
        self.building, sort.members = None, tuple(sort.objects.values())
        return sort

    def channels(
        self,
        ends: Callable[[int], tuple[Address, Address]],
        keys: Callable[[], range] = lambda: range(1),
        one_to_one: bool = False,
        carries: str = "values",
    ) -> ChannelTable[Any]:
        table = ChannelTable[Any](self, ends, keys, carries, self.program.caller())
        table.one_to_one = one_to_one
        self.tables.append(table)
        return table

    def start(self, sort: Sort, program: Callable[[int], Coroutine[None, None, None]]) -> None:
        for index in sort.objects:
            self.building = sort, index
            self.tasks.append(Task((sort, index), program(index)))
        self.building = None

    # What it calls while it runs

    @staticmethod
    def in_bounds(family: str, size: int, lo: int, hi: int) -> bool:
        if lo < hi and (lo < 0 or hi > size):
            raise no_such_member(family, lo if lo < 0 else max(lo, size), size)
        return True

    @coroutine
    def pause(self) -> Generator[None, None, None]:
        """Lets the others run."""
        self.take_tails()
        self.requeue()
        yield

    # What another engine overrides

    def hosted(self, sort: Sort) -> Sequence[int]:
        return range(sort.size)

    def view(self, sort: Sort) -> Any:
        return sort.members if sort.is_family else sort.members[0]

    def connect(self, table: ChannelTable[Any], route: Route) -> Channel[Any]:
        table.plain.append(channel := Channel[Any](self, route))
        return channel

    def describe(self, value: object) -> object:
        return self._titles.get(id(value))

    def schedule(self) -> None:
        """Run until nobody can go on."""
        ready, shuffle = self.ready, self.random
        while ready:
            if shuffle is not None:
                ready.rotate(shuffle.randrange(len(ready)))
            self.current = task = ready.popleft()
            try:
                task.resume(None)
            except StopIteration:
                continue

    # Running

    def requeue(self) -> None:
        assert self.current is not None
        self.ready.append(self.current)

    def take_tails(self) -> None:
        while self.tailed:
            self.tailed.pop().tail = None

    def open(self, table: ChannelTable[Any], route: Route) -> Any:
        channel: Any = self.connect(table, route)
        if self.trace is not None:
            channel = TracedChannel(channel, self.trace)
        return channel if self.random is None else _ShuffledChannel(channel, self)

    def execute(self, protocol: Protocol, arguments: Sequence[Any]) -> None:
        try:
            protocol.set_up(self, *arguments)
            if self.trace is not None:
                self.trace.endpoints = [s.title(i) for s in self.sorts for i in range(s.size)]
            self.ready.extend(self.tasks)
            self.schedule()
        except Exception as problem:
            address = self.building or (self.current.address if self.current else None)
            raise self.program.located(problem, address and title(address)) from None
        finally:
            for task in self.tasks:
                task.routine.close()

    def stalls(self) -> list[Stall]:
        return [
            Stall(route[:2], route.where, title(route.sender), title(route.receiver), c.has_unread)
            for table in self.tables
            for c in table.plain
            if c.has_unread or c.waiting_receiver is not None
            for route in [c.route]
        ]

    def own_state(self) -> list[dict[int, Any]]:
        """For each sort, the state of the members that live in this process."""
        return [{i: to_json(o, self.describe) for i, o in s.objects.items()} for s in self.sorts]

    def assemble(self, stalls: list[Stall], parts: Sequence[list[dict[int, Any]]]) -> State:
        if stalls:
            raise _stalled(sorted(stalls))
        state: State = {}
        for number, sort in enumerate(self.sorts):
            members = {index: data for part in parts for index, data in part[number].items()}
            ordered = [members[index] for index in range(sort.size)]
            state[sort.name] = ordered if sort.is_family else ordered[0]
        return state

    def run(self, protocol: Protocol, arguments: Sequence[Any]) -> State:
        self.execute(protocol, arguments)
        return self.assemble(self.stalls(), [self.own_state()])


class _ShuffledChannel(Wrapper):
    """Gives way before each step, so that a seed can pick any interleaving."""

    def __init__(self, inner: Any, world: World) -> None:
        self.inner = inner
        self.world = world

    async def send(self, message: Any) -> None:
        await self.world.pause()
        await self.inner.send(message)

    async def receive(self) -> Any:
        await self.world.pause()
        return await self.inner.receive()


def _stalled(stalls: list[Stall]) -> Fault:
    def told(stall: Stall) -> str:
        if stall.is_unread:
            return f"a message from `{stall.sender}` to `{stall.receiver}` is never received"
        return f"`{stall.receiver}` waits for a message from `{stall.sender}`"

    first, *rest = sorted(stalls, key=lambda stall: stall.is_unread)
    notes = [(stall.where, told(stall)) for stall in rest[:_MOST_NOTES]]
    if len(rest) > _MOST_NOTES:
        notes.append((None, f"and {len(rest) - _MOST_NOTES} more"))
    if first.is_unread:
        return Fault("never-received", told(first), first.where, notes)
    return Fault("deadlock", f"deadlock: {told(first)}, which never comes", first.where, notes)
