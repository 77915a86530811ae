"""What is known of a new array."""

from collections.abc import Sequence

from xdsl.ir import Attribute, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Thunk


def _has_default(type: Attribute) -> bool:
    if isinstance(type, pvl.TupleType):
        return all(map(_has_default, pvl.parts_of(type)))
    return not isinstance(type, pvl.FracType | pvl.AdtType)


def default_value(b: Builder, type: Attribute) -> SSAValue:
    """The value that a cell starts with, for a type that has one."""
    if isinstance(type, pvl.SeqType | pvl.SetType):
        return b.value(pvl.CollectionOp, type)
    if isinstance(type, pvl.MapType):
        return b.put(pvl.MapOp([], type)).result
    if isinstance(type, pvl.OptionType):
        return b.constant("None")
    if isinstance(type, pvl.TupleType):
        first, second = (default_value(b, part) for part in pvl.parts_of(type))
        return b.put(pvl.TupleOp(first, second, type)).result
    if isinstance(type, pvl.FloatType | pvl.StringType):
        return b.put(pvl.FloatOp(0.0) if type == pvl.FLOAT else pvl.StringOp("")).result
    if pvl.assignable(pvl.NULL, type):
        return b.constant("null")
    return b.boolean(False) if type == pvl.BOOL else b.integer(0)


def fresh_array(b: Builder, array: Thunk, sizes: Sequence[SSAValue]) -> SSAValue:
    """It has these sizes, and full permission to each cell, which holds a default or a row."""

    def cell(i: SSAValue) -> SSAValue:
        def value() -> SSAValue:
            return b.read(b.cell(array(), i))

        place = b.cell(array(), i)

        def content() -> SSAValue:
            if len(sizes) > 1:
                return fresh_array(b, value, sizes[1:])
            type = pvl.element_of(place.type)
            return b.eq(value(), default_value(b, type)) if _has_default(type) else b.boolean(True)

        return b.and_(b.perm(place), content)

    return b.all(
        [
            lambda: b.non_null(array()),
            lambda: b.eq(b.length(array()), sizes[0]),
            lambda: b.forall("i", lambda: b.integer(0), sizes[0], cell),
        ]
    )
