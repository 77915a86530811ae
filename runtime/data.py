"""Maps and options, and the operations on them and on floats."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar, cast

from choreo_runtime.errors import Fault
from choreo_runtime.operators import equal

K = TypeVar("K")
V = TypeVar("V")


class Map(dict[K, V]):
    """A dictionary that nobody changes, so that it can be shared, and be a key itself."""

    __slots__ = ()

    def __missing__(self, key: K) -> NoReturn:
        raise Fault("out-of-bounds", f"the map has no key {repr(key)[:60]}")

    def add(self, key: K, value: V) -> Map[K, V]:
        return Map({**self, key: value})

    def remove(self, key: K) -> Map[K, V]:
        return Map({other: value for other, value in self.items() if other != key})

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Map, (dict(self),)

    def _refuse(self, *_: Any, **_named: Any) -> NoReturn:
        raise TypeError("a map cannot be changed: make a new one from dict(map)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = _refuse
    setdefault = update = _refuse  # pyright: ignore[reportAssignmentType]


@dataclass(frozen=True, slots=True)
class Some:
    """An option is its value or `None`. This stands in where the value is itself `None`."""

    value: Some | None


def some(value: Any) -> Any:
    return Some(value) if value is None or isinstance(value, Some) else value


def get(option: Any) -> Any:
    if option is None:
        raise Fault("null", "this option is `None`")
    return option.value if isinstance(option, Some) else option


def get_or_else(option: Any, otherwise: Any) -> Any:
    return otherwise if option is None else get(option)


def fdiv(a: float, b: float) -> float:
    """IEEE's division. Python's raises at zero."""
    return a / b if b else a * math.copysign(math.inf, b)


def to_float(number: int) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def same(left: Any, right: Any) -> bool:
    """Whether two values are one. Inside a larger value NaN is itself, and the zeros differ."""
    if isinstance(left, float) and isinstance(right, float):
        return left.hex() == right.hex()
    if isinstance(left, Map) and isinstance(right, Map):
        ours, theirs = cast(Map[Any, Any], left), cast(Map[Any, Any], right)
        return ours.keys() == theirs.keys() and all(same(ours[k], theirs[k]) for k in ours)
    if isinstance(left, tuple) and isinstance(right, tuple):
        first, second = cast(tuple[Any, ...], left), cast(tuple[Any, ...], right)
        return len(first) == len(second) and all(map(same, first, second))
    return left is right if left is None or right is None else equal(left, right)


def contains(element: Any, collection: Iterable[Any]) -> bool:
    return any(same(element, other) for other in collection)
