"""The `local` engine: every endpoint is a coroutine, and one loop runs them all."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Sequence
from types import coroutine
from typing import Any, TypeVar, cast

from choreo_runtime.channels import Channel, IndexMap, Link, Route
from choreo_runtime.control import with_calls
from choreo_runtime.endpoints import Address, Endpoint, Family, Index, Sort, title
from choreo_runtime.errors import Fault
from choreo_runtime.program import Program, Protocol
from choreo_runtime.showing import to_json
from choreo_runtime.stack import deeply
from choreo_runtime.stalls import Stall, stalled
from choreo_runtime.tracing import Trace, TracedChannel

T = TypeVar("T")
State = dict[str, Any]
"""The final state by endpoint. A family's is a list, of rows if it has several indices."""
_PAUSES_PER_TURN = 1_000
"""One in this many calls of `pause` lets the others run."""


class Task:
    __slots__ = ("address", "resume", "routine")

    def __init__(self, address: Address, routine: Coroutine[None, None, None]) -> None:
        self.address = address
        self.routine = routine
        self.resume: Callable[[None], object] = routine.send


class World:
    def __init__(
        self, program: Program, trace: Trace | None = None, seed: int | None = None
    ) -> None:
        self.program = program
        self.trace = trace
        self.random = None if seed is None else random.Random(seed)
        self.sorts: list[Sort[Any]] = []
        self.links: list[Link[Any]] = []
        self.channels: list[Channel[Any]] = []
        """All that have been made, without what tracing or shuffling wraps around them."""
        self.tasks: list[Task] = []
        self.ready = deque[Task]()
        self.current: Task | None = None
        self.titles: dict[int, str] = {}
        """The name of each endpoint's object, by `id`."""
        self._building: Address | None = None
        self._pauses_left = 0
        self._has_calls = False

    # What generated code calls

    def endpoint(
        self, name: str, make: Callable[[], T], in_order: bool = False, named: bool = False
    ) -> Endpoint[T]:
        """
        `in_order` says that the constructor can reach objects from before it, and `named` that
        another endpoint's code names this one. Both matter only where memory is not shared.
        """
        self.sorts.append(endpoint := Endpoint[T](name))
        self.populate(endpoint, lambda _: make(), in_order, named)
        return endpoint

    def family(
        self,
        name: str,
        size: int | tuple[int, ...],
        make: Callable[..., T],
        in_order: bool = False,
        named: bool = False,
    ) -> Family[T]:
        self.sorts.append(family := Family[T](name, size if isinstance(size, tuple) else [size]))
        self.populate(family, lambda number: make(*family.indices(number)), in_order, named)
        return family

    def link(
        self,
        sender: Sort[Any],
        receiver: Sort[Any],
        one_to_one: bool = False,
        senders: Callable[[], range] | None = None,
        receiver_of: Callable[[Index], Index] | None = None,
    ) -> Link[Any]:
        """`senders` and `receiver_of` are given if receivers have to search for their sender."""
        index_map = IndexMap(senders, receiver_of) if senders and receiver_of else None
        self.links.append(link := Link[Any](self, sender, receiver, one_to_one, index_map))
        return link

    def start(
        self, sort: Sort[Any], program: Callable[..., Coroutine[None, None, None]], *rest: Any
    ) -> None:
        """Each member will run `program(world, member, *indices, *rest)`."""
        for index in self.hosted(sort):
            routine: Any = program(self, sort.objects[index], *sort.indices(index), *rest)
            task = Task((sort, index), routine)
            if self._has_calls:
                task.resume = cast(Any, with_calls(routine, self.program)).send
            self.tasks.append(task)

    def needs_shared_memory(self, reason: str) -> None:
        """Comes before all else in a program that only one process can run."""

    @coroutine
    def pause(self) -> Generator[None, None, None]:
        """Now and then, let the others run. A loop that may never wait calls this each round."""
        self._pauses_left -= 1
        if self._pauses_left <= 0:
            self._pauses_left = _PAUSES_PER_TURN if self.random is None else 0
            self.requeue()
            yield

    # What another engine overrides

    def hosted(self, sort: Sort[Any]) -> range:
        """The members that run in this process."""
        return range(sort.size)

    def populate(
        self, sort: Sort[T], make: Callable[[Index], T], in_order: bool, named: bool
    ) -> None:
        """Make the members that run in this process."""
        for index in self.hosted(sort):
            self._building = sort, index
            sort.objects[index] = made = make(index)
            self.titles[id(made)] = sort.title(index)
        self._building = None

    def connect(self, route: Route) -> Channel[Any]:
        return Channel[Any](self, route)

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

    def describe(self, value: object) -> str | None:
        return self.titles.get(id(value))

    def requeue(self) -> None:
        assert self.current is not None
        self.ready.append(self.current)

    def open(self, route: Route) -> Any:
        channel: Any = self.connect(route)
        self.channels.append(channel)
        if self.trace is not None:
            channel = TracedChannel(channel, self.trace)
        # A member that only talks to itself would never have to wait.
        if self.random is not None or route.sender == route.receiver:
            channel = _PausingChannel(channel, self)
        return channel

    def execute(self, protocol: Protocol, arguments: Sequence[Any]) -> None:
        self._has_calls = protocol.is_recursive
        if protocol.is_recursive:
            deeply(self._execute, protocol, arguments)
        else:
            self._execute(protocol, arguments)

    def _execute(self, protocol: Protocol, arguments: Sequence[Any]) -> None:
        try:
            protocol.set_up(self, *arguments)
            if self.trace is not None:
                self.trace.endpoints = [s.title(i) for s in self.sorts for i in range(s.size)]
            self.ready.extend(self.tasks)
            self.schedule()
        except Exception as problem:
            address = self._building or (self.current.address if self.current else None)
            raise self.program.located(problem, address and title(address)) from None
        finally:
            for task in self.tasks:
                task.routine.close()

    def stalls(self) -> list[Stall]:
        return [Stall.on(c) for c in self.channels if c.queue or c.waiting_receiver is not None]

    def own_state(self) -> list[dict[Index, Any]]:
        """For each sort, the state of the members that run in this process."""
        try:
            return [
                {index: to_json(sort.objects[index], self.describe) for index in self.hosted(sort)}
                for sort in self.sorts
            ]
        except RecursionError:
            raise Fault("limit", "the final state is nested too deeply to show") from None

    def assemble(self, stalls: list[Stall], parts: Sequence[list[dict[Index, Any]]]) -> State:
        if stalls:
            raise stalled(stalls)
        state: State = {}
        for number, sort in enumerate(self.sorts):
            members = {index: data for part in parts for index, data in part[number].items()}
            ordered = [members[index] for index in range(sort.size)]
            state[sort.name] = sort.in_rows(ordered, list)
        return state

    def run(self, protocol: Protocol, arguments: Sequence[Any]) -> State:
        self.execute(protocol, arguments)
        return self.assemble(self.stalls(), [deeply(self.own_state)])


class _PausingChannel:
    """Pauses before each step. With a seed, that lets the schedule be any interleaving."""

    def __init__(self, inner: Channel[Any], world: World) -> None:
        self.inner = inner
        self.world = world

    async def send(self, message: Any) -> None:
        await self.world.pause()
        await self.inner.send(message)

    async def receive(self) -> Any:
        await self.world.pause()
        return await self.inner.receive()
