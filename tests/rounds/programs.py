"""Program number k of each kind. It depends on nothing but k."""

import random
from typing import NamedTuple

from rounds import expressions, statements, targets, values
from rounds.expressions import Term, constant, expression
from rounds.statements import braced
from rounds.values import as_json, literal, spelled


class Case(NamedTuple):
    text: str
    arguments: dict
    forms: frozenset = frozenset()
    """Those of its forms that a search of the text would not find."""

    def __str__(self):
        return f"// {self.arguments}\n{self.text}"


def _text(*lines):
    return "\n".join([*expressions.DECLARATIONS, *lines, ""]).replace("@", "")


def _parameter(dice, name):
    return constant(dice, values.some_type(dice, dice.randint(0, 3)))._replace(text=name)


def protocol(number):
    """Rounds of messages. What each endpoint ends with depends on all that it has heard."""
    dice = random.Random(number)
    sizes = {"N": dice.randint(1, 6), "M": dice.randint(1, 4)}
    sizes |= {"R": dice.randint(1, 3), "C": dice.randint(2, 3), "mode": dice.randint(0, 1)}
    p = _parameter(dice, "p")
    sorts = tuple(dice.sample(statements.SORTS, dice.randint(2, 3)))
    writer = statements.Writer(dice, p)
    body = writer.block(statements.Scope([sizes], sorts), 3)
    endpoints = []
    for n, target in enumerate(map(targets.whole, sorts)):
        start = " + 7 * ".join([str(100 * n), *target.position])
        endpoints.append(f"endpoint{'s' * bool(target.ranges)} {target} = Node({start}, mode, p);")
    parameters = ", ".join([*(f"int {name}" for name in sizes), f"{spelled(p.type)} p"])
    text = _text(
        targets.MIRROR,
        f"class Node {{ int x, y, mode, turns1, turns2, turns3; {spelled(p.type)} item;",
        "  final int[] slots;",
        f"  constructor(int v, int w, {spelled(p.type)} p) {{",
        f"    x = v; mode = w; item = p; slots = new int[{statements.SLOTS}];",
        "  }",
        "  void mix(int v) { y = (3 * y + v + slots[v % 3]) % 10007; }",
        "}",
        *braced(
            f"choreography Main({parameters})", [*endpoints, *writer.methods, *braced("run", body)]
        ),
    )
    return Case(text, sizes | {"p": as_json(p.type, p.value)}, frozenset(writer.forms))


def calculation(number):
    """Data as arguments, messages and state. Each `is_right` must end as `true`."""
    dice = random.Random(number)
    parameters = [_parameter(dice, name) for name in "pqr"]
    types = [p.type for p in parameters] + [values.FLOAT, values.BOOLEAN, values.INT]
    endpoints, body = [], []
    for n, type_ in enumerate([*types[:2], *dice.sample(types[2:], 2)]):
        own = expression(dice, type_, 2, parameters)
        sent = expression(dice, type_, 3, [*parameters, Term(f"a{n}.item", type_, own.value)])
        box = f"Box<{spelled(type_)}>()"
        endpoints.append(f"endpoint a{n} = {box}; endpoints F{n}[i := 0 .. 2] = {box};")
        body += [
            f"{spelled(type_)} v{n} = {own.text};",
            f"a{n}.item := v{n};",
            f"communicate a{n}: {sent.text} -> F{n}[i := 0 .. 2].item;",
            f"F{n}[i := 0 .. 2].is_right := [F{n}[i].item] == [{literal(type_, sent.value)}];",
            f"communicate F{n}[1].is_right -> a{n}.is_right;",
        ]
    head = f"choreography Main({', '.join(f'{spelled(p.type)} {p.text}' for p in parameters)})"
    text = _text(
        "class Box<T> { T item; boolean is_right; }",
        *braced(head, [*endpoints, *braced("run", body)]),
    )
    return Case(text, {p.text: as_json(p.type, p.value) for p in parameters})
