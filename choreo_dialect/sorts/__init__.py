"""
What `chor` and `ep` share: endpoints and families (the report's sorts), the targets that pick
endpoints out of them, and the links that messages travel along.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Literal

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import BlockArgument, Operation, SSAValue
from xdsl.irdl import (
    operand_def,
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
    Body,
    Kinds,
    Value,
    require,
    require_arguments,
    require_statements,
    require_yield,
    yielded,
    yielding,
)
from choreo_dialect.pvl.operands import depends_on
from choreo_dialect.pvl.syntax import assembly

TARGET = "%sort `` custom<Indices>($indices, type($indices))"
BOUNDS = "`` custom<Indices>($bounds, type($bounds))"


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
    def new(self) -> pvl.NewOp:
        op = pvl.yielded(self.creation).owner
        assert isinstance(op, pvl.NewOp)
        return op

    def verify_(self) -> None:
        is_family = isinstance(self, FamilyBase)
        require_yield(self.creation, member_type(self.value), [pvl.INT] if is_family else [])
        require(isinstance(pvl.yielded(self.creation).owner, pvl.NewOp), "must yield a pvl.new")


class EndpointBase(SortOp):
    result = result_def(pvl.RefType)
    assembly_format = assembly("$title ^creation `:` type($result)")

    def __init__(self, title: str, creation: Body | Value) -> None:
        region = yielding(creation)
        self._build([], [region], yielded(region).type, title=StringAttr(title))


class FamilyBase(SortOp):
    """A negative size gives an empty family."""

    size = operand_def(pvl.INT)
    result = result_def(pvl.SeqType)
    assembly_format = assembly("$title `[` $size `]` ^creation `:` type($result)")

    def __init__(self, title: str, size: Value, creation: Body) -> None:
        region = yielding(creation)
        member = yielded(region).type
        if not isinstance(member, pvl.RefType):
            raise VerifyException("the members of a family are objects")
        self._build([size], [region], pvl.SeqType(member), title=StringAttr(title))


def sort_of(value: SSAValue) -> SortOp | None:
    op = value.owner
    return op if isinstance(op, SortOp) else None


def require_sort(op: Operation, value: SSAValue) -> None:
    if sort_of(value) is None:
        raise invalid(op, f"{op.name} must name an endpoint or a family", code="bad-target")


def member_type(sort: SSAValue) -> pvl.ValueType:
    type = sort.type
    assert isinstance(type, pvl.SeqType | pvl.RefType)
    return type.element if isinstance(type, pvl.SeqType) else type


class TargetOp(pvl.ChoreoOp):
    """An operation about a target: `%e`, `%F[%index]` or `%F[%lo to %hi]`."""

    MAY_RANGE: ClassVar[bool] = True
    sort = operand_def(pvl.RefType | pvl.SeqType)
    indices = var_operand_def(pvl.INT)

    @property
    def declaration(self) -> SortOp:
        op = sort_of(self.sort)
        assert op is not None
        return op

    @property
    def index(self) -> SSAValue | None:
        return self.indices[0] if len(self.indices) == 1 else None

    @property
    def is_range(self) -> bool:
        return len(self.indices) == 2

    @property
    def binder(self) -> BlockArgument:
        """The index of each member of a range."""
        return self.regions[0].block.args[0]

    def verify_(self) -> None:
        if isinstance(self.sort.type, pvl.RefType):
            require(not self.indices, "a singular endpoint has no index")
        elif self.MAY_RANGE:
            require(len(self.indices) in (1, 2), "a family needs an index or a range")
        else:
            require(len(self.indices) == 1, "a family needs one index here")
        for region in self.regions:
            require_arguments(region, [pvl.INT] if self.is_range else [])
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


Shape = Literal["single", "map", "scatter", "gather"]


class LinkOp(pvl.ChoreoOp):
    """
    A sender, a receiver and perhaps an invariant. With bounds, it stands for one message for
    each value of the region's argument, which is the index of at least one side.
    """

    bounds = var_operand_def(pvl.INT)
    content = region_def("single_block")
    traits = traits_def(NoTerminator())

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(pvl.Expression, SideOp, InvariantBase)]

    def _parts(self) -> list[Operation]:
        return [op for op in self.content.block.ops if not isinstance(op, pvl.Expression)]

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
    def invariant(self) -> InvariantBase | None:
        last = self.content.block.last_op
        return last if isinstance(last, InvariantBase) else None

    @property
    def message_type(self) -> pvl.DataType:
        raise NotImplementedError

    @property
    def binder(self) -> BlockArgument:
        return self.content.block.args[0]

    def varies(self, side: SideOp) -> bool:
        """Whether this side is a different endpoint from message to message."""
        return bool(self.bounds) and side.index is not None and depends_on(side.index, self.binder)

    @property
    def shape(self) -> Shape:
        if not self.bounds:
            return "single"
        if not self.varies(self.sender):
            return "scatter"
        return "map" if self.varies(self.receiver) else "gather"

    @property
    def ranged_side(self) -> SideOp:
        """The side whose index is the binder."""
        return self.receiver if self.shape == "scatter" else self.sender

    def verify_parts(self) -> None:
        require(len(self.bounds) in (0, 2), "takes a range or nothing")
        require_statements(self.content, [pvl.INT] if self.bounds else [])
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
