"""Python's names for a program's declarations, and its types as Python sees them."""

import keyword
from typing import Any

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.support.names import NameSupply, identifier

_USED = """
rt PROGRAM self world len range all any int bool float str tuple frozenset set staticmethod globals
NotImplemented annotations
"""
_RESERVED = [*keyword.kwlist, *_USED.split()]


class PythonNames:
    def __init__(self, symbols: Symbols) -> None:
        self._names: dict[pvl.SymbolOp, str] = {}
        self.globals = NameSupply(_RESERVED)
        supplies: dict[pvl.SymbolOp, NameSupply] = {}
        # Fields come first, so that one keeps a name that it shares with a method.
        for op in sorted(symbols.declarations(), key=lambda op: not isinstance(op, pvl.FieldOp)):
            owner = op.container
            if not isinstance(owner, pvl.ClassOp):
                self._names[op] = self.globals.fresh(identifier(op.qualified_name))
                continue
            if owner not in supplies:
                words = ["NAME", "FIELDS", "blank", "rt", "PROGRAM", "staticmethod", "frozenset"]
                supplies[owner] = NameSupply([*keyword.kwlist, *words])
            self._names[op] = supplies[owner].fresh(identifier(op.source_name))
        for owner in supplies:
            assert isinstance(owner, pvl.ClassOp)
            constructors = [op for op in owner.children() if isinstance(op, pvl.ConstructorOp)]
            if len(constructors) == 1:
                self._names[constructors[0]] = "__init__"
        self.symbols = symbols

    def __getitem__(self, op: pvl.SymbolOp) -> str:
        return self._names[op]

    def fresh_global(self, wanted: str) -> str:
        return self.globals.fresh(identifier(wanted))

    def annotation(self, type: Attribute) -> str:
        match type:
            case pvl.IntType() | pvl.BoolType():
                return type.name.removeprefix("pvl.")
            case pvl.FloatType():
                return "float"
            case pvl.StringType():
                return "str"
            case pvl.EnumType():
                return "str | None"
            case pvl.OptionType():
                return self.annotation(type.element).removesuffix(" | None") + " | None"
            case pvl.TupleType() | pvl.MapType():
                parts = ", ".join(map(self.annotation, pvl.parts_of(type)))
                return f"{'tuple' if isinstance(type, pvl.TupleType) else 'rt.Map'}[{parts}]"
            case pvl.NumberType():
                return "rt.Fraction | int"
            case pvl.SeqType():
                return f"tuple[{self.annotation(type.element)}, ...]"
            case pvl.SetType():
                return f"frozenset[{self.annotation(type.element)}]"
            case pvl.ArrayType():
                return f"rt.Array[{self.annotation(type.element)}]"
            case pvl.RefType():
                return self[self.symbols.class_of(type)]
            case pvl.PlaceType():
                return self.annotation(type.element)
            case _:
                return "object"

    def fields(self, owner: pvl.ClassOp) -> dict[str, tuple[str, Any]]:
        return {field.source_name: (self[field], descriptor(field.type)) for field in owner.fields}


def descriptor(type: Attribute) -> Any:
    """A type in the form that `choreo_runtime.conversion` checks against."""
    if isinstance(type, pvl.ArrayType):
        return "array", descriptor(type.element)
    if parts := pvl.parts_of(type):
        return type.name.removeprefix("pvl."), *map(descriptor, parts)
    if isinstance(type, pvl.RefType | pvl.EnumType):
        return "class" if isinstance(type, pvl.RefType) else "enum", pvl.spell(type)
    return "opaque" if isinstance(type, pvl.AdtType) else pvl.spell(type)


_DEFAULTS: dict[type[Attribute], str] = {
    pvl.SeqType: "()",
    pvl.SetType: "frozenset()",
    pvl.MapType: "rt.Map()",
    pvl.BoolType: "False",
    pvl.FloatType: "0.0",
    pvl.StringType: "''",
    pvl.FracType: "1",
}


def default(type: Attribute) -> str:
    """What a field, cell or variable holds before it is first written."""
    if isinstance(type, pvl.TupleType):
        return f"({default(type.first)}, {default(type.second)})"
    return _DEFAULTS.get(type.__class__, "0" if isinstance(type, pvl.NumberType) else "None")
