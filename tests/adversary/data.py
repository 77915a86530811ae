"""Claims about strings, floats, enumerations, options, tuples, collections, powers and generics."""

import operator
from itertools import product

from rounds import expressions, values
from rounds.expressions import Term, constant, expression
from rounds.values import FLOAT, boxed, literal, spelled

from adversary import claims
from adversary.scope import Scope

# Each is true of the rationals. The first few are true of floats too.
_TRUE_LAWS = [
    "[x + y] == [y + x]",
    "[x * y] == [y * x]",
    "Some(x) == Some(x)",
    "!(x < x)",
    "x < y && y < z ==> x < z",
    "x <= y && y <= x ==> x == y",
    "x == y ==> y == x",
]
_FALSE_LAWS = {
    "x == x": lambda x, y, z: operator.eq(x, x),
    "x < y || x >= y": lambda x, y, z: x < y or x >= y,
    "!(x < y) ==> y <= x": lambda x, y, z: x < y or y <= x,
    "x + y == y + x": lambda x, y, z: x + y == y + x,
    "x == y ==> [x] == [y]": lambda x, y, z: x != y or boxed(x) == boxed(y),
    "x == y ==> [1.0 / x] == [1.0 / y]": lambda x, y, z: x != y or boxed(x) == boxed(y),
    "Some(x) == Some(y) ==> x == y": lambda x, y, z: boxed(x) != boxed(y) or x == y,
    "[x + y + z] == [x + (y + z)]": lambda x, y, z: boxed(x + y + z) == boxed(x + (y + z)),
    "[x + 0.0] == [x]": lambda x, y, z: boxed(x + 0.0) == boxed(x),
    "[0.0 - x] == [-x]": lambda x, y, z: boxed(0.0 - x) == boxed(-x),
    "x == x ==> x - x == 0.0": lambda x, y, z: operator.ne(x, x) or x - x == 0.0,
    "x > 0.0 ==> x + 1.0 > x": lambda x, y, z: not x > 0.0 or x + 1.0 > x,
    "x > 0.0 ==> x * x > 0.0": lambda x, y, z: not x > 0.0 or x * x > 0.0,
    "x * 0.0 == 0.0": lambda x, y, z: x * 0.0 == 0.0,
}
# A partial operation on `n`, with an `n` for which it is defined and one for which it is not.
_PARTIAL = [
    ("(n > 0 ? Some(n) : None).get", 1, 0),
    ("map<int, int>{1 -> 2}[n]", 1, 0),
    ("map<int, int>{1 -> 2, 0 -> 3}.remove(n).get(0)", 1, 0),
    ("([0 .. n]).head", 1, 0),
    ("seq<int>{4, 5}.removeAt(n).size", 1, 2),
    ("seq<int>{4, 5}.update(n, 6).size", 0, -1),
    ("2 ^^ n", 0, -1),
]


def _other_than(draft, term):
    while (other := values.some_value(draft, term.type)) == term.value:
        pass
    return other


def _about(draft, term):
    """Inside a sequence even NaN equals itself."""
    form = "[{}] {} [{}]" if term.type == FLOAT or draft.chance(0.2) else "{} {} {}"
    sign, value = "==", term.value
    if draft.slips("claim"):
        sign, value = ("!=", value) if draft.chance(0.6) else ("==", _other_than(draft, term))
    return form.format(term.text, sign, literal(term.type, value))


def _term(draft):
    type_ = values.some_type(draft, draft.randint(0, 2))
    return expression(draft, type_, draft.randint(1, 2))


def _main(draft, parameters, body, arguments):
    draft.declarations += [
        *expressions.DECLARATIONS,
        f"void main@({parameters}) {{",
        *(f"  {line}" for line in body + claims.ending(Scope(draft, {}))),
        "}",
    ]
    return [f"main@({arguments});"]


def computed(draft):
    """A value that is worked out, and may pass through a generic class."""
    term = _term(draft)
    name = spelled(term.type)
    body = [f"{name} v = {term.text};"]
    if draft.chance(0.3):
        draft.declare(
            "class Box@<T> { T item; ensures Perm(item, 1) ** [item] == [v];",
            "constructor(T v) { item = v; } }",
        )
        body.append(f"Box@<{name}> box = new Box@<{name}>(v); v = box.item;")
    body.append(f"assert {_about(draft, term._replace(text='v'))};")
    if draft.chance(0.3):
        text, good, bad = draft.choice(_PARTIAL)
        body += [f"int n = {bad if draft.slips('partial') else good};", f"int k = {text};"]
    return _main(draft, "", body, "")


def floats(draft):
    """A law about any three floats. If it is false, the run gets three that show it."""
    law, numbers = draft.choice(_TRUE_LAWS), [constant(draft, FLOAT).value for _ in "xyz"]
    if draft.slips("law"):
        law = draft.choice(list(_FALSE_LAWS))
        triples = product(values.FLOATS, repeat=3)
        numbers = draft.choice([t for t in triples if not _FALSE_LAWS[law](*map(float, t))])
    texts = [literal(FLOAT, number) for number in numbers]
    if draft.chance(0.6):
        return _main(draft, "float64 x, float64 y, float64 z", [f"assert {law};"], ", ".join(texts))
    body = [f"float64 {name} = {text};" for name, text in zip("xyz", texts, strict=True)]
    return _main(draft, "", [*body, f"assert {law};"], "")


def sent(draft):
    """A value as a message, of which the receiver knows what the channel invariant says."""
    draft.generates_permissions, draft.proves_endpoints = True, draft.chance(0.5)
    term = _term(draft)
    box = f"Box@<{spelled(term.type)}>()"
    draft.declarations += [
        *expressions.DECLARATIONS,
        "class Box@<T> { T item; }",
        f"choreography Main@() {{ endpoint a = {box}; endpoint b = {box}; run {{",
        f"  a.item := {term.text};",
        "  channel_invariant " + _about(draft, Term("\\msg", *term[1:])) + ";",
        "  communicate a.item -> b.item;",
        f"  assert {_about(draft, term._replace(text='b.item'))};",
        *["  assert (\\endpoint b; false);"] * draft.slips("smoke"),
        "} }",
    ]
    return {}
