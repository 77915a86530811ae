"""Writes code that can name endpoints and families."""

from collections.abc import Callable
from typing import Any

from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.emit.python.expressions import ATOM, SUM, Written
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.statements import Statements


class SortStatements(Statements):
    """The Python name of a sort is an `rt.Endpoint` or an `rt.Family`, which has the objects."""

    def __init__(self, names: PythonNames, declaration: pvl.ContractedOp) -> None:
        super().__init__(names, declaration)
        self.named = set[SSAValue]()
        """The sorts whose objects the code so far needs."""

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [(ep.InBoundsOp, self.in_bounds), (ep.ForOp, self.for_), *super().statement_rules()]

    def written(self, value: SSAValue) -> Written:
        op = value.owner
        if isinstance(op, pvl.SizeOp) and sorts.sort_of(op.value):
            return f"len({self.name(op.value)})", ATOM
        if (sort := sorts.sort_of(value)) is None:
            return super().written(value)
        self.named.add(value)
        objects = "members" if isinstance(sort, sorts.FamilyBase) else "member"
        return f"{self.name(value)}.{objects}", ATOM

    def bounds_check(self, op: ep.InBoundsOp) -> str:
        self.ghosts.require_real(op, *op.indices)
        indices = [
            self.call("range", index)[0] if isinstance(index, tuple) else self.text(index)
            for index in op.dimensions
        ]
        return f"{self.name(op.sort)}.check({', '.join(indices)})"

    def in_bounds(self, op: ep.InBoundsOp) -> None:
        self.line(op, self.bounds_check(op))

    def for_(self, op: ep.ForOp) -> None:
        self.ghosts.require_real(op, op.following)
        counter = self.locals.declare(op.counter)
        for alias in op.counters:
            self.locals.alias(alias, counter)
        if (count := op.count) is None:
            self.line(op, f"{counter} = {self.text(op.start)}")
            with self.suite(op, f"while {self.text(op.condition)}"):
                self.round(op)
                self.line(op, f"{counter} = {self.text(op.following)}")
            return
        end, is_rising = self.text(count.limit), count.direction > 0
        if count.includes_limit:
            end = f"{self.text(count.limit, SUM)} {'+' if is_rising else '-'} 1"
        values = f"range({self.text(op.start)}, {end}{'' if is_rising else ', -1'})"
        if op.windows:
            windows = [self.call("range", window)[0] for window in op.windows]
            self.listing(op, f"for {counter} in rt.rounds(", [values, *windows], "):")
        else:
            self.line(op, f"for {counter} in {values}:")
        with self.indented(op):
            self.block(op.body.block)

    def round(self, op: pvl.LoopOp) -> None:
        """The body of a loop that may never end."""
        self.block(op.body.block)
