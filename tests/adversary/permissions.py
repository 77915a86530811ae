"""
Programs that hand permissions around. A run does not count permissions, so a program that makes
some from nothing ends in a false claim, which the contradiction would prove.
"""

from adversary import claims, sequential
from adversary.scope import literal

_AMOUNTS = ["none", "1\\4", "1\\2", "1\\2", "read", "1"]


def resource(s, depth=1):
    """A formula that the whole permissions to `c` and `d` satisfy, with `os` in scope."""
    weights = {single: 2, each: 3, scaled: 1, guarded: depth > 0, pair: depth > 0}
    return s.draft.pick(weights)(s, depth - 1)


def permission(place, amount):
    return f"Value({place})" if amount == "read" else f"Perm({place}, {amount})"


def single(s, _):
    return permission(s.draft.choice(["c.x", "d.x", "os[1].x"]), s.draft.choice(_AMOUNTS))


def each(s, _):
    """Over an object that stands twice, the formula is not injective."""
    draft, (row,) = s.draft, s.of("row")[0].values
    count = 2 if len(set(row)) == 2 or draft.cheats("alias") else 1
    lo = draft.choice([0, 0, 1])
    index = draft.choice([f"i - {lo}" if lo else "i", f"{lo + count - 1} - i"])
    body = permission(f"os[{index}].x", draft.choice(["none", "none", *_AMOUNTS]))
    return f"(\\forall* int i = {lo} .. {lo + count}; {body})"


def scaled(s, _):
    name = s.draft.name("I") + "@"
    s.draft.declare(
        f"inline resource {name}(C@ o) = {permission('o.x', s.draft.choice(_AMOUNTS))};"
    )
    scale = s.draft.choice(["1\\2", "1\\2", "1", "none"])
    return f"([{scale}]{name}({s.draft.choice('cd')}))"


def guarded(s, depth):
    return f"(n {s.draft.choice(['>', '<='])} 1 ==> {resource(s, depth)})"


def pair(s, _):
    amounts = s.draft.choice([("1\\2", "1\\2"), ("none", "1"), ("1\\4", "read")])
    if s.draft.cheats("amount"):
        amounts = "1", s.draft.choice(_AMOUNTS[1:])
    return f"({permission('os[0].x', amounts[0])} ** {permission('os[1].x', amounts[1])})"


# What carries a resource


def overstep(s):
    """Perhaps a write that the resource need not allow."""
    if not s.draft.cheats("write"):
        return ""
    s.heap["c", "x"] = 9
    return "c.x = 9;"


def lend(s):
    draft, name = s.draft, s.draft.name("m") + "@"
    taken = resource(s)
    given = resource(s) if draft.cheats("amount") else taken
    draft.declare(
        "requires c != null && d != null && |os| == 2 && os[0] != null && os[1] != null;",
        "requires os[0] != os[1];" * (len(set(s.of("row")[0].values[0])) == 2),
        f"requires {taken}; ensures {given};",
        f"void {name}(C@ c, C@ d, seq<C@> os, int n) {{ {overstep(s)} }}",
    )
    return [f"{name}(c, d, os, n);"]


def loop(s):
    counter, rounds = s.draft.name("k"), s.draft.randint(0, 1)
    body = overstep(s) if rounds else ""
    return [
        f"int {counter} = 0;",
        f"loop_invariant {resource(s)};",
        f"while ({counter} < {rounds}) {{ {counter} = {counter} + 1; {body} }}",
    ]


def par(s):
    draft, (row,) = s.draft, s.of("row")[0].values
    place = draft.choice(["os[t].x", "os[t].x", "c.x"])
    is_shared = place == "c.x" or len(set(row)) == 1
    count = draft.randint(0, 1) if is_shared and not draft.cheats("alias") else 2
    amount = draft.choice(_AMOUNTS)
    taken = given = permission(place, amount)
    if draft.cheats("thread"):
        taken = draft.choice(["true", "true", permission(place, "none")])
        given, count = permission(draft.choice([place, "c.x"]), draft.choice(["read", amount])), 2
    contract, body = f"requires {taken}; ensures {given};", ""
    if amount == "1" and taken == given and count:
        contract += f" ensures {place} == t + {4 + draft.slips('claim')};"
        body = f"{place} = t + 4;"
        for t in range(count):
            s.heap["c" if place == "c.x" else row[t], "x"] = t + 4
    elif count:
        body = overstep(s) + "assert false;" * draft.slips("smoke")
    return [f"par (int t = 0 .. {count}) {contract} {{ {body} }}"]


def folding(s):
    """A predicate is folded, looked into and unfolded, each time with a scale."""
    draft, name = s.draft, s.draft.name("P") + "@"
    value, amount = s.heap["c", "x"], draft.choice(["1", "1\\2"])
    bound = value + draft.cheats("fold")
    draft.declare(f"resource {name}(C@ o) = Perm(o.x, {amount}) ** o.x >= {literal(bound)};")
    scales = ["", "", "[1\\2]", "[1\\4]"]
    folded = opened = draft.choice(scales)
    if draft.cheats("scale"):
        folded, opened = draft.choice([*scales, "[none]"]), draft.choice([*scales, "[none]", "[2]"])
    inside = claims.fact(s.but(names={"object": s.of("object")[:1]}), -1)
    return [
        f"fold {folded}{name}(c);",
        *[f"assert (\\unfolding {opened}{name}(c) \\in {inside});"] * draft.chance(0.7),
        f"unfold {opened}{name}(c);",
    ]


def needing(s):
    """A function needs a resource, and is applied in one arm to what depends on a guard in it."""
    draft, name = s.draft, s.draft.name("f") + "@"
    test = f"n {draft.choice(['>', '<='])} 1"
    draft.declare(
        f"requires c != null && d != null; requires {test} ==> {permission('c.x', 'read')};",
        f"requires {permission('d.x', draft.choice(_AMOUNTS))};",
        f"pure int {name}(C@ c, C@ d, int n, int v) = v;",
    )
    value = f"(c == c ? {name}(c, d, n, {test} ? 1 : 2) : 0)"
    return [f"assert {value} == {'1' if draft.slips('arm') else f'({test} ? 1 : 2)'};"]


def committing(s):
    """`committed` changes at the `commit`, so what was known of it before must not last."""
    return ["commit c;", *["assert committed(c);"] * s.draft.chance(0.5)]


def program(draft):
    start = sequential.entry(draft, has_rows=True)
    row = tuple(draft.choice(["cd", "dc", "cc", "cc"]))
    s, body = sequential.local(start, "row", "os", start.constant(row))
    carrier = draft.pick({lend: 2, loop: 3, par: 4, folding: 2, needing: 1, committing: 0.5})
    body += carrier(s)
    contract = ["requires !committed(c);"] * (carrier is committing and draft.chance(0.7))
    keyword = "context_everywhere" if carrier is par and draft.chance(0.6) else "requires"
    return sequential.main(start, body + claims.ending(s), contract, keyword)
