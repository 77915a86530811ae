"""
Programs whose precondition leaves the state open, so that the prover has to keep cases apart.
Functions and predicates hold rich permissions, and are used only where their needs are met.
What holds there must not leak out, and the last claim denies the one state that the run is in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from adversary.draft import Draft

_FORMALS = "C@ c, C@ d, seq<C@> os, int n"
_SHAPE = "c != null && d != null && |os| == 2 && os[0] != null && os[1] != null"
_OWN = "(c, d, os, n)"
_SHARE = "[1\\16]"
"""What `main` folds of each predicate. It is small, so that any objects may be the same."""
_HOLDINGS = {
    "Perm(c.x, 1) ** (d != c ==> Perm(d.x, 1))": True,
    "(\\forall* C@ o; o \\in set<C@>{c, d}; Perm(o.x, 1))": True,
    "Perm(c.x, 1\\2) ** Perm(d.x, 1\\2)": False,
}
"""The preconditions of `main`, and whether they let it write."""


class Term(NamedTuple):
    text: str
    value: Callable
    """Of a state, which maps each name, and `heap`, to its value."""


def term(template, function, *parts):
    return Term(
        template.format(*(part.text for part in parts)),
        lambda state: function(*(part.value(state) for part in parts)),
    )


def name(text):
    return Term(text, lambda state: state[text])


def constant(value):
    return Term(str(value).lower(), lambda _: value)


def choice(test, then, otherwise):
    if test is TRUE:
        return then
    return Term(
        f"({test.text} ? {then.text} : {otherwise.text})",
        lambda state: (then if test.value(state) else otherwise).value(state),
    )


def both(a, b):
    if TRUE in (a, b):
        return b if a is TRUE else a
    return Term(f"({a.text} && {b.text})", lambda state: a.value(state) and b.value(state))


def negated(test):
    return term("!{}", lambda truth: not truth, test)


def implied(test, claim):
    if claim is TRUE:
        return TRUE
    return Term(f"({test.text} ==> {claim.text})", choice(test, claim, TRUE).value)


def member(index):
    return term("{}[{}]", lambda row, i: row[i], name("os"), index)


def field(holder):
    return Term(f"{holder.text}.x", lambda state: state["heap"][holder.value(state)])


TRUE = constant(True)
OBJECTS = [name("c"), name("d"), member(constant(0)), member(constant(1))]
DISTINCT = term("({} != {})", str.__ne__, *OBJECTS[2:])


def above(bound):
    return term(f"({{}} > {bound})", lambda n: n > bound, name("n"))


def test(draft):
    if draft.chance(0.5):
        return above(draft.randint(0, 1))
    pair = draft.choice([OBJECTS[:2], OBJECTS[2:], OBJECTS[::2]]) if draft.has_rows else OBJECTS[:2]
    symbol = draft.choice(["==", "!=", "!="])
    return term(f"({{}} {symbol} {{}})", lambda a, b: (a == b) == (symbol == "=="), *pair)


# Resources


@dataclass(frozen=True)
class Resource:
    text: str
    need: Term = TRUE
    """Where `main` can supply it."""
    reads: tuple = ()
    """The numbers that it lets one read, each with the condition for that."""
    has_instances: bool = False

    def under(self, test):
        reads = tuple((both(test, guard), read) for guard, read in self.reads)
        return Resource(self.text, implied(test, self.need), reads, self.has_instances)

    def beside(self, other, text):
        folded = self.has_instances or other.has_instances
        return Resource(text, both(self.need, other.need), self.reads + other.reads, folded)


def resource(draft, predicates, depth):
    weights = {single: 3, fact: 0.3, instance: 3 * bool(predicates)}
    if draft.has_rows:
        weights |= {indexed: 4, contained: 1}
    if depth:
        weights |= {conditional: 6, alternative: 1, pair: 3}
    return draft.pick(weights)(draft, predicates, depth - 1)


def held(draft, holder):
    """Some of `holder.x`: the formula, where the amount is positive, and how to read it."""
    amount = draft.choice(["1", "1", "1\\2", "read", "(n > 0 ? 1 : 0)"])
    guard = above(0) if "n" in amount else TRUE
    if draft.chance(0.7):
        return f"Perm({holder}.x, {amount})", guard, field, False

    def unfolded(o):
        return Term(f"(\\unfolding [read]Q@({o.text}) \\in {o.text}.x)", field(o).value)

    return f"([1\\16]Q@({holder}))", TRUE, unfolded, True


def single(draft, *_):
    holder = draft.choice(OBJECTS[: 4 if draft.has_rows else 2])
    text, guard, read, is_folded = held(draft, holder.text)
    return Resource(text, TRUE, ((guard, read(holder)),), is_folded)


def indexed(draft, *_):
    """The two members have to differ, unless a guard leaves one out."""
    index = draft.choice(["i", "i", "1 - i"])
    text, guard, read, is_folded = held(draft, f"os[{index}]")
    end, has_two = draft.choice([("2", TRUE), ("2", TRUE), ("(n > 1 ? 2 : 1)", above(1))])
    first, second = OBJECTS[2:] if index == "i" else OBJECTS[:1:-1]
    reads = (guard, read(first)), (both(guard, has_two), read(second))
    need = implied(both(guard, has_two), DISTINCT)
    return Resource(f"(\\forall* int i = 0 .. {end}; {text})", need, reads, is_folded)


def contained(draft, *_):
    text, guard, read, is_folded = held(draft, "o")
    reads = tuple((guard, read(holder)) for holder in OBJECTS[2:])
    return Resource(f"(\\forall* C@ o; o \\in os; {text})", TRUE, reads, is_folded)


def fact(draft, *_):
    claim = test(draft)
    return Resource(claim.text, claim)


def instance(draft, predicates, _):
    title, body = draft.choice(predicates)
    scale = draft.choice(["[1\\2]", "[1\\2]", "[read]"])
    return Resource(f"({scale}{title}{_OWN})", body.need, opened(title, body), True)


def opened(title, body):
    return tuple(
        (guard, Term(f"(\\unfolding [read]{title}{_OWN} \\in {read.text})", read.value))
        for guard, read in body.reads
    )


def conditional(draft, predicates, depth):
    guard, inner = test(draft), resource(draft, predicates, depth)
    return replace(inner.under(guard), text=f"({guard.text} ==> {inner.text})")


def alternative(draft, predicates, depth):
    guard, then, otherwise = test(draft), *(resource(draft, predicates, d) for d in (depth, 0))
    text = f"({guard.text} ? {then.text} : {otherwise.text})"
    return then.under(guard).beside(otherwise.under(negated(guard)), text)


def pair(draft, predicates, depth):
    left, right = (resource(draft, predicates, d) for d in draft.sample([depth, 0], 2))
    return left.beside(right, f"({left.text} ** {right.text})")


# Expressions


class Function(NamedTuple):
    title: str
    needs: Resource
    body: Term


@dataclass(frozen=True)
class Place:
    """What an expression can use where it stands."""

    draft: Draft
    reads: tuple
    functions: tuple = ()
    numbers: tuple = (name("n"),)
    objects: tuple = tuple(OBJECTS)
    pasts: tuple = ()
    """Labels, each with its heap."""


def number(p, depth):
    weights = {plain: 1, read: 2 * bool(p.reads)}
    if depth > 0:
        weights = {read: 2 * bool(p.reads), either: 2, total: 1, named: 1, counted: 2}
        weights |= {applied: 6 * bool(p.functions), earlier: 2 * bool(p.pasts)}
    return p.draft.pick(weights)(p, depth - 1)


def plain(p, _):
    if p.draft.chance(0.4):
        return choice(test(p.draft), constant(1), constant(2))
    return p.draft.recent(p.numbers)


def guarded(p, need, value):
    """`value` where `need` holds. Each form makes the prover branch in another way."""
    form = p.draft.choice(["then", "then", "else", "and", "implies"])
    if need is TRUE and p.draft.chance(0.5):
        return value
    need = constant(True) if need is TRUE else need
    if form in ("then", "else"):
        arms = value, plain(p, 0)
        return choice(need, *arms) if form == "then" else choice(negated(need), *arms[::-1])
    is_big = term("({} > 1)", lambda v: v > 1, value)
    return choice((both if form == "and" else implied)(need, is_big), constant(1), constant(0))


def read(p, _):
    return guarded(p, *p.draft.choice(p.reads))


def either(p, depth):
    return choice(test(p.draft), number(p, depth), number(p, 0))


def total(p, depth):
    return term("({} + {})", int.__add__, number(p, depth), number(p, depth))


def named(p, depth):
    title, value = p.draft.name("v"), number(p, depth)
    body = number(replace(p, numbers=(*p.numbers, name(title))), depth)
    return Term(
        f"(\\let int {title} = {value.text}; {body.text})",
        lambda state: body.value(state | {title: value.value(state)}),
    )


def counted(p, depth):
    title, (word, join) = p.draft.name("j"), p.draft.choice([("forall", all), ("exists", any)])
    index = name(title)
    inner = replace(p, numbers=(*p.numbers, index), objects=(*p.objects, member(index)))
    body, bound = number(inner, depth), p.draft.randint(0, 2)
    claim = Term(
        f"(\\{word} int {title} = 0 .. 2; {body.text} > {bound})",
        lambda state: join(body.value(state | {title: i}) > bound for i in range(2)),
    )
    return choice(claim, constant(1), constant(0))


def applied(p, depth):
    function, draft = p.draft.recent(p.functions), p.draft
    actuals = {formal: name(formal) for formal in ("c", "d", "os", "n")}
    if not function.needs.has_instances and draft.chance(0.5):
        actuals |= {"c": draft.recent(p.objects), "d": draft.recent(p.objects)}
        actuals |= {"n": draft.recent(p.numbers)}

    def call(title, body, actuals):
        return Term(
            f"{title}({', '.join(actual.text for actual in actuals.values())})",
            lambda state: body.value(state | {f: a.value(state) for f, a in actuals.items()}),
        )

    need = function.needs.need
    need = need if need is TRUE else call(f"may_{function.title}", need, actuals)
    return guarded(p, need, call(function.title, function.body, actuals | {"v": number(p, depth)}))


def earlier(p, depth):
    (label, heap), inner = p.draft.choice(p.pasts), number(replace(p, pasts=()), depth + 1)
    return Term(f"\\old[{label}]({inner.text})", lambda state: inner.value(state | {"heap": heap}))


# Programs


def function(draft, predicates):
    title, needs = draft.name("f") + "@", draft.choice([resource, pair, pair])(draft, predicates, 1)
    place = Place(draft, needs.reads, numbers=(name("n"), name("v")))
    body = number(place, draft.randint(0, 1))
    draft.declare(f"inline pure boolean may_{title}({_FORMALS}) = {needs.need.text};")
    is_promised = draft.chance(0.3) and "int j" not in body.text
    seen = read(place, 0).text if needs.has_instances and needs.reads else ""
    draft.declare(
        f"requires {_SHAPE}; requires {needs.text};",
        f"requires {seen} == {seen};" * bool(seen and draft.chance(0.4)),
        f"ensures \\result == {body.text};" * is_promised,
        f"pure int {title}({_FORMALS}, int v) = {body.text};",
    )
    return Function(title, needs, body)


def folding(word, predicates):
    """Each is folded before those that hold it, and unfolded after them."""
    steps = [f"{word} [1\\8]Q@({holder});" for holder in "cd"]
    steps += [f"if ({b.need.text}) {{ {word} {_SHARE}{title}{_OWN}; }}" for title, b in predicates]
    return steps if word == "fold" else steps[::-1]


def lending(draft, predicates):
    """A share of a resource goes through a call, a loop or a thread, and comes back."""
    title, lent = draft.name("I") + "@", resource(draft, predicates, 1)
    draft.declare(f"inline resource {title}({_FORMALS}) = {need_first(lent)};")
    share, form = f"[1\\32]{title}{_OWN}", draft.choice(["call", "loop", "par"])
    if form == "call":
        draft.declare(f"context {_SHAPE} ** {share}; void lend@({_FORMALS}) {{ }}")
        step = f"lend@{_OWN};"
    elif form == "loop":
        step = f"int k = 0; loop_invariant {share}; while (k < n) {{ k = k + 1; }}"
    else:
        step = f"par context {share}; {{ }}"
    return f"if ({lent.need.text}) {{ {step} }}"


def program(draft):
    draft.has_rows = draft.chance(0.25)
    draft.declare("resource Q@(C@ o) = Perm(o.x, 1);")
    predicates = []
    for _ in range(draft.randint(0, 2)):
        predicates.append((draft.name("P") + "@", resource(draft, predicates, 1)))
        title, body = predicates[-1]
        draft.declare(f"resource {title}({_FORMALS}) = {_SHAPE} ** {need_first(body)};")
    functions = tuple(function(draft, predicates) for _ in range(draft.randint(1, 2)))
    reads = [(TRUE, field(holder)) for holder in OBJECTS[:2]]
    reads += [(both(b.need, g), r) for title, b in predicates for g, r in opened(title, b)]
    place = Place(draft, tuple(reads), functions)

    d = draft.choice("cd")
    row = draft.choice([("c", d), (d, "c"), ("c", "c")])
    heap = {holder: draft.randint(0, 3) for holder in dict.fromkeys(("c", d))}
    state = {"c": "c", "d": d, "os": row, "n": draft.randint(0, 2), "heap": heap}
    start = [f"C@ {o} = new C@(); {o}.x = {value};" for o, value in heap.items()]
    start.append(f"main@(c, {d}, [{', '.join(row)}], {state['n']});")
    here = [f"n == {state['n']}", f"c {'==' if d == 'c' else '!='} d"]
    here += [f"os[{i}] == {holder}" for i, holder in enumerate(row)]
    here += [f"\\old({o}.x) == {value}" for o, value in heap.items()]

    holding = draft.choice([text for text in _HOLDINGS if draft.has_rows or "forall" not in text])
    body, results = folding("fold", predicates), []
    # Folding takes an unknown amount for `read`, which unfolding does not give back.
    comes_back = not any("read" in b.text for _, b in predicates)
    values = []
    if _HOLDINGS[holding] and comes_back and draft.chance(0.7):
        # One application in two heaps finds out what a prover says of all applications.
        values.append(applied(place, 0))
        body.append(f"int first = {values[0].text};")
        results.append(f"first == {values[0].value(state)}")
        values.append(number(replace(place, pasts=(("before", heap),)), 1))
        body += ["label before;", *folding("unfold", predicates), "c.x = c.x + 1;"]
        body += folding("fold", predicates)
        state["heap"] = heap | {"c": heap["c"] + 1}
    if draft.chance(0.3):
        body.append(lending(draft, predicates))
    for value in values or [number(place, 2) for _ in range(draft.randint(1, 2))]:
        result = draft.name("k")
        if "\\old" not in value.text and draft.chance(0.7):
            body.append(f"int {result} = {value.text};")
        else:
            result = value.text
        results.append(f"{result} == {value.value(state)}")
    outcome = " && ".join(results)
    if draft.slips("claim"):
        body.append(f"assert !({outcome} && {' && '.join(here)});")
    else:
        body.append(f"assert {' && '.join(here)} ==> {outcome};")
    draft.declare(f"requires {_SHAPE}; requires {holding};")
    draft.declare(*(f"requires os[{i}] == c || os[{i}] == d;" for i in range(2)))
    draft.declare(f"void main@({_FORMALS}) {{")
    draft.declarations += [*(f"  {line}" for line in body), "}"]
    return start


def need_first(body):
    """A predicate has to show from its earlier conjuncts that its locations differ."""
    return body.text if body.need is TRUE else f"{body.need.text} ** {body.text}"
