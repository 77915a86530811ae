"""The expressions that a program can evaluate."""

from __future__ import annotations

from typing import ClassVar, Self

from xdsl.dialects.builtin import IntAttr, SymbolRefAttr
from xdsl.ir import Attribute, SSAValue
from xdsl.irdl import (
    irdl_op_definition,
    operand_def,
    opt_result_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.parser import Parser
from xdsl.printer import Printer
from xdsl.traits import Pure

from choreo_dialect.pvl.base import (
    FAILS,
    MUTATES,
    READS_HEAP,
    READS_LOCAL,
    Expression,
    Simplifies,
    require,
    require_type,
    require_yield,
    yielded,
)
from choreo_dialect.pvl.syntax import assembly
from choreo_dialect.pvl.types import (
    BOOL,
    INT,
    NULL,
    RATIONAL,
    RESOURCE,
    ArrayType,
    DataType,
    NumberType,
    PlaceType,
    RefType,
    SeqType,
    SetType,
    ValueType,
    assignable,
    common_type,
    element_of,
    narrows,
    spell,
)

RESULT = " `:` type($result)"

NAMED_CONSTANTS: dict[str, tuple[Attribute, int]] = {
    "true": (BOOL, 1),
    "false": (BOOL, 0),
    "null": (NULL, 0),
    "write": (RATIONAL, 1),
    "none": (RATIONAL, 0),
}
_CONSTANT_NAMES = {meaning: word for word, meaning in NAMED_CONSTANTS.items()}


@irdl_op_definition
class ConstantOp(Expression):
    """An integer, `true`, `false`, `null`, `write` or `none`."""

    name = "pvl.constant"
    value = prop_def(IntAttr)
    result = result_def(ValueType)
    traits = traits_def(Pure())

    @property
    def text(self) -> str:
        return _CONSTANT_NAMES.get((self.result.type, self.value.data)) or str(self.value.data)

    @classmethod
    def parse(cls, parser: Parser) -> Self:
        word = parser.parse_optional_keyword_in(NAMED_CONSTANTS)
        type, value = NAMED_CONSTANTS[word] if word else (INT, parser.parse_integer())
        return cls.create(
            result_types=[type],
            properties={"value": IntAttr(value)},
            attributes=parser.parse_optional_attr_dict(),
        )

    def print(self, printer: Printer) -> None:
        printer.print_string(f" {self.text}")
        printer.print_op_attributes(self.attributes)

    def verify_(self) -> None:
        named = (self.result.type, self.value.data) in _CONSTANT_NAMES
        require(named or self.result.type == INT, "no such constant of this type")


def constant_of(value: SSAValue) -> int | None:
    """The number that a constant stands for. `true` and `write` are 1."""
    op = value.owner
    return op.value.data if isinstance(op, ConstantOp) else None


class BinaryOp(Expression):
    """An operator that always evaluates both sides."""

    SYMBOL: ClassVar[str]
    lhs = operand_def(ValueType)
    rhs = operand_def(ValueType)
    result = result_def(DataType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("%lhs `,` %rhs" + RESULT)

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        """The result's type, or `None` if the operator does not apply."""
        raise NotImplementedError

    def verify_(self) -> None:
        inferred = self.infer(self.lhs.type, self.rhs.type)
        if inferred != self.result.type:
            lhs, rhs, result = map(spell, (*self.operand_types, self.result.type))
            require(False, f"does not take {lhs} and {rhs} to {result}")


def _arithmetic(lhs: Attribute, rhs: Attribute) -> Attribute | None:
    if isinstance(lhs, NumberType) and isinstance(rhs, NumberType):
        return INT if lhs == rhs == INT else RATIONAL
    return None


class ArithmeticOp(BinaryOp):
    """On numbers, and on sets as union, difference and intersection."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, SetType) and lhs == rhs else _arithmetic(lhs, rhs)


@irdl_op_definition
class AddOp(ArithmeticOp):
    """A sum, a union, or two sequences joined."""

    name = "pvl.add"
    SYMBOL: ClassVar[str] = "+"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, SeqType) and lhs == rhs else ArithmeticOp.infer(lhs, rhs)


@irdl_op_definition
class SubOp(ArithmeticOp):
    name = "pvl.sub"
    SYMBOL: ClassVar[str] = "-"


@irdl_op_definition
class MulOp(ArithmeticOp):
    name = "pvl.mul"
    SYMBOL: ClassVar[str] = "*"


class DivisionOp(BinaryOp):
    """The divisor must not be zero."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return INT if lhs == rhs == INT else None

    def effects(self) -> int:
        return 0 if constant_of(self.rhs) else FAILS


@irdl_op_definition
class DivOp(DivisionOp):
    """Euclidean division."""

    name = "pvl.div"
    SYMBOL: ClassVar[str] = "/"


@irdl_op_definition
class ModOp(DivisionOp):
    """The Euclidean remainder, which is never negative."""

    name = "pvl.mod"
    SYMBOL: ClassVar[str] = "%"


@irdl_op_definition
class FractionOp(DivisionOp):
    """Exact division."""

    name = "pvl.fraction"
    SYMBOL: ClassVar[str] = "\\"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return RATIONAL if _arithmetic(lhs, rhs) else None


class OrderOp(BinaryOp):
    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return BOOL if _arithmetic(lhs, rhs) else None


@irdl_op_definition
class LtOp(OrderOp):
    name = "pvl.lt"
    SYMBOL: ClassVar[str] = "<"


@irdl_op_definition
class LeOp(OrderOp):
    name = "pvl.le"
    SYMBOL: ClassVar[str] = "<="


@irdl_op_definition
class GtOp(OrderOp):
    name = "pvl.gt"
    SYMBOL: ClassVar[str] = ">"


@irdl_op_definition
class GeOp(OrderOp):
    name = "pvl.ge"
    SYMBOL: ClassVar[str] = ">="


class EqualityOp(BinaryOp):
    """Objects and arrays are compared by identity, all else by value."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        if isinstance(lhs, RefType) and isinstance(rhs, RefType):
            return BOOL
        return None if common_type(lhs, rhs) in (None, RESOURCE) else BOOL


@irdl_op_definition
class EqOp(EqualityOp):
    name = "pvl.eq"
    SYMBOL: ClassVar[str] = "=="


@irdl_op_definition
class NeOp(EqualityOp):
    name = "pvl.ne"
    SYMBOL: ClassVar[str] = "!="


@irdl_op_definition
class ConsOp(BinaryOp):
    """An element put in front of a sequence."""

    name = "pvl.cons"
    SYMBOL: ClassVar[str] = "::"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return rhs if isinstance(rhs, SeqType) and assignable(lhs, rhs.element) else None

    def effects(self) -> int:
        return FAILS if narrows(self.lhs.type, element_of(self.rhs.type)) else 0


@irdl_op_definition
class MemberOp(BinaryOp):
    """Whether a sequence or set holds a value."""

    name = "pvl.member"
    SYMBOL: ClassVar[str] = "\\in"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return BOOL if isinstance(rhs, SeqType | SetType) and assignable(lhs, rhs.element) else None


INT_SET = SetType(INT)


@irdl_op_definition
class RangeOp(BinaryOp):
    """The set of integers from `lhs` up to, and not including, `rhs`."""

    name = "pvl.range"
    SYMBOL: ClassVar[str] = ".."

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return INT_SET if lhs == rhs == INT else None


@irdl_op_definition
class IndexOp(BinaryOp):
    """An element of a sequence. The index must be in bounds."""

    name = "pvl.index"
    SYMBOL: ClassVar[str] = "[]"
    EFFECTS: ClassVar[int] = FAILS

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs.element if isinstance(lhs, SeqType) and rhs == INT else None


class SliceOp(BinaryOp):
    """Part of a sequence. A count out of bounds is clamped."""

    SYMBOL: ClassVar[str] = "[..]"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, SeqType) and rhs == INT else None


@irdl_op_definition
class TakeOp(SliceOp):
    name = "pvl.take"


@irdl_op_definition
class DropOp(SliceOp):
    name = "pvl.drop"


@irdl_op_definition
class UpdateOp(Expression):
    """A sequence with one element replaced. The index must be in bounds."""

    name = "pvl.update"
    EFFECTS: ClassVar[int] = FAILS
    sequence = operand_def(SeqType)
    index = operand_def(INT)
    value = operand_def(ValueType)
    result = result_def(SeqType)
    assembly_format = assembly("%sequence `[` $index `]` `,` %value" + RESULT)

    def verify_(self) -> None:
        require_type(self.sequence.type, self.result.type)
        require_type(self.value.type, self.result.type.element)


@irdl_op_definition
class CollectionOp(Expression):
    """A sequence or set of the given elements."""

    name = "pvl.collection"
    elements = var_operand_def(ValueType)
    result = result_def(SeqType | SetType)
    assembly_format = assembly("` ` `[` %elements `]`" + RESULT)

    def effects(self) -> int:
        wanted = element_of(self.result.type)
        return FAILS if any(narrows(element.type, wanted) for element in self.elements) else 0

    def verify_(self) -> None:
        for element in self.elements:
            require_type(element.type, element_of(self.result.type))


@irdl_op_definition
class NotOp(Expression):
    name = "pvl.not"
    value = operand_def(BOOL)
    result = result_def(BOOL)
    traits = traits_def(Simplifies())
    assembly_format = assembly("$value")


@irdl_op_definition
class NegOp(Expression):
    name = "pvl.neg"
    value = operand_def(NumberType)
    result = result_def(NumberType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("%value" + RESULT)

    def verify_(self) -> None:
        require(self.result.type == _arithmetic(self.value.type, INT), "has the wrong result type")


@irdl_op_definition
class SizeOp(Expression):
    """The number of elements in a sequence or set."""

    name = "pvl.size"
    value = operand_def(SeqType | SetType)
    result = result_def(INT)
    assembly_format = assembly("%value")


@irdl_op_definition
class LengthOp(Expression):
    """The length of an array, which must not be null. It needs no permission."""

    name = "pvl.length"
    EFFECTS: ClassVar[int] = FAILS
    value = operand_def(ArrayType)
    result = result_def(INT)
    assembly_format = assembly("%value")


class ShortCircuitOp(Expression):
    """An operator that evaluates its right side only when the left does not decide."""

    lhs = operand_def(ValueType)
    rhs = region_def("single_block")
    result = result_def(ValueType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("%lhs ^rhs" + RESULT)

    @property
    def right(self) -> SSAValue:
        return yielded(self.rhs)

    def verify_(self) -> None:
        require_type(self.result.type, BOOL if isinstance(self, OrOp) else RESOURCE)
        require_type(self.lhs.type, self.result.type if isinstance(self, AndOp) else BOOL)
        require_yield(self.rhs, self.result.type)


@irdl_op_definition
class AndOp(ShortCircuitOp):
    """`&&`, or the separating `**` when the result is a resource."""

    name = "pvl.and"


@irdl_op_definition
class OrOp(ShortCircuitOp):
    name = "pvl.or"


@irdl_op_definition
class ImpliesOp(ShortCircuitOp):
    name = "pvl.implies"


@irdl_op_definition
class SelectOp(Expression):
    """`condition ? then : otherwise`."""

    name = "pvl.select"
    condition = operand_def(BOOL)
    then = region_def("single_block")
    otherwise = region_def("single_block")
    result = result_def(ValueType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("$condition ^then `else` ^otherwise" + RESULT)

    def verify_(self) -> None:
        for region in self.regions:
            require_yield(region, self.result.type)


@irdl_op_definition
class LetOp(Expression):
    """Gives a value a name, the region's argument."""

    name = "pvl.let"
    value = operand_def(ValueType)
    body = region_def("single_block")
    result = result_def(ValueType)
    assembly_format = assembly("%value ^body" + RESULT)

    def effects(self) -> int:
        return FAILS if narrows(self.value.type, self.body.block.args[0].type) else 0

    def verify_(self) -> None:
        types = self.body.block.arg_types
        require(len(types) == 1 and isinstance(types[0], DataType), "binds exactly one variable")
        require_type(self.value.type, types[0])
        require_yield(self.body, self.result.type, types)


class HeapPlaceOp(Expression):
    """Names a heap location. It is only touched by what uses it."""

    result = result_def(PlaceType)


@irdl_op_definition
class FieldOfOp(HeapPlaceOp):
    name = "pvl.field_of"
    receiver = operand_def(RefType)
    field = prop_def(SymbolRefAttr)
    assembly_format = assembly("%receiver `,` $field" + RESULT)


@irdl_op_definition
class CellOp(HeapPlaceOp):
    name = "pvl.cell"
    array = operand_def(ArrayType)
    index = operand_def(INT)
    assembly_format = assembly("%array `[` $index `]`" + RESULT)

    def verify_(self) -> None:
        require(element_of(self.array.type) == self.result.type.element, "has the wrong type")


@irdl_op_definition
class ReadOp(Expression):
    """The value in a variable or heap location."""

    name = "pvl.read"
    place = operand_def(PlaceType)
    result = result_def(DataType)
    assembly_format = assembly("%place" + RESULT)

    def effects(self) -> int:
        return READS_HEAP | FAILS if isinstance(self.place.owner, HeapPlaceOp) else READS_LOCAL

    def verify_(self) -> None:
        require(element_of(self.place.type) == self.result.type, "has the wrong type")


class InvocationOp(Expression):
    """The operands are `this`, the parameters, `given`, and all or none of the `yields`."""

    callee = prop_def(SymbolRefAttr)
    arguments = var_operand_def()


@irdl_op_definition
class ApplyOp(InvocationOp):
    """Applies a function or predicate."""

    name = "pvl.apply"
    EFFECTS: ClassVar[int] = READS_HEAP | FAILS
    result = result_def(ValueType)
    assembly_format = assembly("$callee `(` %arguments `)`" + RESULT)


@irdl_op_definition
class CallOp(InvocationOp):
    """Calls a method."""

    name = "pvl.call"
    EFFECTS: ClassVar[int] = MUTATES | READS_HEAP | FAILS
    result = opt_result_def(DataType)
    assembly_format = assembly("$callee `(` %arguments `)` (`:` type($result)^)?")


@irdl_op_definition
class NewOp(InvocationOp):
    """Makes an object. The constructor's `this` is the result, not an operand."""

    name = "pvl.new"
    EFFECTS: ClassVar[int] = MUTATES | READS_HEAP | FAILS
    result = result_def(RefType)
    assembly_format = assembly("$callee `(` %arguments `)`" + RESULT)


@irdl_op_definition
class NewArrayOp(Expression):
    """Makes an array of default values, with one size for each dimension that is filled."""

    name = "pvl.new_array"
    EFFECTS: ClassVar[int] = MUTATES | FAILS
    sizes = var_operand_def(INT)
    result = result_def(ArrayType)
    assembly_format = assembly("$sizes" + RESULT)

    def verify_(self) -> None:
        require(self.sizes, "needs a size")
        type: Attribute = self.result.type
        for _ in self.sizes:
            require(isinstance(type, ArrayType), "has more sizes than dimensions")
            type = element_of(type)
