"""Picks what to do with an operation by its class."""

from collections.abc import Callable, Sequence
from functools import cache
from types import UnionType
from typing import TypeVar

from xdsl.ir import Operation

T = TypeVar("T")


def by_class(
    table: Sequence[tuple[type[Operation] | UnionType, T]],
) -> Callable[[type[Operation]], T]:
    """Look up the first row that covers a class. The answer is kept for the next time."""

    @cache
    def row(kind: type[Operation]) -> T:
        return next(found for key, found in table if issubclass(kind, key))

    return row
