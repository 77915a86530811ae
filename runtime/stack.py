"""Gives deep recursion a stack that can hold it."""

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
FRAMES = 1_000_000
_STACK_BYTES = FRAMES * 1_024
"""A Python frame that is entered from C takes about half a kilobyte. Untouched pages are free."""


def deeply(function: Callable[..., T], *arguments: Any) -> T:
    """
    Call a function that may nest `FRAMES` Python frames. The main thread's stack cannot grow that
    far, so the call runs on a new thread while this one waits.
    """
    results, problems, done = list[T](), list[BaseException](), threading.Event()

    def call() -> None:
        try:
            results.append(function(*arguments))
        except BaseException as problem:
            problems.append(problem)
        finally:
            done.set()

    thread = threading.Thread(target=call, daemon=True)
    limit, size = sys.getrecursionlimit(), threading.stack_size(_STACK_BYTES)
    sys.setrecursionlimit(max(limit, FRAMES))
    try:
        thread.start()
    except RuntimeError:
        # There is no room for such a stack, so the present limit stays.
        sys.setrecursionlimit(limit)
        call()
    finally:
        threading.stack_size(size)
    try:
        # With a time-out, because a thread cannot be interrupted while it waits.
        while not done.wait(0.1):
            pass
    finally:
        if not done.is_set():
            _interrupt(thread)
            done.wait(1)
        # Python aborts if a running thread is deeper than the limit.
        if done.is_set():
            sys.setrecursionlimit(limit)
    if problems:
        raise problems.pop()
    return results[0]


def _interrupt(thread: threading.Thread) -> None:
    """Only the main thread hears Ctrl-C, so it passes that on."""
    import ctypes

    target = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(KeyboardInterrupt))
