"""Names the binders of one declaration, for a language in which none may hide another."""

from collections.abc import Callable, Generator, Set
from contextlib import contextmanager
from functools import cached_property

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.trees import walk


class BinderNames:
    """A binder keeps the user's name unless that is in scope already, or reserved."""

    def __init__(
        self,
        declaration: Operation | None,
        reserved: Set[str] = frozenset(),
        spell: Callable[[str], str] = str,
    ) -> None:
        self._declaration = declaration
        self._reserved = reserved
        self._spell = spell
        self._names: dict[SSAValue, str] = {}
        self._visible: dict[str, None] = {}
        self._next: dict[str, int] = {}

    @cached_property
    def wanted(self) -> set[str]:
        """The names that the declaration's binders ask for."""
        values: list[SSAValue] = []
        for op in walk(self._declaration) if self._declaration else ():
            values += () if isinstance(op, pvl.Expression) else op.results
            for region in op.regions:
                values += region.block.args
        return {self._spell(sorts.title_of(value)) for value in values}

    def fresh(self, wanted: str) -> str:
        name = base = self._spell(wanted)
        while (
            name in self._visible
            or name in self._reserved
            or (name != base and name in self.wanted)
        ):
            self._next[base] = number = self._next.get(base, 0) + 1
            name = f"{base}_{number}"
        self._visible[name] = None
        return name

    def declare(self, value: SSAValue) -> str:
        self._names[value] = name = self.fresh(sorts.title_of(value))
        return name

    def alias(self, value: SSAValue, text: str) -> None:
        self._names[value] = text

    def __getitem__(self, value: SSAValue) -> str:
        return self._names.get(value) or self._spell(sorts.title_of(value))

    @contextmanager
    def scope(self) -> Generator[None]:
        size, numbers = len(self._visible), dict(self._next)
        yield
        while len(self._visible) > size:
            self._visible.popitem()
        self._next = numbers
