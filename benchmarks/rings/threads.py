"""`ring.pvl` by hand, on threads: `threads.py N ROUNDS`."""

import sys
from queue import SimpleQueue
from threading import Thread

size, rounds = map(int, sys.argv[1:])
queues = [SimpleQueue[int]() for _ in range(size)]


def node(inbox: SimpleQueue[int], outbox: SimpleQueue[int]) -> None:
    item = 0
    for _ in range(rounds):
        outbox.put(item)
        item = inbox.get() + 1


threads = [Thread(target=node, args=(queues[i], queues[(i + 1) % size])) for i in range(size)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
