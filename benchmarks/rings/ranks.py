"""`ring.pvl` by hand, on mpi4py: `mpiexec -n N python ranks.py ROUNDS`."""

import sys

from mpi4py import MPI


def node(world: MPI.Intracomm, rounds: int) -> None:
    left, right = (world.rank - 1) % world.size, (world.rank + 1) % world.size
    item = 0
    for _ in range(rounds):
        world.send(item, right)
        item = world.recv(source=left) + 1


node(MPI.COMM_WORLD, int(sys.argv[1]))
