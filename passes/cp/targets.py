"""Builds what the CP rules say about a target: confinement to it, and that it exists."""

from collections.abc import Callable, Sequence

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_passes.participants import exists


def confined(b: Builder, sort: SSAValue, index: SSAValue | Thunk | None, value: Thunk) -> SSAValue:
    """The report's `{{ value }}_r`, where `r` is `sort` or `sort[index]`."""
    operands = [sort] if index is None else [sort, b.get(index)]
    region = b.region(value)
    return b.value(chor.ConfinedOp, pvl.yielded(region).type, operands, [region])


def confined_steps(
    b: Builder, sort: SSAValue, index: SSAValue | Thunk | None, steps: Callable[[], object]
) -> None:
    operands = [sort] if index is None else [sort, b.get(index)]
    b.op(chor.ConfinedOp, operands, [b.statements(steps)])


def assert_exists(b: Builder, where: sorts.TargetOp, indices: Sequence[SSAValue]) -> None:
    if indices:
        with b.at(where.location):
            b.formula(pvl.AssertOp, lambda: exists(b, where.sort, indices), blame="out-of-bounds")
