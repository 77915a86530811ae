"""Channels between ranks, and the packets that carry their messages."""

from __future__ import annotations

from collections.abc import Generator
from types import coroutine
from typing import Any

from choreo_runtime.channels import CAPACITY, Channel, Route
from choreo_runtime.mpi.memory import Clock, Memory
from choreo_runtime.mpi.parcels import Parcel
from choreo_runtime.mpi.transport import OBJECT, Packet, Transport
from choreo_runtime.world import World

_PER_RECEIPT = CAPACITY // 2
"""A receiver says each time that it has read this many messages."""
_MESSAGE, _RECEIPT, _QUESTION, _ANSWER = range(4)
"""What a packet is besides news of memory. A question asks for the receiver's news."""


class RemoteChannel(Channel[Any]):
    """One half of a channel between two ranks."""

    __slots__ = ("behind", "number", "peer", "post", "room", "transport", "until_receipt")

    def __init__(self, post: Post, route: Route, peer: int) -> None:
        super().__init__(post.world, route)
        self.post = post
        self.transport = post.transport
        self.behind = post.memory.behind
        self.peer = peer
        self.number: int | None = None
        """What the sender's rank calls it, from the first message on."""
        self.room = CAPACITY
        """Goes down with each message, and up with each receipt."""
        self.until_receipt = _PER_RECEIPT

    @coroutine
    def send(self, message: Any) -> Generator[None, None, None]:
        while not self.room:
            self.waiting_sender = self.world.current
            yield
        self.room -= 1
        if (
            type(message) is int
            and message.bit_length() < 64
            and self.number is not None
            and self.peer not in self.behind
        ):
            self.transport.send_integer(self.peer, self.number, message)
        else:
            self.post.send_message(self, message)

    @coroutine
    def receive(self) -> Generator[None, None, Any]:
        self.until_receipt -= 1
        while not self.queue:
            # With nothing else to run, waiting right here saves a trip through the scheduler.
            transport = self.transport
            packet = None if self.world.ready or transport.early else transport.next_from(self.peer)
            if packet is None:
                self.waiting_receiver = self.world.current
                yield
            elif packet[0] == self.number and self.until_receipt:
                return packet[1]
            else:
                self.post.deliver(self.peer, packet)
        if not self.until_receipt:
            self.until_receipt = _PER_RECEIPT
            self.post.send_receipt(self)
            # The scheduler must get to look at the other ranks now and then.
            self.world.requeue()
            yield
        return self.queue.pop(0)


class Post:
    """Sends and delivers the packets of one rank."""

    def __init__(self, world: World, transport: Transport, memory: Memory) -> None:
        self.world = world
        self.transport = transport
        self.memory = memory
        self.halves: dict[tuple[int, Any], RemoteChannel] = {}
        """By the number of its link, and its key there."""
        self._outgoing: list[RemoteChannel] = []
        self._incoming: dict[tuple[int, int], RemoteChannel] = {}
        """By the sender's rank, and the number that it has there."""

    def connect(self, route: Route, peer: int) -> RemoteChannel:
        self.halves[_name(route)] = channel = RemoteChannel(self, route, peer)
        return channel

    def send_message(self, channel: RemoteChannel, message: Any) -> None:
        name = None
        if channel.number is None:
            channel.number, name = len(self._outgoing), _name(channel.route)
            self._outgoing.append(channel)
        news = self.memory.news_for(channel.peer)
        parcel = self.memory.pack(message)
        # A message that is one block of memory can land straight in the receiver's copy of it,
        # unless there are earlier writes to apply.
        is_block = len(parcel.buffers) == 1 and memoryview(parcel.buffers[0]).obj is message
        label = self.memory.replicas.identity_of(message) if is_block and not news[1] else None
        packet = _MESSAGE, news, channel.number, name, parcel
        self.transport.send_object(channel.peer, packet, label)
        self._keep_log_short()

    def send_receipt(self, channel: RemoteChannel) -> None:
        self._send(channel.peer, _RECEIPT, channel.number)
        self._keep_log_short()

    def _send(self, rank: int, kind: int, *details: Any) -> None:
        self.transport.send_object(rank, (kind, self.memory.news_for(rank), *details))

    def _keep_log_short(self) -> None:
        if self.memory.should_tell_all():
            for rank in self.memory.others:
                self._send(rank, _QUESTION)

    def deliver(self, rank: int, packet: Packet) -> None:
        number, content = packet
        if number != OBJECT:
            self._enqueue(self._incoming[rank, number], content)
            return
        kind, news, *details = content
        self.memory.learn(rank, news)
        if kind == _MESSAGE:
            self._deliver_message(rank, news[0], *details)
        elif kind == _RECEIPT:
            self._make_room(self._outgoing[int(details[0])])
        elif kind == _QUESTION:
            self._send(rank, _ANSWER)
        self._keep_log_short()

    def _deliver_message(
        self,
        rank: int,
        clock: Clock,
        number: int,
        name: tuple[int, Any] | None,
        parcel: Parcel,
    ) -> None:
        if name is not None:
            link, key = name
            # Asking for it makes it, if the receiver has not got that far.
            _ = self.world.links[link][key]
            self._incoming[rank, number] = self.halves[name]
            self.halves[name].number = number
        message = self.memory.unpack(parcel, clock)
        self._enqueue(self._incoming[rank, number], message)

    def _enqueue(self, channel: RemoteChannel, message: Any) -> None:
        channel.queue.append(message)
        if channel.waiting_receiver is not None:
            self.world.ready.append(channel.waiting_receiver)
            channel.waiting_receiver = None

    def _make_room(self, channel: RemoteChannel) -> None:
        channel.room += _PER_RECEIPT
        if channel.waiting_sender is not None:
            self.world.ready.append(channel.waiting_sender)
            channel.waiting_sender = None


def _name(route: Route) -> tuple[int, Any]:
    return route.link.number, route.link.key(route.sender[1], route.receiver[1])
