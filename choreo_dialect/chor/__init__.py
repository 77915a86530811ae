"""The `chor` dialect: what is choreographic. See `docs/dialects/chor.md`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from xdsl.dialects.builtin import DenseArrayBase, ModuleOp, SymbolRefAttr, i64
from xdsl.ir import BlockArgument, Dialect, SSAValue
from xdsl.irdl import (
    operand_def,
    opt_attr_def,
    opt_region_def,
    opt_result_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import HasParent, NoTerminator

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    STATEMENTS,
    VALUE,
    Body,
    Kinds,
    Value,
    Within,
    region_of,
    require,
    require_statements,
    require_type,
    require_yield,
    value_of,
    yielded,
    yielding,
)
from choreo_dialect.pvl.declarations import UniqueMembers
from choreo_dialect.pvl.statements import CONTRACT
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.uses import Invokes, require_value
from choreo_dialect.sorts.counting import LOOP, CountedOp
from choreo_dialect.sorts.ranges import filter_regions


@operation
class ChoreographyOp(pvl.CallableOp):
    """
    A protocol: its parameters and contract, its endpoints, its methods, and `run` last.

        chor.choreography @Q(%n: !pvl.int) { chor.run { pvl.body {} } }
    """

    name = "chor.choreography"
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
                MethodOp,
                RunOp,
            )
        ]

    @property
    def sorts(self) -> list[sorts.SortOp]:
        return [op for op in self.block.ops if isinstance(op, sorts.SortOp)]

    @property
    def methods(self) -> list[MethodOp]:
        return [op for op in self.block.ops if isinstance(op, MethodOp)]

    @property
    def run(self) -> RunOp:
        op = self.block.last_op
        assert isinstance(op, RunOp)
        return op

    @property
    def routines(self) -> list[MethodOp | RunOp]:
        return [*self.methods, self.run]

    def verify_(self) -> None:
        super().verify_()
        runs = [op for op in self.block.ops if isinstance(op, RunOp)]
        require(runs == [self.block.last_op], "must end in its one chor.run")
        require(not self.given, "has no `given` parameters")


@operation
class EndpointOp(sorts.EndpointBase):
    """
    Declares an endpoint. The region makes its object.

        %b = chor.endpoint "b" {
          %new = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %new
        } : !pvl.ref<@C>
    """

    name = "chor.endpoint"
    traits = traits_def(HasParent(ChoreographyOp))


@operation
class FamilyOp(sorts.FamilyBase):
    """
    Declares a family, with a size for each index. The region makes the member at an index.

        %G = chor.family "G"[%i] (%k: !pvl.int) {
          %new = pvl.new @C::@constructor() : !pvl.ref<@C> pvl.yield %new
        } : !pvl.seq<!pvl.ref<@C>>
    """

    name = "chor.family"
    traits = traits_def(HasParent(ChoreographyOp))


@operation
class RunOp(pvl.ContractedOp):
    """
    What the endpoints do, with its contract.

        chor.choreography @Q() { chor.run { pvl.body {} } }
    """

    name = "chor.run"
    NEEDS_BODY: ClassVar[bool] = True
    traits = traits_def(HasParent(ChoreographyOp))
    assembly_format = assembly("^content")

    def __init__(self, content: Body) -> None:
        self._build([], [region_of(content)])

    def verify_(self) -> None:
        super().verify_()
        require_statements(self.content)


@operation
class MethodOp(pvl.CallableOp):
    """
    A piece of a choreography. Its parameters are pure, except those in `chor.roles`.

        chor.method @again(%n: !pvl.int) { pvl.body {} }
    """

    name = "chor.method"
    NEEDS_BODY: ClassVar[bool] = True
    role_positions = opt_attr_def(DenseArrayBase, attr_name=sorts.ROLES)
    traits = traits_def(HasParent(ChoreographyOp))

    @property
    def roles(self) -> list[BlockArgument]:
        """The parameters that stand for an endpoint."""
        return [parameter for parameter in self.parameters if sorts.is_role(parameter)]

    @roles.setter
    def roles(self, parameters: Sequence[BlockArgument]) -> None:
        self.attributes.pop(sorts.ROLES, None)
        if parameters:
            positions = [parameter.index for parameter in parameters]
            self.attributes[sorts.ROLES] = DenseArrayBase.from_list(i64, positions)

    def verify_(self) -> None:
        super().verify_()
        require(not self.given, "has no `given` parameters")
        require(
            len(self.roles) == len(self.role_positions or ())
            and all(isinstance(role.type, pvl.RefType) for role in self.roles),
            "each of its roles must be a parameter that is an object",
        )


class StepOp(pvl.Statement):
    """A statement of a choreography."""

    traits = traits_def(Within(ChoreographyOp))


@operation
class LetOp(StepOp):
    """
    A pure variable. Each endpoint that is present works it out for itself.

        %r = chor.let %i : !pvl.int
    """

    name = "chor.let"
    value = operand_def(pvl.ValueType)
    result = result_def(pvl.DataType)
    assembly_format = assembly("%value `:` type($result)")

    def __init__(self, value: Value, type: pvl.DataType | None = None) -> None:
        self._build([value], result=type or value_of(value).type)

    def verify_(self) -> None:
        require_type(self.value.type, self.result.type)


@operation
class CallOp(StepOp):
    """
    Calls a method of its own choreography.

        chor.call @P::@step(%i)
    """

    name = "chor.call"
    callee = prop_def(SymbolRefAttr)
    arguments = var_operand_def(pvl.ValueType)
    traits = traits_def(Invokes((MethodOp,)))
    assembly_format = assembly("$callee `(` %arguments `)`")

    def __init__(self, callee: MethodOp, arguments: Sequence[Value] = ()) -> None:
        self._build(arguments, callee=callee.reference())

    def verify_(self) -> None:
        own = Within(ChoreographyOp).get_ancestor(self)
        if isinstance(own, ChoreographyOp) and own.sym_name != self.callee.root_reference:
            raise invalid(self, f"{self.name} calls a method of another choreography")


@operation
class AtOp(StepOp, sorts.TargetOp):
    """
    One assignment or method call, executed by each endpoint of the target.

        chor.at %e { %y = pvl.field_of %e, @C::@x : !pvl.place<!pvl.int> pvl.write %y, %i }
    """

    name = "chor.at"
    body = region_def("single_block")
    filter = opt_region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly(f"{sorts.TARGET} ^body {sorts.FILTER}")

    def __init__(
        self, sort: Value, indices: Sequence[sorts.Index], body: Body, filter: Body | None = None
    ) -> None:
        self._build_target(sort, indices, [region_of(body), *filter_regions(filter)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(pvl.Expression, pvl.WriteOp), VALUE]

    @property
    def action(self) -> pvl.WriteOp | pvl.CallOp:
        op = self.body.block.last_op
        assert isinstance(op, pvl.WriteOp | pvl.CallOp)
        return op

    def verify_(self) -> None:
        super().verify_()
        last = self.body.block.last_op
        require(isinstance(last, pvl.WriteOp | pvl.CallOp), "must end in pvl.write or pvl.call")


@operation
class CommunicateOp(StepOp, sorts.LinkOp):
    """
    One message or, with ranges, one for each point. All are read before any is written.

        chor.communicate [%i to %j] (%k: !pvl.int) {
          chor.sender %F[%k] { pvl.yield %k }
          chor.receiver %e { %y = pvl.cell %a[%k] : !pvl.place<!pvl.int> pvl.yield %y }
        }
    """

    name = "chor.communicate"
    assembly_format = assembly(f"{sorts.BOUNDS} ^content {sorts.FILTER}")

    def __init__(
        self, content: Body, bounds: Sequence[Value] = (), filter: Body | None = None
    ) -> None:
        self._build_ranged(bounds, content, filter)

    @property
    def message(self) -> SSAValue:
        return pvl.yielded(self.sender.regions[0])

    @property
    def destination(self) -> SSAValue:
        return pvl.yielded(self.receiver.regions[0])

    @property
    def message_type(self) -> pvl.DataType:
        return pvl.element_of(self.destination.type)

    def verify_(self) -> None:
        self.verify_parts()
        require_yield(self.sender.regions[0], self.message_type)


@operation
class SenderOp(sorts.SenderBase):
    """
    Who sends. The region yields the message.

        chor.sender %F[%j] { pvl.yield %i }
    """

    name = "chor.sender"
    body = region_def("single_block")
    traits = traits_def(HasParent(CommunicateOp))
    assembly_format = assembly(f"{sorts.TARGET} ^body")

    def __init__(self, sort: Value, indices: Sequence[Value], message: Body | Value) -> None:
        self._build([sort, *indices], [yielding(message)])


@operation
class ReceiverOp(sorts.ReceiverBase):
    """
    Who receives. The region yields the place to write.

        chor.receiver %e { %y = pvl.field_of %e, @C::@x : !pvl.place<!pvl.int> pvl.yield %y }
    """

    name = "chor.receiver"
    body = region_def("single_block")
    traits = traits_def(HasParent(CommunicateOp))
    assembly_format = assembly(f"{sorts.TARGET} ^body")

    def __init__(self, sort: Value, indices: Sequence[Value], place: Body | Value) -> None:
        self._build([sort, *indices], [yielding(place)])

    def verify_(self) -> None:
        super().verify_()
        require_yield(self.body, None)
        place = pvl.yielded(self.body).owner
        require(isinstance(place, pvl.HeapPlaceOp), "must yield a field or an array cell")


@operation
class ChannelInvariantOp(sorts.InvariantBase):
    """
    What the sender gives up and the receiver gains with each message.

        chor.channel_invariant (%msg: !pvl.int, %from: !pvl.ref<@C>, %to: !pvl.ref<@C>) {
          pvl.yield %p
        }
    """

    name = "chor.channel_invariant"
    traits = traits_def(HasParent(CommunicateOp))


@operation
class IfOp(StepOp):
    """
    Each endpoint that takes part evaluates its own share of the guard.

        chor.if { pvl.yield %p } then {} else {}
    """

    name = "chor.if"
    guard = region_def("single_block")
    then = region_def("single_block")
    otherwise = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly("^guard `then` ^then `else` ^otherwise")

    def __init__(self, guard: Body | Value, then: Body, otherwise: Body = ()) -> None:
        self._build([], [yielding(guard), region_of(then), region_of(otherwise)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [VALUE, STATEMENTS]

    @property
    def condition(self) -> SSAValue:
        return pvl.yielded(self.guard)

    def verify_(self) -> None:
        require_yield(self.guard, pvl.BOOL)
        require_statements(self.then)
        require_statements(self.otherwise)


@operation
class WhileOp(StepOp, pvl.LoopOp):
    """
    A loop whose guard is shared out like that of `chor.if`.

        chor.while {} if { pvl.yield %p } do {}
    """

    name = "chor.while"


@operation
class ForOp(StepOp, CountedOp):
    """
    A counted loop, which everyone present goes round. The last region yields the next value.

        chor.for %i (%k: !pvl.int) {} if (%l: !pvl.int) { pvl.yield %p }
        do (%c: !pvl.int) {} then (%n: !pvl.int) { pvl.yield %j }
    """

    name = "chor.for"
    assembly_format = assembly(f"$start {LOOP}")


BranchOp = IfOp | WhileOp | ForOp


@operation
class ExprOp(pvl.Expression, sorts.TargetOp):
    """
    `(\\endpoint target; E)`: each endpoint of the target evaluates `E` in its own memory.

        %r = chor.expr %F[%i to %j] (%k: !pvl.int) { pvl.yield %p } : !pvl.bool
    """

    name = "chor.expr"
    # Who evaluates a guard matters even where the value does not.
    EFFECTS: ClassVar[int] = pvl.FAILS
    body = region_def("single_block")
    filter = opt_region_def("single_block")
    result = result_def(pvl.ValueType)
    traits = traits_def(Within(ChoreographyOp))
    assembly_format = assembly(f"{sorts.TARGET} ^body {sorts.FILTER} `:` type($result)")

    def __init__(
        self,
        sort: Value,
        indices: Sequence[sorts.Index],
        body: Body | Value,
        filter: Body | None = None,
    ) -> None:
        region = yielding(body)
        self._build_target(sort, indices, [region, *filter_regions(filter)], yielded(region).type)

    def verify_(self) -> None:
        super().verify_()
        require_yield(self.body, self.result.type, None)
        if self.is_range:
            require(pvl.assignable(self.result.type, pvl.RESOURCE), "on a range is a formula")


@operation
class GlobalOp(pvl.Expression):
    """
    `(\\chor E)`: a formula over everyone's memory, which no endpoint program sees.

        %r = chor.global { pvl.yield %p } : !pvl.bool
    """

    name = "chor.global"
    EFFECTS: ClassVar[int] = pvl.FAILS
    body = region_def("single_block")
    result = result_def(pvl.ValueType)
    assembly_format = assembly("^body `:` type($result)")

    def __init__(self, body: Body | Value) -> None:
        region = yielding(body)
        self._build([], [region], yielded(region).type)

    def verify_(self) -> None:
        require(pvl.assignable(self.result.type, pvl.RESOURCE), "is a formula")
        require_yield(self.body, self.result.type)


@operation
class ConfinedOp(pvl.Expression, sorts.TargetOp):
    """
    Code that may use only the permissions of one endpoint. It yields a value, or holds statements.
    The CP rules make it, and confinement removes it.

        %r = chor.confined %e { pvl.yield %i } : !pvl.int
    """

    name = "chor.confined"
    EFFECTS: ClassVar[int] = pvl.FAILS
    MAY_RANGE: ClassVar[bool] = False
    body = region_def("single_block")
    result = opt_result_def(pvl.ValueType)
    traits = traits_def(NoTerminator())
    assembly_format = assembly(f"{sorts.TARGET} ^body (`:` type($result)^)?")

    def __init__(self, sort: Value, indices: Sequence[Value], body: Body) -> None:
        """It has a result if `body` ends in `pvl.yield`."""
        region = region_of(body)
        has_value = isinstance(region.block.last_op, pvl.YieldOp)
        self._build([sort, *indices], [region], yielded(region).type if has_value else None)

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(*STATEMENTS, pvl.YieldOp)]

    def verify_(self) -> None:
        super().verify_()
        require_value(self)
        if self.result is None:
            require_statements(self.body)
            return
        require_yield(self.body, self.result.type)
        for inner in self.body.block.ops:
            if not isinstance(inner, VALUE):
                raise invalid(inner, f"{inner.name} cannot be a part of an expression")

    def verify_sort(self) -> None:
        """After CP a sort is a parameter, so any object will do."""
        if not isinstance(sorts.member_type(self.sort), pvl.RefType):
            raise invalid(self, f"{self.name} must be confined to an object")


CHOR = Dialect(
    "chor",
    [
        ChoreographyOp,
        EndpointOp,
        FamilyOp,
        RunOp,
        MethodOp,
        LetOp,
        CallOp,
        AtOp,
        CommunicateOp,
        SenderOp,
        ReceiverOp,
        ChannelInvariantOp,
        IfOp,
        WhileOp,
        ForOp,
        ExprOp,
        GlobalOp,
        ConfinedOp,
    ],
)
