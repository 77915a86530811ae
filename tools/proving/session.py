"""The calls to Silicon that make up one verdict. They share one time limit."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect.checks import check
from choreo_dialect.diagnostics import (
    ChoreoError,
    Diagnostic,
    ToolError,
    in_source_order,
    position_of,
)
from choreo_dialect.emit.viper import Text, has_measures, translate
from choreo_dialect.ir.symbols import Symbols
from choreo_tools.proving.blame import explain, origins
from choreo_tools.proving.silicon import Failure, Prover, timed_out

_PLUGINS = ":".join(
    f"viper.silver.plugin.standard.{name}"
    for name in ("termination.TerminationPlugin", "predicateinstance.PredicateInstancePlugin")
)


class ProofError(ChoreoError):
    """The program compiles, and a proof fails."""


class Outcome(NamedTuple):
    """What Silicon says of one module."""

    failures: list[Failure]
    text: Text
    symbols: Symbols

    def around(self, failure: Failure) -> list[Operation]:
        """The operations that a failure lies in, innermost first."""
        return [origin.op for origin in origins(self.text, failure.site)]

    def error(self, failures: Iterable[Failure]) -> ProofError:
        explained = [explain(failure, self.text, self.symbols) for failure in failures]
        return ProofError(in_source_order({(d.code, d.position): d for d in explained}.values()))


class Session:
    def __init__(self, prover: Prover, timeout: float, spent: float = 0) -> None:
        self.prover = prover
        self.timeout = timeout
        self._allowed = timeout - spent
        self._deadline: float | None = None

    def run(self, module: ModuleOp, patience: int | None = None, smoke: bool = False) -> Outcome:
        """
        Prove a prepared module. `patience` limits each query to so many milliseconds. A failure
        may then only mean that Z3 ran out of time, so it must not become the verdict `failed`.
        """
        symbols = check(module)
        text = translate(module, symbols, smoke)
        options = ["--plugin", _PLUGINS] if has_measures(module) else []
        options += ["--assertTimeout", str(patience)] if patience else []
        self.prover.set_up()
        self._deadline = self._deadline or time.monotonic() + self._allowed
        left = self._deadline - time.monotonic()
        try:
            failures = self.prover.run(str(text), max(left, 30) if smoke else left, options)
        except ToolError as problem:
            if problem.diagnostics[0].code == "timeout":
                raise timed_out(self.timeout) from None
            raise
        outcome = Outcome(failures, text, symbols)
        for failure in failures:
            if not failure.is_proof:
                where = next(iter(outcome.around(failure)), None)
                message = f"Silicon cannot check this: {failure.message.strip().splitlines()[0]}"
                raise ToolError([Diagnostic("tool", message, position_of(where))])
        return outcome
