"""The `ep` dialect: one program for each endpoint or family. See `docs/dialects/ep.md`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from xdsl.dialects.builtin import ModuleOp, StringAttr, SymbolRefAttr
from xdsl.ir import (
    BlockArgument,
    Dialect,
    Operation,
    ParametrizedAttribute,
    SSAValue,
    TypeAttribute,
)
from xdsl.irdl import (
    attr_def,
    irdl_attr_definition,
    operand_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import HasParent, OpTrait

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    Body,
    Kinds,
    Value,
    Within,
    region_of,
    require,
    require_arguments,
    require_statements,
    require_type,
    require_yield,
    value_of,
    yielding,
)
from choreo_dialect.pvl.declarations import UniqueMembers
from choreo_dialect.pvl.references import lookup, module_of
from choreo_dialect.pvl.statements import CONTRACT
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.uses import Invokes
from choreo_dialect.sorts.counting import LOOP, CountedOp, loop_regions
from choreo_dialect.sorts.ranges import Bounds, paired


@irdl_attr_definition
class ChannelType(ParametrizedAttribute, TypeAttribute):
    name = "ep.channel"
    message: pvl.DataType


@operation
class SystemOp(pvl.CallableOp):
    """
    A projected choreography: its parameters, endpoints, channels and programs. Statements among
    them check bounds before any program starts.

        ep.system @Q(%n: !pvl.int) {}
    """

    name = "ep.system"
    traits = traits_def(HasParent(ModuleOp), UniqueMembers())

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
                MeshOp,
                MethodOp,
                ProgramOp,
                InBoundsOp,
                pvl.VarOp,
                pvl.IfOp,
                ForOp,
            )
        ]

    @property
    def sorts(self) -> list[sorts.SortOp]:
        return [op for op in self.block.ops if isinstance(op, sorts.SortOp)]

    @property
    def channels(self) -> list[ChannelOp]:
        return [op for op in self.block.ops if isinstance(op, ChannelOp)]

    @property
    def meshes(self) -> list[MeshOp]:
        return [op for op in self.block.ops if isinstance(op, MeshOp)]

    @property
    def methods(self) -> list[MethodOp]:
        return [op for op in self.block.ops if isinstance(op, MethodOp)]

    @property
    def checks(self) -> list[Operation]:
        """The statements that run before any program starts."""
        return [op for op in self.block.ops if isinstance(op, pvl.Statement)]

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
    assembly_format = assembly(f"{sorts.BOUNDS} ^content {sorts.FILTER} `:` type($result)")

    def __init__(self, message: pvl.DataType, content: Body, bounds: Sequence[Value] = ()) -> None:
        self._build(bounds, [region_of(content)], ChannelType(message))

    @property
    def message_type(self) -> pvl.DataType:
        return self.result.type.message

    def verify_(self) -> None:
        self.verify_parts()
        require(self.shape != "general", "cannot have these ranges: that takes an ep.mesh")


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


@operation
class ProgramOp(pvl.ContractedOp):
    """
    What one endpoint does. For a family, the region takes the member's own indices.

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

    @property
    def own(self) -> Sequence[BlockArgument]:
        """The member's own indices."""
        return self.block.args

    def verify_(self) -> None:
        super().verify_()
        require_statements(self.content, [pvl.INT] * sorts.rank(self.sort))
        sorts.require_sort(self, self.sort)


@operation
class MethodOp(pvl.CallableOp):
    """
    One sort's part in a recursive method. Its first parameters are the member's own indices.

        ep.method @again(%n: !pvl.int) { pvl.body {} } {ep.sort = "e"}
    """

    name = "ep.method"
    NEEDS_BODY: ClassVar[bool] = True
    title = attr_def(StringAttr, attr_name="ep.sort")
    traits = traits_def(HasParent(SystemOp))

    def __init__(self, symbol: str, content: Body, sort: Value) -> None:
        super().__init__(symbol, content)
        self.title = StringAttr(sorts.title_of(value_of(sort)))

    @property
    def declaration(self) -> sorts.SortOp:
        assert isinstance(system := self.parent_op(), SystemOp)
        return next(op for op in system.sorts if op.title == self.title)

    @property
    def sort(self) -> SSAValue:
        return self.declaration.value

    @property
    def own(self) -> Sequence[BlockArgument]:
        """The member's own indices."""
        return self.block.args[: sorts.rank(self.sort)]

    def verify_(self) -> None:
        super().verify_()
        require(not self.given, "has no `given` parameters")
        if isinstance(system := self.parent_op(), SystemOp):
            require(any(op.title == self.title for op in system.sorts), "must name a sort")
            wanted = [pvl.INT] * sorts.rank(self.sort)
            require([index.type for index in self.own] == wanted, "must take the own indices first")


Routine = ProgramOp | MethodOp
"""Code that one endpoint runs."""


def routine_of(op: Operation) -> Routine | None:
    outer = op.parent_op()
    while outer is not None and not isinstance(outer, Routine):
        outer = outer.parent_op()
    return outer


class InRoutine(OpTrait):
    def verify(self, op: Operation) -> None:
        if routine_of(op) is None:
            Within(ProgramOp).verify(op)


def _require_end(op: Operation, sort: SSAValue, role: str) -> None:
    if (routine := routine_of(op)) is not None and routine.sort is not sort:
        raise invalid(op, f"{op.name} can only stand in the program of the channel's {role}")


@operation
class CallOp(pvl.Statement):
    """
    Calls a method of the own sort, with the member's own indices first.

        ep.call @S::@deeper(%own, %i)
    """

    name = "ep.call"
    callee = prop_def(SymbolRefAttr)
    arguments = var_operand_def(pvl.ValueType)
    traits = traits_def(Invokes((MethodOp,)), InRoutine())
    assembly_format = assembly("$callee `(` %arguments `)`")

    def __init__(self, callee: MethodOp, arguments: Sequence[Value] = ()) -> None:
        self._build(arguments, callee=callee.reference())

    def verify_(self) -> None:
        module, routine = module_of(self), routine_of(self)
        if module and routine and isinstance(callee := lookup(module, self.callee), MethodOp):
            require(callee.sort is routine.sort, "can only call a method of its own sort")
            own = list(self.arguments[: len(routine.own)])
            require(own == list(routine.own), "must pass the member's own indices first")


@operation
class ForOp(pvl.Statement, CountedOp):
    """
    A counted loop, as in `chor`. If it counts one at a time, it may list windows: ranges of the
    counter outside which a round does nothing, so that a run can skip it.

        ep.for %i within [%i to %j] (%k: !pvl.int) {} if (%l: !pvl.int) {
          %more = pvl.lt %l, %j : !pvl.bool pvl.yield %more
        } do (%c: !pvl.int) {} then (%n: !pvl.int) {
          %one = pvl.constant 1 %next = pvl.add %n, %one : !pvl.int pvl.yield %next
        }
    """

    name = "ep.for"
    start = operand_def(pvl.INT)
    within = var_operand_def(pvl.INT)
    traits = traits_def(Within(SystemOp))
    assembly_format = assembly(f"$start custom<Windows>($within, type($within)) {LOOP}")

    def __init__(
        self,
        start: Value,
        guard: Body,
        step: Body,
        body: Body,
        contract: Body,
        within: Sequence[Value] = (),
    ) -> None:
        self._build([start, *within], loop_regions(guard, step, body, contract))

    @property
    def windows(self) -> Sequence[Bounds]:
        return paired(self.within)

    def verify_(self) -> None:
        super().verify_()
        require(len(self.within) % 2 == 0, "takes a lower and an upper bound for each window")
        require(not self.within or self.count, "has windows, and does not count one at a time")


class ChannelUseOp(pvl.ChoreoOp):
    """An operation whose first operand is a channel."""

    traits = traits_def(InRoutine())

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
        _require_end(self, side.sort, "sender" if sends else "receiver")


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


def _require_destination(place: SSAValue, link: ChannelOp | MeshOp) -> None:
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
class MeshOp(pvl.ChoreoOp):
    """
    A FIFO channel from each endpoint of one sort to each of another. Each use names its partner.

        %r = ep.mesh %F to %e : !ep.channel<!pvl.int>
    """

    name = "ep.mesh"
    senders = operand_def(pvl.RefType | pvl.SeqType)
    receivers = operand_def(pvl.RefType | pvl.SeqType)
    result = result_def(ChannelType)
    traits = traits_def(HasParent(SystemOp))
    assembly_format = assembly("%senders `to` %receivers `:` type($result)")

    def __init__(self, message: pvl.DataType, senders: Value, receivers: Value) -> None:
        self._build([senders, receivers], result=ChannelType(message))

    @property
    def message_type(self) -> pvl.DataType:
        return self.result.type.message

    def verify_(self) -> None:
        for sort in self.operands:
            sorts.require_sort(self, sort)


@operation
class PeerOp(sorts.SideOp):
    """
    The other end of a message. The region yields the message, or the place to write it to.

        ep.peer %F[%j] { pvl.yield %i }
    """

    name = "ep.peer"
    body = region_def("single_block")
    assembly_format = assembly(f"{sorts.TARGET} ^body")

    def __init__(self, sort: Value, indices: Sequence[Value], body: Body | Value) -> None:
        self._build([sort, *indices], [yielding(body)])

    def verify_(self) -> None:
        super().verify_()
        require_yield(self.body, None)


class ExchangeOp(pvl.Statement, sorts.RangedOp):
    """One endpoint's messages on a mesh: for each point, a peer and perhaps an invariant."""

    channel = operand_def(ChannelType)
    bounds = var_operand_def(pvl.INT)
    traits = traits_def(InRoutine())
    assembly_format = assembly(f"%channel {sorts.BOUNDS} ^content {sorts.FILTER}")

    def __init__(
        self, mesh: Value, content: Body, bounds: Sequence[Value] = (), filter: Body | None = None
    ) -> None:
        self._build_ranged([mesh, *bounds], content, filter)

    @property
    def mesh(self) -> MeshOp:
        op = self.channel.owner
        assert isinstance(op, MeshOp)
        return op

    @property
    def peer(self) -> PeerOp:
        op = self._parts()[0]
        assert isinstance(op, PeerOp)
        return op

    @property
    def payload(self) -> SSAValue:
        """The message, or its place."""
        return pvl.yielded(self.peer.body)

    def verify_(self) -> None:
        require(isinstance(self.channel.owner, MeshOp), "takes an ep.mesh")
        self.verify_ranges()
        parts, mesh = self._parts(), self.mesh
        require(
            len(parts) in (1, 2)
            and all(map(isinstance, parts, (PeerOp, ChannelInvariantOp)))
            and parts[-1] is self.content.block.last_op,
            "holds a peer and perhaps an invariant, in that order",
        )
        sends = isinstance(self, SendToOp)
        own, other = mesh.operands if sends else reversed(mesh.operands)
        _require_end(self, own, "sender" if sends else "receiver")
        require(self.peer.sort is other, "its peer must be at the other end of the mesh")
        if invariant := self.invariant:
            require_arguments(
                invariant.body, [mesh.message_type, *map(sorts.member_type, mesh.operands)]
            )


@operation
class SendToOp(ExchangeOp):
    """
    Computes a message for each point of its ranges, then sends each to its peer.

        ep.send_to %grid[%i to %j] (%k: !pvl.int) { ep.peer %F[%k] { pvl.yield %k } }
    """

    name = "ep.send_to"

    def verify_(self) -> None:
        super().verify_()
        require_type(self.payload.type, self.mesh.message_type)


@operation
class ReceiveFromOp(ExchangeOp):
    """
    Waits for a message from the peer of each point of its ranges, then writes them all.

        ep.receive_from %grid {
          ep.peer %F[%j] { %y = pvl.cell %a[%j] : !pvl.place<!pvl.int> pvl.yield %y }
        }
    """

    name = "ep.receive_from"

    def verify_(self) -> None:
        super().verify_()
        _require_destination(self.payload, self.mesh)


@operation
class InBoundsOp(pvl.Statement, sorts.TargetOp):
    """
    Stops a run unless every member of the target exists. In PVL it is an assertion.

        ep.in_bounds %F[%i to %j]
    """

    name = "ep.in_bounds"
    traits = traits_def(Within(SystemOp))
    assembly_format = assembly(sorts.TARGET)

    def __init__(self, sort: Value, indices: Sequence[sorts.Index] = ()) -> None:
        self._build_target(sort, indices)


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
        MethodOp,
        CallOp,
        ForOp,
        SendOp,
        ReceiveOp,
        ScatterOp,
        GatherOp,
        FindSenderOp,
        MeshOp,
        PeerOp,
        SendToOp,
        ReceiveFromOp,
        InBoundsOp,
    ],
    [ChannelType],
)
