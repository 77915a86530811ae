"""Runs a search in a process of its own, which is ended when its time is up."""

import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.checks import check, checked_copy
from choreo_dialect.diagnostics import ChoreoError, CompileError, UsageError
from choreo_passes.inline_methods import choreographies
from choreo_runtime.errors import Fault
from choreo_tools.search.seeking import Result, Seeker


def search(
    module: ModuleOp,
    seconds: float,
    *,
    impl: str | None = None,
    compare: bool = False,
    seed: int = 0,
    is_wanted: Callable[[Fault], bool] = lambda _: True,
) -> Result:
    """With `compare`, each run that ends well is repeated on `local`."""

    def seek(pipe: Connection) -> None:
        copy, result = checked_copy(module), Result()
        symbols = check(copy)
        for op in choreographies(copy):
            for _ in Seeker(symbols, op, impl, compare, seed).search(result, is_wanted):
                pipe.send(result)
            if result.finding is not None and is_wanted(result.finding.fault):
                return

    reader, writer = Pipe(duplex=False)
    if (child := os.fork()) == 0:
        _serve(seek, writer)
    writer.close()
    try:
        return _last_news(reader, time.monotonic() + seconds)
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        reader.close()


def _serve(seek: Callable[[Connection], None], pipe: Connection) -> None:
    try:
        # What `--impl` code prints in hundreds of runs would bury the answer.
        with open(os.devnull, "r+") as nothing:
            for descriptor in (0, 1, 2):
                os.dup2(nothing.fileno(), descriptor)
            sys.stdout = sys.stderr = nothing
            seek(pipe)
    except ChoreoError as error:
        pipe.send(error.diagnostics)
    except Exception as problem:
        pipe.send(problem if isinstance(problem, Fault) else RuntimeError(repr(problem)))
    finally:
        os._exit(0)


def _last_news(pipe: Connection, deadline: float) -> Result:
    result = Result()
    try:
        while (left := deadline - time.monotonic()) > 0 and pipe.poll(left):
            news = pickle.loads(pipe.recv_bytes())
            if isinstance(news, Fault):
                raise UsageError(news.message)
            if not isinstance(news, Result):
                raise news if isinstance(news, Exception) else CompileError(news)
            result = news
    except EOFError:
        pass
    return result
