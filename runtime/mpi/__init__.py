"""The `mpi` engine: the endpoints are spread over processes, many to each rank."""

import importlib.util
import os
from collections.abc import Generator
from contextlib import contextmanager

from choreo_runtime.engines import Request, prepare
from choreo_runtime.errors import Fault
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State

INSTALL = "install the extra `mpi`: in a checkout, `pip install '.[mpi]'`"
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def own_rank() -> int | None:
    """This process's rank, if an `mpiexec` started it."""
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), None)


@contextmanager
def as_rank(input_bytes: int = 0) -> Generator[None]:
    """
    For a command that the user's own `mpiexec` may have started. Every rank then gets this much of
    the standard input, and a failure on one rank ends all.
    """
    if own_rank() is None or importlib.util.find_spec("mpi4py") is None:
        yield
        return
    from choreo_runtime.mpi.rank import failing_together, share_standard_input

    with failing_together():
        if input_bytes:
            share_standard_input(input_bytes)
        yield


def run_on_mpi(text: str, request: Request, ranks: int | None, trace: Trace | None) -> State | None:
    if importlib.util.find_spec("mpi4py") is None:
        raise Fault("tool", "mpi4py is missing", None, [(None, INSTALL)])
    if own_rank() is not None:
        from choreo_runtime.mpi.rank import run_as_rank

        return run_as_rank(text, request, trace, ranks)
    from choreo_runtime.mpi.launcher import launch

    prepare(text, request)
    ranks = ranks or max(2, min(os.cpu_count() or 2, 8))
    return launch(text, request._replace(is_checked=True), ranks, trace)
