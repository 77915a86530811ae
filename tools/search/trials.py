"""A run on the reference engine that gives up, after a number of steps, rather than go on."""

from collections.abc import Callable, Sized
from typing import Any

from xdsl.ir import Block, Operation

from choreo_dialect import chor
from choreo_dialect.ir.symbols import Symbols
from choreo_runtime.errors import Fault
from choreo_tools.reference import ChoreographyRunner
from choreo_tools.reference.evaluator import Environment, Place
from choreo_tools.reference.interpreter import Routine
from choreo_tools.search.arguments import Arguments

_MOST_BITS = _MOST_ELEMENTS = 20_000


class GaveUp(BaseException):
    """The run may never end. No handler in an engine may take this for a fault."""


class Trials(ChoreographyRunner):
    """One runner serves many runs, so each expression is compiled once."""

    def __init__(self, symbols: Symbols, op: chor.ChoreographyOp, steps: int) -> None:
        super().__init__(symbols, op)
        self.steps = self.steps_left = steps

    def admit(self, arguments: Arguments) -> Environment | None:
        """Start afresh. `None` if the arguments do not meet the precondition."""
        for state in (self.sizes, self.objects, self.endpoints, self.titles, self.snapshots):
            state.clear()
        self.present, self.evaluating, self.focus, self.past = [], None, None, None
        self.steps_left, self.depth, self.in_specification = self.steps, 0, False
        try:
            self.check_precondition(environment := self.bind(arguments))
        except (Fault, GaveUp):
            return None
        return environment

    def spend(self, steps: int = 1) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise GaveUp

    def block(self, block: Block, routine: Routine, environment: Environment) -> None:
        self.spend()
        super().block(block, routine, environment)

    def nested(self, site: Operation, call: Callable[..., Any], *arguments: Any) -> Any:
        self.spend()
        return super().nested(site, call, *arguments)

    def store(self, place: Place, value: Any) -> None:
        """A value that doubles in each round would fill the memory long before the steps end."""
        is_vast = isinstance(value, int) and value.bit_length() > _MOST_BITS
        if is_vast or (isinstance(value, Sized) and len(value) > _MOST_ELEMENTS):
            raise GaveUp
        self.spend()
        super().store(place, value)
