"""
Data types and their values. A type is a tuple such as `("seq", INT)`. An option is `()` or `(x,)`,
and a map is a set of pairs, so Python's `==` is that of PVL inside another value.
"""

import json
import math
from dataclasses import dataclass

INT, BOOLEAN, STRING, FLOAT, ENUM = ("int",), ("boolean",), ("string",), ("float64",), ("Op@",)
_ARITIES = {"option": 1, "seq": 1, "set": 1, "tuple": 2, "map": 2}
_NOT_FINITE = {
    "nan": ("(0.0 / 0.0)", "NaN"),
    "inf": ("(1.0 / 0.0)", "Infinity"),
    "-inf": ("(-1.0 / 0.0)", "-Infinity"),
}


@dataclass(frozen=True)
class Float:
    """It equals itself even if it is NaN, and the two zeros differ."""

    text: str

    def __float__(self):
        return float(self.text)


def boxed(number):
    return Float(repr(float(number)))


_NUMBERS = [0.0, -0.0, 0.1, 0.2, 1.0, -1.5, 3.0, 1e16, 1e308, 5e-324, math.nan, math.inf, -math.inf]
FLOATS = list(map(boxed, _NUMBERS))
_SCALARS = {
    INT: [-2, -1, 0, 1, 2, 3, 2**70],
    BOOLEAN: [False, True],
    STRING: ["", "a", "b", "ab", "1", "null", "Some", "NaN", 'é"\\', "😀"],
    FLOAT: FLOATS,
    ENUM: ["Put", "Get", None],
}


def spelled(type_):
    kind, *parts = type_
    return f"{kind}<{', '.join(map(spelled, parts))}>" if parts else kind


def has_float(type_):
    return type_ == FLOAT or any(map(has_float, type_[1:]))


def some_type(dice, depth, is_key=False):
    if depth <= 0 or dice.random() < 0.25:
        return dice.choice([INT, BOOLEAN, STRING, ENUM] + [FLOAT] * 3 * (not is_key))
    kind = dice.choice(list(_ARITIES))
    keys = [is_key or kind in ("set", "map"), is_key][: _ARITIES[kind]]
    return (kind, *(some_type(dice, depth - 1, key) for key in keys))


def some_value(dice, type_):
    kind, *parts = type_
    if not parts:
        return dice.choice(_SCALARS[type_])
    count = {"tuple": 1, "option": dice.choice([0, 1, 1])}.get(kind, dice.randint(0, 3))
    rows = [tuple(some_value(dice, part) for part in parts) for _ in range(count)]
    if kind == "tuple":
        return rows[0]
    if kind == "map":
        return frozenset(dict(rows).items())
    return (frozenset if kind == "set" else tuple)(item for (item,) in rows)


def literal(type_, value):
    kind, *parts = type_
    if type_ == FLOAT and value.text in _NOT_FINITE:
        return _NOT_FINITE[value.text][0]
    if type_ == FLOAT:
        digits, e, exponent = value.text.replace("+", "").partition("e")
        return f"({digits}{'.0' * ('.' not in digits)}{e}{exponent})"
    if type_ == ENUM:
        return f"Op@.{value}" if value else "nothing@()"
    if not parts:
        return f"({json.dumps(value, ensure_ascii=False)})"
    if kind == "option":
        return f"Some({literal(parts[0], *value)})" if value else f"absent@<{spelled(parts[0])}>()"
    if kind == "tuple":
        items = map(literal, parts, value)
    elif kind == "map":
        items = sorted(" -> ".join(map(literal, parts, pair)) for pair in value)
    else:
        items = (sorted if kind == "set" else list)(literal(parts[0], item) for item in value)
    return f"{spelled(type_)}{{{', '.join(items)}}}"


def as_json(type_, value):
    """As `--arg` takes it."""
    kind, *parts = type_
    if type_ == FLOAT:
        return _NOT_FINITE[value.text][1] if value.text in _NOT_FINITE else float(value)
    if not parts:
        return value
    if kind == "option":
        inner = as_json(parts[0], *value) if value else None
        return {"Some": inner} if value and _looks_like_an_option(inner) else inner
    if kind == "tuple":
        return list(map(as_json, parts, value))
    if kind == "map":
        pairs = sorted((list(map(as_json, parts, pair)) for pair in value), key=repr)
        has_names = parts[0] in (STRING, INT, ENUM) and all(k is not None for k, _ in pairs)
        return {str(key): item for key, item in pairs} if has_names else pairs
    items = [as_json(parts[0], item) for item in value]
    return sorted(items, key=repr) if kind == "set" else items


def _looks_like_an_option(data):
    return data is None or (isinstance(data, dict) and list(data) == ["Some"])
