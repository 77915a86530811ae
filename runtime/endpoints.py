"""The endpoints and families of a run, as generated code sees them."""

from functools import cached_property
from typing import Any, Generic, TypeVar

from choreo_runtime.errors import no_such_member

T = TypeVar("T")
Index = int
"""Picks a member of a family. A singular endpoint has the index 0."""


class Sort(Generic[T]):
    """An endpoint or a family."""

    def __init__(self, name: str, size: int) -> None:
        self.name = name
        self.size = max(size, 0)
        self.objects: dict[Index, T] = {}
        """The members that this process has: those that it runs or, if others name them, all."""

    def title(self, index: Index) -> str:
        return self.name

    def check(self, index: Index) -> None:
        """Fail unless this member exists."""
        if not 0 <= index < self.size:
            raise no_such_member(self.name, index, self.size)


class Endpoint(Sort[T]):
    def __init__(self, name: str) -> None:
        super().__init__(name, 1)

    @property
    def member(self) -> T:
        return self.objects[0]


class Family(Sort[T]):
    def __len__(self) -> int:
        return self.size

    def title(self, index: Index) -> str:
        return f"{self.name}[{index}]"

    def check_range(self, lo: int, hi: int) -> None:
        """Fail unless all the members `lo .. hi` exist."""
        if lo < hi and (lo < 0 or hi > self.size):
            raise no_such_member(self.name, lo if lo < 0 else max(lo, self.size), self.size)

    @cached_property
    def members(self) -> tuple[T, ...]:
        return tuple(self.objects[index] for index in range(self.size))


Address = tuple[Sort[Any], Index]


def title(address: Address) -> str:
    return address[0].title(address[1])
