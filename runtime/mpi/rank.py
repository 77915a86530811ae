"""One rank: started by the user's own `mpiexec`, or as a script by our launcher."""

import atexit
import os
import pickle
import sys
import threading
import time
from pathlib import Path

from mpi4py import MPI

from choreo_runtime.engines import Request, prepare
from choreo_runtime.errors import Fault
from choreo_runtime.mpi.world import MpiWorld
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State


def _run(text: str, request: Request, trace: Trace | None) -> State | None:
    program, protocol, arguments = prepare(text, request)
    return MpiWorld(program, MPI.COMM_WORLD, trace).run_rank(protocol, arguments)


def run_as_rank(
    text: str, request: Request, trace: Trace | None, ranks: int | None
) -> State | None:
    if ranks not in (None, MPI.COMM_WORLD.size):
        raise Fault("usage", f"--ranks is {ranks}, but mpiexec started {MPI.COMM_WORLD.size}")
    try:
        return _run(text, request, trace)
    except BaseException as problem:
        # The others may be waiting for this rank. They end once the caller has told the error.
        atexit.register(_abort, problem.status if isinstance(problem, Fault) else 1)
        raise


def _abort(status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # mpiexec drops output that it has not passed on yet.
    MPI.COMM_WORLD.Abort(status)


def _answer(path: Path, answer: object) -> None:
    sys.stdout.flush()
    draft = path.with_name(f"draft-{os.getpid()}")
    draft.write_bytes(pickle.dumps(answer))
    draft.replace(path)


def _follow(launcher: int, folder: Path) -> None:
    """End with the launcher, even if that is killed."""
    try:
        while folder.exists():
            os.kill(launcher, 0)
            time.sleep(0.25)
    finally:
        os._exit(1)


def _serve(folder: Path) -> None:
    (folder / f"pid.{os.getpid()}").touch()
    launcher, text, request, trace = pickle.loads((folder / "job").read_bytes())
    watcher = threading.Thread(target=_follow, args=(launcher, folder), daemon=True)
    watcher.start()
    sys.set_int_max_str_digits(0)
    try:
        state = _run(text, request, trace)
    except Exception as problem:
        crash = Fault("rank-died", f"a rank died: {type(problem).__name__}: {problem}")
        _answer(folder / "failure", problem if isinstance(problem, Fault) else crash)
        watcher.join()
    else:
        if state is not None:
            _answer(folder / "result", (state, trace))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
