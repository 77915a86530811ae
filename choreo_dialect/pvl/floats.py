"""IEEE 754 doubles. They have operations of their own, as no law of integers holds for them."""

from __future__ import annotations

from typing import ClassVar

from xdsl.dialects.builtin import Float64Type, FloatAttr, f64
from xdsl.ir import Attribute
from xdsl.irdl import operand_def, prop_def, result_def

from choreo_dialect.pvl.base import Expression, Value
from choreo_dialect.pvl.expressions import BinaryOp
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import BOOL, FLOAT, INT


@operation
class FloatOp(Expression):
    """
    A float.

        %r = pvl.float 1.5 : f64
    """

    name = "pvl.float"
    value = prop_def(FloatAttr[Float64Type])
    result = result_def(FLOAT)
    # Without its type, xDSL cannot read the hexadecimal form in which it prints some floats.
    assembly_format = assembly("qualified($value)")

    def __init__(self, value: float) -> None:
        self._build(result=FLOAT, value=FloatAttr(value, f64))

    @property
    def number(self) -> float:
        return self.value.value.data


@operation
class ToFloatOp(Expression):
    """
    The float nearest to an integer, or an infinity.

        %r = pvl.to_float %i
    """

    name = "pvl.to_float"
    value = operand_def(INT)
    result = result_def(FLOAT)
    assembly_format = assembly("$value")

    def __init__(self, value: Value) -> None:
        self._build([value], result=FLOAT)


@operation
class NegFOp(Expression):
    """
    A float with the other sign.

        %r = pvl.negf %f
    """

    name = "pvl.negf"
    value = operand_def(FLOAT)
    result = result_def(FLOAT)
    assembly_format = assembly("$value")

    def __init__(self, value: Value) -> None:
        self._build([value], result=FLOAT)


class FloatArithmeticOp(BinaryOp):
    """Rounds to the nearest float. It never fails: it gives an infinity or NaN."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return FLOAT if lhs == rhs == FLOAT else None


class FloatComparisonOp(BinaryOp):
    """NaN is unequal to everything, and neither less nor greater. The two zeros are equal."""

    @staticmethod
    def infer(lhs: Attribute, rhs: Attribute) -> Attribute | None:
        return BOOL if lhs == rhs == FLOAT else None


@operation
class AddFOp(FloatArithmeticOp):
    """
    A sum of floats.

        %r = pvl.addf %f, %f : !pvl.float64
    """

    name = "pvl.addf"
    SYMBOL: ClassVar[str] = "+"


@operation
class SubFOp(FloatArithmeticOp):
    """
    A difference of floats.

        %r = pvl.subf %f, %f : !pvl.float64
    """

    name = "pvl.subf"
    SYMBOL: ClassVar[str] = "-"


@operation
class MulFOp(FloatArithmeticOp):
    """
    A product of floats.

        %r = pvl.mulf %f, %f : !pvl.float64
    """

    name = "pvl.mulf"
    SYMBOL: ClassVar[str] = "*"


@operation
class DivFOp(FloatArithmeticOp):
    """
    A quotient of floats.

        %r = pvl.divf %f, %f : !pvl.float64
    """

    name = "pvl.divf"
    SYMBOL: ClassVar[str] = "/"


@operation
class LtFOp(FloatComparisonOp):
    """
    IEEE's `<`.

        %r = pvl.ltf %f, %f : !pvl.bool
    """

    name = "pvl.ltf"
    SYMBOL: ClassVar[str] = "<"


@operation
class LeFOp(FloatComparisonOp):
    """
    IEEE's `<=`.

        %r = pvl.lef %f, %f : !pvl.bool
    """

    name = "pvl.lef"
    SYMBOL: ClassVar[str] = "<="


@operation
class GtFOp(FloatComparisonOp):
    """
    IEEE's `>`.

        %r = pvl.gtf %f, %f : !pvl.bool
    """

    name = "pvl.gtf"
    SYMBOL: ClassVar[str] = ">"


@operation
class GeFOp(FloatComparisonOp):
    """
    IEEE's `>=`.

        %r = pvl.gef %f, %f : !pvl.bool
    """

    name = "pvl.gef"
    SYMBOL: ClassVar[str] = ">="


@operation
class EqFOp(FloatComparisonOp):
    """
    IEEE's `==`.

        %r = pvl.eqf %f, %f : !pvl.bool
    """

    name = "pvl.eqf"
    SYMBOL: ClassVar[str] = "=="


@operation
class NeFOp(FloatComparisonOp):
    """
    IEEE's `!=`.

        %r = pvl.nef %f, %f : !pvl.bool
    """

    name = "pvl.nef"
    SYMBOL: ClassVar[str] = "!="
