"""A channel between two endpoints, and the link that holds all channels of one `communicate`."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from types import coroutine
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from choreo_runtime.endpoints import Address, Index, Sort, title
from choreo_runtime.errors import Fault, Where, is_null_access, two_senders

if TYPE_CHECKING:
    from choreo_runtime.world import Task, World

T = TypeVar("T")
CAPACITY = 1_024
"""`send` waits while this many messages are queued."""


class Route(NamedTuple):
    """Which channel this is."""

    link: Link[Any]
    sender: Address
    receiver: Address


class Channel(Generic[T]):
    """A buffered FIFO channel within one process."""

    __slots__ = ("queue", "route", "waiting_receiver", "waiting_sender", "world")

    def __init__(self, world: World, route: Route) -> None:
        self.world = world
        self.route = route
        self.queue: list[T] = []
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

    @coroutine
    def receive(self) -> Generator[None, None, T]:
        while not self.queue:
            self.waiting_receiver = self.world.current
            yield
        if self.waiting_sender is not None:
            self.world.ready.append(self.waiting_sender)
            self.waiting_sender = None
        return self.queue.pop(0)


class IndexMap(NamedTuple):
    """The senders of a ranged `communicate`, and the receiver of each."""

    senders: Callable[[], range]
    receiver_of: Callable[[Index], Index]


class Link(dict[Any, Channel[T]]):
    """
    The channels of one `communicate`. Each is made when it is first asked for. Its key has the
    indices of the ends that are in a family: `link[sender, receiver]`, `link[index]` or `link[()]`.
    """

    def __init__(
        self,
        world: World,
        sender: Sort[Any],
        receiver: Sort[Any],
        one_to_one: bool,
        index_map: IndexMap | None,
    ) -> None:
        super().__init__()
        self.world = world
        self.number = len(world.links)
        self.where: Where | None = world.program.caller()
        self.sender = sender
        self.receiver = receiver
        self.one_to_one = one_to_one
        self.index_map = index_map
        self._sender_to: dict[Index, Index] = {}
        self._tables: dict[object, dict[Any, list[Any]]] = {}

    def key(self, sender: Index, receiver: Index) -> Any:
        indices = (*self.sender.indices(sender), *self.receiver.indices(receiver))
        return indices[0] if len(indices) == 1 else indices

    def __missing__(self, key: Any) -> Channel[T]:
        indices, count = _spread(key), len(self.sender.sizes)
        try:
            sender = self.sender.number(indices[:count])
            receiver = self.receiver.number(indices[count:])
            route = Route(self, (self.sender, sender), (self.receiver, receiver))
            first = self._sender_to.setdefault(receiver, sender) if self.one_to_one else sender
            if first != sender:
                target = f"receiver, `{title(route.receiver)}`"
                raise two_senders(self.sender.title(first), title(route.sender), target)
        except Fault as fault:
            fault.where = self.where
            raise
        self[key] = channel = self.world.open(route)
        return channel

    def store(
        self,
        messages: Mapping[Any, T],
        place_of: Callable[..., tuple[Any, int | str]],
        sender_of: Callable[..., Sequence[int]] = lambda *indices: indices,
    ) -> None:
        """
        End a gather: write each point's message to its place, which is an array and an index,
        or an object and an attribute. All places are worked out before any is written.
        """
        places = {point: place_of(*_spread(point)) for point in messages}
        writers: dict[tuple[int, int | str], Any] = {}
        for point, (holder, slot) in places.items():
            if (first := writers.setdefault((id(holder), slot), point)) != point:
                one, other = (self.sender.number(sender_of(*_spread(p))) for p in (first, point))
                raise two_senders(self.sender.title(one), self.sender.title(other), "location")
        for point, (holder, slot) in places.items():
            if isinstance(slot, str):
                setattr(holder, slot, messages[point])
            else:
                holder[slot] = messages[point]

    def points_of(
        self, own: Any, pairs: Callable[[], Iterable[tuple[Any, Any]]], *inputs: int
    ) -> Sequence[Any]:
        """
        The points that name the member `own`. `pairs` gives each point after the member that it
        names, and depends on the `inputs` alone. So one member's search serves all the others.
        """
        if (key := (pairs.__code__, inputs)) not in self._tables:
            self._tables[key] = table = dict[Any, list[Any]]()
            for member, point in pairs():
                table.setdefault(member, []).append(point)
        return self._tables[key].get(own, ())

    def sender_of(self, receiver: Index) -> Index:
        """The member that sends to this one, or -1."""
        return self._inverse.get(receiver, -1)

    @cached_property
    def _inverse(self) -> dict[Index, Index]:
        """
        A member may ask only to learn whether it takes part in a branch, so the search must end
        and must not fail. It tries the senders that exist, and skips those whose receiver is
        undefined: such a sender fails by itself, if it ever reaches the `communicate`.
        """
        assert self.index_map is not None
        senders = _or_none(self.index_map.senders) or range(0)
        inverse: dict[Index, Index] = {}
        for sender in range(max(senders.start, 0), min(senders.stop, self.sender.size)):
            if (receiver := _or_none(self.index_map.receiver_of, sender)) is not None:
                inverse.setdefault(receiver, sender)
        return inverse


def _spread(key: int | tuple[int, ...]) -> tuple[int, ...]:
    return key if isinstance(key, tuple) else (key,)


def _or_none(compute: Callable[..., T], *arguments: Any) -> T | None:
    """The value of a PVL expression, or `None` if it is undefined."""
    with suppress(Fault):
        try:
            return compute(*arguments)
        except (AttributeError, TypeError) as problem:
            if not is_null_access(problem):
                raise
    return None
