"""Proves a module, and then checks that the proof is not an empty one."""

import time
from dataclasses import dataclass
from typing import Literal

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor, pvl
from choreo_dialect.checks import check
from choreo_dialect.codes import Code
from choreo_dialect.diagnostics import (
    ChoreoError,
    Diagnostic,
    ToolError,
    in_source_order,
    position_of,
)
from choreo_dialect.emit.viper import Origin, Text, ViperProgram
from choreo_dialect.emit.viper.termination import is_hopeless, measures, stated_measure
from choreo_dialect.ir.symbols import Symbols
from choreo_tools.proving.blame import explain, origins
from choreo_tools.proving.silicon import Failure, Prover

_PROBE_OPTIONS = ["--assertTimeout", "500"]
_MEASURE_HELP = "state what falls with each call, as in `decreases n;`, and require what bounds it"


class ProofError(ChoreoError):
    """The program compiles, and a proof fails."""


@dataclass(frozen=True)
class Proof:
    """Every obligation holds. The warnings are about what the proof assumes."""

    warnings: tuple[Diagnostic, ...] = ()


def prove(module: ModuleOp, prover: Prover, timeout: float) -> Proof:
    """Raises `ProofError` if an obligation fails, and `ToolError` if there is no answer."""
    symbols = check(module)
    program = ViperProgram(module, symbols)
    text = program.obligations()
    prover.set_up()
    deadline = time.monotonic() + timeout
    if failures := _run(prover, text, timeout):
        found = {(d.code, d.position): d for d in (explain(f, text, symbols) for f in failures)}
        raise ProofError(in_source_order(found.values()))
    recursive, assumed = program.recursive_functions(), program.assumptions()
    if not recursive and not assumed:
        return Proof()
    probes = program.probes()
    failures = _run(prover, probes, max(deadline - time.monotonic(), 5), _PROBE_OPTIONS)
    failed = {origin for failure in failures for origin in origins(probes, failure.site)}
    warnings = [_vacuous(op) for op in assumed if Origin(op, check="satisfiable") not in failed]
    for function in recursive:
        attempts = range(len(measures(symbols, function)))
        if all(Origin(function, check=f"measure {attempt}") in failed for attempt in attempts):
            warnings.append(_may_not_terminate(function, symbols))
    return Proof(tuple(in_source_order(warnings)))


def _run(
    prover: Prover, text: Text, timeout: float, options: list[str] | None = None
) -> list[Failure]:
    failures = prover.run(str(text), timeout, options or ())
    for failure in failures:
        if not failure.is_proof:
            where = next(iter(origins(text, failure.site)), None)
            message = f"Silicon cannot check this: {failure.message.strip().splitlines()[0]}"
            raise ToolError([Diagnostic("tool", message, position_of(where and where.op))])
    return failures


def _vacuous(op: pvl.SymbolOp) -> Diagnostic:
    if isinstance(op, pvl.CallableOp):
        message = (
            f"the precondition of `{op.source_name}` is unsatisfiable, so its proof says nothing"
        )
        where = position_of(op.preconditions[0])
    else:
        message, where = "the axioms are unsatisfiable, so the proof says nothing", position_of(op)
    return Diagnostic("unsatisfiable", message, where, severity="warning")


def _may_not_terminate(function: pvl.FunctionOp, symbols: Symbols) -> Diagnostic:
    def diagnostic(message: str, severity: Literal["error", "warning"]) -> Diagnostic:
        code: Code = "termination"
        return Diagnostic(code, message, position_of(function), (), _MEASURE_HELP, severity)

    name = f"`{function.source_name}`"
    if stated_measure(function) is not None:
        raise ProofError(
            [diagnostic(f"the measure of {name} may not fall, or be negative", "error")]
        )
    # A postcondition is proved by induction on the calls, which needs them to end.
    if function.postconditions or is_hopeless(symbols, function):
        message = f"{name} may not terminate, and then the proof could show anything"
        raise ToolError([diagnostic(message, "error")])
    return diagnostic(f"the proof assumes that {name} terminates, which was not shown", "warning")


def uncalled_methods(module: ModuleOp) -> list[Diagnostic]:
    """A choreography's method is proved at each call, so one with no call is not proved."""
    symbols, warnings = Symbols(module), list[Diagnostic]()
    for op in module.ops:
        if isinstance(op, chor.ChoreographyOp):
            called = set(symbols.reachable(symbols.callees(op.run)))
            for method in op.methods:
                if method not in called:
                    message = f"`run` never calls `{method.source_name}`, so it was not proved"
                    warnings.append(
                        Diagnostic(
                            "unused-method", message, position_of(method), severity="warning"
                        )
                    )
    return warnings
