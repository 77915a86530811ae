"""
Keeps Silicon from relating two permissions of a function that it does not always hold.

Where a function has several permissions to one field or predicate, Silicon says that they agree
on the locations that they share. It makes that an axiom for all arguments, and leaves out the
branch that it was in. For a permission that is held on one branch only, the axiom is false.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    Permission,
    ancestors,
    permissions_in,
    predicate_instance,
    walk,
)

_NO_MERGING = '@stateConsolidationMode("minimal")'
"""Merging would also add up amounts, which mean nothing in a function."""
_ONE_AT_A_TIME = '@exhaleMode("greedy")'
"""Each read uses one permission. Silicon has no such mode for the quantified ones."""
_BRANCHING = pvl.ShortCircuitOp | pvl.SelectOp | pvl.QuantifierOp


class _Source(NamedTuple):
    op: Permission
    is_on_a_branch: bool


def modes(vocabulary: Vocabulary, function: pvl.FunctionOp) -> list[str]:
    """The modes in which Silicon proves the function soundly. Raises an error if there are none."""
    required = _gained([clause.formula for clause in function.preconditions], False)
    holdings = _holdings(vocabulary.symbols, function, required, frozenset())
    clashes = [pair for sources in holdings for pair in _clashes(vocabulary, sources)]
    quantified = _quantified(vocabulary, function) if clashes else set[object]()
    for first, second in clashes:
        if _resource(vocabulary, first) in quantified:
            raise error(
                "cannot-emit",
                function,
                "a proof cannot use a function that holds quantified permissions to the same kind "
                "of location twice, if it gains one of them under or after a condition",
                note(first, "it holds this permission"),
                note(second, "and this one"),
                help="state conditional permissions last, and give a conditional `unfolding` a "
                "function of its own",
            )
    return [_NO_MERGING] * bool(required) + [_ONE_AT_A_TIME] * bool(clashes)


def _holdings(
    symbols: Symbols, owner: Operation, start: list[_Source], opened: frozenset[Operation]
) -> Iterator[list[_Source]]:
    """What is held at the start, and within each `unfolding`, also one in an unfolded predicate."""
    yield start
    held = {owner: start}
    for op in walk(owner):
        if isinstance(op, pvl.UnfoldingOp):
            outer = held[next(o for o in ancestors(op) if o in held)]
            assert (instance := predicate_instance(op.predicate)) is not None
            predicate = symbols.callee(instance)
            is_on_a_branch = any(source.is_on_a_branch for source in outer) or _is_conditional(op)
            body = [predicate.definition] if predicate.definition else []
            held[op] = outer + _gained(body, is_on_a_branch)
            yield held[op]
            if predicate not in opened:
                yield from _holdings(symbols, predicate, held[op], opened | {predicate})


def _gained(formulas: Sequence[SSAValue], is_on_a_branch: bool) -> list[_Source]:
    """Silicon stays on a branch for the rest of the formula. A `\\forall*` makes none."""
    sources = list[_Source]()
    for op in (op for formula in formulas for op in permissions_in(formula)):
        around = [outer for outer in ancestors(op) if isinstance(outer, _BRANCHING)]
        while any(isinstance(outer, pvl.ForallOp) for outer in around):
            del around[0]
        is_on_a_branch = is_on_a_branch or not all(isinstance(o, pvl.AndOp) for o in around)
        sources.append(_Source(op, is_on_a_branch))
    return sources


def _is_conditional(op: pvl.UnfoldingOp) -> bool:
    return any(
        not (isinstance(outer, pvl.AndOp) and outer.result.type == pvl.RESOURCE)
        for outer in ancestors(op)
        if isinstance(outer, _BRANCHING)
    )


def _resource(vocabulary: Vocabulary, op: Permission) -> object:
    """What Viper makes one field or predicate of."""
    if isinstance(op, pvl.ApplyOp):
        return vocabulary.symbols.callee(op)
    if not isinstance(op, pvl.PermOp):
        return op.name
    if isinstance(place := op.place.owner, pvl.FieldOfOp):
        return vocabulary.symbols.field(place)
    assert isinstance(place, pvl.CellOp)
    return vocabulary.cell_field(place.result.type.element)


def _clashes(
    vocabulary: Vocabulary, sources: Sequence[_Source]
) -> Iterator[tuple[Permission, Permission]]:
    first: dict[object, Permission] = {}
    for source in sources:
        resource = _resource(vocabulary, source.op)
        if resource in first and source.is_on_a_branch:
            yield first[resource], source.op
        first.setdefault(resource, source.op)


def _quantified(vocabulary: Vocabulary, function: pvl.FunctionOp) -> set[object]:
    """One `\\forall*` in anything that a function mentions makes all of its kind quantified."""
    everything = (op for callee in vocabulary.symbols.reachable([function]) for op in walk(callee))
    return {
        _resource(vocabulary, permission)
        for op in everything
        if isinstance(op, pvl.ForallOp)
        for permission in permissions_in(op.result)
    }
