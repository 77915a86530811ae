"""What both commands share: flags, exit statuses, and writing errors and files."""

import argparse
import io
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from choreo_dialect.diagnostics import ChoreoError, CompileError, Diagnostic, ToolError, UsageError


def add_projection_flags(parser: argparse.ArgumentParser) -> None:
    flags = {
        "--generate-permissions": "first add full permission to all that is reachable",
        "--no-branch-unanimity": "do not prove that endpoints agree on each branch",
        "--no-confinement": "do not prove that each endpoint keeps to its own memory",
    }
    for flag, help in flags.items():
        parser.add_argument(flag, action="store_true", help=help)


def report(diagnostics: Iterable[Diagnostic]) -> None:
    colour = (
        sys.stderr.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    )
    sys.stderr.write("".join(diagnostic.render(colour) + "\n" for diagnostic in diagnostics))


def as_choreo_error(problem: Exception) -> ChoreoError:
    if isinstance(problem, ChoreoError):
        return problem
    if isinstance(problem, RecursionError | MemoryError):
        what = (
            "is nested more deeply" if isinstance(problem, RecursionError) else "needs more memory"
        )
        return CompileError([Diagnostic("limit", f"this program {what} than can be handled here")])
    if os.environ.get("CHOREO_TRACEBACK"):
        raise problem
    message = f"internal error: {type(problem).__name__}: {problem}"
    return ToolError([Diagnostic("internal", message, help="set CHOREO_TRACEBACK=1 to see where")])


def write_file(path: str, text: str) -> None:
    """An existing file is replaced whole, or not at all."""
    target = Path(os.path.realpath(path))
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_text(text, encoding="utf-8")
            return
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".choreo-") as folder:
            draft = Path(folder, "output")
            draft.write_text(text, encoding="utf-8", errors="surrogateescape", newline="")
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as problem:
        raise UsageError(f"cannot write {path}: {(problem.strerror or 'error').lower()}") from None


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def run_command(command: Callable[[], int]) -> NoReturn:
    """Exit with the command's status. Whatever happens, there is no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
    sys.set_int_max_str_digits(0)
    # Both unwind like Ctrl-C, so that child processes are stopped.
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _interrupt)
    try:
        status = command()
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 128 + signal.SIGPIPE
    except Exception as problem:
        error = as_choreo_error(problem)
        report(error.diagnostics)
        status = error.status
    sys.exit(status)
