"""What a run says about a program."""

import signal
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

from choreo_tools import api
from choreo_tools.reference import interpreter

_CPU_SECONDS = 2
_MOST_CALLS = 10_000
"""Low enough for an endless recursion to be found out within those seconds."""


class Run(NamedTuple):
    outcome: str
    """`true`, `refuted`, `endless`, `rejected` or `crashed`."""
    detail: str = ""
    lines: frozenset = frozenset()
    """Where the refuted claim stands."""
    state: dict = None


class _OutOfTime(BaseException):
    """No handler in an engine may take it for a fault of the program."""


@contextmanager
def _bounded():
    """It counts processor time, so a busy machine changes no outcome."""

    def interrupt(*_):
        raise _OutOfTime

    previous = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def run(program, engine="reference"):
    try:
        module = api.parse_text(program.text + program.driver, "adversary.pvl")
        # The reference engine ignores permissions, but a projection may depend on them.
        generates = program.generate_permissions and engine != "reference"
        with _bounded(), patch.object(interpreter, "MOST_CALLS", _MOST_CALLS):
            state = api.run(
                module, program.arguments, engine=engine, generate_permissions=generates
            )
    except _OutOfTime:
        return Run("endless")
    except api.RunError as error:
        return _failed(program, error.diagnostics[0])
    except api.CompileError as error:
        is_bug = any(diagnostic.code == "internal" for diagnostic in error.diagnostics)
        return Run("crashed" if is_bug else "rejected", summary(error.diagnostics[0]))
    except Exception as error:
        return Run("crashed", repr(error))
    return Run("true", state=state)


def _failed(program, diagnostic):
    if diagnostic.code == "termination":
        return Run("endless")
    places = [diagnostic.position, *(note.position for note in diagnostic.notes)]
    lines = frozenset(place.line for place in places if place)
    # The driver is not proved, so a fault of its own refutes nothing.
    if any(line > program.text.count("\n") for line in lines):
        return Run("rejected", f"in the driver: {summary(diagnostic)}")
    return Run("refuted", summary(diagnostic), lines)


def summary(diagnostic, offset=0):
    where = f"line {diagnostic.position.line - offset}: " if diagnostic.position else ""
    return f"{where}{diagnostic.message} [{diagnostic.code}]"
