"""The calls to Silicon that make up one verdict. They share one time limit."""

import time
from collections.abc import Iterable
from dataclasses import replace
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
from choreo_tools.proving.activity import Activity
from choreo_tools.proving.blame import explain, origins
from choreo_tools.proving.memory import Memory, Plan
from choreo_tools.proving.silicon import Cancelled, Failure, Prover

_PLUGINS = ":".join(
    f"viper.silver.plugin.standard.{name}"
    for name in ("termination.TerminationPlugin", "predicateinstance.PredicateInstancePlugin")
)


class ProofError(ChoreoError):
    """The program compiles, and a proof fails."""


class TimeOut(ToolError):
    """The time ran out. `failed` has the errors of the methods that were finished by then."""

    def __init__(self, stuck: Diagnostic, failed: Iterable[Diagnostic]) -> None:
        super().__init__([stuck])
        self.failed = tuple(failed)

    def verdict(self) -> ChoreoError:
        """A proof in which something fails has failed, whatever else is open."""
        if not self.failed:
            return self
        return ProofError([*self.failed, replace(self.diagnostics[0], severity="warning")])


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

    def _left(self) -> float:
        self.prover.set_up()
        self._deadline = self._deadline or time.monotonic() + self._allowed
        return self._deadline - time.monotonic()

    def elapsed(self) -> float:
        return self.timeout - self._left()

    def run(self, module: ModuleOp, patience: int | None = None, smoke: bool = False) -> Outcome:
        """
        Prove a prepared module. `patience` limits each query to so many milliseconds. A failure
        may then only mean that Z3 ran out of time, so it must not become the verdict `failed`.
        """
        symbols = check(module)
        text = translate(module, symbols, smoke)
        options = _options(module) + (["--assertTimeout", str(patience)] if patience else [])
        left = max(self._left(), 30) if smoke else self._left()
        activity = Activity(text, symbols, has_steps=not smoke)
        task = "looking for contradictions" if smoke else "proving"
        self.prover.activity = lambda: task if smoke else f"{task} {activity.current() or ''}"
        memory = self.prover.memory or Memory()
        plan = Plan(memory, str(text), options, bool(patience), smoke)
        if not patience:
            memory.skipped = [method.name for method in plan.skipped if method.body]
        try:
            if (failures := plan.answer) is None:
                failures = self.prover.run(plan.program, left, options, activity.trace)
                failures = plan.finish(activity.trace, failures)
        except Cancelled:
            plan.learn(activity.trace)
            raise
        except ToolError as problem:
            if problem.diagnostics[0].code != "timeout":
                raise
            plan.learn(activity.trace)
            certain = [f for f in activity.trace.failures if f.is_proof and not patience]
            failed = Outcome(certain, text, symbols).error(certain).diagnostics
            raise TimeOut(activity.time_out(self.timeout, plan.skipped_spans()), failed) from None
        finally:
            self.prover.activity = str
        outcome = Outcome(failures, text, symbols)
        for failure in failures:
            if not failure.is_proof:
                where = next(iter(outcome.around(failure)), None)
                message = f"Silicon cannot check this: {failure.message.strip().splitlines()[0]}"
                raise ToolError([Diagnostic("tool", message, position_of(where))])
        return outcome

    def run_on(self, failed: Outcome, program: str, seconds: float) -> list[Failure]:
        """All the failures in a variant of a text that has failed."""
        options = _options(failed.symbols.module)
        self.prover.activity = lambda: "the proof has failed: looking for further failures"
        try:
            return self.prover.run(program, min(seconds, self._left()), options, go_on=True)
        finally:
            self.prover.activity = str


def _options(module: ModuleOp) -> list[str]:
    return ["--plugin", _PLUGINS] if has_measures(module) else []
