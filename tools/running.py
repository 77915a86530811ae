"""Runs a module on any engine, and turns a fault into a diagnostic."""

from pathlib import Path
from typing import Literal, cast, get_args

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor, ep
from choreo_dialect.checks import check
from choreo_dialect.checks.refusals import refuse_foreign
from choreo_dialect.diagnostics import (
    ChoreoError,
    Diagnostic,
    Note,
    Position,
    ToolError,
    UsageError,
    remember_source,
)
from choreo_dialect.diagnostics.codes import Code
from choreo_dialect.emit.mermaid import draw_trace
from choreo_runtime.engines import Request, run_generated
from choreo_runtime.errors import Fault, Where
from choreo_runtime.mpi import own_rank
from choreo_runtime.program import choose_protocol
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State
from choreo_tools.console import check_writable, write_file
from choreo_tools.reference import ChoreographyRunner
from choreo_tools.targets import PythonTarget

Engine = Literal["local", "reference", "mpi", "native"]


class RunError(ChoreoError):
    """The program compiles, and its run fails."""


class TraceError(UsageError):
    """The run ended well, but its trace could not be written."""

    def __init__(self, message: str, state: State) -> None:
        super().__init__(message)
        self.state = state


def execute(
    module: ModuleOp,
    request: Request,
    engine: Engine,
    ranks: int | None,
    seed: int | None,
    trace_file: str | None,
) -> State | None:
    """It uses up the module."""
    if engine not in get_args(Engine):
        raise UsageError(f"there is no engine `{engine}`")
    if ranks is not None and engine != "mpi":
        raise UsageError("--ranks is for --engine mpi")
    if seed is not None and engine != "local":
        raise UsageError("--seed is for --engine local")
    if trace_file is not None and engine == "native":
        raise UsageError("--trace is not for --engine native")
    trace = None if trace_file is None else Trace()
    # Under the user's own `mpiexec`, only rank 0 writes it.
    if trace_file is not None and not (engine == "mpi" and own_rank()):
        check_writable(trace_file)
    try:
        state = _execute(module, request, engine, ranks, seed, trace)
    except Fault as fault:
        # The messages up to a failure are what explains it.
        if engine != "mpi" and trace is not None and trace.count:
            try:
                _draw(trace, trace_file)
            except UsageError as error:
                fault.notes.append((None, error.diagnostics[0].message))
        raise _as_error(fault, request.impl) from None
    if state is not None:
        try:
            _draw(trace, trace_file)
        except UsageError as error:
            raise TraceError(error.diagnostics[0].message, state) from None
    return state


def _execute(
    module: ModuleOp,
    request: Request,
    engine: Engine,
    ranks: int | None,
    seed: int | None,
    trace: Trace | None,
) -> State | None:
    symbols = check(module)
    protocols = _protocols(module)
    protocol = protocols.pop(choose_protocol(list(protocols), request.choreography))
    runner = ChoreographyRunner(symbols, protocol, trace)
    environment = runner.bind(request.arguments)
    if engine == "reference":
        if not isinstance(protocol, chor.ChoreographyOp):
            raise UsageError("the reference engine runs a choreography, and this is projected")
        runner.program.supply(request.impl, runner.abstract_parts())
        runner.check_precondition(environment)
        return runner.run(environment)
    clauses = [callee for clause in protocol.preconditions for callee in symbols.callees(clause)]
    if engine != "native" and any(callee.is_abstract for callee in symbols.reachable(clauses)):
        runner.program.supply(request.impl, {})
    runner.check_precondition(environment)
    for other in protocols.values():
        module.body.block.erase_op(other)
    if engine == "native":
        from choreo_tools.native import run_native

        return run_native(module, runner, environment, request.impl)
    request = request._replace(is_checked=True)
    return run_generated(PythonTarget().consume(module), request, engine, ranks, seed, trace)


def build_executable(
    module: ModuleOp, output: str, impl: str | None, choreography: str | None
) -> None:
    """It uses up the module."""
    from choreo_tools.native import build

    protocols = _protocols(module)
    try:
        del protocols[choose_protocol(list(protocols), choreography)]
    except Fault as fault:
        raise _as_error(fault, None) from None
    for other in protocols.values():
        module.body.block.erase_op(other)
    build(module, output, impl)


def _protocols(module: ModuleOp) -> dict[str, chor.ChoreographyOp | ep.SystemOp]:
    refuse_foreign(module, "a program to run")
    return {
        op.source_name: op for op in module.ops if isinstance(op, chor.ChoreographyOp | ep.SystemOp)
    }


def _draw(trace: Trace | None, file: str | None) -> None:
    if trace is not None and file is not None:
        messages = [(m.sender, m.receiver, m.value) for m in trace.in_order()]
        write_file(file, draw_trace(trace.endpoints, messages, trace.count - len(messages)))


def _as_error(fault: Fault, impl: str | None) -> ChoreoError:
    if fault.code == "usage":
        return UsageError(fault.message)
    if impl is not None and Path(impl).is_file():
        remember_source(impl, Path(impl).read_text(encoding="utf-8", errors="replace"))

    def position(where: Where | None) -> Position | None:
        return None if where is None else Position(*where)

    notes = tuple(Note(text, position(where)) for where, text in fault.notes)
    diagnostic = Diagnostic(cast(Code, fault.code), fault.message, position(fault.where), notes)
    return (ToolError if fault.code == "tool" else RunError)([diagnostic])
