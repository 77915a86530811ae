"""PVL's values in Python. `docs/running.md` has the table."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar, cast

from choreo_runtime.data import Map, Some
from choreo_runtime.errors import Fault, out_of_bounds

T = TypeVar("T")
Type = str | tuple["Type", ...]
"""A name such as `int`, or a name and its arguments such as `("seq", "int")`. See `conversion`."""


def parts_of(type: Type) -> tuple[str, Sequence[Type]]:
    return (type, ()) if isinstance(type, str) else (str(type[0]), type[1:])


class Object:
    """An object of a PVL class. A subclass gives each field's default as a class attribute."""

    NAME: ClassVar[str]
    FIELDS: ClassVar[Mapping[str, tuple[str, Type]]]
    """For each field's PVL name, its attribute and its type."""
    _defaults: ClassVar[Sequence[tuple[str, Any]]] = ()

    def __init_subclass__(cls) -> None:
        # Python is slow to read an attribute that both an object and its class have.
        if "FIELDS" in vars(cls):
            names = [name for name, _ in cls.FIELDS.values() if name in vars(cls)]
            cls._defaults = [(name, vars(cls)[name]) for name in names]
            for name in names:
                delattr(cls, name)

    def __new__(cls, *_: Any, **_named: Any) -> Self:
        made = super().__new__(cls)
        for name, default in cls._defaults:
            object.__setattr__(made, name, default)
        return made

    @classmethod
    def blank(cls) -> Self:
        """An object that no constructor has seen yet."""
        return cls.__new__(cls)


class Array(list[T]):
    """Compared by identity, and with no negative indices."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int) and not 0 <= index < len(self):
            raise out_of_bounds(index, len(self), "the array")
        return list[Any].__getitem__(self, cast(SupportsIndex, index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, int) and not 0 <= index < len(self):
            raise out_of_bounds(index, len(self), "the array")
        list[Any].__setitem__(self, cast(SupportsIndex, index), value)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __hash__(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return id(self)


def new_array(default: object, size: int, *more: int) -> Array[Any]:
    if min((size, *more)) < 0:
        raise Fault("out-of-bounds", f"an array cannot have the size {min((size, *more))}")
    return Array([new_array(default, *more) for _ in range(size)] if more else [default] * size)


_SCALARS = {int, bool, float, str, Fraction, Some, type(None)}
"""The classes of values that hold no others."""


def _fields_of(holder: Object) -> list[Any]:
    return [getattr(holder, attribute) for attribute, _ in holder.FIELDS.values()]


def _elements(collection: Collection[Any]) -> Iterable[Any]:
    return () if set(map(type, collection)) <= _SCALARS else collection


_CONTENTS: dict[type, Callable[[Any], Iterable[Any]]] = {
    Object: _fields_of,
    Array: _elements,
    tuple: _elements,
    frozenset: _elements,
    Map: lambda map: _elements((*map, *map.values())),
}
"""For each class of values that hold others, those that may hold more."""


def reachable(values: Iterable[object]) -> Iterator[Object | Array[Any]]:
    """Each object and array that these values reach, once. It is yielded before it is read."""
    pending, seen = list(values), dict[int, object]()
    while pending:
        if type(value := pending.pop()) in _SCALARS or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, Object | Array):
            yield value
        for kind, contents in _CONTENTS.items():
            if isinstance(cast(object, value), kind):
                pending += contents(value)


def holds_opaque(value: object) -> bool:
    """Whether there is a value of Python's own in it, leaving aside what its objects hold."""
    if type(value) in _SCALARS or isinstance(value, Object | Array):
        return False
    contents = _CONTENTS.get(type(value))
    return contents is None or any(map(holds_opaque, contents(value)))
