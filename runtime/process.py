"""How a command ends when it is interrupted, or cannot write its output."""

import io
import os
import select
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TextIO


class OutputLost(BaseException):
    """A standard stream cannot be written. Like Ctrl-C, it is no fault of the program."""

    def __init__(self, stream: str, problem: OSError) -> None:
        super().__init__(f"cannot write {stream}: {(problem.strerror or 'error').lower()}")
        self.is_closed_pipe = isinstance(problem, BrokenPipeError)


class _Output(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            # A stream that another program made non-blocking gives `None` while it is full.
            while not (count := super().write(data)) and len(data):
                select.select([], [self], [])
            return count
        except OSError as problem:
            # What is still buffered must not fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            stream = "standard output" if self.fileno() == 1 else "standard error"
            raise OutputLost(stream, problem) from None


def _guarded(stream: TextIO | None, descriptor: int) -> TextIO:
    if stream is None:
        # It was closed from the start. Writing to a read-only file fails in the same way.
        os.dup2(os.open(os.devnull, os.O_RDONLY), descriptor)
    elif stream in (sys.__stdout__, sys.__stderr__):
        stream.flush()
    else:
        return stream
    is_prompt = any(getattr(stream, mode, False) for mode in ("line_buffering", "write_through"))
    buffer = io.BufferedWriter(_Output(descriptor, "w", closefd=False))
    return io.TextIOWrapper(buffer, "utf-8", "surrogateescape", line_buffering=is_prompt)


def exit_with(command: Callable[[], int]) -> NoReturn:
    """Exit with the command's status. A signal or a failing stream gives no traceback."""
    sys.stdout, sys.stderr = _guarded(sys.stdout, 1), _guarded(sys.stderr, 2)
    sys.set_int_max_str_digits(0)
    try:
        try:
            _unwind_on_signals()
            status = command()
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
    except KeyboardInterrupt as interrupt:
        status = 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except OutputLost as lost:
        status = 128 + signal.SIGPIPE if lost.is_closed_pipe else 2
        if not lost.is_closed_pipe:
            with suppress(OutputLost):
                print(f"error: {lost} [usage]", file=sys.stderr, flush=True)
    # Python is about to shut down, and would print an interrupt that came meanwhile.
    _handle_signals(lambda number, _: os._exit(128 + number))
    sys.exit(status)


def _unwind_on_signals() -> None:
    """All three unwind like Ctrl-C, so that child processes are stopped."""

    def interrupt(number: int, _: object) -> NoReturn:
        raise KeyboardInterrupt(number)

    _handle_signals(interrupt)


def _handle_signals(handler: Callable[[int, object], object]) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), handler)
