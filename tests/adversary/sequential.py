"""Sequential programs: a method `main@` whose precondition fixes the values that it starts from."""

from adversary import claims, terms
from adversary.scope import Scope, literal


def entry(draft, has_rows):
    """The scope at the start of `main@`."""
    objects = "cd" if has_rows or draft.chance(0.2) else "c"
    heap = {(o, name): draft.randint(0, 3) for o in objects for name in "xy"}
    s = Scope(draft, heap).binding("int", "n", [draft.randint(0, 3)])
    for o in objects:
        s = s.binding("object", o, [o])
    return s.but(pasts={"": dict(heap)})


def main(s, body, contract=(), keyword="context"):
    """Declare `main@` for its entry scope. Gives the statements that call it."""
    draft, start = s.draft, s.pasts[""]
    objects, n = [holder.text for holder in s.of("object")], s.of("int")[0].values[0]
    values = " && ".join([f"n == {n}", *(f"{o}.{f} == {v}" for (o, f), v in start.items())])
    draft.declare(*(draft.owning(keyword, o) for o in objects), f"requires {values};")
    draft.declarations += contract
    draft.declare(f"void main@({''.join(f'C@ {o}, ' for o in objects)}int n) {{")
    draft.declarations += [*(f"  {line}" for line in body), "}"]
    return [
        *(f"C@ {o} = new C@();" for o in objects),
        *(f"{o}.{f} = {v};" for (o, f), v in start.items()),
        f"main@({', '.join(objects)}, {n});",
    ]


def local(s, kind, name, term):
    statement = f"{terms.TYPES[kind]} {name} = {term.text};"
    return s.binding(kind, name, term.values), [statement]


def collections(s, has_rows, share):
    """A sequence of numbers, and one of objects in which an object may stand twice."""
    draft, lines = s.draft, []
    if draft.chance(share):
        items = tuple(draft.randint(0, 4) for _ in range(3))
        s, lines = local(s, "seq", "xs", s.constant(items))
    if has_rows:
        s, more = local(s, "row", "os", s.constant(tuple(draft.choice(["cd", "dc", "cc"]))))
        lines += more
    return s, lines


def code(s):
    return s.but(pasts={}, has_effects=True)


def specification(s):
    return s.but(has_permissions=s.draft.chance(0.8))


# Each statement gives the scope after it, and its lines.


def statement(s, depth):
    weights = {assignment: 2, variable: 3, flag: 3, cut: 3 * bool(s.of("seq")), fraction: 0.4}
    weights |= {construction: 0.4, branch: depth > 0, loop: 0.7, call: 0.7}
    return s.draft.pick(weights)(s, depth - 1)


def assertion(s, depth):
    return s, [f"assert {claims.claim(specification(s), depth)};"]


def assignment(s, _):
    holder, name = terms.reference(code(s), 0), s.draft.choice("xxy")
    value = terms.integer(code(s), 2)
    s.heap[holder.values[0], name] = value.values[0]
    after = terms.combined(f"{{}}.{name}", lambda o: s.heap[o, name], s.of("object")[0])
    return s, [f"{holder.text}.{name} = {value.text};", f"assert {claims.about(s, after)};"]


def variable(s, _):
    s, lines = local(s, "int", s.draft.name("k"), terms.integer(code(s), 2))
    return s, [*lines, f"assert {claims.about(s, s.of('int')[-1])};"]


def flag(s, _):
    produce = s.draft.choice([terms.quantified, terms.quantified, terms.connective])
    return s, [f"boolean {s.draft.name('b')} = {produce(code(s), 0).text};"]


def cut(s, _):
    name, items = s.draft.name("s"), terms.sequence(code(s), 0)
    measured = s.constant(len(items.values[0]), f"|{name}|")
    return s, [f"seq<int> {name} = {items.text};", f"assert {claims.about(s, measured)};"]


def branch(s, depth):
    test = terms.boolean(code(s), 1)
    inner, lines = statement(s, depth)
    if s.draft.slips("smoke"):
        lines.append(f"assert {claims.denial(inner)};")
    head = f"if ({test.text}) {{" if test.values[0] else f"if ({test.text}) {{ }} else {{"
    return s, [head, *(f"  {line}" for line in lines), "}"]


def loop(s, _):
    """It adds to `c.x` in each round. The invariant may also speak of the counter."""
    draft, counter = s.draft, s.draft.name("k")
    rounds, step, start = draft.randint(0, 2), draft.randint(1, 2), s.heap["c", "x"]
    bound = rounds - (rounds > 0 and draft.slips("claim"))
    constants = Scope(draft, {}).ranging(counter, range(rounds + 1))
    invariants = [
        f"0 <= {counter} && {counter} <= {bound} && c.x == {literal(start)} + {step} * {counter}",
        claims.claim(constants, 1),
    ]
    if draft.generates_permissions:
        invariants += [f"{o}.{f} == {literal(v)}" for (o, f), v in s.heap.items() if o + f != "cx"]
    s.heap["c", "x"] += step * rounds
    smoke = " assert false;" * (rounds > 0 and draft.slips("smoke"))
    return s, [
        f"int {counter} = 0;",
        *filter(None, [draft.owning("loop_invariant", "c", "x")]),
        *(f"loop_invariant {invariant};" for invariant in invariants),
        *[f"decreases {rounds} - {counter};"] * draft.chance(0.3),
        f"while ({counter} < {rounds}) {{ c.x = c.x + {step}; {counter} = {counter} + 1;{smoke} }}",
    ]


def call(s, _):
    """A method with a rich contract."""
    draft, name = s.draft, s.draft.name("m") + "@"
    holder, argument = terms.reference(code(s), 0), terms.integer(code(s), 1)
    target = holder.values[0]

    def state():
        return " && ".join(f"o.{f} == {literal(s.heap.get((target, f), 0))}" for f in "xy")

    inner = Scope(draft, s.heap).binding("object", "o", [target])
    inner = inner.binding("int", "p", argument.values)
    before = f"requires p == {literal(argument.values[0])} && {state()};"
    demand = f"requires {claims.claim(inner, 1)};" * draft.chance(0.3)
    inner = inner.but(pasts={"": dict(s.heap)})
    value = terms.integer(code(inner), 1)
    s.heap[target, "x"] = value.values[0]
    after = f"ensures {state()}; ensures {claims.claim(inner, 1)};"
    body = f"void {name}(C@ o, int p) {{ o.x = {value.text}; }}"
    draft.declare(draft.owning("context", "o"), before, demand, after, body)
    return s, [f"{name}({holder.text}, {argument.text});"]


def fraction(s, _):
    """A fraction is stored somewhere, and a method that is handed it relies on its range."""
    draft, name = s.draft, s.draft.name("r") + "@"
    kind, lowest = draft.choice([("frac", "> 0"), ("zfrac", ">= 0")])
    numerators = [1, 2] + [0] * (kind == "zfrac")
    if draft.slips("fraction"):
        numerators = [3, -1] + [0] * (kind == "frac")
    value = f"{shifted_n(s, draft.choice(numerators))}\\2"
    stored = draft.name("w")
    carriers = {
        "variable": (f"{kind} p", "p", f"{kind} {stored} = {value}; {name}({stored});"),
        "argument": (f"{kind} p", "p", f"{name}({value});"),
        "element": (f"seq<{kind}> p", "p[0]", f"{name}(seq<{kind}>{{{value}}});"),
        "result": ("rational p", f"{name}of(p)", f"{name}({value});"),
    }
    carrier = draft.choice(list(carriers))
    parameter, use, line = carriers[carrier]
    if carrier == "result":
        guard = f"requires p {lowest} && p <= 1;" * (not draft.flaw or draft.flaw[0] != "fraction")
        draft.declare(guard, f"pure {kind} {name}of(rational p) = p;")
    else:
        guard = "requires |p| == 1;" * (carrier == "element")
    draft.declare(guard, f"void {name}({parameter}) {{ assert {use} {lowest} && {use} <= 1; }}")
    return s, [line]


def shifted_n(s, value):
    """A value that is spelled with the parameter `n`, so that no static check knows it."""
    n = s.of("int")[0]
    return terms.shifted(n, value - n.values[0]).text


def construction(s, _):
    """A constructor looks at its `final` field, perhaps by a detour, before it sets it."""
    draft, name = s.draft, s.draft.name("K") + "@"
    value = draft.randint(1, 3)
    looks = [
        ("", f"if ((\\forall {name} o; o \\in seq<{name}>{{this}}; o.f == 0)) {{"),
        (f"pure int get{name}({name} o) = o == null ? 0 : o.f;", f"if (get{name}(this) == 0) {{"),
        ("", f"{name} me = this; if (me.f == 0) {{"),
    ]
    helper, look = draft.choice(looks) if draft.cheats("final") else ("", "")
    smoke = "assert false;" * bool(look and draft.chance(0.5))
    promise = "" if look and draft.chance(0.5) else "ensures f == p;"
    close = "}" * look.endswith("{")
    draft.declare(
        f"class {name} {{ final int f; {promise} constructor(int p)",
        f"{{ {look} f = p; {smoke} {close} }} }}",
        helper,
    )
    made = draft.name("made")
    seen = claims.about(s, s.constant(value, f"{made}.f"))
    return s, [f"{name} {made} = new {name}({value});", *[f"assert {seen};"] * bool(promise)]


# Programs


def specified(draft):
    """The heap changes, and rich claims are made about then and now."""
    draft.generates_permissions = draft.chance(0.15)
    has_rows = draft.chance(0.25)
    start = entry(draft, has_rows)
    s, body = collections(start, has_rows, 0.4)
    for _ in range(draft.choice([1, 1, 2])):
        if body and body[-1].startswith("c."):
            label = draft.name("L")
            s = s.but(pasts=s.pasts | {f"[{label}]": dict(s.heap)})
            body.append(f"label {label};")
        for name in "xy":
            s.heap["c", name] += draft.randint(1, 2)
        body.append(" ".join(f"c.{name} = {s.heap['c', name]};" for name in "xy"))
    contract = []
    if draft.chance(0.15):
        contract.append(f"ensures {claims.claim(start, 2)};")
    else:
        body += assertion(s, draft.choice([1, 2, 2, 3]))[1]
    return main(start, body + claims.ending(s), contract)


def executed(draft):
    """Statements with effects and partial operations, each followed by a claim on its result."""
    draft.generates_permissions = draft.chance(0.15)
    has_rows = draft.chance(0.15)
    start = entry(draft, has_rows)
    s, body = collections(start, has_rows, 0.7)
    for _ in range(draft.choice([1, 1, 2])):
        s, lines = statement(s, 1)
        body += lines
    return main(start, body + claims.ending(s))
