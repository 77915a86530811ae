"""The statements of sequential PVL."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from xdsl.ir import Block, Operation, SSAValue
from xdsl.irdl import (
    operand_def,
    opt_operand_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.traits import NoTerminator

from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    STATEMENTS,
    VALUE,
    Body,
    ChoreoOp,
    Kinds,
    Statement,
    Value,
    region_of,
    require,
    require_statements,
    require_type,
    require_yield,
    value_of,
    yielded,
    yielding,
)
from choreo_dialect.pvl.expressions import RESULT, place_of
from choreo_dialect.pvl.hooks import Simplifies
from choreo_dialect.pvl.specifications import (
    ClauseOp,
    ContextEverywhereOp,
    ContextOp,
    DecreasesOp,
    EnsuresOp,
    FormulaOp,
    LoopInvariantOp,
    RequiresOp,
)
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import (
    BOOL,
    INT,
    LABEL,
    DataType,
    PlaceType,
    RefType,
    ValueType,
    element_of,
)


@operation
class VarOp(Statement):
    """
    Declares a local variable.

        %r = pvl.var %i : !pvl.place<!pvl.int>
    """

    name = "pvl.var"
    initial = opt_operand_def(ValueType)
    result = result_def(PlaceType)
    assembly_format = assembly("%initial" + RESULT)

    def __init__(self, initial: Value | None = None, type: DataType | None = None) -> None:
        """It has `type`, or else that of its initial value."""
        operands = [] if initial is None else [value_of(initial)]
        require(type is not None or operands, "a variable needs a type or an initial value")
        self._build(operands, result=place_of(type or operands[0].type))

    def verify_(self) -> None:
        if self.initial is not None:
            require_type(self.initial.type, self.result.type.element)


@operation
class WriteOp(Statement):
    """
    Assigns to a variable, a field or an array cell.

        pvl.write %x, %i
    """

    name = "pvl.write"
    place = operand_def(PlaceType)
    value = operand_def(ValueType)
    assembly_format = assembly("%place `,` %value")

    def __init__(self, place: Value, value: Value) -> None:
        self._build([place, value])

    def verify_(self) -> None:
        require_type(self.value.type, element_of(self.place.type))


@operation
class ReturnOp(Statement):
    """
    Leaves a method, with its result if it has one.

        pvl.return()
    """

    name = "pvl.return"
    value = opt_operand_def(ValueType)
    assembly_format = assembly("`(` %value `)`")

    def __init__(self, value: Value | None = None) -> None:
        self._build([] if value is None else [value])


@operation
class LabelOp(Statement):
    """
    Remembers the heap for `pvl.old`.

        %r = pvl.label
    """

    name = "pvl.label"
    result = result_def(LABEL)
    assembly_format = assembly("")

    def __init__(self) -> None:
        self._build(result=LABEL)


class ProofStepOp(Statement, FormulaOp):
    """A statement that only a proof executes."""

    traits = traits_def(Simplifies())


@operation
class AssertOp(ProofStepOp):
    """
    Has to be proved.

        pvl.assert { pvl.yield %p }
    """

    name = "pvl.assert"


@operation
class AssumeOp(ProofStepOp):
    """
    Is taken as true.

        pvl.assume { pvl.yield %p }
    """

    name = "pvl.assume"

    def verify_(self) -> None:
        require_yield(self.body, BOOL)


@operation
class InhaleOp(ProofStepOp):
    """
    Is taken as true, and its permissions are gained.

        pvl.inhale { pvl.yield %p }
    """

    name = "pvl.inhale"


@operation
class ExhaleOp(ProofStepOp):
    """
    Has to be proved, and its permissions are given up.

        pvl.exhale { pvl.yield %p }
    """

    name = "pvl.exhale"


@operation
class FoldOp(ProofStepOp):
    """
    Trades a predicate's body for its instance.

        pvl.fold { %r = pvl.apply @C::@state(%o) : !pvl.resource pvl.yield %r }
    """

    name = "pvl.fold"


@operation
class UnfoldOp(ProofStepOp):
    """
    Trades a predicate's instance for its body.

        pvl.unfold { %r = pvl.apply @C::@state(%o) : !pvl.resource pvl.yield %r }
    """

    name = "pvl.unfold"


class SyncOp(Statement):
    """A step on an object's lock or thread."""

    subject = operand_def(RefType)
    assembly_format = assembly("%subject")

    def __init__(self, subject: Value) -> None:
        self._build([subject])


@operation
class LockOp(SyncOp):
    """
    Takes the object's lock, and gains its invariant.

        pvl.lock %o
    """

    name = "pvl.lock"


@operation
class UnlockOp(SyncOp):
    """
    Gives up the lock and its invariant.

        pvl.unlock %o
    """

    name = "pvl.unlock"


@operation
class WaitOp(SyncOp):
    """
    Gives up the lock until it is notified.

        pvl.wait %o
    """

    name = "pvl.wait"


@operation
class NotifyOp(SyncOp):
    """
    Wakes a thread that waits on the object.

        pvl.notify %o
    """

    name = "pvl.notify"


@operation
class CommitOp(SyncOp):
    """
    Gives the lock its invariant for the first time.

        pvl.commit %o
    """

    name = "pvl.commit"


@operation
class ForkOp(SyncOp):
    """
    Starts the object's `run`.

        pvl.fork %o
    """

    name = "pvl.fork"


@operation
class JoinOp(SyncOp):
    """
    Waits for the object's `run` to end.

        pvl.join %o
    """

    name = "pvl.join"


@operation
class IfOp(Statement):
    """
    A branch.

        pvl.if %p { pvl.write %x, %i } else {}
    """

    name = "pvl.if"
    condition = operand_def(BOOL)
    then = region_def("single_block")
    otherwise = region_def("single_block")
    traits = traits_def(NoTerminator(), Simplifies())
    assembly_format = assembly("$condition ^then `else` ^otherwise")

    def __init__(self, condition: Value, then: Body, otherwise: Body = ()) -> None:
        self._build([condition], [region_of(then), region_of(otherwise)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [STATEMENTS]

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

    def __init__(self, guard: Body | Value, body: Body, contract: Body = ()) -> None:
        self._build([], [region_of(contract), yielding(guard), region_of(body)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(LoopInvariantOp, DecreasesOp), VALUE, STATEMENTS]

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


@operation
class WhileOp(Statement, LoopOp):
    """
    A loop: its invariants and measure, its guard, and its body.

        pvl.while {} if { pvl.yield %p } do { pvl.write %x, %i }
    """

    name = "pvl.while"
    traits = traits_def(Simplifies())


@operation
class BodyOp(ChoreoOp):
    """
    The statements that follow a contract.

        pvl.method @n() { pvl.body {} }
    """

    name = "pvl.body"
    body = region_def("single_block")
    traits = traits_def(NoTerminator())
    assembly_format = assembly("^body")

    def __init__(self, body: Body = ()) -> None:
        self._build([], [region_of(body)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [STATEMENTS]

    def verify_(self) -> None:
        require_statements(self.body)
        require_last(self)


def require_last(op: Operation) -> None:
    if op.next_op is not None:
        raise invalid(op, f"{op.name} must come last")


CONTRACT: Kinds = (RequiresOp, EnsuresOp, ContextOp)


class ContractedOp(ChoreoOp):
    """An operation whose one region holds the clauses of a contract, and then a body."""

    NEEDS_BODY: ClassVar[bool] = False
    content = region_def("single_block")
    traits = traits_def(NoTerminator())

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(*CONTRACT, ContextEverywhereOp, BodyOp)]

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


@operation
class ParOp(Statement, ContractedOp):
    """
    Runs its body in parallel, once for each value of its binders. Each has a range.

        pvl.par [%i to %j] (%k: !pvl.int) { pvl.body {} }
    """

    name = "pvl.par"
    NEEDS_BODY: ClassVar[bool] = True
    bounds = var_operand_def(INT)
    assembly_format = assembly("` ` `` custom<Indices>($bounds, type($bounds)) ^content")

    def __init__(self, bounds: Sequence[Value], content: Body) -> None:
        """A lower and an upper bound for each argument of `content`."""
        self._build(bounds, [region_of(content)])

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(*CONTRACT, BodyOp)]

    def ranges(self) -> list[tuple[SSAValue, SSAValue, SSAValue]]:
        """Each binder, with its lower and upper bound."""
        return list(zip(self.block.args, self.bounds[::2], self.bounds[1::2], strict=True))

    def verify_(self) -> None:
        super().verify_()
        require(len(self.bounds) % 2 == 0, "takes a lower and an upper bound for each binder")
        require_statements(self.content, [INT] * (len(self.bounds) // 2))
