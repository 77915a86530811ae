"""What is known of a new array."""

from collections.abc import Sequence

from xdsl.ir import Attribute, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Thunk


def default_value(b: Builder, type: Attribute) -> SSAValue | None:
    """The value that a cell starts with. A `frac` or a data type has none."""
    if isinstance(type, pvl.SeqType | pvl.SetType):
        return b.value(pvl.CollectionOp, type)
    if isinstance(type, pvl.FracType | pvl.AdtType):
        return None
    if pvl.is_reference(type):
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
            default = default_value(b, pvl.element_of(place.type))
            return b.boolean(True) if default is None else b.eq(value(), default)

        return b.and_(b.perm(place), content)

    return b.all(
        [
            lambda: b.non_null(array()),
            lambda: b.eq(b.length(array()), sizes[0]),
            lambda: b.forall("i", lambda: b.integer(0), sizes[0], cell),
        ]
    )
