"""Choreographies of two single endpoints, or of one and a family `F` of `N` members."""

from typing import NamedTuple

from adversary import claims, terms
from adversary.scope import Scope, Term, literal


class Target(NamedTuple):
    text: str
    holder: str
    """How its own expressions name its object."""
    members: list
    indices: range = None

    def owning(self, formula):
        return f"(\\endpoint {self.text}; {formula})"


class Writer:
    def __init__(self, draft, size):
        """`size` is 0 if there is no family."""
        self.draft, self.size = draft, size
        self.heap = {("a", "x"): 1, ("a", "y"): 0}
        for k, name in enumerate([f"F[{k}]" for k in range(size)] or ["b"]):
            self.heap |= {(name, "x"): k + 2, (name, "y"): 0}
        self.start = dict(self.heap)

    # Who acts

    def single(self, name):
        return Target(name, name, [name])

    def index(self, k):
        return self.draft.choice([str(k), f"N - {self.size - k}" if k != self.size else "N"])

    def member(self):
        k = self.size if self.draft.slips("member") else self.draft.randrange(self.size)
        text = f"F[{self.index(k)}]"
        return Target(text, text, [f"F[{k}]"])

    def range(self, lo, hi):
        members = [f"F[{k}]" for k in range(lo, hi)]
        return Target(f"F[i := {lo} .. {self.index(hi)}]", "F[i]", members, range(lo, hi))

    def some_range(self):
        lo, hi = self.draft.choice([(0, self.size)] * 2 + [(1, self.size), (0, self.size - 1)])
        return self.range(lo, self.size + 1 if self.draft.slips("member") else hi)

    def everyone(self):
        return [self.single("a"), self.range(0, self.size) if self.size else self.single("b")]

    def other(self):
        """A target that does not hold `a`."""
        if not self.size:
            return self.single("b")
        return self.draft.choice([self.member, self.some_range, self.some_range])()

    def target(self):
        return self.single("a") if self.draft.chance(0.3 if self.size else 0.5) else self.other()

    def constants(self, target):
        s = Scope(self.draft, self.heap).binding("int", "N", [self.size])
        return s.ranging("i", target.indices) if target.indices else s

    def scope(self, target):
        """What a target sees: its own memory, unless it cheats."""
        s = self.constants(target).binding("object", target.holder, target.members)
        if self.draft.slips("foreign"):
            name = "F[0]" if self.size else "b" if target.holder == "a" else "a"
            s = s.binding("object", name, [name] * len(s.live))
        return s

    def store(self, members, name, values):
        self.heap |= {(member, name): v for member, v in zip(members, values, strict=True)}

    # Formulas

    def exactly(self, text, target, values):
        """That `text` has one given value for each member."""
        table = literal(values[-1])
        if len(set(values)) > 1:
            for k, value in zip(target.indices, values[:-1], strict=False):
                table = f"(i == {k} ? {literal(value)} : {table})"
        return f"{text} == {table}"

    def claim(self):
        draft = self.draft
        shape = draft.pick({"own": 5, "global": 1, "nobody's": 1})
        if shape == "nobody's":
            return claims.fact(self.constants(self.single("a")), -1)
        if shape == "global":
            s = Scope(draft, self.heap, is_total=True)
            for name in ("a", "F[0]" if self.size else "b"):
                s = s.binding("object", name, [name])
            return f"(\\chor {claims.about(s, terms.arithmetic(s, 0))})"
        target = self.target()
        s = self.scope(target).but(pasts={"": self.start})
        if draft.chance(0.5):
            return target.owning(claims.about(s, terms.read(s, 0)))
        return target.owning(claims.claim(s, 1))

    def vote(self, target, outcome):
        """A target's share of a guard."""
        draft, s = self.draft, self.scope(target)
        if outcome and target.indices and draft.chance(0.6):
            # Once the guard has fixed the binder, `F[k]` is the member's own memory.
            k = draft.choice(target.indices)
            fixed = s.binding("object", f"F[{k}]", [f"F[{k}]"] * len(s.live))
            tests = [f"i == {k}"]
            if draft.chance(0.7):
                early = fixed if draft.slips("foreign") else s
                tests.insert(0, claims.about(early, terms.quotient(early, 0)))
            own = fixed.where([i == k for i in target.indices])
            return target.owning(f"{' && '.join(tests)} ==> {claims.fact(own, -1)}")
        formula = claims.about(s, terms.integer(s, 1))
        return target.owning(formula if outcome else f"!({formula})")

    # Steps

    def step(self, depth):
        weights = {"assign": 3, "send": 4, "check": 1.5, "branch": 2 * depth, "repeat": 0.5 * depth}
        return getattr(self, self.draft.pick(weights))()

    def assign(self, target=None):
        target, name = target or self.target(), self.draft.choice("xxy")
        s = self.scope(target)
        value = terms.integer(s.but(has_effects=not target.indices), 1)
        self.store(target.members, name, value.values)
        return [f"endpoint {target.text}: {target.holder}.{name} := {value.text};"]

    def route(self):
        """The sender, the receiver, and which of them has the range, if any."""
        draft, a = self.draft, self.single("a")
        if self.size and draft.chance(0.4):
            sender = self.range(*draft.choice([(0, self.size - 1), (1, self.size)]))
            step = 1 if sender.indices[0] == 0 else -1
            if draft.slips("member"):
                step = -step
            text = f"F[i {'+-'[step < 0]} 1]"
            return sender, Target(text, text, [f"F[{k + step}]" for k in sender.indices]), sender
        other = self.other()
        return (a, other, other) if other.indices or draft.chance(0.5) else (other, a, other)

    def send(self):
        sender, receiver, ranged = self.route()
        s = self.scope(sender)
        if ranged.indices and ranged is receiver:
            s = s.ranging("i", ranged.indices)
        message, name = terms.integer(s, 1), self.draft.choice("xy")
        invariant = self.exactly("\\msg", ranged, message.values)
        if self.draft.chance(0.5):
            told = self.constants(ranged).binding("int", "\\msg", message.values)
            extra = claims.about(told, Term("\\msg", message.values))
            invariant += f" && (\\chor {extra})" if self.draft.chance(0.3) else f" && {extra}"
        self.store(receiver.members, name, message.values)
        place = f"{receiver.holder}.{name}"
        return [
            f"channel_invariant {invariant};",
            f"communicate {sender.text}: {message.text} -> {receiver.text}: {place};",
        ]

    def check(self):
        return [f"assert {self.claim()};"]

    def branch(self):
        """Whoever is not in the guard stands by, though an assertion may speak of them."""
        draft, outcome = self.draft, self.draft.chance(0.75)
        voters = self.everyone()
        if draft.chance(0.7):
            voters = [draft.choice([*voters, voters[1]])]
        guard = " && ".join(self.vote(voter, outcome) for voter in voters)
        body = self.step(0) if len(voters) == 2 else self.assign(voters[0])
        if draft.chance(0.5):
            body += self.check()
        if draft.slips("smoke"):
            body.append(f"assert {self.falsehood()};")
        head = f"if ({guard}) {{" if outcome else f"if ({guard}) {{ }} else {{"
        return [head, *(f"  {line}" for line in body), "}"]

    def repeat(self):
        """`a` counts up alone."""
        draft, start, y = self.draft, self.heap["a", "x"], self.heap["a", "y"]
        end = self.heap["a", "x"] = start + draft.randint(1, 2)
        bound = literal(end - draft.slips("claim"))
        return [
            *filter(None, [draft.owning("loop_invariant", "a")]),
            f"loop_invariant a.x <= {bound} && a.y == {literal(y)};",
            f"while (a.x < {literal(end)}) {{ a.x := a.x + 1; }}",
        ]

    def falsehood(self):
        return self.draft.choice(["false", *(t.owning("false") for t in self.everyone())])

    # The whole

    def precondition(self):
        lines = [f"requires N == {self.size};"]
        for target in self.everyone():
            holder = target.holder
            x = "i + 2" if target.indices else self.start[holder, "x"]
            formula = f"{holder}.x == {x} ** {holder}.y == 0"
            if not self.draft.generates_permissions:
                formula = f"Perm({holder}.x, 1) ** Perm({holder}.y, 1) ** {formula}"
            lines.append(f"requires {target.owning(formula)};")
        return lines

    def postcondition(self):
        if self.draft.generates_permissions:
            return [f"ensures {self.claim()};"]
        held = (
            t.owning(f"Perm({t.holder}.x, 1) ** Perm({t.holder}.y, 1)") for t in self.everyone()
        )
        return [f"ensures {' ** '.join(held)};", f"ensures {self.claim()};"]

    def write(self):
        draft = self.draft
        draft.members["constructor"] = (
            draft.owning("ensures", "this")
            + " ensures x == v && y == 0; constructor(int v) { x = v; y = 0; }"
        ).strip()
        contract = self.precondition()
        body = [line for _ in range(draft.choice([1, 1, 2])) for line in self.step(1)]
        if draft.chance(0.3):
            contract += self.postcondition()
        elif draft.chance(0.7):
            body += self.check()
        if draft.slips("smoke"):
            body.append(f"assert {self.falsehood()};")
        outer = [f"requires N == {self.size};"]
        if draft.chance(0.2):
            outer.append(f"ensures {claims.fact(self.constants(self.single('a')), -1)};")
        others = "endpoints F[i := 0 .. N] = C@(i + 2);" if self.size else "endpoint b = C@(2);"
        draft.declarations += [
            *outer,
            "choreography Main@(int N) {",
            f"  endpoint a = C@(1); {others}",
            *(f"  {line}" for line in contract),
            "  run {",
            *(f"    {line}" for line in body),
            "  }",
            "}",
        ]


def _program(draft, size):
    draft.generates_permissions = draft.chance(0.5)
    # A family's endpoint programs take several times as long to prove as anything else.
    draft.proves_endpoints = draft.chance(0.25 if size else 0.4)
    Writer(draft, size).write()
    return {"N": size}


def pair(draft):
    return _program(draft, 0)


def family(draft):
    return _program(draft, draft.randint(2, 3))
