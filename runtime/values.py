"""PVL's values in Python. A sequence is a tuple, a set a frozenset, and a fraction a Fraction."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar, cast

from choreo_runtime.errors import Fault, out_of_bounds

T = TypeVar("T")
Type = str | tuple[str, "Type"]
"""`int`, `boolean`, a rational type or `opaque`, or `seq`, `set`, `array` or `class` and more."""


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


def spell(type: Type) -> str:
    if isinstance(type, str):
        return type
    kind, inner = type
    return {"array": "{}[]", "class": "{}"}.get(kind, kind + "<{}>").format(spell(inner))


class Mismatch(Exception):
    """A Python or JSON value is not of the PVL type."""


class Types:
    """Checks values from outside, and gives them the form that generated code expects."""

    def __init__(self, classes: Mapping[str, type[Object]]) -> None:
        self.classes = classes

    def conform(self, value: Any, type: Type) -> Any:
        kind, inner = (type, type) if isinstance(type, str) else type
        if kind == "opaque" or (value is None and kind in ("array", "class")):
            return value
        if kind == "boolean" and isinstance(value, bool):
            return value
        if kind == "int" and hasattr(value, "__index__") and not isinstance(value, bool):
            return int(cast(int, value))
        if kind in ("rational", "frac", "zfrac") and (number := _fraction(value, kind)) is not None:
            return number
        if kind == "class" and (made := self._object(value, str(inner))) is not None:
            return made
        is_collection = isinstance(value, Sequence | set | frozenset)
        if kind in ("seq", "set", "array") and is_collection and not isinstance(value, str | bytes):
            return self._collection(cast(Iterable[Any], value), kind, inner)
        shown = repr(cast(object, value))
        raise Mismatch(f"expected {spell(type)}, found {shown[:60]}")

    def _collection(self, value: Iterable[Any], kind: str, element: Type) -> Any:
        items = [self.conform(item, element) for item in value]
        if kind != "array":
            return tuple(items) if kind == "seq" else frozenset(items)
        if not isinstance(value, Array):
            return Array(items)
        array: Array[Any] = value
        for index, item in enumerate(items):
            if item is not array[index]:
                array[index] = item
        return array

    def _object(self, value: Any, name: str) -> Any:
        if isinstance(value, dict):
            made = self.classes[name].blank()
            for field, content in cast(dict[str, Any], value).items():
                if field not in made.FIELDS:
                    raise Mismatch(f"`{name}` has no field `{field}`")
                attribute, type = made.FIELDS[field]
                setattr(made, attribute, self.conform(content, type))
            return made
        return value if getattr(value, "NAME", None) == name else None

    def conform_fields(self, value: object, seen: set[int]) -> None:
        """Check all that Python code could have written through this value."""
        pending = [value]
        while pending:
            current = pending.pop()
            if isinstance(current, tuple | Array):
                pending += cast(Iterable[object], current)
            elif isinstance(current, Object) and id(current) not in seen:
                seen.add(id(current))
                pending += self._conform_object(current)

    def _conform_object(self, holder: Object) -> list[object]:
        found: list[object] = []
        for field, (attribute, type) in holder.FIELDS.items():
            if attribute in vars(holder):
                content = vars(holder)[attribute]
                try:
                    vars(holder)[attribute] = checked = self.conform(content, type)
                except Mismatch as problem:
                    raise Mismatch(f"the field `{field}`: {problem}") from None
                found.append(checked)
        return found


def _fraction(value: Any, kind: str) -> Fraction | None:
    if isinstance(value, bool) or not isinstance(value, int | Fraction | str):
        return None
    try:
        number = Fraction(value.replace("\\", "/") if isinstance(value, str) else value)
    except (ValueError, ZeroDivisionError):
        return None
    in_range = {"frac": 0 < number <= 1, "zfrac": 0 <= number <= 1}.get(kind, True)
    return number if in_range else None


Describe = Callable[[object], object]
"""Gives what stands for a value that is not to be looked into, such as an endpoint, or `None`."""


def to_json(value: Any, describe: Describe, path: set[int] | None = None) -> Any:
    """A value as JSON data. The outermost object is always looked into."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Fraction):
        return int(value) if value.denominator == 1 else str(value)
    if path is not None and (name := describe(value)) is not None:
        return name
    path = set() if path is None else path
    if (key := id(value)) in path:
        return "<cycle>"
    path.add(key)
    if isinstance(value, Object):
        fields = value.FIELDS.items()
        data = {name: to_json(getattr(value, held), describe, path) for name, (held, _) in fields}
    elif isinstance(value, Sequence | frozenset) and not isinstance(value, str):
        data = [to_json(item, describe, path) for item in cast(Iterable[Any], value)]
        if isinstance(value, frozenset):
            data.sort(
                key=lambda item: (0, item) if isinstance(item, int) else (1, json.dumps(item))
            )
    else:
        data = repr(value)
    path.remove(key)
    return data
