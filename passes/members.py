"""Groups of members of a sort, as targets and links name them, and that they exist."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.families import extents
from choreo_dialect.ir.trees import fingerprint, free_binders, same
from choreo_dialect.sorts.ranges import Bounds, Ranges
from choreo_passes.points import Point, Points


def is_whole(sort: SSAValue, n: int, bounds: Iterable[SSAValue]) -> bool:
    """Whether a range for the index at position `n` is, as it is written, `0 .. size`."""
    (lo, hi), family = bounds, sort.owner
    if not isinstance(family, sorts.FamilyBase) or pvl.constant_of(lo) != 0:
        return False
    is_measured = isinstance(size := hi.owner, pvl.SizeOp) and size.value is sort
    return same(hi, family.sizes[n]) or (n == 0 and is_measured)


@dataclass(frozen=True)
class Members:
    """The endpoint at `position`, for each point of `ranges`. With no position, the whole sort."""

    sort: SSAValue
    position: tuple[SSAValue, ...] = ()
    ranges: Ranges = field(default_factory=Ranges)
    link: sorts.LinkOp | None = None
    """Set for the receivers of an index map, which is proved to be injective."""

    @staticmethod
    def written(target: sorts.TargetOp) -> Members:
        if not isinstance(target, sorts.SideOp):
            return Members(target.sort, target.position, target.ranges)
        assert isinstance(link := target.parent_op(), sorts.LinkOp)
        if not link.varies(target):
            return Members(target.sort, target.position)
        is_mapped = link.shape == "map" and target.index is not link.binder
        return Members(target.sort, target.position, link.ranges, link if is_mapped else None)

    @staticmethod
    def of(target: sorts.TargetOp) -> Members:
        """Like `written`, but it knows a range over a whole family for what it is."""
        members = Members.written(target)
        ranges = members.ranges
        is_all = (
            members.position == ranges.binders
            and ranges.filter is None
            and all(is_whole(target.sort, n, pair) for n, pair in enumerate(ranges.bounds))
        )
        return Members(target.sort) if is_all else members

    @property
    def is_everyone(self) -> bool:
        return not self.position

    @property
    def is_singular(self) -> bool:
        return isinstance(self.sort.type, pvl.RefType)

    @property
    def is_one(self) -> bool:
        return self.is_singular or (bool(self.position) and not self.ranges.binders)

    @property
    def box(self) -> list[SSAValue | Bounds] | None:
        """For each index a value or a range, unless there is a filter or an index map."""
        unused = dict(zip(self.ranges.binders, self.ranges.bounds, strict=True))
        box = [unused.pop(index, index) for index in self.position]
        values = [index for index in box if not isinstance(index, tuple)]
        return None if self.ranges.filter or self.ranges.used_in(*values) else box

    @property
    def fixed_parts(self) -> list[SSAValue]:
        """The bounds, and the indices that use no binder. A run evaluates them in any case."""
        fixed = [index for index in self.position if not self.ranges.used_in(index)]
        return [*(bound for pair in self.ranges.bounds for bound in pair), *fixed]

    @property
    def hidden_parts(self) -> list[SSAValue]:
        """The fixed parts, if an empty range beside them could keep a formula from using them."""
        has_several = len(self.position) > 1 or len(self.ranges.binders) > 1
        return self.fixed_parts if has_several else []

    def outer_binders(self) -> list[SSAValue]:
        """What it takes to work out who these are."""
        filter = self.ranges.filter
        own = {*self.ranges.binders, *(filter.block.args if filter else ())}
        values = [*self.position, *self.ranges.values]
        return [binder for value in values for binder in free_binders(value) if binder not in own]

    def key(self) -> object:
        ranges = self.ranges
        aliases: dict[SSAValue, object] = {}
        for binders in (ranges.binders, ranges.filter.block.args if ranges.filter else ()):
            aliases |= {binder: ("point", n) for n, binder in enumerate(binders)}
        return tuple(fingerprint(value, aliases) for value in (*self.position, *ranges.values))


def is_member(b: Builder, sort: SSAValue, position: Point) -> SSAValue:
    """The family has a member at this position."""
    zero = partial(b.integer, 0)
    ends = zip(position, extents(b, sort), strict=True)
    return b.all([partial(b.between, zero, index, end) for index, end in ends])


def box_exists(b: Builder, sort: SSAValue, box: Sequence[SSAValue | Bounds]) -> SSAValue:
    """Every member with these indices is in the family."""
    conditions: list[Thunk] = []
    for n, (index, end) in enumerate(zip(box, extents(b, sort), strict=True)):
        if not isinstance(index, tuple):
            conditions.append(partial(b.between, partial(b.integer, 0), index, end))
        elif not is_whole(sort, n, index):
            conditions.append(partial(_lies_within, b, index, end))
    ranges = Ranges(bounds=tuple(index for index in box if isinstance(index, tuple)))
    if not conditions or not ranges.bounds:
        return b.all(conditions)
    return b.implies(Points(b, ranges).are_filled(), partial(b.all, conditions))


def _lies_within(b: Builder, bounds: Bounds, end: Thunk) -> SSAValue:
    lo, hi = bounds

    def ends() -> SSAValue:
        return b.le(b.copy(hi), end())

    if (start := pvl.constant_of(lo)) is not None and start >= 0:
        return ends()
    return b.and_(b.le(b.integer(0), b.copy(lo)), ends)


def exists(b: Builder, target: sorts.TargetOp) -> SSAValue:
    """Every member that a target, or a side of a link, names is in its family."""
    members = Members.written(target)
    points, box = Points(b, members.ranges), members.box
    if Members.of(target).is_everyone:
        return b.boolean(True)
    if box is None:

        def named(point: Point) -> SSAValue:
            return is_member(b, target.sort, points.all_at(point, members.position))

        return points.each(named)
    if set(members.ranges.binders) <= set(members.position):
        return box_exists(b, target.sort, box)
    return b.implies(points.are_filled(), partial(box_exists, b, target.sort, box))
