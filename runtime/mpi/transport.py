"""
Moves packets between ranks, in order, and finds out when all ranks are idle.

MPI may hold up any send until its receiver takes it. So a rank that waits for a send goes on
taking packets, and two ranks that send to each other both get through.
"""

import os
import pickle
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from struct import Struct
from typing import Any, cast

from mpi4py import MPI

Packet = tuple[int, Any]
"""A number and a small integer, or else `OBJECT` and anything that can be pickled."""
OBJECT = -1
_NO_LABEL = -1
_APART = -2
"""Heads an object that is too large for an inbox. Its parts follow, with the tag `_PARTS`."""
_HEADS, _PARTS = 0, 1
_HEAD = Struct("<qq")
_pack_head, _unpack_head = _HEAD.pack_into, _HEAD.unpack_from
_INBOX_BYTES = 16_384
_LONGEST_PART = 1 << 30
"""Before MPI 4, a count has to fit in 31 bits."""
_SPINS = 200


class Transport:
    def __init__(
        self, communicator: MPI.Intracomm, home_of: Callable[[int], memoryview | None]
    ) -> None:
        """`home_of` gives the memory, if any, into which to receive a buffer with some label."""
        self.communicator = communicator
        self._home_of = home_of
        self._is_sending = False
        self._sent = self._received = 0
        # MPI's persistent requests make a message cheaper, but have a fixed size.
        self._head = bytearray(_HEAD.size)
        self._outboxes = [
            communicator.Send_init(self._head, rank, _HEADS) for rank in range(communicator.size)
        ]
        # One for each rank, because receiving from any source takes twice as long.
        self._buffers = [bytearray(_INBOX_BYTES) for _ in range(communicator.size)]
        self._inboxes = [
            communicator.Recv_init(buffer, rank, _HEADS)
            for rank, buffer in enumerate(self._buffers)
        ]
        MPI.Prequest.Startall(self._inboxes)
        self.early = deque[tuple[int, Packet]]()
        """The packets that came while a send was under way, each with its rank."""
        self._wave: MPI.Request | None = None
        self._counts, self._totals = array("q", [0, 0]), array("q", [0, 0])
        self._last_totals: list[int] | None = None
        # With more ranks than cores, spinning only keeps the one that we wait for off its core.
        self._spins = range(_SPINS if _has_own_core(communicator) else 1)

    # Sending

    def send_integer(self, rank: int, number: int, value: int) -> None:
        """`number` is not negative, and `value` fits in 64 bits."""
        self._sent += 1
        _pack_head(self._head, 0, number, value)
        outbox = self._outboxes[rank]
        outbox.Start()
        if not outbox.Test():
            self._finish([outbox])

    def send_object(self, rank: int, value: Any, label: int | None = None) -> None:
        """
        A large `PickleBuffer` in the value is sent from where it is, with no copy. `label` is for
        the last buffer.
        """
        parts: list[memoryview] = []
        last_is_apart = False

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            nonlocal last_is_apart
            if last_is_apart := buffer.raw().nbytes >= _INBOX_BYTES:
                parts.append(buffer.raw())
            return not last_is_apart

        self._sent += 1
        data = pickle.dumps(value, 5, buffer_callback=stays_inside)
        start = self.communicator.Isend
        if not parts and _HEAD.size + len(data) <= _INBOX_BYTES:
            self._finish([start(_HEAD.pack(OBJECT, 0) + data, rank, _HEADS)])
            return
        parts.insert(0, memoryview(data))
        label = label if label is not None and last_is_apart else _NO_LABEL
        sizes = array("q", [*map(len, parts), label])
        opening = [
            start(_HEAD.pack(_APART, len(parts)), rank, _HEADS),
            self.communicator.Issend(sizes, rank, _PARTS),
        ]
        rest = [start(piece, rank, _PARTS) for part in parts for piece in _pieces(part)]
        self._finish(opening)
        # Once the receiver has the sizes it does nothing but take the parts, so this may block.
        MPI.Request.Waitall(rest)

    def _finish(self, requests: list[MPI.Request]) -> None:
        start, self._is_sending = time.monotonic(), True
        while not MPI.Request.Testall(requests):
            if (arrival := self._take_any()) is not None:
                self.early.append(arrival)
                start = time.monotonic()
            else:
                _rest(time.monotonic() - start)
        self._is_sending = False

    # Receiving

    def poll(self) -> tuple[int, Packet] | None:
        """A packet and its rank, if one has come."""
        return self.early.popleft() if self.early else self._take_any()

    def _take_any(self) -> tuple[int, Packet] | None:
        rank, _ = MPI.Request.Testany(self._inboxes)
        packet = None if rank < 0 else self.next_from(rank)
        return packet and (rank, packet)

    def next_from(self, rank: int) -> Packet | None:
        """Wait a moment for a packet from one rank. `early` must be dealt with first."""
        inbox = self._inboxes[rank]
        for _ in self._spins:
            # Also true if `Testany` has just found it complete.
            if inbox.Test():
                packet = _unpack_head(self._buffers[rank])
                if packet[0] < 0:
                    packet = OBJECT, self._take_object(rank, *packet)
                inbox.Start()
                self._received += 1
                return packet
        return None

    def _take_object(self, rank: int, kind: int, count: int) -> Any:
        if kind == OBJECT:
            return pickle.loads(memoryview(self._buffers[rank])[_HEAD.size :])
        # These may block, because the sender has started all of its sends.
        self.communicator.Recv(numbers := array("q", [0] * (count + 1)), rank, _PARTS)
        *sizes, label = numbers
        # While this rank sends, that memory may be in use, and the packet has to wait its turn.
        home = None if label == _NO_LABEL or self._is_sending else self._home_of(label)
        parts = [_allocate(size) for size in sizes[:-1]]
        parts.append(home if home is not None and len(home) == sizes[-1] else _allocate(sizes[-1]))
        for part in parts:
            for piece in _pieces(part):
                self.communicator.Recv(piece, rank, _PARTS)
        return pickle.loads(parts[0], buffers=map(pickle.PickleBuffer, parts[1:]))

    def wait(self) -> tuple[int, Packet] | None:
        """The next packet. `None` if none will ever come, because every rank is waiting."""
        start = time.monotonic()
        while True:
            for _ in self._spins:
                if (arrival := self.poll()) is not None:
                    return arrival
            idle = time.monotonic() - start
            if idle > 0.001 and self._is_quiet():
                return None
            _rest(idle)

    def _is_quiet(self) -> bool:
        """Mattern's four counters: two equal sums in a row, with nothing under way."""
        if self._wave is None:
            self._counts[0], self._counts[1] = self._sent, self._received
            self._wave = self.communicator.Iallreduce(self._counts, self._totals)
        if not self._wave.Test():
            return False
        totals, self._wave = list(self._totals), None
        last, self._last_totals = self._last_totals, totals
        return totals == last and totals[0] == totals[1]

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.Cancel()
            inbox.Wait()
        for request in (*self._inboxes, *self._outboxes):
            request.Free()


def _allocate(size: int) -> memoryview:
    """Unlike a `bytearray`, it is not filled with zeros first."""
    return memoryview(cast(bytearray, MPI.buffer.allocate(size)))


def _pieces(part: memoryview) -> Iterator[memoryview]:
    return (part[start : start + _LONGEST_PART] for start in range(0, len(part), _LONGEST_PART))


def _rest(idle: float) -> None:
    """Give up the core, for longer the more seconds that nothing has happened."""
    if idle > 0.02:
        time.sleep(min(idle / 50, 0.005))
    else:
        os.sched_yield()


def _has_own_core(communicator: MPI.Intracomm) -> bool:
    """Whether the ranks on this host, together, may use a core each."""
    own = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    nearby = communicator.Split_type(MPI.COMM_TYPE_SHARED)
    allowed = nearby.allgather(set(own))
    nearby.Free()
    return len(allowed) <= len(set[int]().union(*allowed))
