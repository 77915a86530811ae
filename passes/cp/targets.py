"""Builds what the CP rules say about a target: confinement to it, and that it exists."""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.families import is_inhabited
from choreo_passes.inline_methods import assert_defined
from choreo_passes.members import Members, exists
from choreo_passes.points import Point


def confined(b: Builder, sort: SSAValue, position: Point, value: Thunk) -> SSAValue:
    """The report's `{{ value }}_r`, where `r` is `sort` or its member at `position`."""
    operands = [sort, *map(b.get, position)]
    region = b.region(value)
    return b.value(chor.ConfinedOp, pvl.yielded(region).type, operands, [region])


def confined_steps(
    b: Builder, sort: SSAValue, position: Point, steps: Callable[[], object]
) -> None:
    b.op(chor.ConfinedOp, [sort, *map(b.get, position)], [b.statements(steps)])


def assert_exists(b: Builder, target: sorts.TargetOp) -> None:
    with b.at(target.location):
        for value in Members.written(target).hidden_parts:
            assert_defined(b, value)
        b.formula(pvl.AssertOp, partial(exists, b, target), blame="out-of-bounds")


def if_anyone(
    b: Builder,
    present: Sequence[SSAValue],
    steps: Callable[[], object],
    otherwise: Callable[[], object] = lambda: None,
) -> None:
    """A statement in which nobody takes part is skipped."""
    if any(not sorts.rank(sort) for sort in present):
        steps()
    else:
        b.if_(b.any([partial(is_inhabited, b, sort) for sort in present]), steps, otherwise)
