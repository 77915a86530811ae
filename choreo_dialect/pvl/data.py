"""Strings, options, tuples and maps, and the further operations on sequences and sets."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import ClassVar

from xdsl.dialects.builtin import BytesAttr, StringAttr
from xdsl.ir import Attribute
from xdsl.irdl import operand_def, prop_def, result_def, var_operand_def
from xdsl.utils.exceptions import VerifyException

from choreo_dialect.pvl.base import FAILS, Expression, Value, require, require_type, value_of
from choreo_dialect.pvl.expressions import RESULT, BinaryOp
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import (
    BOOL,
    INT,
    STRING,
    DataType,
    FloatType,
    MapType,
    OptionType,
    SeqType,
    SetType,
    TupleType,
    ValueType,
    assignable,
    holds,
    narrows,
    parts_of,
    spell,
)


def _data_type(value: Value) -> DataType:
    if not isinstance(type := value_of(value).type, DataType):
        raise VerifyException(f"no type follows from {spell(type)}: give one")
    return type


@operation
class StringOp(Expression):
    """
    A string.

        %r = pvl.string "text"
    """

    name = "pvl.string"
    value = prop_def(StringAttr | BytesAttr)
    """xDSL reads a string that is not ASCII back as bytes."""
    result = result_def(STRING)
    assembly_format = assembly("$value")

    def __init__(self, value: str) -> None:
        self._build(result=STRING, value=StringAttr(value))

    @property
    def text(self) -> str:
        data = self.value.data
        return data if isinstance(data, str) else data.decode()

    def verify_(self) -> None:
        try:
            self.text.encode()
        except UnicodeError:
            raise VerifyException("is not Unicode text") from None


class BundleOp(Expression):
    """Makes a composite value. Its operands have the types of its parts, in turn."""

    parts = var_operand_def(ValueType)
    result = result_def(OptionType | TupleType | MapType)
    assembly_format = assembly("` ` `[` %parts `]`" + RESULT)

    @property
    def wanted(self) -> list[DataType]:
        """The type that each operand is stored as."""
        return [type for _, type in zip(self.parts, cycle(parts_of(self.result.type)))]

    def effects(self) -> int:
        return FAILS if any(map(narrows, self.operand_types, self.wanted)) else 0

    def verify_parts(self, kind: type[Attribute], has_right_count: bool) -> None:
        require(isinstance(self.result.type, kind), f"must give a {kind.name}")
        require(has_right_count, "has the wrong number of operands")
        for part, wanted in zip(self.parts, self.wanted, strict=True):
            require_type(part.type, wanted)


@operation
class SomeOp(BundleOp):
    """
    An option that has a value.

        %r = pvl.some [%i] : !pvl.option<!pvl.int>
    """

    name = "pvl.some"

    def __init__(self, value: Value, type: OptionType | None = None) -> None:
        self._build([value], result=type or OptionType(_data_type(value)))

    def verify_(self) -> None:
        self.verify_parts(OptionType, len(self.parts) == 1)


@operation
class TupleOp(BundleOp):
    """
    A pair.

        %r = pvl.tuple [%i, %p] : !pvl.tuple<!pvl.int, !pvl.bool>
    """

    name = "pvl.tuple"

    def __init__(self, first: Value, second: Value, type: TupleType | None = None) -> None:
        self._build(
            [first, second], result=type or TupleType(_data_type(first), _data_type(second))
        )

    def verify_(self) -> None:
        self.verify_parts(TupleType, len(self.parts) == 2)


@operation
class MapOp(BundleOp):
    """
    A map, from keys and values in turn. Of two equal keys the later counts.

        %r = pvl.map [%i, %p, %j, %q] : !pvl.map<!pvl.int, !pvl.bool>
    """

    name = "pvl.map"

    def __init__(self, parts: Sequence[Value], type: MapType | None = None) -> None:
        require(type or len(parts) > 1, "no type follows from no values")
        self._build(parts, result=type or MapType(_data_type(parts[0]), _data_type(parts[1])))

    def verify_(self) -> None:
        self.verify_parts(MapType, len(self.parts) % 2 == 0)


class PartOp(Expression):
    """Gives a part of a composite value."""

    MEMBER: ClassVar[str]
    """What PVL writes after the dot."""
    value = operand_def(OptionType | TupleType | MapType)
    result = result_def(DataType)
    assembly_format = assembly("%value" + RESULT)

    def __init__(self, value: Value) -> None:
        whole = value_of(value).type
        if (result := self.infer(whole)) is None:
            raise VerifyException(f"{self.name} does not take {spell(whole)}")
        self._build([value], result=result)

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        raise NotImplementedError

    def verify_(self) -> None:
        require(self.infer(self.value.type) == self.result.type, "has the wrong type")


@operation
class GetOp(PartOp):
    """
    The value of an option, which must not be `None`.

        %r = pvl.get %u : !pvl.int
    """

    name = "pvl.get"
    MEMBER: ClassVar[str] = "get"
    EFFECTS: ClassVar[int] = FAILS

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        return whole.element if isinstance(whole, OptionType) else None


@operation
class FirstOp(PartOp):
    """
    The first of a pair.

        %r = pvl.first %t : !pvl.int
    """

    name = "pvl.first"
    MEMBER: ClassVar[str] = "fst"

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        return whole.first if isinstance(whole, TupleType) else None


@operation
class SecondOp(PartOp):
    """
    The second of a pair.

        %r = pvl.second %t : !pvl.int
    """

    name = "pvl.second"
    MEMBER: ClassVar[str] = "snd"

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        return whole.second if isinstance(whole, TupleType) else None


@operation
class KeysOp(PartOp):
    """
    The set of a map's keys.

        %r = pvl.keys %m : !pvl.set<!pvl.int>
    """

    name = "pvl.keys"
    MEMBER: ClassVar[str] = "keys"

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        return SetType(whole.key) if isinstance(whole, MapType) else None


@operation
class ValuesOp(PartOp):
    """
    The set of a map's values.

        %r = pvl.values %m : !pvl.set<!pvl.int>
    """

    name = "pvl.values"
    MEMBER: ClassVar[str] = "values"

    @staticmethod
    def infer(whole: Attribute) -> Attribute | None:
        if not isinstance(whole, MapType) or holds(whole.value, FloatType):
            return None
        return SetType(whole.value)


class MethodLikeOp(BinaryOp):
    """PVL writes it `lhs.SYMBOL(rhs)`."""


@operation
class GetOrElseOp(MethodLikeOp):
    """
    The value of an option or, if it has none, the other operand.

        %r = pvl.get_or_else %u, %i : !pvl.int
    """

    name = "pvl.get_or_else"
    SYMBOL: ClassVar[str] = "getOrElse"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs.element if isinstance(lhs, OptionType) and assignable(rhs, lhs.element) else None

    def effects(self) -> int:
        return FAILS if narrows(self.rhs.type, self.result.type) else 0


@operation
class LookupOp(MethodLikeOp):
    """
    The value at a key, which the map must have.

        %r = pvl.lookup %m, %i : !pvl.int
    """

    name = "pvl.lookup"
    SYMBOL: ClassVar[str] = "get"
    EFFECTS: ClassVar[int] = FAILS

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs.value if isinstance(lhs, MapType) and assignable(rhs, lhs.key) else None


@operation
class RemoveOp(MethodLikeOp):
    """
    A map without a key, which it need not have.

        %r = pvl.remove %m, %i : !pvl.map<!pvl.int, !pvl.int>
    """

    name = "pvl.remove"
    SYMBOL: ClassVar[str] = "remove"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, MapType) and assignable(rhs, lhs.key) else None

    def effects(self) -> int:
        return FAILS if narrows(self.rhs.type, parts_of(self.lhs.type)[0]) else 0


@operation
class RemoveAtOp(MethodLikeOp):
    """
    A sequence without one element. The index must be in bounds.

        %r = pvl.remove_at %s, %i : !pvl.seq<!pvl.int>
    """

    name = "pvl.remove_at"
    SYMBOL: ClassVar[str] = "removeAt"
    EFFECTS: ClassVar[int] = FAILS

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return lhs if isinstance(lhs, SeqType) and rhs == INT else None


@operation
class SubsetOp(MethodLikeOp):
    """
    Whether all of one set is in another.

        %r = pvl.subset %w, %w : !pvl.bool
    """

    name = "pvl.subset"
    SYMBOL: ClassVar[str] = "subsetOf"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return BOOL if isinstance(lhs, SetType) and lhs == rhs else None


@operation
class SeqRangeOp(BinaryOp):
    """
    The sequence of the integers from `lhs` up to, and not including, `rhs`.

        %r = pvl.seq_range %i, %j : !pvl.seq<!pvl.int>
    """

    name = "pvl.seq_range"
    SYMBOL: ClassVar[str] = "[..]"

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return SeqType(INT) if lhs == rhs == INT else None


@operation
class InsertOp(Expression):
    """
    A map with one key added, or its value replaced.

        %r = pvl.insert %m[%i], %j : !pvl.map<!pvl.int, !pvl.int>
    """

    name = "pvl.insert"
    map = operand_def(MapType)
    key = operand_def(ValueType)
    value = operand_def(ValueType)
    result = result_def(MapType)
    assembly_format = assembly("%map `[` %key `]` `,` %value" + RESULT)

    def __init__(self, map: Value, key: Value, value: Value) -> None:
        self._build([map, key, value], result=value_of(map).type)

    def effects(self) -> int:
        return FAILS if any(map(narrows, self.operand_types[1:], parts_of(self.map.type))) else 0

    def verify_(self) -> None:
        require_type(self.map.type, self.result.type)
        require_type(self.key.type, self.result.type.key)
        require_type(self.value.type, self.result.type.value)
