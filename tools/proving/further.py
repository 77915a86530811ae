"""
Looks past the first failure in a method, for others that do not follow from it.

Silicon can go on by assuming the claim that failed. If that is plainly false it then proves
anything, and hides the rest. So we waive the claim instead, and prove the method again. What fails
now may be the same mistake once more. If it is about the same data, it is shown only if it also
fails with the first claim assumed. None of this can change the verdict.
"""

import time
from contextlib import suppress
from functools import cached_property

from xdsl.ir import Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import ToolError, position_of
from choreo_dialect.ir.builder import CHECK, text_attribute
from choreo_dialect.ir.trees import ancestors, is_root, walk
from choreo_tools.proving.blame import explain, origins
from choreo_tools.proving.dataflow import DataFlow
from choreo_tools.proving.members import Members
from choreo_tools.proving.session import Outcome, Session
from choreo_tools.proving.trace import Failure, Span
from choreo_tools.proving.waivers import Waivers

_ROUNDS = 10
_SECONDS = 20
"""The search may take this long, or twice as long as the proof did, within the time limit."""
_CLAIMS = ("assert.", "exhale.", "invariant.", "postcondition.", "call.")

_Line = tuple[str, int]


def all_failures(outcome: Outcome, session: Session) -> list[Failure]:
    """The failures of a proof, and those that they hid."""
    search = _Search(outcome, session)
    with suppress(ToolError):
        search.run()
    return search.shown


class _Search:
    def __init__(self, outcome: Outcome, session: Session) -> None:
        self.outcome = outcome
        self.session = session
        self.deadline = time.monotonic() + max(_SECONDS, 2 * session.elapsed())
        self.members = Members(str(outcome.text))
        self.shown = list(outcome.failures)
        self.seen = list(outcome.failures)
        self.flows: dict[pvl.CallableOp, DataFlow] = {}

    def run(self) -> None:
        waivers, fresh = Waivers(), [f for f in self.shown if self.may_hide_others(f)]
        for _ in range(_ROUNDS):
            if not fresh:
                return
            for failure in fresh:
                self.waive(failure, waivers)
            found = self.prove(waivers.apply(self.members.only(self.names(fresh))))
            found = [waivers.restore(failure) for failure in found]
            found = [f for f in found if _identity(f) not in map(_identity, self.seen)]
            earlier = list(self.seen)
            self.seen += found
            for failure in found:
                if self.is_independent(failure, earlier):
                    self.shown.append(failure)
            fresh = [f for f in found if _is_claim(f) and self.may_hide_others(f)]

    def prove(self, program: str) -> list[Failure]:
        failures = self.session.run_on(self.outcome, program, self.deadline - time.monotonic())
        return [failure for failure in failures if failure.is_proof]

    def names(self, failures: list[Failure]) -> set[str]:
        return {method.name for f in failures if (method := self.members.at(f.site))}

    @cached_property
    def despite_assumptions(self) -> list[object]:
        """What fails even if each claim that has failed is assumed from there on."""
        return list(map(_identity, self.prove(self.members.only(self.names(self.seen)))))

    def method(self, failure: Failure) -> pvl.CallableOp | None:
        around = self.outcome.around(failure) if self.members.at(failure.site) else []
        return next((op for op in around if isinstance(op, pvl.CallableOp)), None)

    def lines(self, failure: Failure) -> set[_Line]:
        blamed = explain(failure, self.outcome.text, self.outcome.symbols).position
        statements = [op for op in self.outcome.around(failure) if is_root(op)]
        return {p[:2] for p in (blamed, *map(position_of, statements[:1])) if p}

    def taken_lines(self) -> set[_Line]:
        return {line for failure in self.shown for line in self.lines(failure)}

    def may_hide_others(self, failure: Failure) -> bool:
        """Whether its method has something to prove on a line that has no error yet."""
        if (method := self.method(failure)) is None or method.statements is None:
            return False
        body = [inner for op in method.statements.ops for inner in walk(op) if is_root(inner)]
        lines = {p[:2] for op in (*body, *method.postconditions) if (p := position_of(op))}
        return bool(lines - self.taken_lines() - {p[:2] for p in [position_of(method)] if p})

    def waive(self, failure: Failure, waivers: Waivers) -> None:
        if not _is_claim(failure) or failure.cause is None:
            return
        waivers.do_not_prove(failure.cause)
        if explain(failure, self.outcome.text, self.outcome.symbols).code == "channel-invariant":
            for span in self.received(failure.cause):
                waivers.do_not_assume(span)

    def received(self, sent: Span) -> list[Span]:
        """Where the receiver assumes this part of a channel invariant."""
        text, method = self.outcome.text, self.members.at(sent)
        claim = origins(text, sent)[0].op
        for start, end, origin in text.spans():
            span, op = [*start, *end], origin.op
            is_twin = type(op) is type(claim) and op.location == claim.location
            if is_twin and span > sent and method is not None and method.holds(span):
                is_assumed = any(isinstance(outer, pvl.InhaleOp) for outer in ancestors(op))
                if is_assumed and not any(isinstance(inner, pvl.PermOp) for inner in walk(op)):
                    return [span]
        return []

    def data(self, failure: Failure, method: pvl.CallableOp) -> set[object]:
        if method not in self.flows:
            self.flows[method] = DataFlow(method, self.outcome.symbols)
        span = (
            failure.cause
            if self.members.at(failure.cause) == self.members.at(failure.site)
            else None
        )
        subjects = origins(self.outcome.text, span or failure.site)[:1]
        return {group for origin in subjects for group in self.flows[method].groups(origin.op)}

    def is_independent(self, failure: Failure, earlier: list[Failure]) -> bool:
        method = self.method(failure)
        if method is None or self.lines(failure) & self.taken_lines():
            return False
        if any(map(_repeats_steps, self.outcome.around(failure))):
            return False
        data = self.data(failure, method)

        def is_related(other: Failure) -> bool:
            if self.method(other) is not method:
                return False
            # A claim about parameters alone may bear on anything.
            others = self.data(other, method)
            return not others or not data or bool(others & data)

        if _lacks_permission(failure) and any(
            _lacks_permission(other) and is_related(other) for other in self.shown
        ):
            return False
        return not any(map(is_related, earlier)) or _identity(failure) in self.despite_assumptions


def _identity(failure: Failure) -> object:
    return failure.id, failure.site and failure.site[0], failure.cause and failure.cause[:2]


def _is_claim(failure: Failure) -> bool:
    """Whether a proof can go on without it. It cannot without a permission."""
    return failure.id.startswith(_CLAIMS) and failure.id.endswith(":assertion.false")


def _lacks_permission(failure: Failure) -> bool:
    return failure.id.endswith(":insufficient.permission")


def _repeats_steps(op: Operation) -> bool:
    """Whether it lies in the branch that proves later steps a second time."""
    return any(text_attribute(outer, CHECK) == "run-ahead" for outer in ancestors(op))
