"""The `ep` dialect: one program for each endpoint or family. See `docs/dialects/ep.md`."""

from __future__ import annotations

from typing import ClassVar

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import BlockArgument, Dialect, ParametrizedAttribute, SSAValue, TypeAttribute
from xdsl.irdl import (
    irdl_attr_definition,
    irdl_op_definition,
    operand_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import HasParent

from choreo_dialect import pvl, sorts
from choreo_dialect.pvl.base import require, require_statements, require_type, require_yield
from choreo_dialect.pvl.syntax import assembly


@irdl_attr_definition
class ChannelType(ParametrizedAttribute, TypeAttribute):
    name = "ep.channel"
    message: pvl.DataType


@irdl_op_definition
class SystemOp(pvl.CallableOp):
    """A projected choreography: its parameters, endpoints, channels and programs."""

    name = "ep.system"
    traits = traits_def(HasParent(ModuleOp))

    @property
    def sorts(self) -> list[sorts.SortOp]:
        return [op for op in self.block.ops if isinstance(op, sorts.SortOp)]

    @property
    def channels(self) -> list[ChannelOp]:
        return [op for op in self.block.ops if isinstance(op, ChannelOp)]

    @property
    def programs(self) -> list[ProgramOp]:
        return [op for op in self.block.ops if isinstance(op, ProgramOp)]

    def verify_(self) -> None:
        super().verify_()
        require(not self.given, "has no `given` parameters")
        require(
            [program.sort for program in self.programs] == [sort.value for sort in self.sorts],
            "needs one program for each endpoint and family, in their order",
        )


@irdl_op_definition
class EndpointOp(sorts.EndpointBase):
    name = "ep.endpoint"
    traits = traits_def(HasParent(SystemOp))


@irdl_op_definition
class FamilyOp(sorts.FamilyBase):
    name = "ep.family"
    traits = traits_def(HasParent(SystemOp))


@irdl_op_definition
class ChannelOp(sorts.LinkOp):
    """A buffered FIFO channel or, with a range, one for each value of the binder."""

    name = "ep.channel"
    result = result_def(ChannelType)
    traits = traits_def(HasParent(SystemOp))
    assembly_format = assembly(f"{sorts.BOUNDS} ^content `:` type($result)")

    @property
    def message_type(self) -> pvl.DataType:
        return self.result.type.message

    def verify_(self) -> None:
        self.verify_parts()


@irdl_op_definition
class SenderOp(sorts.SenderBase):
    name = "ep.sender"
    traits = traits_def(HasParent(ChannelOp))
    assembly_format = assembly(sorts.TARGET)


@irdl_op_definition
class ReceiverOp(sorts.ReceiverBase):
    name = "ep.receiver"
    traits = traits_def(HasParent(ChannelOp))
    assembly_format = assembly(sorts.TARGET)


@irdl_op_definition
class ChannelInvariantOp(sorts.InvariantBase):
    name = "ep.channel_invariant"
    traits = traits_def(HasParent(ChannelOp))


@irdl_op_definition
class ProgramOp(pvl.ContractedOp):
    """What one endpoint does. For a family, the region's argument is the member's own index."""

    name = "ep.program"
    NEEDS_BODY: ClassVar[bool] = True
    sort = operand_def(pvl.RefType | pvl.SeqType)
    traits = traits_def(HasParent(SystemOp))
    assembly_format = assembly("%sort ^content")

    @property
    def declaration(self) -> sorts.SortOp:
        op = sorts.sort_of(self.sort)
        assert op is not None
        return op

    @property
    def own_index(self) -> BlockArgument | None:
        return self.block.args[0] if self.block.args else None

    def verify_(self) -> None:
        super().verify_()
        is_family = isinstance(self.sort.type, pvl.SeqType)
        require_statements(self.content, [pvl.INT] if is_family else [])


class ChannelUseOp(pvl.ChoreoOp):
    """An operation whose first operand is a channel."""

    @property
    def link(self) -> ChannelOp:
        op = self.operands[0].owner
        assert isinstance(op, ChannelOp)
        return op

    def require_shape(self, *shapes: sorts.Shape) -> None:
        require(isinstance(self.operands[0].owner, ChannelOp), "takes an ep.channel")
        require(self.link.shape in shapes, f"cannot use a channel of shape {self.link.shape}")


class TransferOp(ChannelUseOp):
    """Uses one channel: a single one, or the one that `key` picks from a range."""

    channel = operand_def(ChannelType)
    key = var_operand_def(pvl.INT)

    def verify_key(self) -> None:
        wanted = 1 if self.link.bounds else 0
        require(len(self.key) == wanted, "takes a key exactly if its channel has a range")


_KEY = "%channel `` custom<Indices>($key, type($key))"


@irdl_op_definition
class SendOp(pvl.Statement, TransferOp):
    """Sends the message that its region yields."""

    name = "ep.send"
    message = region_def("single_block")
    assembly_format = assembly(f"{_KEY} ^message")

    def verify_(self) -> None:
        self.require_shape("single", "map", "gather")
        self.verify_key()
        require_yield(self.message, self.link.message_type)


def _require_destination(place: SSAValue, link: ChannelOp) -> None:
    require(isinstance(place.owner, pvl.HeapPlaceOp), "must yield a field or an array cell")
    require_type(link.message_type, pvl.element_of(place.type))


@irdl_op_definition
class ReceiveOp(pvl.Statement, TransferOp):
    """Waits for a message, and only then evaluates the place to write it to."""

    name = "ep.receive"
    destination = region_def("single_block")
    assembly_format = assembly(f"{_KEY} ^destination")

    def verify_(self) -> None:
        self.require_shape("single", "map", "scatter")
        self.verify_key()
        require_yield(self.destination, None)
        _require_destination(pvl.yielded(self.destination), self.link)


@irdl_op_definition
class ScatterOp(pvl.Statement, ChannelUseOp):
    """Computes a message for each key of the channel's range, then sends them all."""

    name = "ep.scatter"
    channel = operand_def(ChannelType)
    message = region_def("single_block")
    assembly_format = assembly("%channel ^message")

    def verify_(self) -> None:
        self.require_shape("scatter")
        require_yield(self.message, self.link.message_type, [pvl.INT])


@irdl_op_definition
class GatherOp(pvl.Statement, ChannelUseOp):
    """Waits for a message for each key of the channel's range, then writes them all."""

    name = "ep.gather"
    channel = operand_def(ChannelType)
    destination = region_def("single_block")
    assembly_format = assembly("%channel ^destination")

    def verify_(self) -> None:
        self.require_shape("gather")
        require_yield(self.destination, None, [pvl.INT])
        _require_destination(pvl.yielded(self.destination), self.link)


@irdl_op_definition
class FindSenderOp(pvl.Statement, ChannelUseOp):
    """Searches the channel's range for a sender whose receiver has this index. -1 if none."""

    name = "ep.find_sender"
    channel = operand_def(ChannelType)
    receiver = operand_def(pvl.INT)
    result = result_def(pvl.INT)
    assembly_format = assembly("%channel `,` $receiver")

    def verify_(self) -> None:
        self.require_shape("map")


@irdl_op_definition
class InBoundsOp(pvl.Statement, sorts.TargetOp):
    """Stops a run unless every member of the target exists. In PVL it is an assertion."""

    name = "ep.in_bounds"
    assembly_format = assembly(sorts.TARGET)


EP = Dialect(
    "ep",
    [
        SystemOp,
        EndpointOp,
        FamilyOp,
        ChannelOp,
        SenderOp,
        ReceiverOp,
        ChannelInvariantOp,
        ProgramOp,
        SendOp,
        ReceiveOp,
        ScatterOp,
        GatherOp,
        FindSenderOp,
        InBoundsOp,
    ],
    [ChannelType],
)
