"""The part of a run that lives on one rank."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from mpi4py import MPI

from choreo_runtime.channels import Channel, Route
from choreo_runtime.endpoints import Address, Index, Sort
from choreo_runtime.errors import Fault
from choreo_runtime.mpi.channels import Post
from choreo_runtime.mpi.memory import Memory
from choreo_runtime.mpi.transport import Transport
from choreo_runtime.program import Program, Protocol
from choreo_runtime.stack import deeply
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State, World

T = TypeVar("T")
_STEPS_BETWEEN_POLLS = range(512)


class MpiWorld(World):
    def __init__(self, program: Program, communicator: MPI.Intracomm, trace: Trace | None) -> None:
        super().__init__(program, trace)
        # A communicator of our own, because `--impl` code may use MPI too.
        self.communicator = communicator.Dup()
        self.rank, self.ranks = communicator.rank, communicator.size
        self.memory = Memory(self.rank, self.ranks, program.classes, self.titles)
        self.transport = Transport(self.communicator, self.memory.memory_of)
        self.post = Post(self, self.transport, self.memory)
        program.before_call = self.memory.writes.expose
        self._first_rank: dict[Sort[Any], int] = {}
        self._next_rank = 0

    # Where endpoints run

    def rank_of(self, address: Address) -> int:
        """A family is cut into blocks, so that neighbours share a rank. Sorts take turns."""
        sort, index = address
        block = index * min(sort.size, self.ranks) // sort.size
        return (self._first_rank[sort] + block) % self.ranks

    def hosted(self, sort: Sort[Any]) -> range:
        blocks = min(sort.size, self.ranks)
        block = (self.rank - self._first_rank[sort]) % self.ranks
        if block >= blocks:
            return range(0)
        start, stop = (-(-edge * sort.size // blocks) for edge in (block, block + 1))
        return range(start, stop)

    # Setting up

    def needs_shared_memory(self, reason: str) -> None:
        way_out = "send the value with `communicate`, or use --engine local"
        raise Fault("foreign-memory", f"MPI cannot run this: {reason}", None, [(None, way_out)])

    def populate(
        self, sort: Sort[T], make: Callable[[Index], T], in_order: bool, named: bool
    ) -> None:
        self._first_rank[sort] = first = self._next_rank
        hosts = [(first + block) % self.ranks for block in range(min(sort.size, self.ranks))]
        self._next_rank = (first + len(hosts)) % self.ranks
        if not in_order:
            super().populate(sort, make, in_order, named)
        for host in hosts if in_order or named else ():
            if in_order and host == self.rank:
                super().populate(sort, make, in_order, named)
            own = self.hosted(sort) if named and host == self.rank else ()
            sort.objects |= self._broadcast(host, {index: sort.objects[index] for index in own})

    def _broadcast(self, root: int, value: T) -> T:
        """Give all ranks the root's value to keep, and all writes that the root knows of."""
        if self.ranks == 1:
            return value
        if self.rank == root:
            self.communicator.scatter([self.memory.news_for(r) for r in range(self.ranks)], root)
            self.communicator.bcast(self.memory.pack(value, copy_buffers=True, pin=True), root)
            return value
        self.memory.learn(root, news := self.communicator.scatter(None, root))
        return self.memory.unpack(self.communicator.bcast(None, root), news[0], pin=True)

    def connect(self, route: Route) -> Channel[Any]:
        sender, receiver = self.rank_of(route.sender), self.rank_of(route.receiver)
        if (sender == self.rank) == (receiver == self.rank):
            return super().connect(route)
        return self.post.connect(route, receiver if sender == self.rank else sender)

    # Running

    def schedule(self) -> None:
        ready, transport = self.ready, self.transport
        while True:
            for _ in _STEPS_BETWEEN_POLLS:
                if not ready:
                    break
                self.current = task = ready.popleft()
                try:
                    task.resume(None)
                except StopIteration:
                    continue
            self.current = None
            if ready:
                while (arrival := transport.poll()) is not None:
                    self.post.deliver(*arrival)
            elif (arrival := transport.wait()) is not None:
                self.post.deliver(*arrival)
            else:
                return

    def run_rank(self, protocol: Protocol, arguments: Sequence[Any]) -> State | None:
        self.execute(protocol, self._broadcast(0, arguments))
        self.transport.close()
        # Each rank shows its own endpoints, once it knows of every write.
        own_news = [self.memory.news_for(rank) for rank in range(self.ranks)]
        for rank, news in enumerate(self.communicator.alltoall(own_news)):
            self.memory.learn(rank, news)
        own_state = deeply(pickle.dumps, deeply(self.own_state))
        reports = self.communicator.gather((self.stalls(), own_state, self.trace))
        self.communicator.Free()
        if reports is None:
            return None
        stalls, parts, traces = zip(*reports, strict=True)
        if self.trace is not None:
            self.trace.merge(traces)
        all_stalls = [stall for own in stalls for stall in own]
        return self.assemble(all_stalls, [pickle.loads(part) for part in parts])
