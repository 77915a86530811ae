"""
Makes the ranks' separate heaps act as one, for a program that has no data race.

A proof shows that an endpoint writes a location only with all of its permission, and permission
passes between endpoints only with a message. So a chain of messages leads from each write to each
later use by another endpoint, and it is enough that every packet brings along the writes that its
sender knows of. This is lazy release consistency. No channel invariant has to be read for it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from itertools import islice
from pickle import PickleBuffer
from typing import Any, NamedTuple

from choreo_runtime.mpi.parcels import Holder, Packer, Parcel, Unpacker
from choreo_runtime.mpi.replicas import Identity, Replicas
from choreo_runtime.mpi.writes import Change, Writes, apply
from choreo_runtime.values import Object

Clock = tuple[int, ...]
"""For each rank, how many of its updates are known."""
LOG_BYTES = 1 << 20
"""Each time that the log has grown by this much, all ranks are told of it so that it can go."""
_ENTRY_BYTES = 1_024
"""About what an update takes in the log besides its parcel."""


class Update(NamedTuple):
    """What one rank wrote between two of its packets."""

    rank: int
    clock: Clock
    """What that rank knew, this update included."""
    parcel: Parcel

    def is_known_at(self, clock: Clock) -> bool:
        return clock[self.rank] >= self.clock[self.rank]

    @property
    def size(self) -> int:
        return memoryview(self.parcel.data).nbytes + _ENTRY_BYTES


News = tuple[Clock, list[Update]]
"""What a rank knows, and the updates among that which the receiver may lack."""


class Memory:
    def __init__(
        self, rank: int, ranks: int, classes: Mapping[str, type[Object]], titles: dict[int, str]
    ) -> None:
        self.rank = rank
        self.others = [other for other in range(ranks) if other != rank]
        self.classes = classes
        self.behind = set[int]()
        """The ranks for which there may be news."""
        self.replicas = Replicas(rank, ranks, titles)
        self.writes = Writes(self.replicas, self._have_news)
        self._clock = [0] * ranks
        self._log = deque[tuple[Update, list[Identity]]]()
        """The updates that some rank may lack, with what they wrote to. Causes come first."""
        self._history: dict[Identity, deque[tuple[Update, list[Change]]]] = {}
        """The same, by object."""
        self._logged = self._size = self._size_when_told = 0
        self._told = [0] * ranks
        """For each rank, the value of `_logged` when it was last sent news."""
        self._heard: list[Clock] = [tuple(self._clock)] * ranks
        """For each rank, what it last said that it knows."""

    # Values

    def pack(self, value: Any, copy_buffers: bool = False, pin: bool = False) -> Parcel:
        """Take the news for the receiver first. With `pin`, every rank must unpack it."""
        packer = Packer(self.replicas, copy_buffers)
        parcel = packer.pack(value)
        for holder in packer.holders:
            self.writes.watch(holder)
        if pin:
            self._pin(packer.holders)
        return parcel

    def unpack(self, parcel: Parcel, clock: Clock, pin: bool = False) -> Any:
        """`clock` is that of the news which came with it, and which has been learnt."""
        unpacker = Unpacker(parcel, self.replicas, self.classes)
        value = unpacker.unpack(self._history)
        for holder in unpacker.made.values():
            # This rank may know of writes that the sender did not.
            for update, changes in self._history.get(self._identity(holder), ()):
                if not update.is_known_at(clock):
                    apply(holder, changes)
            self.writes.watch(holder)
        if pin:
            self._pin(unpacker.holders)
        return value

    def memory_of(self, identity: Identity) -> memoryview | None:
        """The memory of this rank's copy of a value such as a NumPy array, to be overwritten."""
        self._log_own_writes()
        try:
            memory = PickleBuffer(self.replicas.find(identity)).raw()
        except (TypeError, ValueError, BufferError):
            return None
        return None if memory.readonly else memory

    def _identity(self, holder: Holder) -> Identity:
        identity = self.replicas.identity_of(holder)
        assert identity is not None
        return identity

    def _pin(self, holders: list[Holder]) -> None:
        self.replicas.pinned.update((self._identity(holder), holder) for holder in holders)

    # Writes

    def news_for(self, rank: int) -> News:
        """The rank must learn these in the order in which they were taken."""
        self._log_own_writes()
        recent = islice(reversed(self._log), self._logged - self._told[rank])
        updates = [update for update, _ in recent if not update.is_known_at(self._heard[rank])]
        self._told[rank] = self._logged
        self.behind.discard(rank)
        return tuple(self._clock), updates[::-1]

    def learn(self, rank: int, news: News) -> None:
        clock, updates = news
        # Or else the changes that now come in would be taken for our own.
        self._log_own_writes()
        for update in updates:
            if self._clock[update.rank] < update.clock[update.rank]:
                writes: list[tuple[Identity, list[Change]]] = self.unpack(
                    update.parcel, update.clock
                )
                for identity, changes in writes:
                    if (holder := self.replicas.find(identity)) is not None:
                        apply(holder, changes)
                self._add_to_log(update, writes)
        self._heard[rank] = clock
        self._shorten_log()

    def should_tell_all(self) -> bool:
        """Whether to send all ranks the news now, and to ask each for its own."""
        if self._size < self._size_when_told + LOG_BYTES:
            return False
        self._size_when_told = self._size
        return True

    def _have_news(self) -> None:
        self.behind.update(self.others)

    def _log_own_writes(self) -> None:
        if writes := self.writes.take():
            clock = self._clock.copy()
            clock[self.rank] += 1
            parcel = self.pack(writes, copy_buffers=True)
            self._add_to_log(Update(self.rank, tuple(clock), parcel), writes)

    def _add_to_log(self, update: Update, writes: list[tuple[Identity, list[Change]]]) -> None:
        self._clock[update.rank] += 1
        self._log.append((update, [identity for identity, _ in writes]))
        for identity, changes in writes:
            self._history.setdefault(identity, deque()).append((update, changes))
        self._logged += 1
        self._size += update.size
        self._have_news()

    def _shorten_log(self) -> None:
        """
        Drop what every rank has itself said that it knows. Packets from one rank keep their order,
        so no parcel from before that can still come.
        """
        log, heard = self._log, self._heard
        while log and all(log[0][0].is_known_at(heard[rank]) for rank in self.others):
            update, identities = log.popleft()
            for identity in identities:
                self._history[identity].popleft()
                if not self._history[identity]:
                    del self._history[identity]
            self._size -= update.size
            self._size_when_told = min(self._size_when_told, self._size)
