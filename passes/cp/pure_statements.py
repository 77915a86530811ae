"""The CP rules for what all endpoints do alike: pure variables, counted loops and recursion."""

from dataclasses import dataclass
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_passes.counted_loops import as_while
from choreo_passes.cp.construction import shared_values
from choreo_passes.cp.control_flow import stands_at_the_top
from choreo_passes.cp.targets import if_anyone
from choreo_passes.inline_methods import assert_call_is_allowed
from choreo_passes.rules import Rule
from choreo_passes.variables import LetRule


class CpLet(LetRule):
    """`T x = v;` becomes a variable that nobody assigns. It belongs to no endpoint."""


@dataclass
class CpFor(Rule[chor.ForOp]):
    """
    `for (int k = a; G; k = s) S` becomes `int k = a; while (G) { S; k = s; }`, with the range of
    `k` as a further invariant. If there is no endpoint at all, it is skipped.
    """

    KIND = chor.ForOp
    choreography: chor.ChoreographyOp

    def rewrite(self, op: chor.ForOp, b: Builder) -> None:
        loop = partial(as_while, Copier(b), op)
        if stands_at_the_top(op):
            if_anyone(b, [sort.value for sort in self.choreography.sorts], loop)
        else:
            loop()


@dataclass
class CpCall(Rule[chor.CallOp]):
    """
    A call of a recursive method `m(args);` becomes `P_m(parameters, sorts, args);`. If nobody acts
    in it, it is skipped, and only its precondition is checked.
    """

    KIND = chor.CallOp
    choreography: chor.ChoreographyOp
    methods: dict[Operation, pvl.MethodOp]
    present: dict[chor.MethodOp, list[SSAValue]]

    def rewrite(self, op: chor.CallOp, b: Builder) -> None:
        assert isinstance(callee := self.symbols.callee(op), chor.MethodOp)

        def call() -> None:
            arguments = [*shared_values(self.choreography), *map(b.copy, op.arguments)]
            b.invoke(self.methods[callee], arguments)

        caller = next((m for m in self.present if m.is_ancestor(op)), None)
        if caller is not None and self.present[caller] == self.present[callee]:
            call()
        else:
            skip = partial(assert_call_is_allowed, b, self.symbols, op)
            if_anyone(b, self.present[callee], call, skip)
