"""Counted loops that skip rounds, and recursive methods of a choreography."""

from collections.abc import Awaitable, Callable, Coroutine, Generator, Iterator
from types import coroutine
from typing import Any, ParamSpec, cast

from choreo_runtime.errors import Fault, too_deep
from choreo_runtime.program import Program

P = ParamSpec("P")
Routine = Coroutine[Any, None, None]
MOST_CALLS = 300_000
"""How deep a recursion may go."""


def rounds(counter: range, *windows: range) -> Iterator[int]:
    """The values of a counter that lie in one of the windows, in its own order."""
    is_rising = counter.step > 0
    whole = counter if is_rising else counter[::-1]
    parts, start = list[range](), whole.start
    for lo, hi in sorted((window.start, window.stop) for window in windows if window):
        parts.append(range(max(lo, start), min(hi, whole.stop)))
        start = max(start, hi)
    for part in parts if is_rising else reversed(parts):
        yield from part if is_rising else reversed(part)


def recursive(method: Callable[P, Routine]) -> Callable[P, Awaitable[None]]:
    """
    Hands each call to `with_calls`. If calls were nested in Python, resuming an endpoint would
    take a step for each one that is under way.
    """

    @coroutine
    def call(*arguments: P.args, **named: P.kwargs) -> Generator[Routine, None, None]:
        yield method(*arguments, **named)

    return call


@coroutine
def with_calls(routine: Routine, program: Program) -> Generator[None, None, None]:
    stack = [routine]
    try:
        while stack:
            try:
                called = stack[-1].send(None)
            except StopIteration:
                del stack[-1]
                continue
            if called is None:
                yield
            elif len(stack) <= MOST_CALLS:
                stack.append(called)
            else:
                called.close()
                line = cast(Any, stack[-1]).cr_frame.f_lineno
                raise too_deep(program.lines.get(line))
    except Exception as problem:
        fault = program.located(problem, None)
        if isinstance(fault, Fault):
            for caller in reversed(stack[:-1]):
                program.note_calls(fault, cast(Any, caller).cr_frame.f_lineno)
        raise fault.with_traceback(None) from None
    finally:
        for unfinished in stack:
            unfinished.close()
