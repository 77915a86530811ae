"""The statements of sequential PVL."""

from __future__ import annotations

from typing import ClassVar

from xdsl.ir import Block, Operation, SSAValue
from xdsl.irdl import (
    irdl_op_definition,
    operand_def,
    opt_operand_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import NoTerminator

from choreo_dialect.pvl.base import (
    ChoreoOp,
    Simplifies,
    Statement,
    require,
    require_statements,
    require_type,
    require_yield,
    yielded,
)
from choreo_dialect.pvl.expressions import RESULT
from choreo_dialect.pvl.specifications import ClauseOp, DecreasesOp, FormulaOp, LoopInvariantOp
from choreo_dialect.pvl.syntax import assembly
from choreo_dialect.pvl.types import BOOL, INT, LABEL, PlaceType, RefType, ValueType, element_of


@irdl_op_definition
class VarOp(Statement):
    """Declares a local variable."""

    name = "pvl.var"
    initial = opt_operand_def(ValueType)
    result = result_def(PlaceType)
    assembly_format = assembly("%initial" + RESULT)

    def verify_(self) -> None:
        if self.initial is not None:
            require_type(self.initial.type, self.result.type.element)


@irdl_op_definition
class WriteOp(Statement):
    name = "pvl.write"
    place = operand_def(PlaceType)
    value = operand_def(ValueType)
    assembly_format = assembly("%place `,` %value")

    def verify_(self) -> None:
        require_type(self.value.type, element_of(self.place.type))


@irdl_op_definition
class ReturnOp(Statement):
    name = "pvl.return"
    value = opt_operand_def(ValueType)
    assembly_format = assembly("`(` %value `)`")


@irdl_op_definition
class LabelOp(Statement):
    """Remembers the heap for `pvl.old`."""

    name = "pvl.label"
    result = result_def(LABEL)
    assembly_format = assembly("")


class ProofStepOp(Statement, FormulaOp):
    """A statement that only a proof executes."""

    traits = traits_def(Simplifies())


@irdl_op_definition
class AssertOp(ProofStepOp):
    name = "pvl.assert"


@irdl_op_definition
class AssumeOp(ProofStepOp):
    name = "pvl.assume"

    def verify_(self) -> None:
        require_yield(self.body, BOOL)


@irdl_op_definition
class InhaleOp(ProofStepOp):
    name = "pvl.inhale"


@irdl_op_definition
class ExhaleOp(ProofStepOp):
    name = "pvl.exhale"


@irdl_op_definition
class FoldOp(ProofStepOp):
    name = "pvl.fold"


@irdl_op_definition
class UnfoldOp(ProofStepOp):
    name = "pvl.unfold"


class SyncOp(Statement):
    """A step on an object's lock or thread."""

    subject = operand_def(RefType)
    assembly_format = assembly("%subject")


@irdl_op_definition
class LockOp(SyncOp):
    name = "pvl.lock"


@irdl_op_definition
class UnlockOp(SyncOp):
    name = "pvl.unlock"


@irdl_op_definition
class WaitOp(SyncOp):
    name = "pvl.wait"


@irdl_op_definition
class NotifyOp(SyncOp):
    name = "pvl.notify"


@irdl_op_definition
class CommitOp(SyncOp):
    name = "pvl.commit"


@irdl_op_definition
class ForkOp(SyncOp):
    name = "pvl.fork"


@irdl_op_definition
class JoinOp(SyncOp):
    name = "pvl.join"


@irdl_op_definition
class IfOp(Statement):
    name = "pvl.if"
    condition = operand_def(BOOL)
    then = region_def("single_block")
    otherwise = region_def("single_block")
    traits = traits_def(NoTerminator(), Simplifies())
    assembly_format = assembly("$condition ^then `else` ^otherwise")

    def verify_(self) -> None:
        for region in self.regions:
            require_statements(region)


class LoopOp(ChoreoOp):
    """A loop. Its first region holds its invariants and its measure."""

    contract = region_def("single_block")
    guard = region_def("single_block")
    body = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly("^contract `if` ^guard `do` ^body")

    @property
    def invariants(self) -> list[LoopInvariantOp]:
        return [op for op in self.contract.block.ops if isinstance(op, LoopInvariantOp)]

    @property
    def measure(self) -> list[DecreasesOp]:
        return [op for op in self.contract.block.ops if isinstance(op, DecreasesOp)]

    @property
    def condition(self) -> SSAValue:
        return yielded(self.guard)

    def verify_(self) -> None:
        require_statements(self.contract)
        require_yield(self.guard, BOOL)
        require_statements(self.body)


@irdl_op_definition
class WhileOp(Statement, LoopOp):
    name = "pvl.while"
    traits = traits_def(Simplifies())


@irdl_op_definition
class BodyOp(ChoreoOp):
    """The statements that follow a contract."""

    name = "pvl.body"
    body = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly("^body")

    def verify_(self) -> None:
        require_statements(self.body)


class ContractedOp(ChoreoOp):
    """An operation whose one region holds the clauses of a contract, and then a body."""

    NEEDS_BODY: ClassVar[bool] = False
    content = region_def("single_block")
    traits = traits_def(NoTerminator())

    @property
    def block(self) -> Block:
        return self.content.block

    def children(self) -> list[Operation]:
        return list(self.content.block.ops)

    @property
    def clauses(self) -> list[ClauseOp]:
        return [op for op in self.block.ops if isinstance(op, ClauseOp)]

    @property
    def preconditions(self) -> list[ClauseOp]:
        return [clause for clause in self.clauses if clause.BEFORE]

    @property
    def postconditions(self) -> list[ClauseOp]:
        return [clause for clause in self.clauses if clause.AFTER]

    @property
    def statements(self) -> Block | None:
        """The body, or `None` if it is abstract."""
        last = self.block.last_op
        return last.body.block if isinstance(last, BodyOp) else None

    @property
    def body(self) -> Block:
        statements = self.statements
        assert statements is not None
        return statements

    def verify_(self) -> None:
        require_statements(self.content, None)
        require(self.statements is not None or not self.NEEDS_BODY, "must end in pvl.body")


@irdl_op_definition
class ParOp(Statement, ContractedOp):
    """Runs its body in parallel, once for each value of its binders. Each has a range."""

    name = "pvl.par"
    NEEDS_BODY: ClassVar[bool] = True
    bounds = var_operand_def(INT)
    assembly_format = assembly("` ` `` custom<Indices>($bounds, type($bounds)) ^content")

    def ranges(self) -> list[tuple[SSAValue, SSAValue, SSAValue]]:
        """Each binder, with its lower and upper bound."""
        return list(zip(self.block.args, self.bounds[::2], self.bounds[1::2], strict=True))

    def verify_(self) -> None:
        super().verify_()
        require(len(self.bounds) % 2 == 0, "takes a lower and an upper bound for each binder")
        require_statements(self.content, [INT] * (len(self.bounds) // 2))
