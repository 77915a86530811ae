"""Builds what is said about all members of a family."""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Binder, Builder, Substitution, Thunk


def index_binders(count: int) -> list[Binder]:
    """`i`, `j`, and so on."""
    return [("ijk"[min(n, 2)], pvl.INT) for n in range(count)]


def extents(b: Builder, sort: SSAValue, names: Substitution | None = None) -> list[Thunk]:
    """
    For each index, what it has to stay below. There may be no row to measure, so for all but the
    first that is the declared size.
    """
    if (op := sorts.sort_of(sort)) is None or not op.sizes:
        return []
    further = [partial(b.copy, size, names) for size in op.sizes[1:]]
    return [lambda: b.size(b.copy(sort, names)), *further]


def is_inhabited(b: Builder, sort: SSAValue) -> SSAValue:
    return b.all([lambda e=extent: b.lt(b.integer(0), e()) for extent in extents(b, sort)])


def for_all_below(
    b: Builder, ends: Sequence[Thunk], claim: Callable[[Sequence[Thunk]], SSAValue]
) -> SSAValue:
    """`claim` of all indices from 0 up to these ends."""

    def ranged(*binders: SSAValue, first: int = 0) -> SSAValue:
        if first == len(ends):
            return claim([partial(b.copy, binder) for binder in binders])
        within = b.in_range(binders[first], partial(b.integer, 0), ends[first])
        return b.implies(within, partial(ranged, *binders, first=first + 1))

    return b.quantifier(pvl.ForallOp, ranged, *index_binders(len(ends))) if ends else claim([])


def of_each(
    b: Builder, sort: SSAValue, body: Callable[..., SSAValue], ends: list[Thunk] | None = None
) -> SSAValue:
    """`(\\endpoint F[i := 0 .. |F|]; body(i))`, for any number of indices."""
    whole = [(b.integer(0), end()) for end in (extents(b, sort) if ends is None else ends)]
    return b.put(chor.ExprOp(sort, whole, b.region(body, *index_binders(len(whole))))).result
