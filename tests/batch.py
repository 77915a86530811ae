"""
Runs many generated modules in one launch of `mpiexec`: `mpiexec -n K python batch.py JOBS RESULTS`.
Starting the ranks takes far longer than a small program does.
"""

import pickle
import sys
from pathlib import Path
from typing import NamedTuple

from choreo_runtime.engines import Request, prepare

ON_LOOPBACK = {"HYDRA_IFACE": "lo", "FI_TCP_IFACE": "lo", "UCX_TLS": "self,sm"}


class Job(NamedTuple):
    text: str
    request: Request
    is_synchronous: bool = False
    """No send completes until it is received, as if MPI buffered nothing."""
    log_bytes: int | None = None


def run_all(jobs, ranks, folder):
    """The final state of each job. None of them may fail."""
    from support import command

    (folder / "jobs").write_bytes(pickle.dumps([tuple(job) for job in jobs]))
    arguments = [sys.executable, __file__, folder / "jobs", folder / "results"]
    done = command("mpiexec", "-n", ranks, *arguments, env=ON_LOOPBACK, timeout=240 + len(jobs))
    assert done.returncode == 0, done.stderr
    return pickle.loads((folder / "results").read_bytes())


def _serve(jobs, results):
    from mpi4py import MPI

    from choreo_runtime.mpi import memory
    from choreo_runtime.mpi.rank import failing_together
    from choreo_runtime.mpi.world import MpiWorld

    class Synchronous(MPI.Intracomm):
        Send, Isend = MPI.Intracomm.Ssend, MPI.Intracomm.Issend
        send, isend = MPI.Intracomm.ssend, MPI.Intracomm.issend
        Send_init = MPI.Intracomm.Ssend_init

    states, usual_log = [], memory.LOG_BYTES
    with failing_together():
        for job in map(Job._make, pickle.loads(jobs.read_bytes())):
            memory.LOG_BYTES = job.log_bytes or usual_log
            program, protocol, arguments = prepare(job.text, job.request)
            kind = Synchronous if job.is_synchronous else MPI.Intracomm
            world = MpiWorld(program, kind(MPI.COMM_WORLD), None)
            assert type(world.transport.communicator) is kind
            states.append(world.run_rank(protocol, arguments))
    if MPI.COMM_WORLD.rank == 0:
        results.write_bytes(pickle.dumps(states))


if __name__ == "__main__":
    _serve(*map(Path, sys.argv[1:]))
