"""What both commands share: flags, exit statuses, and writing errors and files."""

import argparse
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NoReturn

from choreo_dialect.diagnostics import ChoreoError, CompileError, Diagnostic, ToolError, UsageError
from choreo_runtime.process import exit_with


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
        if _is_special(path):
            Path(path).write_text(text, encoding="utf-8")
            return
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".choreo-") as folder:
            draft = Path(folder, "output")
            draft.write_text(text, encoding="utf-8", errors="surrogateescape", newline="")
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as problem:
        raise _cannot_write(path, problem.strerror) from None


def check_writable(path: str) -> None:
    """Fail now if `write_file` is bound to fail later. It changes nothing."""
    if os.path.isdir(path):
        raise _cannot_write(path, os.strerror(errno.EISDIR))
    if _is_special(path):
        if not os.access(path, os.W_OK):
            raise _cannot_write(path, os.strerror(errno.EACCES))
        return
    target = Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".choreo-") as folder:
            Path(folder, target.name).write_text("\n")
    except OSError as problem:
        raise _cannot_write(path, problem.strerror) from None


def _is_special(path: str) -> bool:
    """A device or a pipe is written to, and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _cannot_write(path: str, reason: str | None) -> UsageError:
    return UsageError(f"cannot write {path}: {(reason or 'error').lower()}")


def run_command(command: Callable[[], int]) -> NoReturn:
    """Exit with the command's status. Whatever happens, there is no traceback."""

    def status() -> int:
        try:
            return command()
        except Exception as problem:
            # Python wraps an interrupt that comes while it makes a class, as an import does.
            if isinstance(problem.__cause__, KeyboardInterrupt):
                raise problem.__cause__ from None
            error = as_choreo_error(problem)
            report(error.diagnostics)
            return error.status

    exit_with(status)
