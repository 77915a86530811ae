"""Proves a module, and then checks that the proof is not an empty one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import pvl
from choreo_dialect.checks import checked_copy
from choreo_dialect.diagnostics import Diagnostic, ToolError, in_source_order, position_of
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.proof import reshape
from choreo_passes.proof.measures import Cycle, is_hopeless, withhold_definition
from choreo_tools.proving.blame import MEASURE_HELP
from choreo_tools.proving.further import all_failures
from choreo_tools.proving.session import ProofError, Session, TimeOut
from choreo_tools.proving.silicon import Prover
from choreo_tools.proving.smoke import find_contradictions
from choreo_tools.proving.termination import settle_measures

__all__ = ["Proof", "ProofError", "prove"]


@dataclass(frozen=True)
class Proof:
    """Every obligation holds. The warnings are about what the proof assumes or leaves out."""

    warnings: tuple[Diagnostic, ...] = ()


def prove(
    module: ModuleOp,
    prover: Prover,
    timeout: float,
    spent: float = 0,
    wants_all: Callable[[ProofError], bool] = lambda _: True,
) -> Proof:
    """
    Raises `ProofError` if an obligation fails, and `ToolError` if there is no answer. `wants_all`
    says, of each method's first failure, whether to look for those that it hides.
    """
    session, prepared = Session(prover, timeout, spent), checked_copy(module)
    reshape(prepared)
    unshown = settle_measures(prepared, session)
    if unshown and prover.memory is not None:
        prover.memory.forget_failures()
    try:
        outcome = session.run(prepared)
    except TimeOut as late:
        raise late.verdict() from None
    if outcome.failures:
        first = outcome.error(outcome.failures)
        raise outcome.error(all_failures(outcome, session)) if wants_all(first) else first
    warnings = _prove_without(unshown, Symbols(prepared), module, session) if unshown else []
    warnings += find_contradictions(checked_copy(module), session)
    return Proof(tuple(in_source_order(warnings)))


def _holds_without(functions: Sequence[pvl.FunctionOp], module: ModuleOp, session: Session) -> bool:
    """All is proved afresh, as these definitions may have helped to show that a measure falls."""
    reshape(prepared := checked_copy(module))
    symbols = Symbols(prepared)
    for function in functions:
        assert isinstance(own := symbols.find(function.reference()), pvl.FunctionOp)
        withhold_definition(symbols, own)
    try:
        return not settle_measures(prepared, session) and not session.run(prepared).failures
    except ProofError:
        return False


def _prove_without(
    cycles: Sequence[Cycle], symbols: Symbols, module: ModuleOp, session: Session
) -> list[Diagnostic]:
    """A function that may not terminate is harmless if the proof can do without its meaning."""

    def diagnostics(
        functions: Sequence[pvl.FunctionOp], consequence: str, severity: Literal["error", "warning"]
    ) -> list[Diagnostic]:
        return [
            Diagnostic(
                "termination",
                f"`{function.source_name}` may not terminate, {consequence}",
                position_of(function),
                help=MEASURE_HELP,
                severity=severity,
            )
            for function in functions
        ]

    # A postcondition is proved by induction on the calls, which needs them to end.
    needed = [f for c in cycles for f in c if f.postconditions or is_hopeless(symbols, f, c)]
    functions = [function for cycle in cycles for function in cycle]
    if not needed and _holds_without(functions, module, session):
        return diagnostics(functions, "so the proof does without its definition", "warning")
    consequence = "and then the proof could show anything"
    raise ToolError(diagnostics(needed or functions, consequence, "error"))
