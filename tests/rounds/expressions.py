"""Well-typed expressions that never fail, each with the value that PVL should give it."""

import math
import operator
from typing import NamedTuple

from rounds import values
from rounds.values import BOOLEAN, FLOAT, INT, STRING, boxed, spelled

DECLARATIONS = [
    "enum Op@ { Put, Get }",
    "pure Op@ nothing@() = null;",
    "pure option<T> absent@<T>() = None;",
    "pure T first@<T>(T a, T b) = a;",
    "pure float64 widened@(int n) = n;",
]


class Term(NamedTuple):
    text: str
    type: tuple
    value: object


def _divided(a, b):
    return a / b if b else a * math.copysign(math.inf, b)


def _on_floats(function, result=boxed):
    return lambda a, b: result(function(float(a), float(b)))


def _added(pairs, key, value):
    return frozenset({**dict(pairs), key: value}.items())


def _any(t, other):
    """Each operation is its text, the types of its operands, and what it computes."""
    option, seq = ("option", t), ("seq", t)
    yield "({} ? {} : {})", [BOOLEAN, t, t], lambda test, a, b: a if test else b
    yield "first@({}, {})", [t, t], lambda a, b: a
    yield "{}.getOrElse({})", [option, t], lambda o, d: (*o, d)[0]
    yield "({0}.isEmpty ? {1} : {0}.get)", [option, t], lambda o, d: (*o, d)[0]
    yield "{}.fst", [("tuple", t, other)], lambda pair: pair[0]
    yield "{}.snd", [("tuple", other, t)], lambda pair: pair[1]
    yield "({} + [{}]).head", [seq, t], lambda s, x: (*s, x)[0]
    for lookup in ("{0}[{1}]", "{0}.get({1})"):
        text = f"({{1}} \\in {{0}} ? {lookup} : {{2}})"
        yield text, [("map", other, t), other, t], lambda m, k, d: dict(m).get(k, d)


def _int(t, other):
    yield "({} - {})", [t, t], operator.sub
    yield "(({} % 5 - 2) ^^ ({} % 4))", [t, t], lambda a, b: (a % 5 - 2) ** (b % 4)
    yield "(3 * 2 ^^ ({} % 3) ^^ 2)", [t], lambda a: 3 * (2 ** (a % 3)) ** 2
    for sized in (("seq", FLOAT), ("set", other), ("map", other, INT)):
        yield "{}.size", [sized], len


def _boolean(t, other):
    for sign, function in (("==", operator.eq), ("!=", operator.ne)):
        yield f"({{}} {sign} {{}})", [other, other], function
        yield f"({{}} {sign} {{}})", [FLOAT, FLOAT], _on_floats(function, bool)
    for sign, function in (("<", operator.lt), (">=", operator.ge)):
        yield f"({{}} {sign} {{}})", [FLOAT, FLOAT], _on_floats(function, bool)
    yield "({0} == {0})", [FLOAT], lambda x: not math.isnan(x)
    yield "(Some({}) == Some({}))", [FLOAT, FLOAT], operator.eq
    yield "{}.contains({})", [("seq", FLOAT), FLOAT], operator.contains
    yield "({1} \\in {0})", [("set", other), other], operator.contains
    yield "{}.subsetOf({})", [("set", other)] * 2, operator.le
    yield "{}.isEmpty", [("map", other, INT)], operator.not_


def _float(t, _):
    signs = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": _divided}
    for sign, function in signs.items():
        yield f"({{}} {sign} {{}})", [t, t], _on_floats(function)
    yield "(-{})", [t], lambda x: boxed(-float(x))
    yield "widened@({})", [INT], boxed


def _string(t, _):
    yield "({} + {})", [t, t], operator.add


def _option(t, _):
    yield "Some({})", [t[1]], lambda x: (x,)


def _tuple(t, _):
    yield spelled(t) + "{{{}, {}}}", t[1:], lambda a, b: (a, b)


def _seq(t, _):
    yield "({} + {})", [t, t], operator.add
    yield "({} :: {})", [t[1], t], lambda x, s: (x, *s)
    yield "({} + [{}]).tail", [t, t[1]], lambda s, x: (*s, x)[1:]
    yield "({} :: {}).removeAt(0)", [t[1], t], lambda x, s: s
    yield "({} + [{}]).update(0, {})", [t, t[1], t[1]], lambda s, x, y: (y, *(*s, x)[1:])
    yield "{0}.take({0}.size / 2)", [t], lambda s: s[: len(s) // 2]
    yield "{0}.drop({0}.size / 2)", [t], lambda s: s[len(s) // 2 :]
    if t[1] == INT:
        yield "([{} % 3 .. {} % 4])", [INT, INT], lambda a, b: tuple(range(a % 3, b % 4))


def _set(t, other):
    yield "{}.union({})", [t, t], operator.or_
    yield "{}.intersect({})", [t, t], operator.and_
    yield "{}.difference({})", [t, t], operator.sub
    yield "{}.keys", [("map", t[1], other)], lambda m: frozenset(dict(m))
    yield "{}.values", [("map", other, t[1])], lambda m: frozenset(dict(m).values())


def _map(t, _):
    yield "{}.add({}, {})", [t, *t[1:]], _added
    yield "{}.remove({})", [t, t[1]], lambda m, k: frozenset(p for p in m if p[0] != k)
    text = spelled(t) + "{{{0} -> {1}}}.add({0}, {2})"
    yield text, [t[1], t[2], t[2]], lambda k, _, v: frozenset({(k, v)})


_OPERATIONS = {
    INT[0]: _int,
    BOOLEAN[0]: _boolean,
    FLOAT[0]: _float,
    STRING[0]: _string,
    "option": _option,
    "tuple": _tuple,
    "seq": _seq,
    "set": _set,
    "map": _map,
}


def constant(dice, type_):
    value = values.some_value(dice, type_)
    return Term(values.literal(type_, value), type_, value)


def expression(dice, type_, depth, names=()):
    """`names` are the terms in scope."""
    fitting = [term for term in names if term.type == type_]
    if depth <= 0 or dice.random() < 0.1:
        return dice.choice(fitting) if fitting and dice.random() < 0.7 else constant(dice, type_)
    operations = _OPERATIONS.get(type_[0], _any) if dice.random() < 0.7 else _any
    other = values.some_type(dice, dice.randint(0, 1), is_key=True)
    text, types, function = dice.choice(list(operations(type_, other)))
    operands = [expression(dice, t, depth - dice.randint(1, 2), names) for t in types]
    value = function(*(operand.value for operand in operands))
    return Term(text.format(*(operand.text for operand in operands)), type_, value)
