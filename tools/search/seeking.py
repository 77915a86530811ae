"""The search for arguments on which a choreography fails."""

from __future__ import annotations

import json
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from typing import Any

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor
from choreo_dialect.checks import checked_copy
from choreo_dialect.diagnostics import position_of
from choreo_dialect.ir.symbols import Symbols
from choreo_runtime.engines import Request, run_generated
from choreo_runtime.errors import Fault
from choreo_runtime.showing import Describe, to_json
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State
from choreo_tools.search.arguments import Arguments, Proposals, title
from choreo_tools.search.shapes import has_length
from choreo_tools.search.shrinking import size_of, smaller
from choreo_tools.search.trials import GaveUp, Trials
from choreo_tools.targets import PythonTarget

RUNS = 400
_STEPS, _SECONDS_A_RUN = 50_000, 0.5
_LAST_MESSAGES, _LONGEST_VALUE = 4, 200
_MOST_MISSES = 100
"""How many proposals in a row may be old ones."""
_UNDECIDED = ("missing-impl", "limit")
"""These say nothing about the program."""


@dataclass
class Finding:
    """A run that has failed."""

    choreography: str
    arguments: Arguments
    fault: Fault
    engine: str = "reference"
    member: str | None = None
    """The endpoint at which it failed, with its fields."""
    messages: list[str] = field(default_factory=list[str])


@dataclass
class Result:
    """What a search has done so far."""

    runs: int = 0
    """Those that ended well."""
    largest: dict[str, int] = field(default_factory=dict[str, int])
    endless: int = 0
    unsupplied: int = 0
    """The runs that came to something abstract."""
    finding: Finding | None = None


class _LastMessages(Trace):
    def __init__(self) -> None:
        super().__init__()
        self.last = deque[str](maxlen=_LAST_MESSAGES)

    def sent(self, sender: str, receiver: str, value: Any, describe: Describe) -> int:
        self.last.append(f"{sender} -> {receiver}: {_short(to_json(value, describe, set()))}")
        return 0


def _short(data: object) -> str:
    text = json.dumps(data, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


@contextmanager
def _bounded(seconds: float) -> Generator[None]:
    """Steps do not count the time inside one expression, or in `--impl` code."""

    def give_up(*_: object) -> None:
        raise GaveUp

    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


class Seeker:
    """It sets a timer, so it needs a process of its own."""

    def __init__(
        self, symbols: Symbols, op: chor.ChoreographyOp, impl: str | None, compare: bool, seed: int
    ) -> None:
        self.op = op
        self.impl = impl
        self.trials = Trials(symbols, op, _STEPS)
        self.trials.program.supply(impl, {})
        self.proposals = Proposals(symbols, op, seed)
        self.script = self._script(symbols.module) if compare else None

    def _script(self, module: ModuleOp) -> str:
        copy = checked_copy(module)
        for other in [op for op in copy.ops if isinstance(op, chor.ChoreographyOp)]:
            if other.sym_name != self.op.sym_name:
                copy.body.block.erase_op(other)
        return PythonTarget().consume(copy)

    def attempt(self, arguments: Arguments) -> Finding | str:
        """A failure, or one of `held`, `refused`, `endless`, `unsupplied`."""
        trials, engine = self.trials, "reference"
        try:
            with _bounded(_SECONDS_A_RUN * (1 + (self.impl is not None) * 9)):
                if (environment := trials.admit(arguments)) is None:
                    return "refused"
                trials.play(environment)
                if self.script is not None:
                    engine = "local"
                    self.compare(arguments, trials.final_state())
        except GaveUp:
            return "endless"
        except Fault as fault:
            if fault.code in _UNDECIDED:
                return "endless" if fault.code == "limit" else "unsupplied"
            return Finding(self.op.source_name, arguments, fault, engine)
        return "held"

    def compare(self, arguments: Arguments, expected: State) -> None:
        assert self.script is not None
        state = run_generated(self.script, Request(None, arguments, self.impl, True)) or {}
        for name in expected:
            if json.dumps(state[name]) != json.dumps(expected[name]):
                message = (
                    f"`{name}` ends as {_short(state[name])} on `local`, "
                    f"and as {_short(expected[name])} on `reference`"
                )
                raise Fault("engines-differ", message, position_of(self.op.run))

    def explained(self, finding: Finding) -> Finding:
        """Run it once more, to see where it fails and what was sent before."""
        if finding.engine == "reference":
            trials = self.trials
            trials.trace = trace = _LastMessages()
            self.attempt(finding.arguments)
            trials.trace, finding.messages = None, list(trace.last)
            if (who := trials.focus) is not None and who in trials.objects:
                fields = _short(to_json(trials.objects[who], trials.describe))
                finding.member = f"`{trials.title(who)}`, whose fields are {fields}"
        return finding

    def arguments(self) -> Iterator[Arguments]:
        """The smallest sizes come first. Then special values take turns with further small ones."""
        small, seen, misses = self.proposals.small(), set[str](), 0
        first = list(islice(small, 40))
        mixed = (a for pair in zip_longest(self.proposals.special(), small) for a in pair if a)
        for arguments in chain(first, mixed if self.op.parameters else ()):
            misses += 1
            if (key := json.dumps(arguments)) not in seen:
                seen.add(key)
                misses = 0
                yield arguments
            elif misses > _MOST_MISSES:
                return

    def search(self, result: Result, is_wanted: Callable[[Fault], bool]) -> Iterator[Result]:
        """It yields whenever there is news. Any failure counts until a wanted one is found."""
        start, known = result.runs + result.endless + result.unsupplied, set[object]()
        for arguments in islice(self.arguments(), 10 * RUNS):
            outcome = self.attempt(arguments)
            if isinstance(outcome, Finding) and (kind := _kind(outcome)) not in known:
                known.add(kind)
                if (is_final := is_wanted(outcome.fault)) or result.finding is None:
                    for result.finding in self.shrunk(outcome):
                        yield result
                if is_final:
                    return
            elif outcome == "held":
                result.runs += 1
                for parameter in self.proposals.sizes:
                    size = size_of(arguments[name := title(parameter)])
                    name = f"|{name}|" if has_length(parameter) else name
                    result.largest[name] = max(result.largest.get(name, 0), size)
            result.endless += outcome == "endless"
            result.unsupplied += outcome == "unsupplied"
            yield result
            if result.runs + result.endless + result.unsupplied - start >= RUNS:
                return

    def shrunk(self, finding: Finding) -> Iterator[Finding]:
        last = [finding]

        def fails(arguments: Arguments) -> bool:
            outcome = self.attempt(arguments)
            if isinstance(outcome, Finding) and _kind(outcome) == _kind(finding):
                last[0] = outcome
            return last[0] is outcome

        yield self.explained(finding)
        for _ in smaller(self.proposals, finding.arguments, fails):
            yield self.explained(last[0])


def _kind(finding: Finding) -> object:
    """An invariant that fails on entry at one size may fail after a round at another."""
    return finding.fault.code.partition("-not-")[0], finding.fault.where
