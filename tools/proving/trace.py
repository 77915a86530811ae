"""What Silicon reports of one program: its failures, and its progress while it works."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

Span = list[int]
"""A stretch of Viper text: two pairs of a line and a column."""


class Failure(NamedTuple):
    """An error as Silicon reports it."""

    id: str
    message: str
    site: Span | None
    cause: Span | None
    is_proof: bool

    @property
    def is_about_termination(self) -> bool:
        return self.id.startswith(("termination.", "predicateinstance."))


class Step(NamedTuple):
    """Where Silicon is in a member, which is a method, a function or a predicate."""

    member: Span | None
    statement: Span | None = None
    formula: Span | None = None
    is_claim: bool = False
    """Whether the formula is being proved. If not, it is being assumed."""


class Trace:
    def __init__(self, has_steps: bool = False) -> None:
        self.has_steps = has_steps
        """Whether Silicon is to log its steps, which costs a little time."""
        self.proved: dict[str, Span | None] = {}
        """The members in which every obligation holds, by their names in Viper."""
        self.failures: list[Failure] = []
        """Those of the members that are finished."""
        self._since: list[tuple[Step, float]] = []

    def record(self, message: Mapping[str, Any]) -> bool:
        """Take in a line from the worker. False if it is not about progress."""
        if (result := message.get("result")) is not None:
            if result["holds"] is True:
                self.proved[result["member"]] = result["span"]
            self.failures += [Failure(**error) for error in result["errors"]]
        elif "steps" in message:
            steps = [Step(**step) for step in message["steps"]]
            kept = [(step, start) for step, start in self._since if step in steps]
            new = [step for step in steps if all(step != old for old, _ in kept)]
            self._since = kept + [(step, time.monotonic()) for step in new]
        else:
            return False
        return True

    def open_steps(self) -> list[tuple[Step, float]]:
        """Each with the seconds that it has taken so far, the longest first."""
        return [(step, time.monotonic() - start) for step, start in self._since]
