"""The counted loop, which a choreography and an endpoint program both have."""

from collections.abc import Sequence
from typing import NamedTuple

from xdsl.ir import BlockArgument, Region, SSAValue
from xdsl.irdl import operand_def, region_def

from choreo_dialect import pvl
from choreo_dialect.pvl.base import (
    STATEMENTS,
    VALUE,
    Body,
    Kinds,
    Value,
    region_of,
    require_statements,
    require_yield,
    yielding,
)
from choreo_dialect.pvl.operands import depends_on

LOOP = "^contract `if` ^guard `do` ^body `then` ^step"

# For `counter OP limit`: the direction that leads towards the limit, and whether it is included.
_COMPARISONS: dict[type, tuple[int, bool]] = {
    pvl.LtOp: (1, False),
    pvl.LeOp: (1, True),
    pvl.GtOp: (-1, False),
    pvl.GeOp: (-1, True),
}


class Count(NamedTuple):
    """How a loop counts, one at a time, towards a limit that does not move."""

    direction: int
    """1 or -1."""
    limit: SSAValue
    includes_limit: bool


def loop_regions(guard: Body, step: Body, body: Body, contract: Body) -> list[Region]:
    return [region_of(contract), yielding(guard), region_of(body), yielding(step)]


class CountedOp(pvl.LoopOp):
    """A loop with a pure start, guard and step. Each region takes the counter."""

    start = operand_def(pvl.INT)
    contract = region_def("single_block")
    guard = region_def("single_block")
    body = region_def("single_block")
    step = region_def("single_block")

    def __init__(self, start: Value, guard: Body, step: Body, body: Body, contract: Body) -> None:
        self._build([start], loop_regions(guard, step, body, contract))

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(pvl.LoopInvariantOp, pvl.DecreasesOp), VALUE, STATEMENTS, VALUE]

    @property
    def counter(self) -> BlockArgument:
        """The counter, as the body knows it."""
        return self.body.block.args[0]

    @property
    def counters(self) -> list[BlockArgument]:
        """The counter, as each region knows it."""
        return [region.block.args[0] for region in self.regions]

    @property
    def following(self) -> SSAValue:
        """The counter's value in the next round."""
        return pvl.yielded(self.step)

    @property
    def stride(self) -> int | None:
        """The constant that each step adds, if there is one."""
        op, counter = self.following.owner, self.step.block.args[0]
        if isinstance(op, pvl.AddOp) and counter in op.operands:
            return pvl.constant_of(op.rhs if op.lhs is counter else op.lhs)
        if isinstance(op, pvl.SubOp) and op.lhs is counter:
            amount = pvl.constant_of(op.rhs)
            return None if amount is None else -amount
        return None

    @property
    def count(self) -> Count | None:
        """Set for `k < n; k++` and the like. Such a loop always ends."""
        op, counter = self.condition.owner, self.guard.block.args[0]
        if not isinstance(op, pvl.OrderOp) or counter not in op.operands:
            return None
        direction, includes_limit = _COMPARISONS[type(op)]
        limit, direction = (op.rhs, direction) if op.lhs is counter else (op.lhs, -direction)
        if limit.type != pvl.INT or depends_on(limit, counter) or self.stride != direction:
            return None
        return Count(direction, limit, includes_limit)

    def verify_(self) -> None:
        require_statements(self.contract, [pvl.INT])
        require_yield(self.guard, pvl.BOOL, [pvl.INT])
        require_statements(self.body, [pvl.INT])
        require_yield(self.step, pvl.INT, [pvl.INT])
