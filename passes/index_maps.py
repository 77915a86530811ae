"""Works out, from a member's own indices, at which points of a statement it acts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Builder, Substitution, Thunk
from choreo_dialect.ir.trees import same, tree, values_in
from choreo_dialect.sorts.ranges import Ranges
from choreo_passes.inverses import Inverse
from choreo_passes.members import Members, is_whole
from choreo_passes.points import Point, Points
from choreo_passes.substitution import may_fail


@dataclass(frozen=True)
class IndexMap:
    """The map `d` of a link whose senders `lo .. hi` each have a receiver of their own."""

    link: sorts.LinkOp

    @property
    def inverse(self) -> Inverse:
        return Inverse(self.link.receiver.indices[0], self.link.binder, self.link.ranges.bounds[0])

    def candidate(self, b: Builder, receiver: Thunk) -> SSAValue:
        """The only index in range that can send to `receiver`. It may send elsewhere."""
        return self.inverse.candidate(b, receiver)

    def receives(self, b: Builder, receiver: Thunk, sender: Thunk | None = None) -> SSAValue:
        """`lo <= j && j < hi && d(j) == receiver`, where `j` is `sender` or the candidate."""
        members, found = Members.written(self.link.receiver), [sender] if sender else []
        return Share(b, members, [receiver], found).condition()


class Share:
    """
    The points at which the member with the indices `own` is the one named. Its indices fix some
    binders. The others are `free`, and have to be tried. `found` fixes the first ones outright.
    """

    def __init__(
        self,
        b: Builder,
        members: Members,
        own: Sequence[Thunk],
        found: Sequence[Thunk] = (),
        exists: bool = False,
    ) -> None:
        self.b = b
        self.members = members
        self.own = own
        self.exists = exists
        """Whether `own` is known to be a member, and so to lie in a range over a whole index."""
        self.points = Points(b, members.ranges)
        self.keys: dict[SSAValue, Thunk] = dict(zip(members.ranges.binders, found, strict=False))
        """The value of each fixed binder."""
        self.inverses: dict[int, Inverse] = {}
        """For each index that fixes a binder, how it does."""
        # An index that is just a binder says most, so those come first.
        indices = sorted(enumerate(members.position), key=lambda p: p[1] not in self.binders)
        for n, index in indices:
            if (inverse := self._inverse(index)) is not None:
                self.inverses[n] = inverse
                self.keys[inverse.binder] = partial(inverse.candidate, b, own[n])
        self.free = [binder for binder in self.binders if binder not in self.keys]

    @property
    def binders(self) -> Sequence[SSAValue]:
        return self.members.ranges.binders

    def _inverse(self, index: SSAValue) -> Inverse | None:
        ranges = self.members.ranges
        used = ranges.used_in(index)
        if len(used) != 1 or used[0] in self.keys:
            return None
        inverse = Inverse(index, used[0], ranges.bounds[self.binders.index(used[0])])
        if not (inverse.has_inverse if self.members.link else inverse.is_unique):
            return None
        # The index need only be defined where the filter holds, which is not known yet.
        risks = [
            op for op in tree(index) if op.effects() & pvl.FAILS and op is not inverse.rotation
        ]
        return None if ranges.filter and risks else inverse

    @property
    def free_ranges(self) -> Ranges:
        bounds = dict(zip(self.binders, self.members.ranges.bounds, strict=True))
        return Ranges(tuple(self.free), tuple(bounds[binder] for binder in self.free))

    def point(self, free: Point = ()) -> Point:
        """The whole point, given the free binders. Without them, they stay as they are."""
        known = {**self.keys, **dict(zip(self.free, free, strict=False))}
        return [known.get(binder, binder) for binder in self.binders]

    def at(self, free: Point, value: SSAValue) -> SSAValue:
        point = zip(self.binders, self.point(free), strict=True)
        return self.b.copy(value, {old: new for old, new in point if new is not old})

    def _checks(self) -> tuple[list[int | None], list[int | None]]:
        """
        What is left to check of a point, before the free binders are known and after. Each is
        the position of an index, or `None` for the filter.
        """
        ranges, position = self.members.ranges, self.members.position
        unsure = [
            n
            for n, index in enumerate(position)
            if ranges.used_in(index) and not (n in self.inverses and self.inverses[n].is_bijective)
        ]
        if any(map(ranges.filters_on, self.free)):
            return [], [None, *unsure]
        late = [n for n in unsure if self.free_ranges.used_in(position[n])]
        early = [n for n in unsure if n not in late]
        return [*([None] if ranges.filter else []), *early], [*late]

    def _check(self, free: Point, n: int | None) -> SSAValue:
        if n is not None:
            return self.b.eq(self.at(free, self.members.position[n]), self.own[n]())
        # An early filter does not use the free binders, so any value will do for them.
        return self.points.passes(self.point(free or [partial(self.b.integer, 0)] * len(self.free)))

    def condition(self) -> SSAValue:
        """All that the member can check without the free binders."""
        b, ranges, conditions = self.b, self.members.ranges, list[Thunk]()
        early, _ = self._checks()
        evaluated = [self.members.position[n] for n in (*self.inverses, *early) if n is not None]
        is_filter_at_risk = None in early and may_fail(ranges.values[-1])
        if (self.inverses and any(map(may_fail, evaluated))) or (self.free and is_filter_at_risk):
            # With no points an index is never evaluated, so it need not be defined.
            conditions.append(self.points.are_filled)
        for index, own in zip(self.members.position, self.own, strict=False):
            if not ranges.used_in(index):
                conditions.append(partial(_equals, b, own, index))
        whole = [
            inverse.expression
            for n, inverse in self.inverses.items()
            if self.exists and is_whole(self.members.sort, n, inverse.bounds)
        ]
        for binder, (lo, hi) in zip(self.binders, ranges.bounds, strict=True):
            if binder in self.keys and binder not in whole:
                conditions.append(partial(b.between, lo, self.keys[binder], hi))
        return b.all([*conditions, *(partial(self._check, (), n) for n in early)])

    @property
    def has_choice(self) -> bool:
        """Whether not all values of the free binders count."""
        return bool(self._checks()[1])

    def counts(self, free: Point) -> SSAValue:
        """Given the `condition`, whether these values of the free binders make a point of ours."""
        return self.b.all([partial(self._check, free, n) for n in self._checks()[1]])

    def is_named(self) -> SSAValue:
        """Whether the member is named at any point."""
        choices = Points(self.b, self.free_ranges)
        return self.b.all(
            [self.condition, partial(choices.some, self.counts if self.has_choice else None)]
        )


def _equals(b: Builder, own: Thunk, index: SSAValue) -> SSAValue:
    return b.eq(own(), b.copy(index))


def own_indices(value: SSAValue, position: Sequence[SSAValue], own: Point) -> Substitution:
    """Each part of `value` that is written like an index, with the own index that it must equal."""
    pairs = list(zip(position, own, strict=False))
    return {
        part: known
        for part in values_in(value)
        for index, known in reversed(pairs)
        if pvl.constant_of(index) is None and same(part, index)
    }


def takes_part(b: Builder, members: Members, own: Sequence[Thunk]) -> SSAValue:
    """Whether the member with these indices is one of `members`."""
    return Share(b, members, own).is_named()


def assert_one_sender_each(b: Builder, link: sorts.LinkOp) -> None:
    """The binders that pick the receiver must be known from it."""
    points, indices = Points(b, link.ranges), link.receiver.indices
    picking = link.ranges.used_in(*indices)
    if not set(picking) <= set(indices):
        keys = [partial(points.at, value=index) for index in indices if link.ranges.used_in(index)]
        points.assert_injective(keys, picking)
