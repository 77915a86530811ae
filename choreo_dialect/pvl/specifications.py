"""The expressions and clauses that only a proof looks at."""

from __future__ import annotations

from typing import ClassVar

from xdsl.ir import SSAValue
from xdsl.irdl import (
    irdl_op_definition,
    operand_def,
    opt_operand_def,
    region_def,
    result_def,
    traits_def,
)

from choreo_dialect.pvl.base import (
    FAILS,
    READS_HEAP,
    ChoreoOp,
    Expression,
    Simplifies,
    require,
    require_type,
    require_yield,
    yielded,
)
from choreo_dialect.pvl.expressions import RESULT, ApplyOp, HeapPlaceOp
from choreo_dialect.pvl.syntax import assembly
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

    def verify_(self) -> None:
        types = self.body.block.arg_types
        require(types and all(isinstance(t, DataType) for t in types), "must bind a variable")
        require_type(self.result.type, RESOURCE if isinstance(self, ForallOp) else BOOL)
        require_yield(self.body, self.result.type, types)


@irdl_op_definition
class ForallOp(QuantifierOp):
    """`\\forall`, or the separating `\\forall*` when the result is a resource."""

    name = "pvl.forall"


@irdl_op_definition
class ExistsOp(QuantifierOp):
    name = "pvl.exists"


@irdl_op_definition
class TriggerOp(Expression):
    """Marks its operand as a pattern of the quantifier around it."""

    name = "pvl.trigger"
    value = operand_def()
    result = result_def()
    assembly_format = assembly("%value" + RESULT)

    def verify_(self) -> None:
        require(self.value.type == self.result.type, "must keep its operand's type")
        require(isinstance(self.result.type, ValueType), "marks a value")


@irdl_op_definition
class OldOp(Expression):
    """Evaluates its region in the heap at a label, or else at the method's entry."""

    name = "pvl.old"
    label = opt_operand_def(LABEL)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("($label^)? ^body" + RESULT)

    def verify_(self) -> None:
        require_yield(self.body, self.result.type)


@irdl_op_definition
class UnfoldingOp(Expression):
    """Evaluates its region with a predicate unfolded."""

    name = "pvl.unfolding"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    predicate = operand_def(RESOURCE)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("$predicate ^body" + RESULT)

    def verify_(self) -> None:
        require_yield(self.body, self.result.type)


@irdl_op_definition
class AssertingOp(Expression):
    """Evaluates its region once its operand is shown to hold. It takes no permission away."""

    name = "pvl.asserting"
    EFFECTS: ClassVar[int] = FAILS
    condition = operand_def(ValueType)
    body = region_def("single_block")
    result = result_def(DataType)
    assembly_format = assembly("%condition ^body" + RESULT)

    def verify_(self) -> None:
        require_type(self.condition.type, RESOURCE)
        require_yield(self.body, self.result.type)


@irdl_op_definition
class WildcardOp(Expression):
    """`read`: some positive amount of permission."""

    name = "pvl.wildcard"
    result = result_def(RATIONAL)
    assembly_format = assembly("")


@irdl_op_definition
class PermOp(Expression):
    """An amount of permission to a heap location."""

    name = "pvl.perm"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    place = operand_def(PlaceType)
    amount = operand_def(NumberType)
    result = result_def(RESOURCE)
    assembly_format = assembly("%place `,` %amount")

    def verify_(self) -> None:
        require(isinstance(self.place.owner, HeapPlaceOp), "takes a field or an array cell")


@irdl_op_definition
class SamePlaceOp(Expression):
    """Whether two fields, or two array cells, are one location. It needs no permission."""

    name = "pvl.same_place"
    EFFECTS: ClassVar[int] = FAILS
    lhs = operand_def(PlaceType)
    rhs = operand_def(PlaceType)
    result = result_def(BOOL)
    assembly_format = assembly("%lhs `,` %rhs")

    def verify_(self) -> None:
        left, right = self.lhs.owner, self.rhs.owner
        require(
            isinstance(left, HeapPlaceOp)
            and type(left) is type(right)
            and isinstance(right, HeapPlaceOp)
            and left.properties == right.properties,
            "takes one field of two objects, or two array cells",
        )


@irdl_op_definition
class ScaleOp(Expression):
    """`[amount]resource`."""

    name = "pvl.scale"
    EFFECTS: ClassVar[int] = FAILS
    amount = operand_def(NumberType)
    resource = operand_def(ValueType)
    result = result_def(RESOURCE)
    assembly_format = assembly("%amount `,` %resource")

    def verify_(self) -> None:
        require_type(self.resource.type, RESOURCE)


class StateOp(Expression):
    """A fact about an object's lock or thread."""

    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    subject = operand_def(RefType)
    assembly_format = assembly("%subject")


@irdl_op_definition
class CommittedOp(StateOp):
    name = "pvl.committed"
    result = result_def(BOOL)


class TokenOp(StateOp):
    """A fact that is used up."""

    result = result_def(RESOURCE)


@irdl_op_definition
class HeldOp(TokenOp):
    name = "pvl.held"


@irdl_op_definition
class IdleOp(TokenOp):
    name = "pvl.idle"


@irdl_op_definition
class RunningOp(TokenOp):
    name = "pvl.running"


class FormulaOp(ChoreoOp):
    """An operation whose one region is a formula."""

    body = region_def("single_block")
    assembly_format = assembly("^body")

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


@irdl_op_definition
class RequiresOp(ClauseOp):
    name = "pvl.requires"
    BEFORE: ClassVar[bool] = True


@irdl_op_definition
class EnsuresOp(ClauseOp):
    """The region may take one argument, `\\result`."""

    name = "pvl.ensures"
    AFTER: ClassVar[bool] = True

    def verify_(self) -> None:
        require_yield(self.body, RESOURCE, self.body.block.arg_types[:1])


@irdl_op_definition
class ContextOp(ClauseOp):
    """Both required and ensured."""

    name = "pvl.context"
    BEFORE: ClassVar[bool] = True
    AFTER: ClassVar[bool] = True


@irdl_op_definition
class ContextEverywhereOp(ClauseOp):
    """Required, ensured, and an invariant of every loop inside."""

    name = "pvl.context_everywhere"
    BEFORE: ClassVar[bool] = True
    AFTER: ClassVar[bool] = True


@irdl_op_definition
class LoopInvariantOp(ClauseOp):
    name = "pvl.loop_invariant"


@irdl_op_definition
class DecreasesOp(FormulaOp):
    """
    What falls with each recursive call of a function, or each round of a loop: a natural
    number, or a predicate instance. Several are compared in order, like the letters of a word.
    """

    name = "pvl.decreases"

    def verify_(self) -> None:
        require_yield(self.body, None)
        if not (isinstance(self.formula.owner, ApplyOp) and self.formula.type == RESOURCE):
            require_type(self.formula.type, INT)
