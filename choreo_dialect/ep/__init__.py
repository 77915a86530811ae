"""The `ep` dialect: one program for each endpoint or family. See `docs/dialects/ep.md`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import BlockArgument, Dialect, ParametrizedAttribute, SSAValue, TypeAttribute
from xdsl.irdl import (
    irdl_attr_definition,
    operand_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import HasParent

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    Body,
    Kinds,
    Value,
    Within,
    region_of,
    require,
    require_statements,
    require_type,
    require_yield,
    yielding,
)
from choreo_dialect.pvl.statements import CONTRACT
from choreo_dialect.pvl.syntax import assembly, operation


@irdl_attr_definition
class ChannelType(ParametrizedAttribute, TypeAttribute):
    name = "ep.channel"
    message: pvl.DataType


@operation
class SystemOp(pvl.CallableOp):
    """
    A projected choreography: its parameters, endpoints, channels and programs.

        ep.system @Q(%n: !pvl.int) {}
    """

    name = "ep.system"
    traits = traits_def(HasParent(ModuleOp))

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [
            (
                *CONTRACT,
                pvl.ContextEverywhereOp,
                pvl.Expression,
                EndpointOp,
                FamilyOp,
                ChannelOp,
                ProgramOp,
                InBoundsOp,
            )
        ]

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


@operation
class EndpointOp(sorts.EndpointBase):
    """
    An endpoint, as in `chor`.

        %b = ep.endpoint "b" {
          %new = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %new
        } : !pvl.ref<@C>
    """

    name = "ep.endpoint"
    traits = traits_def(HasParent(SystemOp))


@operation
class FamilyOp(sorts.FamilyBase):
    """
    A family, as in `chor`.

        %G = ep.family "G"[%i] (%k: !pvl.int) {
          %new = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %new
        } : !pvl.seq<!pvl.ref<@C>>
    """

    name = "ep.family"
    traits = traits_def(HasParent(SystemOp))


@operation
class ChannelOp(sorts.LinkOp):
    """
    A buffered FIFO channel or, with a range, one for each value of the binder.

        %r = ep.channel [%i to %j] (%k: !pvl.int) {
          ep.sender %F[%k] ep.receiver %e
        } : !ep.channel<!pvl.int>
    """

    name = "ep.channel"
    result = result_def(ChannelType)
    traits = traits_def(HasParent(SystemOp))
    assembly_format = assembly(f"{sorts.BOUNDS} ^content `:` type($result)")

    def __init__(self, message: pvl.DataType, content: Body, bounds: Sequence[Value] = ()) -> None:
        self._build(bounds, [region_of(content)], ChannelType(message))

    @property
    def message_type(self) -> pvl.DataType:
        return self.result.type.message

    def verify_(self) -> None:
        self.verify_parts()


@operation
class SenderOp(sorts.SenderBase):
    """
    The sending end of a channel.

        ep.sender %F[%i]
    """

    name = "ep.sender"
    traits = traits_def(HasParent(ChannelOp))
    assembly_format = assembly(sorts.TARGET)

    def __init__(self, sort: Value, indices: Sequence[Value] = ()) -> None:
        self._build([sort, *indices])


@operation
class ReceiverOp(sorts.ReceiverBase):
    """
    The receiving end of a channel.

        ep.receiver %e
    """

    name = "ep.receiver"
    traits = traits_def(HasParent(ChannelOp))
    assembly_format = assembly(sorts.TARGET)

    def __init__(self, sort: Value, indices: Sequence[Value] = ()) -> None:
        self._build([sort, *indices])


@operation
class ChannelInvariantOp(sorts.InvariantBase):
    """
    What a channel carries with each message.

        ep.channel_invariant (%msg: !pvl.int, %from: !pvl.ref<@C>, %to: !pvl.ref<@C>) {
          pvl.yield %p
        }
    """

    name = "ep.channel_invariant"
    traits = traits_def(HasParent(ChannelOp))


@operation
class ProgramOp(pvl.ContractedOp):
    """
    What one endpoint does. For a family, the region's argument is the member's own index.

        ep.program %F (%own: !pvl.int) { pvl.body {} }
    """

    name = "ep.program"
    NEEDS_BODY: ClassVar[bool] = True
    sort = operand_def(pvl.RefType | pvl.SeqType)
    traits = traits_def(HasParent(SystemOp))
    assembly_format = assembly("%sort ^content")

    def __init__(self, sort: Value, content: Body) -> None:
        self._build([sort], [region_of(content)])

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
        sorts.require_sort(self, self.sort)


class ChannelUseOp(pvl.ChoreoOp):
    """An operation whose first operand is a channel."""

    traits = traits_def(Within(ProgramOp))

    @property
    def link(self) -> ChannelOp:
        op = self.operands[0].owner
        assert isinstance(op, ChannelOp)
        return op

    def require_shape(self, *shapes: sorts.Shape) -> None:
        require(isinstance(self.operands[0].owner, ChannelOp), "takes an ep.channel")
        require(self.link.shape in shapes, f"cannot use a channel of shape {self.link.shape}")
        sends = isinstance(self, SendOp | ScatterOp)
        side = self.link.sender if sends else self.link.receiver
        program = Within(ProgramOp).get_ancestor(self)
        if isinstance(program, ProgramOp) and program.sort is not side.sort:
            role = "sender" if sends else "receiver"
            raise invalid(
                self, f"{self.name} can only stand in the program of the channel's {role}"
            )


class TransferOp(ChannelUseOp):
    """Uses one channel: a single one, or the one that `key` picks from a range."""

    channel = operand_def(ChannelType)
    key = var_operand_def(pvl.INT)

    def __init__(self, channel: Value, body: Body | Value, key: Value | None = None) -> None:
        self._build([channel, *([] if key is None else [key])], [yielding(body)])

    def verify_key(self) -> None:
        wanted = 1 if self.link.bounds else 0
        require(len(self.key) == wanted, "takes a key exactly if its channel has a range")


_KEY = "%channel `` custom<Indices>($key, type($key))"


@operation
class SendOp(pvl.Statement, TransferOp):
    """
    Sends the message that its region yields.

        ep.send %shift[%i] { pvl.yield %j }
    """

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


@operation
class ReceiveOp(pvl.Statement, TransferOp):
    """
    Waits for a message, and only then evaluates the place to write it to.

        ep.receive %shift[%i] { %y = pvl.cell %a[%j] : !pvl.place<!pvl.int> pvl.yield %y }
    """

    name = "ep.receive"
    destination = region_def("single_block")
    assembly_format = assembly(f"{_KEY} ^destination")

    def verify_(self) -> None:
        self.require_shape("single", "map", "scatter")
        self.verify_key()
        require_yield(self.destination, None)
        _require_destination(pvl.yielded(self.destination), self.link)


@operation
class ScatterOp(pvl.Statement, ChannelUseOp):
    """
    Computes a message for each key of the channel's range, then sends them all.

        ep.scatter %outward (%k: !pvl.int) { pvl.yield %k }
    """

    name = "ep.scatter"
    channel = operand_def(ChannelType)
    message = region_def("single_block")
    assembly_format = assembly("%channel ^message")

    def __init__(self, channel: Value, message: Body) -> None:
        self._build([channel], [yielding(message)])

    def verify_(self) -> None:
        self.require_shape("scatter")
        require_yield(self.message, self.link.message_type, [pvl.INT])


@operation
class GatherOp(pvl.Statement, ChannelUseOp):
    """
    Waits for a message for each key of the channel's range, then writes them all.

        ep.gather %inward (%k: !pvl.int) {
          %y = pvl.cell %a[%k] : !pvl.place<!pvl.int> pvl.yield %y
        }
    """

    name = "ep.gather"
    channel = operand_def(ChannelType)
    destination = region_def("single_block")
    assembly_format = assembly("%channel ^destination")

    def __init__(self, channel: Value, destination: Body) -> None:
        self._build([channel], [yielding(destination)])

    def verify_(self) -> None:
        self.require_shape("gather")
        require_yield(self.destination, None, [pvl.INT])
        _require_destination(pvl.yielded(self.destination), self.link)


@operation
class FindSenderOp(pvl.Statement, ChannelUseOp):
    """
    Searches the channel's range for a sender whose receiver has this index. -1 if none.

        %r = ep.find_sender %shift, %i
    """

    name = "ep.find_sender"
    channel = operand_def(ChannelType)
    receiver = operand_def(pvl.INT)
    result = result_def(pvl.INT)
    assembly_format = assembly("%channel `,` $receiver")

    def __init__(self, channel: Value, receiver: Value) -> None:
        self._build([channel, receiver], result=pvl.INT)

    def verify_(self) -> None:
        self.require_shape("map")


@operation
class InBoundsOp(pvl.Statement, sorts.TargetOp):
    """
    Stops a run unless every member of the target exists. In PVL it is an assertion.

        ep.in_bounds %F[%i to %j]
    """

    name = "ep.in_bounds"
    traits = traits_def(Within(SystemOp))
    assembly_format = assembly(sorts.TARGET)

    def __init__(self, sort: Value, indices: Sequence[Value] = ()) -> None:
        self._build([sort, *indices])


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
