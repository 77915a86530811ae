"""
What `chor` and `ep` share: endpoints and families (the report's sorts), the targets that pick
endpoints out of them, and the links that messages travel along.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal

from xdsl.dialects.builtin import I64, DenseArrayBase, StringAttr, i64
from xdsl.ir import Attribute, BlockArgument, Operation, Region, SSAValue
from xdsl.irdl import (
    operand_def,
    opt_prop_def,
    opt_region_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import NoTerminator
from xdsl.utils.exceptions import VerifyException

from choreo_dialect import pvl
from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    VALUE,
    Body,
    Kinds,
    Value,
    region_of,
    require,
    require_arguments,
    require_statements,
    require_yield,
    yielded,
    yielding,
)
from choreo_dialect.pvl.syntax import assembly
from choreo_dialect.sorts.ranges import Bounds, Ranges, filter_regions, paired
from choreo_dialect.support.names import name_of

TARGET = "%sort `` custom<Target>($indices, type($indices), $ranged)"
BOUNDS = "`` custom<Indices>($bounds, type($bounds))"
FILTER = "custom<Filter>($filter)"
ROLES = "chor.roles"
"""The attribute that lists the positions of a method's parameters that are roles."""
STANDS_FOR = "pvl.copy_of"
"""The attribute that gives the user's name for a copy of a method."""

Index = Value | tuple[Value, Value]
"""One index of a target: a value, or a lower and an upper bound."""


class SortOp(pvl.ChoreoOp):
    """Declares an endpoint or a family. The region makes one object, with `pvl.new`."""

    title = prop_def(StringAttr)
    creation = region_def("single_block")

    @property
    def source_name(self) -> str:
        return self.title.data

    @property
    def value(self) -> SSAValue:
        """The endpoint's object, or the sequence of the family's."""
        return self.results[0]

    @property
    def sizes(self) -> Sequence[SSAValue]:
        """One for each index, so none for an endpoint."""
        return self.operands

    @property
    def new(self) -> pvl.NewOp:
        op = pvl.yielded(self.creation).owner
        assert isinstance(op, pvl.NewOp)
        return op

    def verify_(self) -> None:
        require(rank(self.value) == len(self.operands), "needs a size for each index")
        require_yield(self.creation, member_type(self.value), [pvl.INT] * len(self.operands))
        require(isinstance(pvl.yielded(self.creation).owner, pvl.NewOp), "must yield a pvl.new")


class EndpointBase(SortOp):
    result = result_def(pvl.RefType)
    assembly_format = assembly("$title ^creation `:` type($result)")

    def __init__(self, title: str, creation: Body | Value) -> None:
        region = yielding(creation)
        self._build([], [region], yielded(region).type, title=StringAttr(title))


class FamilyBase(SortOp):
    """A negative size gives an empty family. With two indices, it is a sequence of rows."""

    size = operand_def(pvl.INT)
    further_sizes = var_operand_def(pvl.INT)
    result = result_def(pvl.SeqType)
    assembly_format = assembly(
        "$title `[` $size (`,` $further_sizes^)? `]` ^creation `:` type($result)"
    )

    def __init__(self, title: str, size: Value | Sequence[Value], creation: Body) -> None:
        sizes = size if isinstance(size, Sequence) else [size]
        region = yielding(creation)
        type = yielded(region).type
        if not isinstance(type, pvl.RefType):
            raise VerifyException("the members of a family are objects")
        self._build(sizes, [region], nested(type, len(sizes)), title=StringAttr(title))


def nested(element: pvl.DataType, depth: int) -> pvl.DataType:
    """The type of a table of elements with this many indices."""
    return pvl.SeqType(nested(element, depth - 1)) if depth else element


def sort_of(value: SSAValue) -> SortOp | None:
    op = value.owner
    return op if isinstance(op, SortOp) else None


def is_role(value: SSAValue) -> bool:
    """Whether a value is a parameter that stands for an endpoint."""
    if not isinstance(value, BlockArgument) or (method := value.block.parent_op()) is None:
        return False
    roles = method.attributes.get(ROLES)
    return isinstance(roles, DenseArrayBase) and value.index in roles.get_values()


def is_sort(value: SSAValue) -> bool:
    """Whether a target may name it: an endpoint, a family or a role."""
    return isinstance(value.owner, SortOp) or is_role(value)


def require_sort(op: Operation, value: SSAValue) -> None:
    if not is_sort(value):
        raise invalid(op, f"{op.name} must name an endpoint or a family", code="bad-target")


def title_of(value: SSAValue) -> str:
    """The user's name for a sort, or for any other binder."""
    op = sort_of(value)
    return op.source_name if op else name_of(value)


def rank(sort: SSAValue) -> int:
    """How many indices it takes to name a member."""
    type, count = sort.type, 0
    while isinstance(type, pvl.SeqType):
        type, count = type.element, count + 1
    return count


def member_type(sort: SSAValue) -> pvl.DataType:
    type = sort.type
    while isinstance(type, pvl.SeqType):
        type = type.element
    assert isinstance(type, pvl.DataType)
    return type


def ranged_property(indices: Sequence[object]) -> dict[str, Attribute]:
    """The property that tells a range from two values, for a target with several indices."""
    positions = [n for n, index in enumerate(indices) if isinstance(index, tuple)]
    if len(indices) < 2 or not positions:
        return {}
    return {"ranged": DenseArrayBase.from_list(i64, positions)}


class TargetOp(pvl.ChoreoOp):
    """An operation about a target: `%e`, `%F[%index]`, `%F[%lo to %hi]` or `%G[%row][%a to %b]`."""

    MAY_RANGE: ClassVar[bool] = True
    sort = operand_def(pvl.RefType | pvl.SeqType)
    indices = var_operand_def(pvl.INT)
    ranged = opt_prop_def(DenseArrayBase[I64])
    """For a family with several indices, the positions of those that are ranges."""

    def _build_target(
        self,
        sort: Value,
        indices: Sequence[Index],
        regions: Sequence[Region] = (),
        result: Attribute | None = None,
    ) -> None:
        operands = [
            v for index in indices for v in (index if isinstance(index, tuple) else [index])
        ]
        self._build([sort, *operands], regions, result, **ranged_property(indices))

    @property
    def declaration(self) -> SortOp:
        op = sort_of(self.sort)
        assert op is not None
        return op

    @property
    def dimensions(self) -> list[SSAValue | Bounds]:
        """For each index of the family, a value or the bounds of a range."""
        if self.ranged is None:
            return list(paired(self.indices)) if self.is_range else list(self.indices)
        values, ranged = iter(self.indices), self.ranged.get_values()
        return [
            (next(values), next(values)) if n in ranged else next(values)
            for n in range(rank(self.sort))
        ]

    @property
    def index(self) -> SSAValue | None:
        """The index of a member, in a family that has one index."""
        return next(iter(self.indices)) if len(self.indices) == 1 else None

    @property
    def is_range(self) -> bool:
        return len(self.indices) > rank(self.sort)

    @property
    def binder(self) -> BlockArgument:
        """The index of each member of the first range."""
        return self.regions[0].block.args[0]

    @property
    def ranges(self) -> Ranges:
        if not self.is_range:
            return Ranges()
        bounds = tuple(index for index in self.dimensions if isinstance(index, tuple))
        filter = next(iter(self.regions[1:]), None)
        return Ranges(tuple(next(iter(self.regions)).block.args), bounds, filter)

    @property
    def position(self) -> tuple[SSAValue, ...]:
        """The indices of a member, with its binder for each range."""
        if not self.is_range:
            return tuple(self.indices)
        binders = iter(self.regions[0].block.args)
        return tuple(next(binders) if isinstance(i, tuple) else i for i in self.dimensions)

    def verify_(self) -> None:
        wanted, ranges = rank(self.sort), len(self.indices) - rank(self.sort)
        if not wanted:
            require(not self.indices, "a singular endpoint has no index")
        elif self.MAY_RANGE:
            require(0 <= ranges <= wanted, "a family needs an index or a range")
        else:
            require(not ranges, f"a family needs {'one' if wanted == 1 else 'each'} index here")
        positions = set[int]() if self.ranged is None else set(self.ranged.get_values())
        require(
            positions <= set(range(wanted)) and len(positions) == (ranges if wanted > 1 else 0),
            "its property `ranged` does not fit its indices",
        )
        for region in self.regions:
            require_arguments(region, [pvl.INT] * ranges)
        if len(self.regions) > 1:
            require(ranges, "has a filter, and no range")
            self.ranges.verify_filter()
        self.verify_sort()

    def verify_sort(self) -> None:
        require_sort(self, self.sort)


class SideOp(TargetOp):
    """One end of a link."""

    MAY_RANGE: ClassVar[bool] = False


class SenderBase(SideOp):
    pass


class ReceiverBase(SideOp):
    pass


class InvariantBase(pvl.FormulaOp):
    """Holds of each message. Its arguments are `\\msg`, `\\sender` and `\\receiver`."""

    def verify_(self) -> None:
        require(len(self.body.block.args) == 3, "takes the message, the sender and the receiver")
        require_yield(self.body, pvl.RESOURCE, None)


Shape = Literal["single", "map", "scatter", "gather", "general"]


class RangedOp(pvl.ChoreoOp):
    """An operation that stands for one message for each point of its ranges."""

    bounds = var_operand_def(pvl.INT)
    content = region_def("single_block")
    filter = opt_region_def("single_block")
    traits = traits_def(NoTerminator())

    def _build_ranged(
        self, operands: Sequence[Value], content: Body, filter: Body | None, **result: Attribute
    ) -> None:
        self._build(operands, [region_of(content), *filter_regions(filter)], **result)

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(pvl.Expression, SideOp, InvariantBase), VALUE]

    @property
    def ranges(self) -> Ranges:
        return Ranges(tuple(self.content.block.args), paired(self.bounds), self.filter)

    @property
    def invariant(self) -> InvariantBase | None:
        last = self.content.block.last_op
        return last if isinstance(last, InvariantBase) else None

    def verify_ranges(self) -> None:
        require(len(self.bounds) % 2 == 0, "takes a range or nothing for each binder")
        require_statements(self.content, [pvl.INT] * (len(self.bounds) // 2))
        self.ranges.verify_filter()

    def _parts(self) -> list[Operation]:
        return [op for op in self.content.block.ops if not isinstance(op, pvl.Expression)]


class LinkOp(RangedOp):
    """A sender, a receiver and perhaps an invariant. Each binder is an index of one side."""

    @property
    def sender(self) -> SenderBase:
        op = self._parts()[0]
        assert isinstance(op, SenderBase)
        return op

    @property
    def receiver(self) -> ReceiverBase:
        op = self._parts()[1]
        assert isinstance(op, ReceiverBase)
        return op

    @property
    def message_type(self) -> pvl.DataType:
        raise NotImplementedError

    @property
    def binder(self) -> BlockArgument:
        return self.content.block.args[0]

    def varies(self, side: SideOp) -> bool:
        """Whether this side is a different endpoint from message to message."""
        return bool(self.ranges.used_in(*side.indices))

    @property
    def gathered(self) -> list[SSAValue]:
        """The binders that do not pick the receiver. It gets a message for each of their values."""
        picking = self.ranges.used_in(*self.receiver.indices)
        return [binder for binder in self.ranges.binders if binder not in picking]

    @property
    def shape(self) -> Shape:
        """
        The first four have no filter, at most one range, and families with one index. In a `map`
        and a `gather` the range is the sender's.
        """
        sides = (self.sender, self.receiver)
        if len(self.bounds) > 2 or self.filter or any(len(side.indices) > 1 for side in sides):
            return "general"
        if not self.bounds:
            return "single"
        if not self.varies(self.sender):
            return "scatter"
        if self.sender.index is not self.binder:
            return "general"
        return "map" if self.varies(self.receiver) else "gather"

    @property
    def ranged_side(self) -> SideOp:
        """The side whose index is the binder."""
        return self.receiver if self.shape == "scatter" else self.sender

    def verify_parts(self) -> None:
        self.verify_ranges()
        parts, kinds = self._parts(), (SenderBase, ReceiverBase, InvariantBase)
        require(
            len(parts) in (2, 3)
            and all(map(isinstance, parts, kinds))
            and all(part.dialect_name() == self.dialect_name() for part in parts)
            and parts[-1] is self.content.block.last_op,
            "holds a sender, a receiver and perhaps an invariant, in that order",
        )
        if invariant := self.invariant:
            sides = [member_type(side.sort) for side in (self.sender, self.receiver)]
            require_arguments(invariant.body, [self.message_type, *sides])
