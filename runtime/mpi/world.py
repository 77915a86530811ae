"""The part of a run that lives on one rank."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from functools import partial
from types import coroutine
from typing import Any, cast

from mpi4py import MPI

from choreo_runtime.channels import CAPACITY, Address, Channel, ChannelTable, Route, Wrapper, title
from choreo_runtime.mpi.memory import FamilyView, Identity, Memory, Moved, identity_of, mode_of
from choreo_runtime.mpi.transport import Transport
from choreo_runtime.program import Program, Protocol
from choreo_runtime.tracing import Trace
from choreo_runtime.values import to_json
from choreo_runtime.world import Sort, State, World

_STEPS_BETWEEN_POLLS = range(512)
_PER_RECEIPT = CAPACITY // 2
"""A receiver says each time that it has read this many messages."""


class _RemoteChannel(Channel[Any]):
    """One half of a channel between two ranks."""

    def __init__(self, world: MpiWorld, route: Route, peer: int) -> None:
        super().__init__(world, route)
        self.transport = world.transport
        self.ready = world.ready
        self.peer = peer
        self.name = route.key * len(world.tables) + route.site
        self.room = CAPACITY
        """Goes down with each message, and up with each receipt. There is a tail while it lasts."""
        self.tail = self
        self.until_receipt = _PER_RECEIPT

    def append(self, message: Any) -> None:
        self.room -= 1
        if not self.room:
            self.tail = None
        self.transport.send(self.peer, self.name, message)

    @coroutine
    def send(self, message: Any) -> Generator[None, None, None]:
        while not self.room:
            self.waiting_sender = self.world.current
            yield
        self.append(message)

    @coroutine
    def receive(self) -> Generator[None, None, Any]:
        queue = self.queue
        while not queue:
            # With nothing else to run, waiting right here saves a trip through the scheduler.
            packet = None if self.ready else self.transport.next_from(self.peer)
            if packet is None:
                self.waiting_receiver = self.world.current
                yield
            elif packet[0] == self.name and packet[1] is not None:
                queue.append(packet[1])
            else:
                self.transport.deliver(packet)
        self.until_receipt -= 1
        if not self.until_receipt:
            self.until_receipt = _PER_RECEIPT
            self.world.take_tails()
            self.transport.send(self.peer, self.name, None)
        return queue.pop(0)


class _CopyingChannel(Wrapper):
    def __init__(self, inner: Channel[Any], memory: Memory, moves: bool) -> None:
        self.inner = inner
        self.world, self.route = inner.world, inner.route
        self.memory = memory
        self.moves = moves

    async def send(self, message: Any) -> None:
        await self.inner.send(self.memory.pack(self.route.sender, message, self.moves))

    async def receive(self) -> Any:
        return self.memory.unpack(self.route.receiver, await self.inner.receive())


class MpiWorld(World):
    def __init__(self, program: Program, communicator: MPI.Intracomm, trace: Trace | None) -> None:
        super().__init__(program, trace)
        self.communicator = communicator
        self.rank, self.ranks = communicator.rank, communicator.size
        self.transport = Transport(communicator, self._deliver)
        self.memory = Memory(self, self.rank)
        self._remote: dict[int, _RemoteChannel] = {}
        self._first_rank: list[int] = [0]

    def rank_of(self, address: Address) -> int:
        """A large family is cut into blocks, so that neighbours share a rank. Others take turns."""
        sort, index = address
        step = index if sort.size < self.ranks else index * self.ranks // sort.size
        return (self._first_rank[sort.number] + step) % self.ranks

    def hosted(self, sort: Sort) -> Sequence[int]:
        self._first_rank.append(self._first_rank[-1] + min(sort.size, self.ranks))
        return [index for index in range(sort.size) if self.rank_of((sort, index)) == self.rank]

    def view(self, sort: Sort) -> Any:
        member = partial(self.memory.member, self.building, sort)
        return FamilyView(sort.size, member) if sort.is_family else member(0)

    def connect(self, table: ChannelTable[Any], route: Route) -> Any:
        peers = {self.rank_of(route.sender), self.rank_of(route.receiver)} - {self.rank}
        if peers:
            channel = remote = _RemoteChannel(self, route, peers.pop())
            self._remote[remote.name] = remote
        else:
            channel = Channel[Any](self, route)
        table.plain.append(channel)
        if table.carries == "values":
            return channel
        return _CopyingChannel(channel, self.memory, table.carries == "moves")

    def describe(self, value: object) -> object:
        if (address := self.memory.addresses.get(id(value))) is not None:
            return title(address)
        return identity_of(value) if mode_of(value) is Moved else super().describe(value)

    def _deliver(self, packet: tuple[int, Any]) -> None:
        """A message or, as `None`, a receipt."""
        name, message = packet
        channel = self._remote.get(name)
        if channel is None:
            key, site = divmod(name, len(self.tables))
            self.tables[site].__missing__(key)
            channel = self._remote[name]
        if message is None:
            channel.room, channel.tail = channel.room + _PER_RECEIPT, channel
            woken, channel.waiting_sender = channel.waiting_sender, None
        else:
            channel.queue.append(message)
            woken, channel.waiting_receiver = channel.waiting_receiver, None
        if woken is not None:
            self.ready.append(woken)

    def schedule(self) -> None:
        ready, transport = self.ready, self.transport
        while ready or transport.wait():
            for _ in _STEPS_BETWEEN_POLLS:
                if not ready:
                    break
                self.current = task = ready.popleft()
                try:
                    task.resume(None)
                except StopIteration:
                    continue
            self.current = None
            while ready and transport.poll():
                pass
        transport.close()

    def run_rank(self, protocol: Protocol, arguments: Sequence[Any]) -> State | None:
        self.memory.share_parameters(arguments)
        self.execute(protocol, arguments)
        arrivals = {
            identity: to_json(value, self.describe)
            for known in self.memory.known.values()
            for identity, value in known.items()
            if mode_of(value) is not Moved
        }
        reports = self.communicator.gather((self.stalls(), self.own_state(), arrivals, self.trace))
        if reports is None:
            return None
        stalls, parts, found, traces = zip(*reports, strict=True)
        if self.trace is not None:
            self.trace.merge(traces)
        state = self.assemble([stall for own in stalls for stall in own], parts)
        return _resolved(state, {k: v for own in found for k, v in own.items()})


def _resolved(data: Any, objects: dict[Identity, Any], path: tuple[Identity, ...] = ()) -> Any:
    """Put in each moved object, which is a tuple here, as its last holder has it."""
    if isinstance(data, dict):
        return {k: _resolved(v, objects, path) for k, v in cast(dict[str, Any], data).items()}
    if isinstance(data, list):
        return [_resolved(item, objects, path) for item in cast(list[Any], data)]
    if not isinstance(data, tuple):
        return data
    identity = cast(Identity, data)
    if identity in path or identity not in objects:
        return "<cycle>" if identity in path else "<sent away>"
    return _resolved(objects[identity], objects, (*path, identity))
