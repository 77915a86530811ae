"""Runs a generated module on the engine of choice."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from choreo_runtime.program import Program, Protocol, load_generated
from choreo_runtime.stack import deeply
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State, World

_RECURSION_LIMIT = 100_000


class Request(NamedTuple):
    choreography: str | None
    arguments: Mapping[str, Any]
    impl: str | None
    is_checked: bool = False
    """Whether the arguments are known to meet the precondition."""


def prepare(text: str, request: Request) -> tuple[Program, Protocol, list[Any]]:
    """All that can be found wrong before anything starts."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _RECURSION_LIMIT))
    program = load_generated(text)
    protocol = program.choose(request.choreography)
    arguments = program.arguments(protocol.parameters, request.arguments)
    program.supply(request.impl, program.needs(protocol))
    if protocol.precondition is not None and not request.is_checked:
        try:
            deeply(protocol.precondition, *arguments)
        except Exception as problem:
            raise program.located(problem, None) from None
    return program, protocol, arguments


def run_generated(
    text: str,
    request: Request,
    engine: str = "local",
    ranks: int | None = None,
    seed: int | None = None,
    trace: Trace | None = None,
) -> State | None:
    """The final state. Under the user's own `mpiexec`, only rank 0 gets it."""
    if engine == "mpi":
        from choreo_runtime.mpi import run_on_mpi

        return run_on_mpi(text, request, ranks, trace)
    program, protocol, arguments = prepare(text, request)
    return World(program, trace, seed).run(protocol, arguments)
