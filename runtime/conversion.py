"""Checks values from `--arg` and `--impl`, and gives them the form that generated code expects."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import Enum
from fractions import Fraction
from numbers import Real
from operator import is_
from typing import Any, NamedTuple, cast

from choreo_runtime.data import Map, Some, get, some, to_float
from choreo_runtime.values import Array, Object, Type, parts_of, reachable

_WRONG = object()
"""What a converter gives for a value of another type."""


class Mismatch(Exception):
    """A Python or JSON value is not of the PVL type."""


def spell(type: Type) -> str:
    name, arguments = parts_of(type)
    return _KINDS[name].spelling.format(*map(spell, arguments)) if arguments else name


class Types:
    def __init__(self, classes: Mapping[str, type[Object]]) -> None:
        self.classes = classes
        self.enums: dict[str, Sequence[str]] = {}

    def conform(self, value: Any, type: Type) -> Any:
        """A value that already has the right form is returned itself, and not copied."""
        name, arguments = parts_of(type)
        result = _KINDS[name].convert(self, value, *arguments)
        if result is _WRONG:
            raise Mismatch(f"expected {spell(type)}, found {repr(value)[:60]}")
        return result

    def conform_all(self, values: Collection[Any], element: Type) -> Collection[Any]:
        """The same for each element. If none has to change, the result is `values` itself."""
        if set(map(type, values)) <= {_KINDS[parts_of(element)[0]].plain}:
            return values
        items = [self.conform(value, element) for value in values]
        return values if all(map(is_, items, values)) else items

    def conform_fields(self, values: Iterable[object]) -> None:
        """Check all that Python code could have written through these values."""
        for holder in reachable(values):
            if isinstance(holder, Object):
                for field, (attribute, type) in holder.FIELDS.items():
                    content = getattr(holder, attribute)
                    try:
                        checked = self.conform(content, type)
                    except Mismatch as problem:
                        raise Mismatch(f"the field `{field}`: {problem}") from None
                    # Not `setattr`: on MPI a change of form must not count as a write.
                    if checked is not content:
                        vars(holder)[attribute] = checked


def _opaque(_: Types, value: Any) -> Any:
    return value


def _boolean(_: Types, value: Any) -> Any:
    return value if isinstance(value, bool) else _WRONG


def _integer(_: Types, value: Any) -> Any:
    return int(value) if hasattr(value, "__index__") and not isinstance(value, bool) else _WRONG


def _rational(_: Types, value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | Fraction | str):
        return _WRONG
    if isinstance(value, Fraction):
        return value
    try:
        return Fraction(value.replace("\\", "/") if isinstance(value, str) else value)
    except (ValueError, ZeroDivisionError):
        return _WRONG


def _zfrac(types: Types, value: Any) -> Any:
    number = _rational(types, value)
    return number if number is not _WRONG and 0 <= number <= 1 else _WRONG


def _frac(types: Types, value: Any) -> Any:
    return _zfrac(types, value) or _WRONG


def _float(types: Types, value: Any) -> Any:
    if isinstance(value, str):
        return float(value) if value in ("NaN", "Infinity", "-Infinity") else _WRONG
    if isinstance(value, bool) or not isinstance(value, Real):
        return _WRONG
    return to_float(cast(int, value))


def _string(_: Types, value: Any) -> Any:
    """Half a surrogate pair is no text."""
    is_text = isinstance(value, str) and value.encode(errors="replace").decode() == value
    return str.__str__(value) if is_text else _WRONG


def _case(types: Types, value: Any, name: str) -> Any:
    case, cases = value.name if isinstance(value, Enum) else value, types.enums[name]
    if case is None:
        return None
    if not isinstance(case, str) or case not in cases:
        raise Mismatch(f"expected {name} ({', '.join(cases)}), found {repr(value)[:60]}")
    return str.__str__(case)


def _is_some_null(value: Any, element: Type) -> bool:
    """Whether JSON data is `{"Some": null}`, or that within further `Some`s."""
    if not isinstance(value, dict) or set(cast(dict[str, Any], value)) != {"Some"}:
        return False
    kind, arguments = parts_of(element)
    if value["Some"] is None:
        return kind in ("option", "class", "array", "enum", "opaque")
    return kind == "option" and _is_some_null(value["Some"], arguments[0])


def _option(types: Types, value: Any, element: Type) -> Any:
    if value is None:
        return None
    content = types.conform(value["Some"] if _is_some_null(value, element) else get(value), element)
    return value if isinstance(value, Some) and content is value.value else some(content)


def _tuple(types: Types, value: Any, first: Type, second: Type) -> Any:
    if not (_is_collection(value) and isinstance(value, Sequence)):
        return _WRONG
    if len(parts := cast(Sequence[Any], value)) != 2:
        return _WRONG
    pair = types.conform(parts[0], first), types.conform(parts[1], second)
    is_kept = all(map(is_, pair, parts)) and parts.__class__ is tuple
    return cast(object, parts if is_kept else pair)


def _key(name: Any, type: Type) -> Any:
    """JSON writes an integer key as a string."""
    is_number = type == "int" and isinstance(name, str) and name.removeprefix("-").isdecimal()
    return int(name) if is_number else name


def _map(types: Types, value: Any, key: Type, content: Type) -> Any:
    if isinstance(value, Mapping):
        pairs = [(_key(k, key), v) for k, v in cast(Mapping[Any, Any], value).items()]
    elif _is_collection(value):
        pairs = list(value)
    else:
        return _WRONG
    checked = types.conform_all(pairs, ("tuple", key, content))
    given = cast(object, value)
    return given if given.__class__ is Map and checked is pairs else Map(checked)


def _is_collection(value: object) -> bool:
    return isinstance(value, Sequence | set | frozenset) and not isinstance(value, str | bytes)


def _sequence(types: Types, value: Any, element: Type) -> Any:
    return tuple(types.conform_all(value, element)) if _is_collection(value) else _WRONG


def _set(types: Types, value: Any, element: Type) -> Any:
    return frozenset(types.conform_all(value, element)) if _is_collection(value) else _WRONG


def _array(types: Types, value: Any, element: Type) -> Any:
    if not _is_collection(value):
        return None if value is None else _WRONG
    items = types.conform_all(value, element)
    if not isinstance(value, Array):
        return Array(items)
    if items is not value:
        list[Any].__setitem__(cast(Array[Any], value), slice(None), items)
    return cast(Array[Any], value)


def _object(types: Types, value: Any, name: str) -> Any:
    if not isinstance(value, dict):
        return value if value is None or getattr(value, "NAME", None) == name else _WRONG
    made = types.classes[name].blank()
    for field, content in cast(dict[str, Any], value).items():
        if field not in made.FIELDS:
            raise Mismatch(f"`{name}` has no field `{field}`")
        attribute, type = made.FIELDS[field]
        setattr(made, attribute, types.conform(content, type))
    return made


class _Kind(NamedTuple):
    convert: Callable[..., Any]
    """Takes the `Types`, the value and the type's arguments."""
    spelling: str = ""
    """How PVL writes a type that has arguments."""
    plain: type | None = None
    """A Python class whose values need no check."""


_KINDS = {
    "opaque": _Kind(_opaque),
    "boolean": _Kind(_boolean, plain=bool),
    "int": _Kind(_integer, plain=int),
    "rational": _Kind(_rational, plain=Fraction),
    "zfrac": _Kind(_zfrac),
    "frac": _Kind(_frac),
    "float64": _Kind(_float, plain=float),
    "string": _Kind(_string),
    "enum": _Kind(_case, "{}"),
    "option": _Kind(_option, "option<{}>"),
    "tuple": _Kind(_tuple, "tuple<{}, {}>"),
    "map": _Kind(_map, "map<{}, {}>"),
    "seq": _Kind(_sequence, "seq<{}>"),
    "set": _Kind(_set, "set<{}>"),
    "array": _Kind(_array, "{}[]"),
    "class": _Kind(_object, "{}"),
}
