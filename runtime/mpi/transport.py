"""Moves packets, each a number and a message, between ranks, and finds out when all are idle."""

import marshal
import os
import time
from array import array
from collections.abc import Callable
from struct import Struct
from typing import Any

from mpi4py import MPI

_SMALL = 1_024
"""Up to this size MPI libraries buffer a message, so sending it does not wait."""
_PACKETS, _BODIES = 0, 1
_SPINS = 200
_WORDS = Struct("<qq")
"""A packet whose message is a small integer. With a negative number, it heads another kind."""
_INLINE, _APART = _WORDS.pack(-1, 0), _WORDS.pack(-2, 0)


class Transport:
    def __init__(self, communicator: MPI.Intracomm, deliver: Callable[[Any], None]) -> None:
        self.communicator = communicator
        self.deliver = deliver
        self.sent = self.received = 0
        # MPI's persistent requests make a message cheaper, but have a fixed size.
        self._words = bytearray(_WORDS.size)
        self._outboxes = [
            communicator.Send_init(self._words, rank, _PACKETS) for rank in range(communicator.size)
        ]
        # One for each rank, because receiving from any source takes twice as long.
        self._buffers = [bytearray(_SMALL) for _ in range(communicator.size)]
        self._inboxes = [
            communicator.Recv_init(buffer, rank, _PACKETS)
            for rank, buffer in enumerate(self._buffers)
        ]
        MPI.Prequest.Startall(self._inboxes)
        self._large: list[MPI.Request] = []
        self._wave: MPI.Request | None = None
        self._counts, self._totals = array("q", [0, 0]), array("q", [0, 0])
        self._last_totals: list[int] | None = None
        # With more ranks than cores, spinning only keeps the one that we wait for off its core.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        nearby = communicator.Split_type(MPI.COMM_TYPE_SHARED).size
        self._spins = range(_SPINS if nearby <= (cores or 1) else 1)

    def send(self, rank: int, number: int, message: Any) -> None:
        self.sent += 1
        if type(message) is int and message.bit_length() < 64:
            _WORDS.pack_into(self._words, 0, number, message)
            outbox = self._outboxes[rank]
            outbox.Start()
            outbox.Wait()
        elif len(data := _INLINE + marshal.dumps((number, message))) <= _SMALL:
            self.communicator.Send(data, rank, _PACKETS)
        else:
            self._large = [request for request in self._large if not request.Test()]
            self._large.append(self.communicator.isend(data, rank, _BODIES))
            self.communicator.Send(_APART, rank, _PACKETS)

    def poll(self) -> bool:
        """Deliver one packet, if one has come."""
        rank, _ = MPI.Request.Testany(self._inboxes)
        if rank < 0:
            return False
        self.deliver(self.next_from(rank))
        return True

    def next_from(self, rank: int) -> Any:
        """Wait a moment for a packet from one rank. It is not delivered. `None` if none came."""
        inbox = self._inboxes[rank]
        for _ in self._spins:
            # Also true if `poll` has just found it complete.
            if inbox.Test():
                packet = _WORDS.unpack_from(self._buffers[rank])
                if packet[0] < 0:
                    packet = self._unmarshal(rank)
                inbox.Start()
                self.received += 1
                return packet
        return None

    def _unmarshal(self, rank: int) -> Any:
        data = self._buffers[rank]
        if data.startswith(_APART):
            data = self.communicator.recv(None, rank, _BODIES)
        return marshal.loads(memoryview(data)[_WORDS.size :])

    def wait(self) -> bool:
        """Deliver a packet. `False` if none will ever come, because every rank is waiting."""
        start = time.monotonic()
        while not any(self.poll() for _ in self._spins):
            idle = time.monotonic() - start
            if idle > 0.001 and self._is_quiet():
                return False
            if idle > 0.02:
                time.sleep(min(idle / 50, 0.005))
            else:
                os.sched_yield()
        return True

    def _is_quiet(self) -> bool:
        """Mattern's four counters: two equal sums in a row, with nothing under way."""
        if self._wave is None:
            self._counts[0], self._counts[1] = self.sent, self.received
            self._wave = self.communicator.Iallreduce(self._counts, self._totals)
        if not self._wave.Test():
            return False
        totals, self._wave = list(self._totals), None
        last, self._last_totals = self._last_totals, totals
        return totals == last and totals[0] == totals[1]

    def close(self) -> None:
        MPI.Request.Waitall(self._large)
        for inbox in self._inboxes:
            inbox.Cancel()
            inbox.Wait()
        for request in (*self._inboxes, *self._outboxes):
            request.Free()
