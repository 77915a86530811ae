"""One rank: started by the user's own `mpiexec`, or as a script by our launcher."""

import atexit
import gc
import os
import pickle
import sys
import tempfile
import threading
import time
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from choreo_runtime.engines import Request, prepare
from choreo_runtime.errors import Fault
from choreo_runtime.mpi.output import redirect
from choreo_runtime.mpi.world import MpiWorld
from choreo_runtime.process import OutputLost
from choreo_runtime.stack import deeply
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
    with failing_together():
        return _run(text, request, trace)


@contextmanager
def failing_together() -> Generator[None]:
    """The others may be waiting for a rank that fails. They end once it has told its error."""
    try:
        yield
    except BaseException as problem:
        atexit.register(_abort, getattr(problem, "status", 1))
        raise


def _abort(status: int) -> None:
    with suppress(OSError, OutputLost):
        sys.stdout.flush()
        sys.stderr.flush()
    time.sleep(0.1)  # mpiexec drops output that it has not passed on yet.
    MPI.COMM_WORLD.Abort(status)


def share_standard_input(limit: int) -> None:
    """mpiexec gives its standard input to rank 0 alone. Give every rank the first bytes of it."""
    world = MPI.COMM_WORLD
    content = world.bcast(sys.stdin.buffer.read(limit) if world.rank == 0 else None)
    with tempfile.TemporaryFile() as copy:
        copy.write(content)
        copy.seek(0)
        os.dup2(copy.fileno(), 0)


def _answer(path: Path, answer: object) -> None:
    draft = path.with_name(f"draft-{os.getpid()}")
    draft.write_bytes(deeply(pickle.dumps, answer))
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
    redirect(folder, MPI.COMM_WORLD.rank)
    sys.set_int_max_str_digits(0)
    gc.set_threshold(50_000)  # As the command does: looking for garbage often costs too much.
    try:
        if (state := _run(text, request, trace)) is not None:
            _answer(folder / "result", (state, trace))
    except Exception as problem:
        crash = Fault("rank-died", f"a rank died: {type(problem).__name__}: {problem}")
        try:
            _answer(folder / "failure", problem if isinstance(problem, Fault) else crash)
        except OSError as unwritable:
            print(f"choreo: cannot write to {folder}: {unwritable.strerror}", file=sys.stderr)
            os._exit(1)
        watcher.join()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
