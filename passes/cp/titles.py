"""Names an endpoint as the user does, for the error that says who lacks a permission."""

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.trees import expression_of
from choreo_dialect.support.names import name_of

_DEPTH = 3


def title_of(target: sorts.TargetOp) -> str:
    """`a` or `F[i + 1]`. What is more than simple arithmetic is left as `...`."""
    return name_of(target.sort) + "".join(f"[{_spelled(index, 0)}]" for index in target.indices)


def _spelled(value: SSAValue, depth: int) -> str:
    op = expression_of(value)
    if op is None:
        return name_of(value)
    if isinstance(op, pvl.ConstantOp):
        return op.text
    if isinstance(op, pvl.ReadOp):
        return _spelled(op.place, depth)
    if not isinstance(op, pvl.ArithmeticOp | pvl.DivisionOp) or depth == _DEPTH:
        return "..."
    text = f"{_spelled(op.lhs, depth + 1)} {op.SYMBOL} {_spelled(op.rhs, depth + 1)}"
    return f"({text})" if depth else text
