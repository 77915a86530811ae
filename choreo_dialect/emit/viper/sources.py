"""
Keeps Silicon from relating two permissions of a function that it does not always hold.

Where a function has several permissions to one field or predicate, Silicon says that they agree
on the locations that they share. It makes that an axiom for all arguments, and leaves out the
branch that it was in. For a permission that is held on one branch only, the axiom is false.
"""

from collections.abc import Iterator, Sequence

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.emit.viper.holdings import Source, gained, holdings, quantified_in, resource_of
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.trees import (
    Permission,
)

_NO_MERGING = '@stateConsolidationMode("minimal")'
"""Merging would also add up amounts, which mean nothing in a function."""
_ONE_AT_A_TIME = '@exhaleMode("greedy")'
"""Each read uses one permission. Silicon has no such mode for the quantified ones."""


def modes(vocabulary: Vocabulary, function: pvl.FunctionOp) -> list[str]:
    """The modes in which Silicon proves the function soundly. Raises an error if there are none."""
    required = gained([clause.formula for clause in function.preconditions], False)
    held = holdings(vocabulary.symbols, function, required)
    clashes = [pair for sources in held for pair in _clashes(vocabulary, sources)]
    # One `\forall*` in anything that a function mentions makes all of its kind quantified.
    mentioned = vocabulary.symbols.reachable([function]) if clashes else ()
    quantified = quantified_in(vocabulary, mentioned)
    for first, second in clashes:
        if resource_of(vocabulary, first) in quantified:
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


def _clashes(
    vocabulary: Vocabulary, sources: Sequence[Source]
) -> Iterator[tuple[Permission, Permission]]:
    first: dict[object, Permission] = {}
    for source in sources:
        resource = resource_of(vocabulary, source.op)
        if resource in first and source.is_on_a_branch:
            yield first[resource], source.op
        first.setdefault(resource, source.op)
