"""The ranges of a target or a link, and how an operation holds them."""

from collections.abc import Sequence
from dataclasses import dataclass

from xdsl.ir import Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.pvl.base import Body, Value, require, require_yield, yielding
from choreo_dialect.pvl.operands import depends_on

Bounds = tuple[SSAValue, SSAValue]


@dataclass(frozen=True)
class Ranges:
    """
    The values that some binders take together. Each lies within its own bounds, and the filter
    holds of them. One such choice of values is a point. With no binders there is one point.
    """

    binders: tuple[SSAValue, ...] = ()
    bounds: tuple[Bounds, ...] = ()
    filter: Region | None = None
    """Takes a point as its arguments."""

    @property
    def values(self) -> list[SSAValue]:
        """The bounds, and what the filter yields."""
        passes = [] if self.filter is None else [pvl.yielded(self.filter)]
        return [*(bound for pair in self.bounds for bound in pair), *passes]

    def used_in(self, *values: SSAValue) -> list[SSAValue]:
        """The binders that some of the values depend on."""
        return [b for b in self.binders if any(depends_on(value, b) for value in values)]

    def filters_on(self, binder: SSAValue) -> bool:
        if self.filter is None:
            return False
        argument = self.filter.block.args[self.binders.index(binder)]
        return depends_on(pvl.yielded(self.filter), argument)

    def verify_filter(self) -> None:
        if self.filter is not None:
            require(self.binders, "has a filter, and no range")
            require_yield(self.filter, pvl.BOOL, [pvl.INT] * len(self.binders))


def paired(bounds: Sequence[SSAValue]) -> tuple[Bounds, ...]:
    return tuple(zip(bounds[::2], bounds[1::2], strict=True))


def filter_regions(filter: Body | Value | None) -> list[Region]:
    return [] if filter is None else [yielding(filter)]
