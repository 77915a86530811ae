"""Who takes part in an `if` or `while`: everyone who occurs in its guard or its body."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.formulas import acts, blocks_of, parts
from choreo_dialect.ir.trees import fingerprint, same


def is_whole_family(sort: SSAValue, bounds: Iterable[SSAValue]) -> bool:
    """Whether a range is, as it is written, `0 .. size`."""
    (lo, hi), family = bounds, sort.owner
    if not isinstance(family, sorts.FamilyBase) or pvl.constant_of(lo) != 0:
        return False
    size = hi.owner
    return same(hi, family.size) or (isinstance(size, pvl.SizeOp) and size.value is sort)


def exists(b: Builder, sort: SSAValue, indices: Sequence[SSAValue]) -> SSAValue:
    """Every member that an index or a range names is in the family."""
    if len(indices) == 1:
        return b.in_bounds(indices[0], sort)
    if not indices or is_whole_family(sort, indices):
        return b.boolean(True)
    lo, hi = indices

    def inside() -> SSAValue:
        def ends() -> SSAValue:
            return b.le(b.copy(hi), b.size(sort))

        if (start := pvl.constant_of(lo)) is not None and start >= 0:
            return ends()
        return b.and_(b.le(b.integer(0), b.copy(lo)), ends)

    return b.implies(b.lt(b.copy(lo), b.copy(hi)), inside)


@dataclass(frozen=True)
class Members:
    """
    Endpoints of one sort. With nothing else it is all of them. Otherwise it is the one at
    `index`, those within `bounds`, or the receivers of `link`.
    """

    sort: SSAValue
    index: SSAValue | None = None
    bounds: tuple[SSAValue, ...] = ()
    link: sorts.LinkOp | None = None

    @staticmethod
    def of(target: sorts.TargetOp) -> Members:
        link, bounds = target.parent_op(), tuple(target.indices) if target.is_range else ()
        if isinstance(target, sorts.SideOp):
            assert isinstance(link, sorts.LinkOp)
            if link.varies(target):
                bounds = tuple(link.bounds)
                if target.index is not link.binder:
                    return Members(target.sort, target.index, bounds, link)
        if not bounds:
            return Members(target.sort, target.index)
        return Members(target.sort, None, () if is_whole_family(target.sort, bounds) else bounds)

    @property
    def is_everyone(self) -> bool:
        return self.index is None and not self.bounds

    @property
    def is_singular(self) -> bool:
        return isinstance(self.sort.type, pvl.RefType)

    def key(self) -> object:
        aliases: dict[SSAValue, object] = {self.link.binder: "j"} if self.link else {}
        index = self.index and fingerprint(self.index, aliases)
        return index, *map(fingerprint, self.bounds)

    def contains(self, b: Builder, index: Thunk) -> SSAValue:
        """The condition on a member's index. The receivers of a link need `IndexMap`."""
        assert self.link is None
        if self.bounds:
            return b.between(self.bounds[0], index, self.bounds[1])
        return b.boolean(True) if self.index is None else b.eq(index(), b.copy(self.index))


Participants = dict[SSAValue, dict[object, Members]]
"""For each sort that takes part, its distinct groups of members."""

_EVERYONE = object()


def _add(found: Participants, members: Members, key: object = None) -> None:
    groups = found.setdefault(members.sort, {})
    if members.is_everyone:
        found[members.sort] = {_EVERYONE: members}
    elif _EVERYONE not in groups:
        groups.setdefault(key or members.key(), members)


def involves_everyone(op: chor.BranchOp) -> bool:
    """A conjunct that names no endpoint belongs to all that are present."""
    return any(part.is_shared for part in parts(op.condition))


def groups_of(participants: Participants) -> list[Members]:
    return [members for groups in participants.values() for members in groups.values()]


def may_disagree(op: chor.BranchOp, participants: Participants) -> bool:
    """Whether several endpoints evaluate the guard, and not all of it is the same for each."""
    first, *others = groups_of(participants) or [None]
    is_one = (
        first is not None and not first.bounds and (first.index is not None or first.is_singular)
    )
    return (bool(others) or not is_one) and not all(p.is_shared for p in parts(op.condition))


def find_participants(body: Block, everyone: Iterable[SSAValue]) -> dict[Operation, Participants]:
    """The participants of each `if` and `while` in `body`."""
    table: dict[Operation, Participants] = {}

    def occurring(block: Block, found: Participants | None) -> None:
        for op in block.ops:
            if isinstance(op, chor.BranchOp):
                own = table[op] = Participants()
                for target in acts(op):
                    _add(own, Members.of(target))
                for inner in blocks_of(op):
                    occurring(inner, own)
                if found is not None:
                    for groups in own.values():
                        for key, members in groups.items():
                            _add(found, members, key)
            elif found is not None:
                for target in acts(op):
                    _add(found, Members.of(target))

    def widen(block: Block, present: Participants) -> None:
        for op in block.ops:
            if isinstance(op, chor.BranchOp):
                if involves_everyone(op):
                    table[op] = present
                for inner in blocks_of(op):
                    widen(inner, table[op])

    occurring(body, None)
    widen(body, {sort: {_EVERYONE: Members(sort)} for sort in everyone})
    return table
