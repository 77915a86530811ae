"""Finds the fields and variables whose values matter to a proof. The rest needs no facts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, expression_of, values_in, walk

Source = object
"""A field, a type of array for its cells, a variable, a parameter, or a callable for its result."""
_PARTIAL = (
    pvl.IndexOp | pvl.CellOp | pvl.LengthOp | pvl.LookupOp | pvl.GetOp | pvl.RemoveAtOp
    | pvl.NewArrayOp
)  # fmt: skip


def checked_operands(op: Operation) -> Sequence[SSAValue]:
    """The operands on which it depends whether an operation fails."""
    if isinstance(op, pvl.DivisionOp | pvl.PowOp):
        return [] if pvl.constant_of(op.rhs) else [op.rhs]
    if isinstance(op, pvl.UpdateOp):
        return op.operands[:2]
    if isinstance(op, _PARTIAL):
        return op.operands
    if isinstance(op, pvl.LoopOp | chor.IfOp):
        return [op.condition]
    is_claim = isinstance(op, pvl.FormulaOp) and not isinstance(op, pvl.DefinitionOp)
    return [op.formula] if isinstance(op, pvl.FormulaOp) and is_claim else []


def relevant_sources(symbols: Symbols) -> set[Source]:
    """What an obligation reads, and all that flows into that."""
    flows, pending = defaultdict[Source, list[SSAValue]](list), list[SSAValue]()
    for op in walk(symbols.module):
        pending += checked_operands(op)
        if isinstance(op, pvl.FieldOfOp):
            pending.append(op.receiver)
        for target, value in _flows(symbols, op):
            guards = [outer.condition for outer in ancestors(op) if isinstance(outer, pvl.IfOp)]
            flows[target] += [value, *guards]
    found = set[Source]()
    while pending:
        for value in values_in(pending.pop()):
            if (source := _source(symbols, value)) is not None and source not in found:
                found.add(source)
                pending += flows[source]
    return found


def _source(symbols: Symbols, value: SSAValue) -> Source | None:
    op = expression_of(value)
    if isinstance(op, pvl.HeapPlaceOp):
        if isinstance(value.get_user_of_unique_use(), pvl.PermOp):
            return None
        return symbols.field(op) if isinstance(op, pvl.FieldOfOp) else op.operands[0].type
    if isinstance(op, pvl.InvocationOp):
        return symbols.callee(op)
    return value if op is None else None


def _flows(symbols: Symbols, op: Operation) -> Iterator[tuple[Source, SSAValue]]:
    if isinstance(op, pvl.WriteOp):
        yield _source(symbols, op.place), op.value
    elif isinstance(op, pvl.VarOp | chor.LetOp) and op.operands:
        yield op.result, op.operands[0]
    elif isinstance(op, chor.CommunicateOp):
        yield _source(symbols, op.destination), op.message
        if op.invariant is not None:
            yield op.invariant.body.block.args[0], op.message
    elif isinstance(op, pvl.InvocationOp | chor.CallOp):
        yield from symbols.bindings(op).items()
    elif isinstance(op, pvl.ReturnOp | pvl.DefinitionOp):
        owner = next(outer for outer in ancestors(op) if isinstance(outer, pvl.CallableOp))
        results = [op.formula] if isinstance(op, pvl.DefinitionOp) else op.operands
        yield from ((owner, result) for result in results)
    elif isinstance(op, pvl.EnsuresOp) and isinstance(owner := op.parent_op(), pvl.CallableOp):
        returns = (inner for inner in walk(owner) if isinstance(inner, pvl.ReturnOp))
        values = [value for inner in returns for value in inner.operands]
        yield from ((result, value) for result in op.body.block.args for value in values)
