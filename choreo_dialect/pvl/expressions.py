"""The expressions that a program can evaluate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import ClassVar, Literal, Self

from xdsl.dialects.builtin import IntAttr
from xdsl.ir import Attribute, SSAValue
from xdsl.irdl import (
    operand_def,
    prop_def,
    region_def,
    result_def,
    traits_def,
    var_operand_def,
)
from xdsl.parser import Parser
from xdsl.printer import Printer
from xdsl.traits import Pure
from xdsl.utils.exceptions import VerifyException

from choreo_dialect.pvl.base import (
    FAILS,
    MUTATES,
    READS_HEAP,
    READS_LOCAL,
    Body,
    Expression,
    Value,
    require,
    require_type,
    require_yield,
    value_of,
    yielded,
    yielding,
)
from choreo_dialect.pvl.hooks import Simplifies
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import (
    BOOL,
    INT,
    NONE,
    NULL,
    RATIONAL,
    RESOURCE,
    ArrayType,
    DataType,
    MapType,
    NumberType,
    PlaceType,
    RefType,
    SeqType,
    SetType,
    StringType,
    ValueType,
    assignable,
    common_type,
    element_of,
    narrows,
    parts_of,
    spell,
)

int_attr: Callable[[int], IntAttr] = cache(IntAttr)
place_of: Callable[[Attribute], PlaceType] = cache(PlaceType)

RESULT = " `:` type($result)"

NAMED_CONSTANTS: dict[str, tuple[Attribute, int]] = {
    "true": (BOOL, 1),
    "false": (BOOL, 0),
    "null": (NULL, 0),
    "None": (NONE, 0),
    "write": (RATIONAL, 1),
    "none": (RATIONAL, 0),
}
_CONSTANT_NAMES = {meaning: word for word, meaning in NAMED_CONSTANTS.items()}


@operation
class ConstantOp(Expression):
    """
    An integer, `true`, `false`, `null`, `None`, `write` or `none`.

        %r = pvl.constant 7
    """

    name = "pvl.constant"
    value = prop_def(IntAttr)
    result = result_def(ValueType)
    traits = traits_def(Pure())

    def __init__(self, value: int | bool | Literal["None", "write", "none"] | None) -> None:
        """Python's `None` is `null`."""
        if isinstance(value, int) and not isinstance(value, bool):
            type, number = INT, value
        else:
            word = str(value).lower() if isinstance(value, bool) else value or "null"
            type, number = NAMED_CONSTANTS[word]
        self._build(result=type, value=int_attr(number))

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

    def __init__(self, lhs: Value, rhs: Value) -> None:
        left, right = value_of(lhs).type, value_of(rhs).type
        if (result := self.infer(left, right)) is None:
            raise VerifyException(f"{self.name} does not take {spell(left)} and {spell(right)}")
        self._build([lhs, rhs], result=result)

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        """The result's type, or `None` if the operator does not apply."""
        raise NotImplementedError

    def verify_(self) -> None:
        inferred = self.infer(self.lhs.type, self.rhs.type)
        if inferred != self.result.type:
            lhs, rhs, result = map(spell, (*self.operand_types, self.result.type))
            require(False, f"does not take {lhs} and {rhs} to {result}")


def _least_type(types: Sequence[Attribute]) -> Attribute:
    def join(left: Attribute, right: Attribute) -> Attribute:
        if (both := common_type(left, right)) is None:
            raise VerifyException(f"no type holds both {spell(left)} and {spell(right)}")
        return both

    require(types, "no type follows from no values")
    return reduce(join, types)


def _arithmetic(lhs: Attribute, rhs: Attribute) -> Attribute | None:
    if isinstance(lhs, NumberType) and isinstance(rhs, NumberType):
        return INT if lhs == rhs == INT else RATIONAL
    return None


class ArithmeticOp(BinaryOp):
    """On numbers, and on sets as union, difference and intersection."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, SetType) and lhs == rhs else _arithmetic(lhs, rhs)


@operation
class AddOp(ArithmeticOp):
    """
    A sum, a union, or two sequences or strings joined.

        %r = pvl.add %i, %j : !pvl.int
    """

    name = "pvl.add"
    SYMBOL: ClassVar[str] = "+"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        joins = isinstance(lhs, SeqType | StringType) and lhs == rhs
        return lhs if joins else ArithmeticOp.infer(lhs, rhs)


@operation
class SubOp(ArithmeticOp):
    """
    A difference of numbers or of sets.

        %r = pvl.sub %i, %j : !pvl.int
    """

    name = "pvl.sub"
    SYMBOL: ClassVar[str] = "-"


@operation
class MulOp(ArithmeticOp):
    """
    A product, or an intersection.

        %r = pvl.mul %i, %j : !pvl.int
    """

    name = "pvl.mul"
    SYMBOL: ClassVar[str] = "*"


class DivisionOp(BinaryOp):
    """The divisor must not be zero."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return INT if lhs == rhs == INT else None

    def effects(self) -> int:
        return 0 if constant_of(self.rhs) else FAILS


@operation
class DivOp(DivisionOp):
    """
    Euclidean division.

        %r = pvl.div %i, %j : !pvl.int
    """

    name = "pvl.div"
    SYMBOL: ClassVar[str] = "/"


@operation
class ModOp(DivisionOp):
    """
    The Euclidean remainder, which is never negative.

        %r = pvl.mod %i, %j : !pvl.int
    """

    name = "pvl.mod"
    SYMBOL: ClassVar[str] = "%"


@operation
class FractionOp(DivisionOp):
    """
    Exact division.

        %r = pvl.fraction %i, %j : !pvl.rational
    """

    name = "pvl.fraction"
    SYMBOL: ClassVar[str] = "\\"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return RATIONAL if _arithmetic(lhs, rhs) else None


class OrderOp(BinaryOp):
    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return BOOL if _arithmetic(lhs, rhs) else None


@operation
class LtOp(OrderOp):
    """
    Less than.

        %r = pvl.lt %i, %j : !pvl.bool
    """

    name = "pvl.lt"
    SYMBOL: ClassVar[str] = "<"


@operation
class LeOp(OrderOp):
    """
    At most.

        %r = pvl.le %i, %j : !pvl.bool
    """

    name = "pvl.le"
    SYMBOL: ClassVar[str] = "<="


@operation
class GtOp(OrderOp):
    """
    Greater than.

        %r = pvl.gt %i, %j : !pvl.bool
    """

    name = "pvl.gt"
    SYMBOL: ClassVar[str] = ">"


@operation
class GeOp(OrderOp):
    """
    At least.

        %r = pvl.ge %i, %j : !pvl.bool
    """

    name = "pvl.ge"
    SYMBOL: ClassVar[str] = ">="


class EqualityOp(BinaryOp):
    """Objects and arrays are compared by identity, all else by value."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        if isinstance(lhs, RefType) and isinstance(rhs, RefType):
            return BOOL
        return None if common_type(lhs, rhs) in (None, RESOURCE) else BOOL


@operation
class EqOp(EqualityOp):
    """
    Equality: of objects and arrays by identity, and of all else by value. For floats it asks for
    the same value, so NaN equals itself and `0.0` is not `-0.0`.

        %r = pvl.eq %i, %j : !pvl.bool
    """

    name = "pvl.eq"
    SYMBOL: ClassVar[str] = "=="


@operation
class NeOp(EqualityOp):
    """
    The opposite of `pvl.eq`.

        %r = pvl.ne %i, %j : !pvl.bool
    """

    name = "pvl.ne"
    SYMBOL: ClassVar[str] = "!="


@operation
class ConsOp(BinaryOp):
    """
    An element put in front of a sequence.

        %r = pvl.cons %i, %s : !pvl.seq<!pvl.int>
    """

    name = "pvl.cons"
    SYMBOL: ClassVar[str] = "::"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return rhs if isinstance(rhs, SeqType) and assignable(lhs, rhs.element) else None

    def effects(self) -> int:
        return FAILS if narrows(self.lhs.type, element_of(self.rhs.type)) else 0


@operation
class MemberOp(BinaryOp):
    """
    Whether a sequence or set holds a value, or a map a key.

        %r = pvl.member %i, %s : !pvl.bool
    """

    name = "pvl.member"
    SYMBOL: ClassVar[str] = "\\in"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        is_collection = isinstance(rhs, SeqType | SetType | MapType)
        return BOOL if is_collection and assignable(lhs, parts_of(rhs)[0]) else None


@operation
class PowOp(BinaryOp):
    """
    An integer to a power, which must not be negative.

        %r = pvl.pow %i, %j : !pvl.int
    """

    name = "pvl.pow"
    SYMBOL: ClassVar[str] = "^^"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return INT if lhs == rhs == INT else None

    def effects(self) -> int:
        exponent = constant_of(self.rhs)
        return FAILS if exponent is None or exponent < 0 else 0


INT_SET = SetType(INT)


@operation
class RangeOp(BinaryOp):
    """
    The set of integers from `lhs` up to, and not including, `rhs`.

        %r = pvl.range %i, %j : !pvl.set<!pvl.int>
    """

    name = "pvl.range"
    SYMBOL: ClassVar[str] = ".."

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return INT_SET if lhs == rhs == INT else None


@operation
class IndexOp(BinaryOp):
    """
    An element of a sequence. The index must be in bounds.

        %r = pvl.index %s, %i : !pvl.int
    """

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


@operation
class TakeOp(SliceOp):
    """
    The first elements of a sequence. A count out of bounds is clamped.

        %r = pvl.take %s, %i : !pvl.seq<!pvl.int>
    """

    name = "pvl.take"


@operation
class DropOp(SliceOp):
    """
    A sequence less its first elements. A count out of bounds is clamped.

        %r = pvl.drop %s, %i : !pvl.seq<!pvl.int>
    """

    name = "pvl.drop"


@operation
class UpdateOp(Expression):
    """
    A sequence with one element replaced. The index must be in bounds.

        %r = pvl.update %s[%i], %j : !pvl.seq<!pvl.int>
    """

    name = "pvl.update"
    EFFECTS: ClassVar[int] = FAILS
    sequence = operand_def(SeqType)
    index = operand_def(INT)
    value = operand_def(ValueType)
    result = result_def(SeqType)
    assembly_format = assembly("%sequence `[` $index `]` `,` %value" + RESULT)

    def __init__(self, sequence: Value, index: Value, value: Value) -> None:
        self._build([sequence, index, value], result=value_of(sequence).type)

    def verify_(self) -> None:
        require_type(self.sequence.type, self.result.type)
        require_type(self.value.type, self.result.type.element)


@operation
class CollectionOp(Expression):
    """
    A sequence or set of the given elements.

        %r = pvl.collection [%i, %j] : !pvl.seq<!pvl.int>
    """

    name = "pvl.collection"
    elements = var_operand_def(ValueType)
    result = result_def(SeqType | SetType)
    assembly_format = assembly("` ` `[` %elements `]`" + RESULT)

    def __init__(self, elements: Sequence[Value], type: SeqType | SetType | None = None) -> None:
        """With no `type`, it is a sequence of the least type that holds all the elements."""
        if type is None:
            element = _least_type([value_of(element).type for element in elements])
            if not isinstance(element, DataType):
                raise VerifyException(f"there is no sequence of {spell(element)}")
            type = SeqType(element)
        self._build(elements, result=type)

    def effects(self) -> int:
        wanted = element_of(self.result.type)
        return FAILS if any(narrows(element.type, wanted) for element in self.elements) else 0

    def verify_(self) -> None:
        for element in self.elements:
            require_type(element.type, element_of(self.result.type))


@operation
class NotOp(Expression):
    """
    Logical negation.

        %r = pvl.not %p
    """

    name = "pvl.not"
    value = operand_def(BOOL)
    result = result_def(BOOL)
    traits = traits_def(Simplifies())
    assembly_format = assembly("$value")

    def __init__(self, value: Value) -> None:
        self._build([value], result=BOOL)


@operation
class NegOp(Expression):
    """
    A number with the other sign.

        %r = pvl.neg %i : !pvl.int
    """

    name = "pvl.neg"
    value = operand_def(NumberType)
    result = result_def(NumberType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("%value" + RESULT)

    def __init__(self, value: Value) -> None:
        self._build([value], result=INT if value_of(value).type == INT else RATIONAL)

    def verify_(self) -> None:
        require(self.result.type == _arithmetic(self.value.type, INT), "has the wrong result type")


@operation
class SizeOp(Expression):
    """
    The number of elements in a sequence or set, or of keys in a map.

        %r = pvl.size %s
    """

    name = "pvl.size"
    value = operand_def(SeqType | SetType | MapType)
    result = result_def(INT)
    assembly_format = assembly("%value")

    def __init__(self, value: Value) -> None:
        self._build([value], result=INT)


@operation
class LengthOp(Expression):
    """
    The length of an array, which must not be null. It needs no permission.

        %r = pvl.length %a
    """

    name = "pvl.length"
    EFFECTS: ClassVar[int] = FAILS
    value = operand_def(ArrayType)
    result = result_def(INT)
    assembly_format = assembly("%value")

    def __init__(self, value: Value) -> None:
        self._build([value], result=INT)


class ShortCircuitOp(Expression):
    """An operator that evaluates its right side only when the left does not decide."""

    lhs = operand_def(ValueType)
    rhs = region_def("single_block")
    result = result_def(ValueType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("%lhs ^rhs" + RESULT)

    def __init__(self, lhs: Value, rhs: Body | Value) -> None:
        region = yielding(rhs)
        separates = RESOURCE in (value_of(lhs).type, yielded(region).type)
        self._build([lhs], [region], RESOURCE if separates else BOOL)

    @property
    def right(self) -> SSAValue:
        return yielded(self.rhs)

    def verify_(self) -> None:
        require_type(self.result.type, BOOL if isinstance(self, OrOp) else RESOURCE)
        require_type(self.lhs.type, self.result.type if isinstance(self, AndOp) else BOOL)
        require_yield(self.rhs, self.result.type)


@operation
class AndOp(ShortCircuitOp):
    """
    `&&`, or the separating `**` when the result is a resource.

        %r = pvl.and %p { pvl.yield %q } : !pvl.bool
    """

    name = "pvl.and"


@operation
class OrOp(ShortCircuitOp):
    """
    `||`.

        %r = pvl.or %p { pvl.yield %q } : !pvl.bool
    """

    name = "pvl.or"


@operation
class ImpliesOp(ShortCircuitOp):
    """
    `==>`. Its right side may be a resource.

        %r = pvl.implies %p { pvl.yield %q } : !pvl.bool
    """

    name = "pvl.implies"


@operation
class SelectOp(Expression):
    """
    `condition ? then : otherwise`.

        %r = pvl.select %p { pvl.yield %i } else { pvl.yield %j } : !pvl.int
    """

    name = "pvl.select"
    condition = operand_def(BOOL)
    then = region_def("single_block")
    otherwise = region_def("single_block")
    result = result_def(ValueType)
    traits = traits_def(Simplifies())
    assembly_format = assembly("$condition ^then `else` ^otherwise" + RESULT)

    def __init__(self, condition: Value, then: Body | Value, otherwise: Body | Value) -> None:
        arms = [yielding(then), yielding(otherwise)]
        self._build([condition], arms, _least_type([yielded(arm).type for arm in arms]))

    def verify_(self) -> None:
        for region in self.regions:
            require_yield(region, self.result.type)


@operation
class LetOp(Expression):
    """
    Gives a value a name, the region's argument.

        %r = pvl.let %i (%k: !pvl.int) { pvl.yield %k } : !pvl.int
    """

    name = "pvl.let"
    value = operand_def(ValueType)
    body = region_def("single_block")
    result = result_def(ValueType)
    assembly_format = assembly("%value ^body" + RESULT)

    def __init__(self, value: Value, body: Body) -> None:
        region = yielding(body)
        self._build([value], [region], yielded(region).type)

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


@operation
class CellOp(HeapPlaceOp):
    """
    The place of an array's cell.

        %r = pvl.cell %a[%i] : !pvl.place<!pvl.int>
    """

    name = "pvl.cell"
    array = operand_def(ArrayType)
    index = operand_def(INT)
    assembly_format = assembly("%array `[` $index `]`" + RESULT)

    def __init__(self, array: Value, index: Value) -> None:
        self._build([array, index], result=place_of(element_of(value_of(array).type)))

    def verify_(self) -> None:
        require(element_of(self.array.type) == self.result.type.element, "has the wrong type")


@operation
class ReadOp(Expression):
    """
    The value in a variable or heap location.

        %r = pvl.read %x : !pvl.int
    """

    name = "pvl.read"
    place = operand_def(PlaceType)
    result = result_def(DataType)
    assembly_format = assembly("%place" + RESULT)

    def __init__(self, place: Value) -> None:
        self._build([place], result=element_of(value_of(place).type))

    def effects(self) -> int:
        return READS_HEAP | FAILS if isinstance(self.place.owner, HeapPlaceOp) else READS_LOCAL

    def verify_(self) -> None:
        require(element_of(self.place.type) == self.result.type, "has the wrong type")


@operation
class NewArrayOp(Expression):
    """
    Makes an array of default values, with one size for each dimension that is filled.

        %r = pvl.new_array %i : !pvl.array<!pvl.int>
    """

    name = "pvl.new_array"
    EFFECTS: ClassVar[int] = MUTATES | FAILS
    sizes = var_operand_def(INT)
    result = result_def(ArrayType)
    assembly_format = assembly("$sizes" + RESULT)

    def __init__(self, element: DataType, sizes: Sequence[Value]) -> None:
        for _ in sizes:
            element = ArrayType(element)
        self._build(sizes, result=element)

    def verify_(self) -> None:
        require(self.sizes, "needs a size")
        type: Attribute = self.result.type
        for _ in self.sizes:
            require(isinstance(type, ArrayType), "has more sizes than dimensions")
            type = element_of(type)
