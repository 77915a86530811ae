"""The expressions that name a declaration: a field, a case, or something to invoke."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from xdsl.dialects.builtin import StringAttr, SymbolRefAttr
from xdsl.ir import Attribute, Operation
from xdsl.irdl import operand_def, opt_result_def, prop_def, result_def, traits_def, var_operand_def
from xdsl.traits import SymbolUserOpInterface

from choreo_dialect.diagnostics import invalid, note
from choreo_dialect.pvl.base import (
    FAILS,
    MUTATES,
    READS_HEAP,
    Expression,
    Kinds,
    Value,
    YieldOp,
    require,
)
from choreo_dialect.pvl.declarations import (
    CallableOp,
    ClassOp,
    ConstructorOp,
    EnumOp,
    FieldOp,
    FunctionOp,
    MethodOp,
    PredicateOp,
)
from choreo_dialect.pvl.expressions import RESULT, HeapPlaceOp, place_of
from choreo_dialect.pvl.references import lookup, module_of
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import DataType, EnumType, RefType, ValueType, assignable, spell
from choreo_dialect.support.names import escape, unescape


class NamesField(SymbolUserOpInterface):
    def verify(self, op: Operation) -> None:
        assert isinstance(op, FieldOfOp)
        if (module := module_of(op)) is None:
            return
        field = lookup(module, op.field)
        if not isinstance(field, FieldOp) or not isinstance(owner := field.parent_op(), ClassOp):
            raise invalid(op, f"there is no field {op.field}", code="unknown-name")
        if op.receiver.type != owner.type or op.result.type.element != field.type:
            found = f"{spell(op.result.type.element)} in {spell(op.receiver.type)}"
            wanted = f"{spell(field.type)} in {spell(owner.type)}"
            message = f"the types do not fit the field {op.field}: expected {wanted}, found {found}"
            raise invalid(op, message, code="type")


@dataclass(frozen=True)
class Invokes(SymbolUserOpInterface):
    """The property `callee` names a declaration of these kinds, and the operands fit it."""

    kinds: Kinds

    def verify(self, op: Operation) -> None:
        if (module := module_of(op)) is None:
            return
        assert isinstance(name := op.properties["callee"], SymbolRefAttr)
        callee = lookup(module, name)
        if not isinstance(callee, self.kinds) or not isinstance(callee, CallableOp):
            raise invalid(op, f"{name} is nothing that {op.name} can invoke", code="unknown-name")
        formals, result = [formal.type for formal in callee.formals], _result_of(callee)
        if (
            len(op.operands) not in (len(formals), len(formals) - len(callee.yields))
            or not all(map(assignable, op.operand_types, formals))
            or list(op.result_types) != ([] if result is None else [result])
        ):
            wanted = _signature(formals, [] if result is None else [result])
            found = _signature(op.operand_types, op.result_types)
            message = f"{op.name} does not fit the signature of {name}: "
            message += f"expected {wanted}, found {found}"
            raise invalid(op, message, note(callee, "it is declared here"), code="type")
        if any(isinstance(value.owner, HeapPlaceOp) for value in op.operands):
            raise invalid(op, f"{op.name} can only yield into a variable")


def _signature(operands: Sequence[Attribute], results: Sequence[Attribute]) -> str:
    return f"({', '.join(map(spell, operands))})" + "".join(f" -> {spell(t)}" for t in results)


def _result_of(callee: CallableOp) -> Attribute | None:
    return callee.block.args[0].type if isinstance(callee, ConstructorOp) else callee.returns


def require_value(op: Operation) -> None:
    """An operation with no result cannot be a part of an expression."""
    if not op.results and op.parent is not None and isinstance(op.parent.last_op, YieldOp):
        raise invalid(op, f"{op.name} has no value, so it cannot be a part of an expression")


@operation
class FieldOfOp(HeapPlaceOp):
    """
    The place of an object's field.

        %r = pvl.field_of %o, @C::@x : !pvl.place<!pvl.int>
    """

    name = "pvl.field_of"
    receiver = operand_def(RefType)
    field = prop_def(SymbolRefAttr)
    traits = traits_def(NamesField())
    assembly_format = assembly("%receiver `,` $field" + RESULT)

    def __init__(self, receiver: Value, field: FieldOp) -> None:
        require(field.container, f"the field `{field.source_name}` must first stand in its class")
        self._build([receiver], result=place_of(field.type), field=field.reference())


class NamesCase(SymbolUserOpInterface):
    def verify(self, op: Operation) -> None:
        assert isinstance(op, CaseOp)
        if (module := module_of(op)) is not None:
            enum = lookup(module, op.result.type.symbol)
            if not isinstance(enum, EnumOp) or op.source_name not in enum.names:
                message = f"{op.result.type.symbol} has no case {op.case}"
                raise invalid(op, message, code="unknown-name")


@operation
class CaseOp(Expression):
    """
    A case of an enumeration.

        %r = pvl.case "Put" : !pvl.enum<@Op>
    """

    name = "pvl.case"
    case = prop_def(StringAttr)
    result = result_def(EnumType)
    traits = traits_def(NamesCase())
    assembly_format = assembly("$case" + RESULT)

    def __init__(self, enum: EnumOp, case: str) -> None:
        self._build(result=enum.type, case=StringAttr(escape(case)))

    @property
    def source_name(self) -> str:
        return unescape(self.case.data)


class InvocationOp(Expression):
    """The operands are `this`, the parameters, `given`, and all or none of the `yields`."""

    callee = prop_def(SymbolRefAttr)
    arguments = var_operand_def()

    def __init__(self, callee: CallableOp, arguments: Sequence[Value] = ()) -> None:
        self._build(arguments, result=_result_of(callee), callee=callee.reference())


@operation
class ApplyOp(InvocationOp):
    """
    Applies a function or predicate.

        %r = pvl.apply @f(%i) : !pvl.int
    """

    name = "pvl.apply"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    result = result_def(ValueType)
    traits = traits_def(Invokes((FunctionOp, PredicateOp)))
    assembly_format = assembly("$callee `(` %arguments `)`" + RESULT)


@operation
class CallOp(InvocationOp):
    """
    Calls a method.

        pvl.call @C::@m(%o, %i)
    """

    name = "pvl.call"
    EFFECTS: ClassVar[int] = MUTATES | READS_HEAP | FAILS
    result = opt_result_def(DataType)
    traits = traits_def(Invokes((MethodOp,)))
    assembly_format = assembly("$callee `(` %arguments `)` (`:` type($result)^)?")

    def verify_(self) -> None:
        require_value(self)


@operation
class NewOp(InvocationOp):
    """
    Makes an object. The constructor's `this` is the result, not an operand.

        %r = pvl.new @C::@constructor() : !pvl.ref<@C>
    """

    name = "pvl.new"
    EFFECTS: ClassVar[int] = MUTATES | READS_HEAP | FAILS
    result = result_def(RefType)
    traits = traits_def(Invokes((ConstructorOp,)))
    assembly_format = assembly("$callee `(` %arguments `)`" + RESULT)
