"""The expressions and clauses that only a proof looks at."""

from __future__ import annotations

from typing import ClassVar

from xdsl.ir import Operation, SSAValue
from xdsl.irdl import (
    operand_def,
    opt_operand_def,
    region_def,
    result_def,
    traits_def,
)
from xdsl.traits import SymbolUserOpInterface

from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.base import (
    FAILS,
    READS_HEAP,
    Body,
    ChoreoOp,
    Expression,
    Value,
    require,
    require_type,
    require_yield,
    value_of,
    yielded,
    yielding,
)
from choreo_dialect.pvl.expressions import RESULT, HeapPlaceOp
from choreo_dialect.pvl.hooks import Simplifies
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import (
    BOOL,
    INT,
    LABEL,
    RATIONAL,
    RESOURCE,
    DataType,
    NumberType,
    PlaceType,
    RefType,
    ValueType,
)


class QuantifierOp(Expression):
    """The region's arguments are the bound variables."""

    body = region_def("single_block")
    result = result_def(ValueType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("^body" + RESULT)

    def __init__(self, body: Body) -> None:
        region = yielding(body)
        self._build([], [region], yielded(region).type)

    def verify_(self) -> None:
        types = self.body.block.arg_types
        require(types and all(isinstance(t, DataType) for t in types), "must bind a variable")
        require_type(self.result.type, RESOURCE if isinstance(self, ForallOp) else BOOL)
        require_yield(self.body, self.result.type, types)


@operation
class ForallOp(QuantifierOp):
    """
    `\\forall`, or the separating `\\forall*` when the result is a resource.

        %r = pvl.forall (%k: !pvl.int) { pvl.yield %p } : !pvl.bool
    """

    name = "pvl.forall"


@operation
class ExistsOp(QuantifierOp):
    """
    `\\exists`.

        %r = pvl.exists (%k: !pvl.int) { pvl.yield %p } : !pvl.bool
    """

    name = "pvl.exists"


@operation
class TriggerOp(Expression):
    """
    Marks its operand as a pattern of the quantifier around it.

        %r = pvl.trigger %i : !pvl.int
    """

    name = "pvl.trigger"
    value = operand_def()
    result = result_def()
    assembly_format = assembly("%value" + RESULT)

    def __init__(self, value: Value) -> None:
        self._build([value], result=value_of(value).type)

    def verify_(self) -> None:
        require(self.value.type == self.result.type, "must keep its operand's type")
        require(isinstance(self.result.type, ValueType), "marks a value")


@operation
class OldOp(Expression):
    """
    Evaluates its region in the heap at a label, or else at the method's entry.

        %r = pvl.old %before { pvl.yield %i } : !pvl.int
    """

    name = "pvl.old"
    label = opt_operand_def(LABEL)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("($label^)? ^body" + RESULT)

    def __init__(self, body: Body | Value, label: Value | None = None) -> None:
        region = yielding(body)
        self._build([] if label is None else [label], [region], yielded(region).type)

    def verify_(self) -> None:
        require_yield(self.body, self.result.type)


@operation
class UnfoldingOp(Expression):
    """
    Evaluates its region with a predicate unfolded.

        %r = pvl.unfolding %state { pvl.yield %i } : !pvl.int
    """

    name = "pvl.unfolding"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    predicate = operand_def(RESOURCE)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("$predicate ^body" + RESULT)

    def __init__(self, predicate: Value, body: Body | Value) -> None:
        region = yielding(body)
        self._build([predicate], [region], yielded(region).type)

    def verify_(self) -> None:
        require_yield(self.body, self.result.type)


@operation
class AssertingOp(Expression):
    """
    Evaluates its region once its operand is shown to hold. It takes no permission away.

        %r = pvl.asserting %p { pvl.yield %i } : !pvl.int
    """

    name = "pvl.asserting"
    EFFECTS: ClassVar[int] = FAILS
    condition = operand_def(ValueType)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("%condition ^body" + RESULT)

    def __init__(self, condition: Value, body: Body | Value) -> None:
        region = yielding(body)
        self._build([condition], [region], yielded(region).type)

    def verify_(self) -> None:
        require_type(self.condition.type, RESOURCE)
        require_yield(self.body, self.result.type)


@operation
class WildcardOp(Expression):
    """
    `read`: some positive amount of permission.

        %r = pvl.wildcard
    """

    name = "pvl.wildcard"
    result = result_def(RATIONAL)
    assembly_format = assembly("")

    def __init__(self) -> None:
        self._build(result=RATIONAL)


@operation
class PermOp(Expression):
    """
    An amount of permission to a heap location.

        %r = pvl.perm %x, %i
    """

    name = "pvl.perm"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    place = operand_def(PlaceType)
    amount = operand_def(NumberType)
    result = result_def(RESOURCE)
    assembly_format = assembly("%place `,` %amount")

    def __init__(self, place: Value, amount: Value) -> None:
        self._build([place, amount], result=RESOURCE)

    def verify_(self) -> None:
        require(isinstance(self.place.owner, HeapPlaceOp), "takes a field or an array cell")


@operation
class SamePlaceOp(Expression):
    """
    Whether two fields, or two array cells, are one location. It needs no permission.

        %r = pvl.same_place %x, %x
    """

    name = "pvl.same_place"
    EFFECTS: ClassVar[int] = FAILS
    lhs = operand_def(PlaceType)
    rhs = operand_def(PlaceType)
    result = result_def(BOOL)
    assembly_format = assembly("%lhs `,` %rhs")

    def __init__(self, lhs: Value, rhs: Value) -> None:
        self._build([lhs, rhs], result=BOOL)

    def verify_(self) -> None:
        left, right = self.lhs.owner, self.rhs.owner
        require(
            isinstance(left, HeapPlaceOp)
            and type(left) is type(right)
            and isinstance(right, HeapPlaceOp)
            and left.properties == right.properties,
            "takes one field of two objects, or two array cells",
        )


@operation
class ScaleOp(Expression):
    """
    `[amount]resource`.

        %r = pvl.scale %i, %state
    """

    name = "pvl.scale"
    EFFECTS: ClassVar[int] = FAILS
    amount = operand_def(NumberType)
    resource = operand_def(ValueType)
    result = result_def(RESOURCE)
    assembly_format = assembly("%amount `,` %resource")

    def __init__(self, amount: Value, resource: Value) -> None:
        self._build([amount, resource], result=RESOURCE)

    def verify_(self) -> None:
        require_type(self.resource.type, RESOURCE)


class StateOp(Expression):
    """A fact about an object's lock or thread."""

    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    subject = operand_def(RefType)
    assembly_format = assembly("%subject")


@operation
class CommittedOp(StateOp):
    """
    The object's lock has been given its invariant.

        %r = pvl.committed %o
    """

    name = "pvl.committed"
    result = result_def(BOOL)

    def __init__(self, subject: Value) -> None:
        self._build([subject], result=BOOL)


class TokenOp(StateOp):
    """A fact that is used up."""

    result = result_def(RESOURCE)

    def __init__(self, subject: Value) -> None:
        self._build([subject], result=RESOURCE)


@operation
class HeldOp(TokenOp):
    """
    This thread holds the object's lock.

        %r = pvl.held %o
    """

    name = "pvl.held"


@operation
class IdleOp(TokenOp):
    """
    The object's thread may be forked.

        %r = pvl.idle %o
    """

    name = "pvl.idle"


@operation
class RunningOp(TokenOp):
    """
    The object's thread may be joined.

        %r = pvl.running %o
    """

    name = "pvl.running"


class FormulaOp(ChoreoOp):
    """An operation whose one region is a formula."""

    body = region_def("single_block")
    assembly_format = assembly("^body")

    def __init__(self, formula: Body | Value) -> None:
        self._build([], [yielding(formula)])

    @property
    def formula(self) -> SSAValue:
        return yielded(self.body)

    def verify_(self) -> None:
        require_yield(self.body, RESOURCE)


class ClauseOp(FormulaOp):
    """A clause of a contract."""

    BEFORE: ClassVar[bool] = False
    AFTER: ClassVar[bool] = False
    traits = traits_def(Simplifies())


@operation
class RequiresOp(ClauseOp):
    """
    A precondition.

        pvl.requires { pvl.yield %p }
    """

    name = "pvl.requires"
    BEFORE: ClassVar[bool] = True


@operation
class EnsuresOp(ClauseOp):
    """
    A postcondition. The region may take one argument, `\\result`.

        pvl.ensures { pvl.yield %p }
    """

    name = "pvl.ensures"
    AFTER: ClassVar[bool] = True

    def verify_(self) -> None:
        require_yield(self.body, RESOURCE, self.body.block.arg_types[:1])
        if (parent := self.parent_op()) is not None:
            result = parent.properties.get("result_type")
            if any(type != result for type in self.body.block.arg_types):
                raise invalid(self, f"{self.name} takes an argument that is not the result")


@operation
class ContextOp(ClauseOp):
    """
    Both required and ensured.

        pvl.context { pvl.yield %p }
    """

    name = "pvl.context"
    BEFORE: ClassVar[bool] = True
    AFTER: ClassVar[bool] = True


@operation
class ContextEverywhereOp(ClauseOp):
    """
    Required, ensured, and an invariant of every loop inside.

        pvl.context_everywhere { pvl.yield %p }
    """

    name = "pvl.context_everywhere"
    BEFORE: ClassVar[bool] = True
    AFTER: ClassVar[bool] = True


@operation
class LoopInvariantOp(ClauseOp):
    """
    Holds before each test of a loop's guard.

        pvl.loop_invariant { pvl.yield %p }
    """

    name = "pvl.loop_invariant"


@operation
class DecreasesOp(FormulaOp):
    """
    What falls with each recursive call of a function, or each round of a loop: a natural number, or
    a predicate instance. Several are compared in order, like the letters of a word.

        pvl.decreases { pvl.yield %i }
    """

    name = "pvl.decreases"

    def verify_(self) -> None:
        require_yield(self.body, None)
        owner = self.formula.owner
        is_application = isinstance(owner, Operation) and owner.has_trait(SymbolUserOpInterface)
        if not (is_application and self.formula.type == RESOURCE):
            require_type(self.formula.type, INT)
