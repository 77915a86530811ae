"""
Checks statements on a range of endpoints. Their proof treats all members at once, so what
each member does must be told by its expressions and by the contracts of what it calls.
"""

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import Errors
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, effects_of, expression_of, tree

_STORE_IT_FIRST = "let a method store the value in a field first, and use the field"


def check_ranged_step(action: Operation, errors: Errors) -> None:
    for value in action.operands:
        _check_calls(value, errors)


def _check_calls(value: SSAValue, errors: Errors) -> None:
    for op in tree(value):
        if isinstance(op, pvl.NewArrayOp):
            message = "a statement on a range cannot make an array"
            errors.add("ranged-statement", op, message, help=_STORE_IT_FIRST)
        for region in () if isinstance(op, pvl.LetOp) else op.regions:
            if effects_of(pvl.yielded(region)) & pvl.MUTATES:
                message = "a statement on a range cannot call a method only sometimes"
                errors.add("ranged-statement", op, message, help=_STORE_IT_FIRST)
                return


def check_ranged_link(op: chor.CommunicateOp, symbols: Symbols, errors: Errors) -> None:
    ranges, sender, receiver = op.ranges, op.sender, op.receiver
    if not set(ranges.binders) <= {*sender.indices, *receiver.indices}:
        message = "each range of a `communicate` must be an index of its sender or its receiver"
        errors.add("ranged-statement", op, message)
    _check_calls(op.message, errors)
    if effects_of(op.destination) & pvl.MUTATES:
        message = "the destination of a ranged `communicate` cannot call a method"
        errors.add("ranged-statement", expression_of(op.destination), message)
    may_send_several = not set(ranges.binders) <= set(sender.indices)
    if may_send_several and effects_of(op.message) & pvl.MUTATES:
        call = op.message.owner
        if not isinstance(call, pvl.CallOp | pvl.NewOp) or any(
            map(symbols.reads_heap, call.operands)
        ):
            errors.add(
                "ranged-statement",
                expression_of(op.message),
                "a scattered message that calls a method must be just that call, on pure operands",
                help="one call could change what the next message reads; move it all into a method",
            )
    if gathered := op.gathered:
        for part in tree(op.destination):
            if symbols.touches_heap(part) and depends_on(part.results[0], *gathered):
                errors.add(
                    "ranged-statement",
                    part,
                    "the destination of a gather reads a different location for each sender",
                    help="one message could move the next one's destination; gather into an array",
                )
                break
