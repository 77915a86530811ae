"""The types of the `pvl` dialect, and how they relate."""

from __future__ import annotations

from abc import ABCMeta
from collections.abc import Iterator
from types import UnionType
from typing import ClassVar

from xdsl.dialects.builtin import SymbolRefAttr
from xdsl.ir import Attribute, ParametrizedAttribute, TypeAttribute
from xdsl.irdl import irdl_attr_definition
from xdsl.utils.exceptions import VerifyException

from choreo_dialect.support.names import name_of_symbol


class Nominal(ABCMeta):
    """Makes `isinstance` several times quicker, by leaving out virtual subclasses."""

    __instancecheck__ = type.__instancecheck__
    __subclasscheck__ = type.__subclasscheck__


class ValueType(ParametrizedAttribute, TypeAttribute, metaclass=Nominal):
    """The type of an expression."""


class DataType(ValueType):
    """The type of what a variable can hold."""


class NumberType(DataType):
    """`int`, or one of the rational types."""


@irdl_attr_definition
class IntType(NumberType):
    """An unbounded integer."""

    name = "pvl.int"


@irdl_attr_definition
class RationalType(NumberType):
    name = "pvl.rational"


@irdl_attr_definition
class FracType(NumberType):
    """A rational in (0, 1]."""

    name = "pvl.frac"


@irdl_attr_definition
class ZFracType(NumberType):
    """A rational in [0, 1]."""

    name = "pvl.zfrac"


@irdl_attr_definition
class BoolType(DataType):
    name = "pvl.bool"


@irdl_attr_definition
class FloatType(DataType):
    """An IEEE 754 double. All its NaNs count as one value."""

    name = "pvl.float64"


@irdl_attr_definition
class StringType(DataType):
    """Immutable Unicode text."""

    name = "pvl.string"


@irdl_attr_definition
class ResourceType(ValueType):
    """A formula that may hold permissions. Every boolean is one."""

    name = "pvl.resource"


@irdl_attr_definition
class NullType(ValueType):
    name = "pvl.null"


@irdl_attr_definition
class NoneType(ValueType):
    """The type of `None`, which fits every option."""

    name = "pvl.none"


def _require_key(type: Attribute, what: str) -> None:
    if holds(type, FloatType):
        raise VerifyException(f"{what} cannot hold floats, since a float may differ from itself")


@irdl_attr_definition
class SeqType(DataType):
    """An immutable sequence."""

    name = "pvl.seq"
    KEYWORD: ClassVar[str] = "seq"
    element: DataType


@irdl_attr_definition
class SetType(DataType):
    """An immutable, finite set."""

    name = "pvl.set"
    KEYWORD: ClassVar[str] = "set"
    element: DataType

    def verify(self) -> None:
        _require_key(self.element, "a set")


@irdl_attr_definition
class OptionType(DataType):
    """One value, or `None`."""

    name = "pvl.option"
    KEYWORD: ClassVar[str] = "option"
    element: DataType


@irdl_attr_definition
class TupleType(DataType):
    """A pair."""

    name = "pvl.tuple"
    KEYWORD: ClassVar[str] = "tuple"
    first: DataType
    second: DataType


@irdl_attr_definition
class MapType(DataType):
    """An immutable, finite map."""

    name = "pvl.map"
    KEYWORD: ClassVar[str] = "map"
    key: DataType
    value: DataType

    def verify(self) -> None:
        _require_key(self.key, "the keys of a map")


Composite = SeqType | SetType | OptionType | TupleType | MapType
"""The types of immutable values that are made of other values."""


@irdl_attr_definition
class ArrayType(DataType):
    """A reference to an array, or null."""

    name = "pvl.array"
    element: DataType


@irdl_attr_definition
class RefType(DataType):
    """A reference to an object of a class, or null."""

    name = "pvl.ref"
    symbol: SymbolRefAttr


@irdl_attr_definition
class AdtType(DataType):
    """A value of an axiomatic data type."""

    name = "pvl.adt"
    symbol: SymbolRefAttr


@irdl_attr_definition
class EnumType(DataType):
    """A case of an enumeration, or null."""

    name = "pvl.enum"
    symbol: SymbolRefAttr


@irdl_attr_definition
class PlaceType(ParametrizedAttribute, TypeAttribute):
    """Something that can be read and written: a variable, a field or an array cell."""

    name = "pvl.place"
    element: DataType


@irdl_attr_definition
class LabelType(ParametrizedAttribute, TypeAttribute):
    """An earlier state of the heap."""

    name = "pvl.label"


INT = IntType()
RATIONAL = RationalType()
FRAC = FracType()
ZFRAC = ZFracType()
BOOL = BoolType()
RESOURCE = ResourceType()
NULL = NullType()
NONE = NoneType()
FLOAT = FloatType()
STRING = StringType()
LABEL = LabelType()


def is_rational(type: Attribute) -> bool:
    return isinstance(type, NumberType) and not isinstance(type, IntType)


def is_reference(type: Attribute) -> bool:
    return isinstance(type, RefType | ArrayType | NullType)


def parts_of(type: Attribute) -> list[DataType]:
    """The types in the angle brackets of a composite type."""
    parameters = type.parameters if isinstance(type, Composite) else ()
    return [part for part in parameters if isinstance(part, DataType)]


def leaves_of(type: Attribute) -> Iterator[Attribute]:
    """The types that a value is made of, at any depth. An object or an array is one leaf."""
    pending = [type]
    while pending:
        if parts := parts_of(current := pending.pop()):
            pending += parts
        else:
            yield current


def holds(type: Attribute, kinds: type[Attribute] | UnionType) -> bool:
    return any(isinstance(leaf, kinds) for leaf in leaves_of(type))


def assignable(source: Attribute, target: Attribute) -> bool:
    """Whether a value of type `source` may stand where `target` is wanted."""
    if source is target or source == target:
        return True
    if isinstance(target, ResourceType):
        return isinstance(source, BoolType)
    if isinstance(source, NullType):
        return is_reference(target) or isinstance(target, EnumType)
    if isinstance(source, NoneType):
        return isinstance(target, OptionType)
    return is_rational(target) and isinstance(source, NumberType)


def narrows(source: Attribute, target: Attribute) -> bool:
    """Whether a value has to be shown to lie in the range of `target` to be stored as one."""
    if isinstance(target, ZFracType):
        return not isinstance(source, FracType | ZFracType)
    return isinstance(target, FracType) and not isinstance(source, FracType)


def common_type(left: Attribute, right: Attribute) -> Attribute | None:
    """The least type that holds both."""
    if left == right:
        return left
    if isinstance(left, NumberType) and isinstance(right, NumberType):
        return RATIONAL
    if assignable(left, right):
        return right
    return left if assignable(right, left) else None


def element_of(type: Attribute) -> DataType:
    assert isinstance(type, SeqType | SetType | OptionType | ArrayType | PlaceType), type
    return type.element


def spell(type: Attribute) -> str:
    """A type as a user would write it, for messages."""
    match type:
        case BoolType():
            return "boolean"
        case NoneType():
            return "None"
        case SeqType() | SetType() | OptionType() | TupleType() | MapType():
            return f"{type.KEYWORD}<{', '.join(map(spell, parts_of(type)))}>"
        case ArrayType():
            return f"{spell(type.element)}[]"
        case RefType() | AdtType() | EnumType():
            return name_of_symbol(type.symbol.root_reference.data)
        case _:
            return type.name.removeprefix("pvl.")
