"""The endpoints and families of a run, as generated code sees them."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any, Generic, TypeVar

from choreo_runtime.errors import no_such_member

T = TypeVar("T")
Index = int
"""Numbers the members of a sort from 0, row by row."""


class Sort(Generic[T]):
    """An endpoint, or a family with a size for each index."""

    def __init__(self, name: str, sizes: Sequence[int] = ()) -> None:
        self.name = name
        self.sizes = [max(size, 0) for size in sizes]
        self.size = prod(self.sizes)
        self.objects: dict[Index, T] = {}
        """The members that this process has: those that it runs or, if others name them, all."""

    def indices(self, number: Index) -> list[int]:
        found: list[int] = []
        for size in reversed(self.sizes):
            number, index = divmod(number, size)
            found.insert(0, index)
        return found

    def number(self, indices: Sequence[int]) -> Index:
        """It fails unless this member exists."""
        number = 0
        for index, size in zip(indices, self.sizes, strict=True):
            if not 0 <= index < size:
                raise no_such_member(self.name, indices, self.sizes)
            number = number * size + index
        return number

    def title(self, number: Index) -> str:
        return self.name + "".join([f"[{index}]" for index in self.indices(number)])

    def in_rows(self, items: Sequence[Any], row: type[list[Any] | tuple[Any, ...]]) -> Any:
        """An item for each member, nested as the members are."""
        for depth in reversed(range(len(self.sizes))):
            size, count = self.sizes[depth], prod(self.sizes[:depth])
            items = [row(items[n * size : (n + 1) * size]) for n in range(count)]
        return items[0]


class Endpoint(Sort[T]):
    @property
    def member(self) -> T:
        return self.objects[0]


class Family(Sort[T]):
    def __len__(self) -> int:
        return self.sizes[0]

    def check(self, *indices: int | range) -> None:
        """Fail unless all members with these indices exist."""
        spans = [i if isinstance(i, range) else range(i, i + 1) for i in indices]
        if all(spans):
            self.number([span.start for span in spans])
            self.number([min(s.stop - 1, size) for s, size in zip(spans, self.sizes, strict=True)])

    @cached_property
    def members(self) -> tuple[Any, ...]:
        return self.in_rows([self.objects[number] for number in range(self.size)], tuple)


Address = tuple[Sort[Any], Index]


def title(address: Address) -> str:
    return address[0].title(address[1])
