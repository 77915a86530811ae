"""`bounce.pvl` by hand, on mpi4py: `mpiexec -n 2 python ranks.py CHOREOGRAPHY SIZE ROUNDS`."""

import sys

from mpi4py import MPI

world = MPI.COMM_WORLD
other = 1 - world.rank


def same_array(size: int, rounds: int) -> None:
    cells = [0] * size
    for round in range(rounds):
        for sender in (0, 1):
            if sender == world.rank:
                cells[sender] = round
                world.send(cells, other)
            else:
                cells = world.recv(source=other)


def new_array(size: int, rounds: int) -> None:
    for _ in range(rounds):
        for sender in (0, 1):
            if sender == world.rank:
                world.send([0] * size, other)
            else:
                world.recv(source=other)


def opaque(size: int, rounds: int) -> None:
    import numpy

    data = numpy.arange(size)
    for _ in range(rounds):
        for sender in (0, 1):
            if sender == world.rank:
                world.Send(data, other)
            else:
                world.Recv(data, other)


bounce = {"SameArray": same_array, "NewArray": new_array, "Opaque": opaque}[sys.argv[1]]
bounce(int(sys.argv[2]), int(sys.argv[3]))
