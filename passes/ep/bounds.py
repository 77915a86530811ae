"""Builds the steps that stop a run if a target names a member that does not exist."""

from collections.abc import Callable
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import ep, sorts
from choreo_dialect.ir.builder import Copier, new_block
from choreo_dialect.sorts.ranges import Bounds
from choreo_passes.members import Members
from choreo_passes.points import Point, Points


def needs_check(target: sorts.TargetOp) -> bool:
    return bool(target.indices) and not Members.of(target).is_everyone


def check_exists(copier: Copier, target: sorts.TargetOp) -> None:
    """Ranges are checked at their ends. With a filter or an index map, each point is."""
    b, members = copier.b, Members.written(target)
    points, box = Points(b, members.ranges, copier.substitution), members.box

    def copied(index: SSAValue | Bounds) -> SSAValue | Bounds:
        if isinstance(index, tuple):
            return copier.value(index[0]), copier.value(index[1])
        return copier.value(index)

    def check_box() -> None:
        assert box is not None
        b.put(ep.InBoundsOp(copier.value(target.sort), list(map(copied, box))))

    def check_point(point: Point) -> None:
        indices = [points.at(point, index) for index in members.position]
        b.put(ep.InBoundsOp(copier.value(target.sort), indices))

    if box is None:
        _for_each(points, check_point, ())
    elif set(members.ranges.binders) <= set(members.position):
        check_box()
    else:
        b.if_(points.are_filled(), check_box)


def _for_each(points: Points, steps: Callable[[Point], None], chosen: Point) -> None:
    b, n = points.b, len(chosen)
    if n == len(points.titles):
        points.only_if_passing(chosen, partial(steps, chosen))
        return
    lo, hi = points.bounds(n)

    def body(counter: SSAValue) -> None:
        _for_each(points, steps, (*chosen, counter))

    def goes_on(counter: SSAValue) -> SSAValue:
        return b.lt(counter, hi())

    def following(counter: SSAValue) -> SSAValue:
        return b.add(counter, b.integer(1))

    title = points.titles[n]
    start, regions = lo(), [b.region(build, title) for build in (goes_on, following, body)]
    b.put(ep.ForOp(start, *regions, contract=new_block(title)))
