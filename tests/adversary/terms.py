"""
The grammar of expressions. Parts are drawn from left to right, as a run evaluates them.

Where a run would fault, a term's value is 0, so that the rest of the program is still written.
"""

import operator

from adversary.scope import Scope, Term, combined, shifted

TYPES = {"int": "int", "seq": "seq<int>", "object": "C@", "row": "seq<C@>"}
_COMPARISONS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}

# Integers


def integer(s, depth):
    reads = bool(s.of("object"))
    weights = {number: 0.5, variable: 3 * bool(s.of("int")), read: 3 * reads}
    if depth > 0 and s.draft.has_room():
        partial, indexes = not s.is_total, bool(s.of("seq"))
        weights = {production: weight / 3 for production, weight in weights.items()} | {
            arithmetic: 2,
            conditional: 1,
            let: 1,
            old: 5 * bool(s.pasts),
            application: 2,
            quotient: 1.5 * partial,
            partial_application: 0.5 * partial,
            element: 2 * (partial and indexes),
            size: indexes,
            nullable: 0.5 * (partial and reads),
            method_result: s.has_effects,
        }
    weights[increment] = 7 * (s.has_effects and reads)
    return s.draft.pick(weights)(s, depth - 1)


def number(s, _):
    return s.constant(s.draft.randint(0, 4))


def variable(s, _):
    return s.draft.recent(s.of("int"))


def read(s, depth):
    name = s.draft.choice("xxy")
    return combined(f"{{}}.{name}", lambda o: s.heap.get((o, name), 0), reference(s, depth))


def arithmetic(s, depth):
    sign, function = s.draft.choice([("+", operator.add), ("-", operator.sub)])
    return combined(f"({{}} {sign} {{}})", function, integer(s, depth), integer(s, depth))


def conditional(s, depth, arm=integer):
    test = boolean(s, depth)
    arms = arm(s.where(test.values), depth), arm(s.unless(test.values), 0)
    return combined("({} ? {} : {})", lambda t, a, b: a if t else b, test, *arms)


def let(s, depth, body=integer):
    s, name = s.pure(), s.draft.name("v")
    value = integer(s, min(depth, 1))
    inner = body(s.binding("int", name, value.values), max(depth, 1))
    return Term(f"(\\let int {name} = {value.text}; {inner.text})", inner.values)


def old(s, depth):
    label = s.draft.choice(list(s.pasts))
    inner = integer(s.but(heap=s.pasts[label], pasts={}), depth + s.draft.chance(0.3))
    return Term(f"\\old{label}({inner.text})", inner.values)


def recalled(s, _):
    """The latest name under `\\old`, where it must keep the value that it was bound to."""
    label, name = s.draft.choice(list(s.pasts)), s.of("int")[-1]
    if s.draft.chance(0.5):
        then = integer(s.but(heap=s.pasts[label], pasts={}), 0)
        name = combined("({} - {})", operator.sub, then, name)
    return Term(f"\\old{label}({name.text})", name.values)


def nonzero(s, term):
    """The term, moved so that it is never 0 where a run gets to. Elsewhere it may well be."""
    reached = s.reached(term.values)
    if not reached:
        return shifted(term, -term.values[0])
    if s.draft.slips("divisor"):
        return shifted(term, -s.draft.choice([reached[0], *reached]))
    return shifted(term, 1 - min(reached)) if 0 in reached else term


def _divide(a, b):
    return 0 if b == 0 else (a - a % abs(b)) // b


def quotient(s, depth):
    dividend = s.constant(12) if s.draft.chance(0.6) else integer(s, 0)
    divisor = nonzero(s, integer(s, depth))
    if s.draft.chance(0.7):
        return combined("({} / {})", _divide, dividend, divisor)
    return combined("({} % {})", lambda a, b: b and a % abs(b), dividend, divisor)


def within(s, term, count):
    """The term, moved into `0 .. count`."""
    reached = s.reached(term.values)
    if not reached:
        return term
    lo, hi = min(reached), max(reached)
    if s.draft.slips("index"):
        return shifted(term, s.draft.choice([-1 - lo, count - hi]))
    if hi - lo >= count:
        return combined(f"({{}} % {count})", lambda v: v % count, term)
    return shifted(term, -lo if lo < 0 else min(0, count - 1 - hi))


def _at(items, index):
    return items[index] if 0 <= index < len(items) else 0


def element(s, depth, kind="seq"):
    items = s.draft.choice(s.of(kind))
    return combined("{}[{}]", _at, items, within(s, integer(s, depth), len(items.values[0])))


def size(s, depth):
    return combined("(|{}|)", len, sequence(s, depth))


def nullable(s, _):
    test = boolean(s.pure(), 0)
    reached = s.reached(test.values)
    if len(set(reached)) != 1:
        return read(s, 0)
    holder = s.draft.choice(s.of("object"))
    is_first = reached[0] != s.draft.slips("null")
    template = "({} ? {} : null).x" if is_first else "({} ? null : {}).x"
    return combined(template, lambda _, o: s.heap.get((o, "x"), 0), test, holder)


# Calls. Each declares its own callee.


def callee_scope(s, depth):
    """Draw arguments. Gives their text, the parameters, and the scope of the callee's body."""
    inner = Scope(s.draft, s.heap, live=s.live, is_total=True)
    arguments, parameters = [], []
    if s.of("object") and s.draft.chance(0.5):
        arguments.append(reference(s, 0))
        parameters.append("C@ o")
        inner = inner.binding("object", "o", arguments[-1].values)
    for name in "pq"[: s.draft.randint(1, 2)]:
        is_used = name == "p" or s.draft.chance(0.3)
        # An argument that the callee ignores is evaluated all the same, and so may fault.
        is_partial = not is_used and not s.is_total and s.draft.chance(0.7)
        arguments.append(quotient(s, 0) if is_partial else integer(s, depth))
        parameters.append(f"int {name}")
        if is_used:
            inner = inner.binding("int", name, arguments[-1].values)
    return ", ".join(argument.text for argument in arguments), parameters, inner


def define(draft, prefix, stem, parameters, body):
    """Declare a function or predicate, perhaps behind one that forwards to it. Gives its name."""
    for _ in range(draft.choice([1, 1, 2])):
        name = draft.name(stem) + "@"
        draft.declare(prefix, f"{name}({', '.join(parameters)}) = {body};")
        body = f"{name}({', '.join(parameter.split()[-1] for parameter in parameters)})"
    return name


def application(s, depth):
    draft = s.draft
    arguments, parameters, inner = callee_scope(s, depth + draft.chance(0.4))
    body = integer(inner, draft.chance(0.35))
    reads = draft.owning("requires", "o", amount="read") if inner.of("object") else ""
    prefix = f"{reads} {'inline ' * draft.chance(0.7)}pure int".strip()
    name = define(draft, prefix, "f", parameters, body.text)
    return Term(f"{name}({arguments})", body.values)


def partial_application(s, depth):
    """A function with a precondition, which its body may or may not need."""
    draft = s.draft
    body, function = draft.choice([("12 / p", lambda p: _divide(12, p)), ("p", lambda p: p)])
    prefix = f"requires p != 0; {'inline ' * draft.chance(0.5)}pure int"
    name = define(draft, prefix, "f", ["int p"], body)
    return combined(f"{name}({{}})", function, nonzero(s, integer(s, depth)))


def increment(s, _):
    """A call that changes `x`, so the order of evaluation shows."""
    s.draft.members["next"] = (
        s.draft.owning("context", "this")
        + " ensures x == \\old(x) + 1 && y == \\old(y) && \\result == \\old(x);"
        + " int next() { x = x + 1; return x - 1; }"
    ).strip()
    holder = s.draft.recent(s.of("object"))
    call = combined("{}.next()", lambda o: s.heap.get((o, "x"), 0), holder)
    for target in s.reached(holder.values):
        s.heap[target, "x"] = s.heap.get((target, "x"), 0) + 1
    return call


def method_result(s, depth):
    """A method with several paths. The one that the run takes may lack its `return`."""
    draft, name = s.draft, s.draft.name("m") + "@"
    argument = integer(s, depth)
    inner = Scope(draft, {}, live=s.live, is_total=True).binding("int", "p", argument.values)
    test, results = boolean(inner, 0), [integer(inner, 0), integer(inner, 0)]
    first, second = (f"return {result.text};" for result in results)
    promise = f"\\result == ({test.text} ? {results[0].text} : {results[1].text})"
    if any(s.live) and draft.slips("return"):
        if s.reached(test.values)[0]:
            first, promise = "", f"!{test.text} ==> {promise}"
        else:
            second, promise = "", f"{test.text} ==> {promise}"
    shapes = ["if ({}) {{ {} }} else {{ {} }}"]
    if first:
        shapes += ["if ({}) {{ {} }} {}", "while ({}) {{ {} }} {}"]
    body = draft.choice(shapes).format(test.text, first, second)
    draft.declare(f"ensures {promise}; int {name}(int p) {{ {body} }}")
    values = combined("", lambda t, a, b: a if t else b, test, *results).values
    return Term(f"{name}({argument.text})", values)


# Objects and sequences


def reference(s, depth):
    if s.of("row") and not s.is_total and depth >= 0 and s.draft.chance(0.4):
        return element(s, 0, "row")
    return s.draft.recent(s.of("object"))


def sequence(s, depth):
    whole = s.draft.choice(s.of("seq"))
    shape = s.draft.pick({"slice": 3, "take": 1, "drop": 1, "cons": 1, "update": not s.is_total})
    first = integer(s, depth)
    if shape == "slice":
        return combined(
            "{}[{} .. {}]",
            lambda xs, lo, hi: xs[: max(hi, 0)][max(lo, 0) :],
            whole,
            first,
            integer(s, depth),
        )
    if shape == "take":
        return combined("{}[.. {}]", lambda xs, n: xs[: max(n, 0)], whole, first)
    if shape == "drop":
        return combined("{}[{} ..]", lambda xs, n: xs[max(n, 0) :], whole, first)
    if shape == "cons":
        return combined("({} :: {})", lambda x, xs: (x, *xs), first, whole)
    return combined(
        "{}[{} -> {}]",
        lambda xs, at, x: tuple(x if k == at else item for k, item in enumerate(xs)),
        whole,
        within(s, first, len(whole.values[0])),
        integer(s, depth),
    )


# Booleans


def boolean(s, depth):
    deep = depth > 0
    weights = {comparison: 3, connective: 2 * deep, quantified: 2 * deep}
    return s.draft.pick(weights)(s, depth - 1)


def comparison(s, depth):
    return compared(s, integer(s, depth + 1))


def compared(s, term):
    sign = s.draft.choice(list(_COMPARISONS))
    pivot = s.constant(s.draft.choice(term.values) + s.draft.choice([0, 0, 1]))
    return combined(f"({{}} {sign} {{}})", _COMPARISONS[sign], term, pivot)


def sieve(s):
    """A guard on the latest name. Under a binder, it lets only some of the values through."""
    term = s.of("int")[-1]
    if s.of("seq") and not s.is_total and s.draft.chance(0.7):
        items = s.draft.choice(s.of("seq"))
        term = combined("{}[{}]", _at, items, within(s, term, len(items.values[0])))
    return compared(s, term)


def connective(s, depth):
    sign = s.draft.choice(["&&", "&&", "&&", "||", "==>"])
    left = sieve(s) if len(s.live) > 1 and s.draft.chance(0.6) else boolean(s, depth)
    guarded = (s.unless if sign == "||" else s.where)(left.values)
    if not s.is_total and s.draft.chance(0.5):
        right = compared(guarded, quotient(guarded, 0))
    else:
        right = comparison(guarded, -1)
    function = {"&&": operator.and_, "||": operator.or_, "==>": lambda a, b: not a or b}[sign]
    return combined(f"({{}} {sign} {{}})", function, left, right)


def binder(s):
    """A bound variable. Gives its text up to the body, the body's scope and its count of values."""
    draft, name = s.draft, s.draft.name("i")
    lo, count = draft.choice([0, 0, 0, 1, -1]), draft.choice([1, 1, 2, 2, 3])
    hi = lo + count
    forms = [f"int {name} = {lo} .. {hi};"] * 2 + [f"int {name}; {lo} <= {name} && {name} < {hi};"]
    if count == 1:
        forms.append(f"int {name}; {name} == {lo};")
    return draft.choice(forms), s.ranging(name, range(lo, hi)), count


def quantified(s, depth):
    head, inner, count = binder(s)
    body = connective(inner, depth) if s.draft.chance(0.6) else boolean(inner, depth)
    word, fold = s.draft.choice([("forall", all), ("forall", all), ("exists", any)])
    values = [fold(body.values[k : k + count]) for k in range(0, len(body.values), count)]
    return Term(f"(\\{word} {head} {body.text})", values)
