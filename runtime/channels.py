"""Channels between the endpoints of one process, and the table of those of one statement."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cached_property
from operator import length_hint
from types import coroutine
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar, cast

from choreo_runtime.errors import Fault, Where, two_senders

if TYPE_CHECKING:
    from choreo_runtime.world import Sort, Task, World

T = TypeVar("T")
Address = tuple["Sort", int]
CAPACITY = 1_024
"""`send` waits while this many messages are queued, and no batch is larger."""


def title(address: Address) -> str:
    return address[0].title(address[1])


class Route(NamedTuple):
    """Which channel this is: the statement's number, the key within it, and both ends."""

    site: int
    key: int
    sender: Address
    receiver: Address
    where: Where | None


class Tail(Protocol):
    def append(self, message: Any, /) -> None: ...


class Channel(Generic[T]):
    """
    A buffered FIFO channel. `send` and `receive` always work. A loop saves their cost in most
    rounds: it appends to `tail` while there is one, and takes from `batch` while that lasts.

    Appending neither wakes the receiver nor waits for room. So the end of any batch, and any
    pause, takes all tails away, and the next message goes through `send`. Each round of a loop
    receives or counts towards a pause, which bounds how far a queue can overrun `CAPACITY`.
    """

    def __init__(self, world: World, route: Route) -> None:
        self.world = world
        self.route = route
        self.queue: list[T] = []
        self.tail: Tail | None = None
        self.batch: Iterator[T] = iter(())
        """The oldest messages, which have left the queue."""
        self.waiting_receiver: Task | None = None
        self.waiting_sender: Task | None = None

    @coroutine
    def send(self, message: T) -> Generator[None, None, None]:
        while len(self.queue) >= CAPACITY:
            self.waiting_sender = self.world.current
            yield
        self.queue.append(message)
        if self.waiting_receiver is not None:
            self.world.ready.append(self.waiting_receiver)
            self.waiting_receiver = None
        if self.tail is None:
            self.tail = self.queue
            self.world.tailed.append(self)

    @coroutine
    def receive(self) -> Generator[None, None, T]:
        world, queue = self.world, self.queue
        while True:
            for message in self.batch:
                return message
            world.take_tails()
            if not queue:
                self.waiting_receiver = world.current
                yield
            self.batch = iter(queue[:CAPACITY])
            del queue[:CAPACITY]
            if self.waiting_sender is not None:
                world.ready.append(self.waiting_sender)
                self.waiting_sender = None
            if next(world.pause_due):
                world.requeue()
                yield

    @property
    def has_unread(self) -> bool:
        return bool(self.queue or length_hint(self.batch))


class Wrapper:
    """Stands in for a channel, and must see every message: it offers no short cut."""

    tail = None
    batch = ()


class _NoChannel(Wrapper):
    def __bool__(self) -> bool:
        return False


NO_CHANNEL = cast(Channel[Any], _NoChannel())
"""What a loop holds until the first round that needs the channel. Looking it up may fail."""


class ChannelTable(dict[int, Channel[T]]):
    """The channels of one `communicate`, by key. Each is made when it is first used."""

    def __init__(
        self,
        world: World,
        ends: Callable[[int], tuple[Address, Address]],
        keys: Callable[[], range],
        carries: str,
        where: Where | None,
    ) -> None:
        super().__init__()
        self.world = world
        self.ends = ends
        self.range = keys
        self.carries = carries
        """`values`, or else objects that the sender `shares` or `moves`."""
        self.where = where
        self.site = len(world.tables)
        self.one_to_one = False
        self.plain: list[Channel[Any]] = []
        """The channels, without what copying, tracing or shuffling wraps around them."""
        self._sender_to: dict[Address, Address] = {}

    def __missing__(self, key: int) -> Channel[T]:
        try:
            sender, receiver = ends = self.ends(key)
            for sort, index in ends:
                sort.check(index)
            first = self._sender_to.setdefault(receiver, sender) if self.one_to_one else sender
            if first != sender:
                raise two_senders(title(first), title(sender), f"receiver, `{title(receiver)}`")
        except Fault as fault:
            fault.where = fault.where or self.where
            raise
        self[key] = channel = self.world.open(self, Route(self.site, key, *ends, self.where))
        return channel

    async def scatter(self, message: Callable[[int], T]) -> None:
        for key, value in [(key, message(key)) for key in self.range()]:
            await self[key].send(value)

    async def gather(self, place: Callable[[int], tuple[Any, int | str]]) -> None:
        """`place` gives an array and an index, or an object and an attribute."""
        messages = {key: await self[key].receive() for key in self.range()}
        places = {key: place(key) for key in messages}
        writers: dict[tuple[int, int | str], int] = {}
        for key, (holder, slot) in places.items():
            if (first := writers.setdefault((id(holder), slot), key)) != key:
                raise two_senders(title(self.ends(first)[0]), title(self.ends(key)[0]), "location")
        for key, (holder, slot) in places.items():
            if isinstance(slot, str):
                setattr(holder, slot, messages[key])
            else:
                holder[slot] = messages[key]

    def sender_of(self, receiver: int) -> int:
        return self._inverse.get(receiver, -1)

    @cached_property
    def _inverse(self) -> dict[int, int]:
        """A key on which the map fails is left out: its sender fails, if it ever gets there."""
        inverse: dict[int, int] = {}
        for key in _unless_it_fails(self.range, range(0)):
            for _, index in _unless_it_fails(lambda: self.ends(key)[1:], ()):
                inverse.setdefault(index, key)
        return inverse


def _unless_it_fails(compute: Callable[[], Iterable[T]], otherwise: Iterable[T]) -> Iterable[T]:
    try:
        return compute()
    except Fault:
        return otherwise
