"""Shows a value as JSON data, in the form that `--arg` reads."""

import json
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import cycle
from typing import Any

from choreo_runtime.data import Map, Some
from choreo_runtime.values import Object, Type, parts_of

Describe = Callable[[object], object]
"""Gives what stands for a value that is not to be looked into, such as an endpoint, or `None`."""
_Show = Callable[[Any, Type], Any]
_UNKNOWN = "unknown"


def _arguments(type: Type) -> Sequence[Type]:
    return parts_of(type)[1] or [type]


def _show_float(number: float, type: Type, _: _Show) -> Any:
    """JSON has no number for an infinity or NaN."""
    if type == "opaque":
        return repr(number)
    return number if math.isfinite(number) else json.dumps(number)


def _show_fraction(number: Fraction, *_: object) -> Any:
    return int(number) if number.denominator == 1 else str(number)


def _show_object(holder: Object, _: Type, show: _Show) -> Any:
    fields = holder.FIELDS.items()
    return {name: show(getattr(holder, held), type) for name, (held, type) in fields}


def _show_sequence(items: Sequence[Any], own: Type, show: _Show) -> Any:
    if set(map(type, items)) <= {int, bool}:
        return list(items)
    return [show(item, part) for item, part in zip(items, cycle(_arguments(own)))]


def _order(data: Any) -> tuple[int, Any]:
    return (0, data) if isinstance(data, int) else (1, json.dumps(data))


def _show_set(items: frozenset[Any], type: Type, show: _Show) -> Any:
    return sorted([show(item, _arguments(type)[0]) for item in items], key=_order)


def _show_map(entries: Map[Any, Any], own: Type, show: _Show) -> Any:
    """An object if the keys can be names, or else a list of pairs."""
    key, value = _arguments(own)[0], _arguments(own)[-1]
    pairs = [[show(k, key), show(v, value)] for k, v in entries.items()]
    pairs.sort(key=lambda pair: (_order(pair[0]), json.dumps(pair[1])))
    are_names = set(map(type, entries)) <= {str, int} and key != "opaque"
    return {str(name): data for name, data in pairs} if are_names else pairs


_RULES: dict[type, Callable[[Any, Type, _Show], Any]] = {
    Object: _show_object,
    str: lambda text, type, _: repr(text) if type == "opaque" else text,
    float: _show_float,
    Fraction: _show_fraction,
    frozenset: _show_set,
    Map: _show_map,
    Some: lambda some, type, show: {"Some": show(some.value, type)},
    Sequence: _show_sequence,
    object: lambda value, _type, _show: repr(value),
}
"""How each class of values is shown. The first that fits counts."""


def to_json(value: Any, describe: Describe, path: set[int] | None = None) -> Any:
    """Without a `path`, the outermost object is always looked into."""
    inside = set[int]() if path is None else path

    def show(part: Any, type: Type) -> Any:
        if part is None or isinstance(part, int):
            return part
        if (inside or path is not None) and (name := describe(part)) is not None:
            return name
        if id(part) in inside:
            return "<cycle>"
        while parts_of(type)[0] == "option":
            type = _arguments(type)[0]
        inside.add(id(part))
        rule = next(rule for kind, rule in _RULES.items() if isinstance(part, kind))
        data = rule(part, type, show)
        inside.remove(id(part))
        return data

    return show(value, _UNKNOWN)
