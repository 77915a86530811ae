"""
Remembers what Silicon has proved, so that a later proof can leave it out.

It works on the Viper text, so it need not know how a choreography, a flag or an inlined method
affects a proof. Silicon proves a method from its own text, the contracts of the methods that it
calls, and the declarations that are not methods. Those, with Silicon's options, are its key.
Functions and predicates are proved again in every call.
"""

import hashlib
import json
from collections.abc import Sequence

from choreo_tools.proving.members import Members, Method
from choreo_tools.proving.trace import Failure, Span, Trace

_CAPACITY = 20_000


def _key(*parts: object) -> bytes:
    return hashlib.sha256(json.dumps(parts).encode()).digest()


def _moved(failure: Failure, lines: int) -> Failure:
    assert (site := failure.site) is not None
    return failure._replace(site=[site[0] + lines, site[1], site[2] + lines, site[3]], cause=None)


class Memory:
    def __init__(self) -> None:
        self._results: dict[bytes, list[Failure]] = {}
        self.skipped: list[str] = []
        """The methods that the latest proof left out, by their names in Viper."""

    def get(self, key: bytes) -> list[Failure] | None:
        if (failures := self._results.pop(key, None)) is not None:
            self._results[key] = failures
        return failures

    def put(self, key: bytes, failures: list[Failure]) -> None:
        self._results[key] = failures
        if len(self._results) > _CAPACITY:
            del self._results[next(iter(self._results))]

    def forget_failures(self) -> None:
        """One that was only Z3 running out of patience must not decide a later verdict too."""
        self._results = {key: failures for key, failures in self._results.items() if not failures}


class Plan:
    """
    What is left to do of one call of Silicon. Failures are remembered only for a `trial`, a call
    in which they are no verdict. Those of single methods only for the `smoke` test.
    """

    def __init__(
        self, memory: Memory, program: str, options: Sequence[str], trial: bool, smoke: bool
    ) -> None:
        self._memory, self._trial, self._smoke = memory, trial, smoke
        self._whole = _key("program", options, program)
        self._members = members = Members(program)
        context = _key(options, members.context).hex()
        self._open: dict[str, bytes] = {}
        self._recalled: list[Failure] = []
        self.skipped: list[Method] = []
        for name, method in members.methods.items():
            contracts = [callee.contract for callee in members.callees(method)]
            key = _key("method", context, method.contract, method.body, contracts)
            if (failures := memory.get(key)) is None:
                self._open[name] = key
            else:
                self.skipped.append(method)
                self._recalled += [_moved(failure, method.lines.start) for failure in failures]
        self.answer = memory.get(self._whole)
        """The failures, if this very call has been made before."""
        self.program = members.only(self._open)

    def skipped_spans(self) -> list[Span]:
        return [[method.lines.start, 1] * 2 for method in self.skipped]

    def learn(self, trace: Trace) -> None:
        """A method that was finished counts even if the call was cut short."""
        for name in self._open.keys() & trace.proved.keys():
            if not any(self._members.methods[name].holds(f.site) for f in trace.failures):
                self._memory.put(self._open[name], [])

    def finish(self, trace: Trace, failures: list[Failure]) -> list[Failure]:
        """All failures of the whole program, given those of what was left to do."""
        if not all(failure.is_proof for failure in failures):
            return failures
        trace.failures += failures
        self.learn(trace)
        for name, key in self._open.items() if self._smoke else ():
            method = self._members.methods[name]
            if own := [failure for failure in failures if method.holds(failure.site)]:
                self._memory.put(key, [_moved(failure, -method.lines.start) for failure in own])
        failures = [*failures, *self._recalled]
        if self._trial or not failures:
            self._memory.put(self._whole, failures)
        return failures
