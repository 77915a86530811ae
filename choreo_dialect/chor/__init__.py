"""The `chor` dialect: what is choreographic. See `docs/dialects/chor.md`."""

from __future__ import annotations

from typing import ClassVar

from xdsl.dialects.builtin import ModuleOp, SymbolRefAttr
from xdsl.ir import Dialect, SSAValue
from xdsl.irdl import (
    irdl_op_definition,
    opt_result_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import HasParent, NoTerminator, SymbolTable

from choreo_dialect import pvl, sorts
from choreo_dialect.pvl.base import require, require_statements, require_yield
from choreo_dialect.pvl.syntax import assembly


@irdl_op_definition
class ChoreographyOp(pvl.CallableOp):
    """A protocol: its parameters and contract, its endpoints, its methods, and `run` last."""

    name = "chor.choreography"
    traits = traits_def(HasParent(ModuleOp), SymbolTable())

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

    def verify_(self) -> None:
        super().verify_()
        runs = [op for op in self.block.ops if isinstance(op, RunOp)]
        require(runs == [self.block.last_op], "must end in its one chor.run")
        require(not self.given, "has no `given` parameters")


@irdl_op_definition
class EndpointOp(sorts.EndpointBase):
    name = "chor.endpoint"
    traits = traits_def(HasParent(ChoreographyOp))


@irdl_op_definition
class FamilyOp(sorts.FamilyBase):
    name = "chor.family"
    traits = traits_def(HasParent(ChoreographyOp))


@irdl_op_definition
class RunOp(pvl.ContractedOp):
    """What the endpoints do, with its contract."""

    name = "chor.run"
    NEEDS_BODY: ClassVar[bool] = True
    traits = traits_def(HasParent(ChoreographyOp))
    assembly_format = assembly("^content")

    def verify_(self) -> None:
        super().verify_()
        require_statements(self.content)


@irdl_op_definition
class MethodOp(pvl.CallableOp):
    """A piece of a choreography, with pure parameters."""

    name = "chor.method"
    NEEDS_BODY: ClassVar[bool] = True
    traits = traits_def(HasParent(ChoreographyOp))

    def verify_(self) -> None:
        super().verify_()
        require(not self.given, "has no `given` parameters")


class StepOp(pvl.ChoreoOp):
    """A statement of a choreography."""


@irdl_op_definition
class CallOp(StepOp):
    name = "chor.call"
    callee = prop_def(SymbolRefAttr)
    arguments = var_operand_def(pvl.ValueType)
    assembly_format = assembly("$callee `(` %arguments `)`")


@irdl_op_definition
class AtOp(StepOp, sorts.TargetOp):
    """One assignment or method call, executed by each endpoint of the target."""

    name = "chor.at"
    body = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly(f"{sorts.TARGET} ^body")

    @property
    def action(self) -> pvl.WriteOp | pvl.CallOp:
        op = self.body.block.last_op
        assert isinstance(op, pvl.WriteOp | pvl.CallOp)
        return op

    def verify_(self) -> None:
        super().verify_()
        last = self.body.block.last_op
        require(isinstance(last, pvl.WriteOp | pvl.CallOp), "must end in pvl.write or pvl.call")


@irdl_op_definition
class CommunicateOp(StepOp, sorts.LinkOp):
    """All of its messages are read before any is written."""

    name = "chor.communicate"
    assembly_format = assembly(f"{sorts.BOUNDS} ^content")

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


@irdl_op_definition
class SenderOp(sorts.SenderBase):
    """Who sends. The region yields the message."""

    name = "chor.sender"
    body = region_def("single_block")
    traits = traits_def(HasParent(CommunicateOp))
    assembly_format = assembly(f"{sorts.TARGET} ^body")


@irdl_op_definition
class ReceiverOp(sorts.ReceiverBase):
    """Who receives. The region yields the place to write."""

    name = "chor.receiver"
    body = region_def("single_block")
    traits = traits_def(HasParent(CommunicateOp))
    assembly_format = assembly(f"{sorts.TARGET} ^body")

    def verify_(self) -> None:
        super().verify_()
        require_yield(self.body, None)
        place = pvl.yielded(self.body).owner
        require(isinstance(place, pvl.HeapPlaceOp), "must yield a field or an array cell")


@irdl_op_definition
class ChannelInvariantOp(sorts.InvariantBase):
    name = "chor.channel_invariant"
    traits = traits_def(HasParent(CommunicateOp))


@irdl_op_definition
class IfOp(StepOp):
    """Each endpoint that takes part evaluates its own share of the guard."""

    name = "chor.if"
    guard = region_def("single_block")
    then = region_def("single_block")
    otherwise = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly("^guard `then` ^then `else` ^otherwise")

    @property
    def condition(self) -> SSAValue:
        return pvl.yielded(self.guard)

    def verify_(self) -> None:
        require_yield(self.guard, pvl.BOOL)
        require_statements(self.then)
        require_statements(self.otherwise)


@irdl_op_definition
class WhileOp(StepOp, pvl.LoopOp):
    name = "chor.while"


BranchOp = IfOp | WhileOp


@irdl_op_definition
class ExprOp(pvl.Expression, sorts.TargetOp):
    """`(\\endpoint target; E)`: each endpoint of the target evaluates `E` in its own memory."""

    name = "chor.expr"
    # Who evaluates a guard matters even where the value does not.
    EFFECTS: ClassVar[int] = pvl.FAILS
    body = region_def("single_block")
    result = result_def(pvl.ValueType)
    assembly_format = assembly(f"{sorts.TARGET} ^body `:` type($result)")

    def verify_(self) -> None:
        super().verify_()
        require_yield(self.body, self.result.type, None)
        if self.is_range:
            require(pvl.assignable(self.result.type, pvl.RESOURCE), "on a range is a formula")


@irdl_op_definition
class GlobalOp(pvl.Expression):
    """`(\\chor E)`: a formula over everyone's memory, which no endpoint program sees."""

    name = "chor.global"
    EFFECTS: ClassVar[int] = pvl.FAILS
    body = region_def("single_block")
    result = result_def(pvl.ValueType)
    assembly_format = assembly("^body `:` type($result)")

    def verify_(self) -> None:
        require(pvl.assignable(self.result.type, pvl.RESOURCE), "is a formula")
        require_yield(self.body, self.result.type)


@irdl_op_definition
class ConfinedOp(pvl.Expression, sorts.TargetOp):
    """
    Code that may use only the permissions of one endpoint. It yields a value, or holds
    statements. The CP rules make it, and confinement removes it.
    """

    name = "chor.confined"
    EFFECTS: ClassVar[int] = pvl.FAILS
    MAY_RANGE: ClassVar[bool] = False
    body = region_def("single_block")
    result = opt_result_def(pvl.ValueType)
    traits = traits_def(NoTerminator())
    assembly_format = assembly(f"{sorts.TARGET} ^body (`:` type($result)^)?")

    def verify_(self) -> None:
        super().verify_()
        if self.result is None:
            require_statements(self.body)
        else:
            require_yield(self.body, self.result.type)


CHOR = Dialect(
    "chor",
    [
        ChoreographyOp,
        EndpointOp,
        FamilyOp,
        RunOp,
        MethodOp,
        CallOp,
        AtOp,
        CommunicateOp,
        SenderOp,
        ReceiverOp,
        ChannelInvariantOp,
        IfOp,
        WhileOp,
        ExprOp,
        GlobalOp,
        ConfinedOp,
    ],
)
