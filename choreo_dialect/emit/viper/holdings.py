"""Which permissions an expression holds together, and what Viper makes of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    Permission,
    ancestors,
    permissions_in,
    predicate_instance,
    walk,
)

_BRANCHING = pvl.ShortCircuitOp | pvl.SelectOp | pvl.QuantifierOp


class Source(NamedTuple):
    op: Permission
    is_on_a_branch: bool
    unfolding: pvl.UnfoldingOp | None
    """What gives it, unless it is held from the start."""


def holdings(
    symbols: Symbols,
    owner: Operation,
    start: list[Source],
    opened: frozenset[Operation] = frozenset(),
) -> Iterator[list[Source]]:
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
            held[op] = outer + gained(body, is_on_a_branch, op)
            yield held[op]
            if predicate not in opened:
                yield from holdings(symbols, predicate, held[op], opened | {predicate})


def gained(
    formulas: Sequence[SSAValue], is_on_a_branch: bool, unfolding: pvl.UnfoldingOp | None = None
) -> list[Source]:
    """Silicon stays on a branch for the rest of the formula. A `\\forall*` makes none."""
    sources = list[Source]()
    for op in (op for formula in formulas for op in permissions_in(formula)):
        around = [outer for outer in ancestors(op) if isinstance(outer, _BRANCHING)]
        while any(isinstance(outer, pvl.ForallOp) for outer in around):
            del around[0]
        is_on_a_branch = is_on_a_branch or not all(isinstance(o, pvl.AndOp) for o in around)
        sources.append(Source(op, is_on_a_branch, unfolding))
    return sources


def _is_conditional(op: pvl.UnfoldingOp) -> bool:
    return any(
        not (isinstance(outer, pvl.AndOp) and outer.result.type == pvl.RESOURCE)
        for outer in ancestors(op)
        if isinstance(outer, _BRANCHING)
    )


def resource_of(vocabulary: Vocabulary, op: Permission) -> object:
    """What Viper makes one field or predicate of."""
    if isinstance(op, pvl.ApplyOp):
        return vocabulary.symbols.callee(op)
    if not isinstance(op, pvl.PermOp):
        return op.name
    if isinstance(place := op.place.owner, pvl.FieldOfOp):
        return vocabulary.symbols.field(place)
    assert isinstance(place, pvl.CellOp)
    return vocabulary.cell_field(place.result.type.element)


def quantified_in(vocabulary: Vocabulary, roots: Iterable[Operation]) -> set[object]:
    """The resources that stand in a `\\forall*` there."""
    everything = (op for root in roots for op in walk(root))
    return {
        resource_of(vocabulary, permission)
        for op in everything
        if isinstance(op, pvl.ForallOp)
        for permission in permissions_in(op.result)
    }
