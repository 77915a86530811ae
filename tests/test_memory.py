"""The memory of the `mpi` engine, with its ranks in one process: what it keeps and sends."""

import pickle
import weakref

from choreo_runtime import Array, Object
from choreo_runtime.mpi.memory import Memory


class Box(Object):
    NAME = "Box"
    FIELDS = {"v": ("v", "int"), "next": ("next", ("class", "Box"))}
    v = 0
    next = None


def ranks(count):
    return [Memory(rank, count, {"Box": Box}, {}) for rank in range(count)]


def packet(sender, receiver, value=None):
    return pickle.dumps((sender.news_for(receiver.rank), sender.pack(value)), 5)


def deliver(sender, receiver, data):
    news, parcel = pickle.loads(data)
    receiver.learn(sender.rank, news)
    return receiver.unpack(parcel, news[0])


def send(sender, receiver, value=None):
    return deliver(sender, receiver, packet(sender, receiver, value))


def test_a_copy_that_nobody_holds_is_freed():
    a, b = ranks(2)
    copy = send(a, b, original := Box())
    copy.v = 5
    references = [weakref.ref(original), weakref.ref(copy)]
    del copy
    send(b, a)
    assert original.v == 5
    del original
    assert [reference() for reference in references] == [None, None]


def test_a_write_is_kept_until_every_rank_has_said_that_it_knows():
    a, b, c = ranks(3)
    send(a, b, box := Box())
    box.next = Box()
    written = weakref.ref(box.next)
    send(a, b), send(b, a), send(a, c)
    del box
    assert written() is not None
    send(c, a)
    assert written() is None


def test_a_stale_parcel_gets_the_writes_that_overtook_it():
    a, b, c = ranks(3)
    stale = packet(a, c, box := Box())
    send(a, b, box).v = 5
    send(b, c)
    assert deliver(a, c, stale).v == 5


def test_a_signal_carries_only_the_cells_that_changed():
    a, b = ranks(2)
    copy = send(a, b, cells := Array(range(100_000)))
    cells[6] = -6
    a.writes.expose([cells])
    list.__setitem__(cells, 7, -7)  # As `heapq` does.
    copy[8] = -8
    data = packet(a, b)
    deliver(a, b, data), send(b, a)
    assert len(data) < 1_000 and cells[6:10] == copy[6:10] == [-6, -7, -8, 9]


def test_a_chain_needs_no_recursion_and_linear_space():
    def moved(length):
        (a, b), first = ranks(2), None
        for _ in range(length):
            box = Box()
            box.next, first = first, box
        data = packet(a, b, first)
        copy, count = deliver(a, b, data), 0
        while copy is not None:
            copy, count = copy.next, count + 1
        assert count == length
        return len(data)

    assert moved(10_000) < 11 * moved(1_000)
