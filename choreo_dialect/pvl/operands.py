"""What an expression is computed from. `choreo_dialect.ir.trees` builds on this."""

from collections.abc import Iterator

from xdsl.ir import Operation, OpResult, SSAValue

from choreo_dialect.pvl.base import Expression, YieldOp


def expression_of(value: SSAValue) -> Expression | None:
    """The operation that computes a value, or `None` for a binder."""
    if type(value) is OpResult and isinstance(value.op, Expression):
        return value.op
    return None


def inputs(op: Operation) -> list[SSAValue]:
    """An expression's operands, and then the values that its regions yield."""
    values = list(op.operands)
    for region in op.regions:
        last = region.block.last_op
        if isinstance(last, YieldOp):
            values.append(last.operands[0])
    return values


def values_in(value: SSAValue) -> Iterator[SSAValue]:
    """The value and all that it is computed from, each once, outermost and leftmost first."""
    stack, seen = [value], set[SSAValue]()
    while stack:
        current = stack.pop()
        if current not in seen:
            seen.add(current)
            yield current
            if (op := expression_of(current)) is not None:
                stack += reversed(inputs(op))


def depends_on(value: SSAValue, *binders: SSAValue) -> bool:
    return any(part in binders for part in values_in(value))
