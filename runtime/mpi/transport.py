"""Moves small tuples between ranks, and finds out when all ranks have run out of work."""

import marshal
import os
import time
from array import array
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

_SMALL = 1_024
"""Up to this size MPI libraries buffer a message, so sending it does not wait."""
_PACKETS, _BODIES = 0, 1
_SPINS = 2_000


class Transport:
    def __init__(self, communicator: MPI.Intracomm, deliver: Callable[[Any], None]) -> None:
        self.communicator = communicator
        self.deliver = deliver
        self.sent = self.received = 0
        self._send = communicator.Send
        self._buffer = bytearray(_SMALL)
        self._inbox = communicator.Recv_init(self._buffer, MPI.ANY_SOURCE, _PACKETS)
        self._inbox.Start()
        self._test, self._restart = self._inbox.Test, self._inbox.Start
        self._large: list[MPI.Request] = []
        self._wave: MPI.Request | None = None
        self._counts, self._totals = array("q", [0, 0]), array("q", [0, 0])
        self._last_totals: list[int] | None = None
        # With more ranks than cores, spinning only keeps the one that we wait for off its core.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        nearby = communicator.Split_type(MPI.COMM_TYPE_SHARED).size
        self._spins = range(_SPINS if nearby <= (cores or 1) else 1)

    def send(self, rank: int, packet: tuple[Any, ...]) -> None:
        data = marshal.dumps(packet)
        if len(data) > _SMALL:
            self._large = [request for request in self._large if not request.Test()]
            self._large.append(self.communicator.isend(data, rank, _BODIES))
            data = marshal.dumps(self.communicator.rank)
        self._send(data, rank, _PACKETS)
        self.sent += 1

    def poll(self) -> bool:
        """Deliver one packet, if one has come."""
        if not self._test():
            return False
        self._take()
        return True

    def _take(self) -> None:
        packet = marshal.loads(self._buffer)
        self._restart()
        if packet.__class__ is int:
            packet = marshal.loads(self.communicator.recv(None, packet, _BODIES))
        self.received += 1
        self.deliver(packet)

    def spin(self) -> bool:
        """Wait a moment for a packet, and deliver it."""
        test = self._test
        for _ in self._spins:
            if test():
                self._take()
                return True
        return False

    def wait(self) -> bool:
        """Deliver a packet. `False` if none will ever come, because every rank is waiting."""
        start = time.monotonic()
        while not self.spin():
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
        self._inbox.Cancel()
        self._inbox.Wait()
        self._inbox.Free()
