"""
Random choreographies, with arguments for them.

Sizes are drawn first. Every index is then spelled in terms of the parameters but chosen to fit
those sizes, and every guard is made unanimous. A reckless generator breaks that now and then.
"""

from dataclasses import dataclass

from hypothesis import strategies as st

LARGEST = 5


def prelude(code):
    """The class of all endpoints. It has only the fields that `code` uses, so proofs are quick."""
    extra = [name for name in ("g0", "g1", "g2", "xs") if f".{name}" in code]
    fields = " ".join(f"int{'[]' * (name == 'xs')} {name};" for name in extra)
    kept = " ".join(f"ensures {name} == \\old({name});" for name in extra)
    length, array = ("xs.length == 5", "xs = new int[5];") if "xs" in extra else ("true", "")
    return f"""
pure int scramble(int j) = j == 0 ? 2 : j == 2 ? 0 : j;

class Peer {{
  int x, y; {fields}

  ensures {length};
  constructor(int seed) {{ x = seed; y = 7 - seed * seed; {array} }}

  pure int blend(int k) = (x * 3 + y + k) % 101;

  {kept}
  int tick(int k) {{ y = (y * 5 + k) % 103; return y; }}
}}
"""


@dataclass(frozen=True)
class Case:
    text: str
    arguments: dict

    def __repr__(self):
        return f"{self.text}\n// {self.arguments}"


@dataclass(frozen=True)
class Group:
    """A singular endpoint, or the members `lo .. hi` of a family."""

    sort: str
    lo: int = 0
    hi: int = 1

    @property
    def is_family(self):
        return self.sort.isupper()


class Writer:
    def __init__(self, draw, reckless, rounds):
        self.draw = draw
        self.rounds = rounds
        self.reckless = reckless
        self.values = {"N": self.int(0, LARGEST), "M": self.int(0, LARGEST), "K": self.int(-2, 3)}
        self.methods = []
        self.budget = 4 if reckless else 12

    def int(self, lo, hi):
        return self.draw(st.integers(lo, hi))

    def pick(self, *options):
        return options[self.int(0, len(options) - 1)]

    def slips(self):
        return self.reckless and self.int(0, 11) == 5

    def number(self, value):
        """An index that is `value`, unless the generator slips."""
        value += self.pick(1, -1) if self.slips() else 0
        name = self.pick(None, *self.values)
        if name is None:
            return f"({value})" if value < 0 else str(value)
        offset = value - self.values[name]
        return f"({name} {'+' if offset > 0 else '-'} {abs(offset)})" if offset else name

    def expression(self, who, names=()):
        atom = lambda: self.pick(f"{who}.x", f"{who}.y", "K", "3", *names)  # noqa: E731
        return self.pick(
            lambda: f"{who}.x",
            lambda: f"({atom()} * 2 + {atom()} + 1) % 97",
            lambda: f"({atom()} - {atom()}) / {self.pick(2, -3)} + {who}.y % -5",
            lambda: f"({atom()} < {atom()} ? {who}.y : {atom()})",
            lambda: f"{who}.blend({atom()})",
        )()

    def value(self, who, names=()):
        """Perhaps with a side effect."""
        if self.int(0, 5) == 3:
            return f"{who}.y + {who}.tick({self.expression(who, names)})"
        return self.expression(who, names)

    def part(self, group):
        if not group.is_family or self.pick(True, False):
            return group
        lo = self.int(group.lo, group.hi)
        return Group(group.sort, lo, self.int(lo, group.hi))

    def ranged(self, group):
        return f"{group.sort}[i := {self.number(group.lo)} .. {self.number(group.hi)}]"

    def one(self, present):
        """A single endpoint that is present, or `None`."""
        groups = [group for group in present if group.lo < group.hi]
        if not groups:
            return None
        group = self.pick(*groups)
        index = self.int(group.lo, group.hi - 1)
        return f"{group.sort}[{self.number(index)}]" if group.is_family else group.sort

    def target(self, group):
        """How to name a group in an annotation, and how to name each of its members."""
        if not group.is_family:
            return group.sort, group.sort
        if group.hi - group.lo == 1 and self.pick(False, True):
            return (f"{group.sort}[{self.number(group.lo)}]",) * 2
        return self.ranged(group), f"{group.sort}[i]"

    def field(self):
        return self.pick("x", "y")

    # Statements

    def local(self, present, depth):
        target, who = self.target(self.part(self.pick(*present)))
        names = ["i"] if ":=" in target else []
        if self.int(0, 3) == 2:
            return f"endpoint {target}: {who}.tick({self.expression(who, names)});"
        return f"endpoint {target}: {who}.{self.field()} := {self.value(who, names)};"

    def single(self, present, depth):
        sender, receiver = self.one(present), self.one(present)
        if sender is None or (sender == receiver and "[" not in sender):
            return self.local(present, depth)
        return f"communicate {sender}: {self.value(sender)} -> {receiver}.{self.field()};"

    def index_map(self):
        c, k, n = self.int(-2, 4), self.pick(2, -1, 0, -2, 1), self.pick(3, 2, 4, 5, -3)
        spelled_c, spelled_k, spelled_n = map(self.number, (c, k, n))
        return self.pick(
            (f"i + {spelled_c}", lambda j: j + c),
            (f"{spelled_c} - i", lambda j: c - j),
            (f"{spelled_k} * i + {spelled_c}", lambda j: k * j + c),
            (f"(i + {spelled_c}) % {spelled_n}", lambda j: (j + c) % abs(n)),
            ("2 * i", lambda j: 2 * j),
            ("i * i", lambda j: j * j),
            ("scramble(i)", lambda j: {0: 2, 2: 0}.get(j, j)),
            ("i", lambda j: j),
        )

    def mapped(self, present, depth):
        families = [group for group in present if group.is_family]
        if not families:
            return self.single(present, depth)
        senders, receivers = self.part(self.pick(*families)), self.pick(*families)
        text, d = self.index_map()

        def fits(lo, hi):
            images = [d(j) for j in range(lo, hi)]
            inside = all(receivers.lo <= image < receivers.hi for image in images)
            return inside and len(set(images)) == len(images)

        ends = range(senders.lo, senders.hi + 1)
        spans = [(lo, hi) for lo in ends for hi in ends if lo <= hi and fits(lo, hi)]
        if not self.slips():
            senders = Group(senders.sort, *max(spans, key=lambda span: span[1] - span[0]))
        message = self.value(f"{senders.sort}[i]", ["i"])
        place = f"{receivers.sort}[{text}].{self.field()}"
        return f"communicate {self.ranged(senders)}: {message} -> {place};"

    def collective(self, present, depth):
        families, hub = [group for group in present if group.is_family], self.one(present)
        if not families or hub is None:
            return self.local(present, depth)
        group = self.part(self.pick(*families))
        ranged, who = self.ranged(group), f"{group.sort}[i]"
        if self.pick(True, False):
            message = self.expression(hub, ["i", f"{hub}.xs[i]"])
            return f"communicate {hub}: {message} -> {ranged}: {who}.{self.field()};"
        cell = "0" if self.slips() else self.pick("i", "4 - i")
        return f"communicate {ranged}: {self.value(who, ['i'])} -> {hub}: {hub}.xs[{cell}];"

    def for_all(self, groups, template):
        """`template` of the annotation and the member, for each group."""
        return [template.format(*self.target(group)) for group in groups]

    def taking_part(self, present):
        return [self.part(group) for group in present if self.int(0, 3) != 1] or present[:1]

    def branch(self, present, depth):
        flag, form = f"g{depth}", self.int(0, 5)
        if form == 4:
            guard = f"K {self.pick('>', '<')} {self.int(0, 1)}"
            then, otherwise = self.block(present, depth + 1), self.block(present, depth + 1)
            return f"if ({guard}) {then} else {otherwise}"
        groups = self.taking_part(present)
        if form == 5:
            # Members outside the guard's range act too. To them the guard is `true`.
            guards = self.for_all(map(self.part, groups), "(\\endpoint {0}; {1}.x == {1}.x)")
            is_seen = any(not group.is_family for group in groups)
            return f"if ({' && '.join(guards)}) {self.block(groups, depth + 1)}" if is_seen else ""
        decider, steps = self.one(present), []
        for group in groups:
            target, who = self.target(group)
            if decider is None or self.slips():
                steps.append(f"endpoint {target}: {who}.{flag} := {who}.x % 2;")
            elif target == decider:
                steps.append(f"{decider}.{flag} := {decider}.x % 2;")
            else:
                steps.append(
                    f"channel_invariant (\\chor \\msg == {decider}.x % 2);\n"
                    f"communicate {decider}: {decider}.x % 2 -> {target}: {who}.{flag};"
                )
        guard = " && ".join(self.for_all(groups, f"(\\endpoint {{0}}; {{1}}.{flag} == 0)"))
        arms = [self.block(groups, depth + 1) for _ in range(2)]
        return "\n".join([*steps, f"if ({guard}) {arms[0]} else {arms[1]}"])

    def loop(self, present, depth):
        groups, counter = self.taking_part(present), f"g{depth}"
        start = self.for_all(groups, f"endpoint {{0}}: {{1}}.{counter} := 0;")
        step = self.for_all(groups, f"endpoint {{0}}: {{1}}.{counter} := {{1}}.{counter} + 1;")
        bound = self.rounds or self.pick("2", "K", "1")
        guards = self.for_all(groups, f"(\\endpoint {{0}}; {{1}}.{counter} < {bound})")
        invariants = []
        if leader := self.one(groups):
            invariants = [self.in_step(group, counter, leader) for group in groups]
        body = self.block(groups, depth + 1, step)
        return "\n".join([*start, *invariants, f"while ({' && '.join(guards)}) {body}"])

    def in_step(self, group, counter, leader):
        if not group.is_family:
            return f"loop_invariant (\\chor {group.sort}.{counter} == {leader}.{counter});"
        members = f"\\forall int j = {group.lo} .. {group.hi}"
        return (
            f"loop_invariant (\\chor ({members}; {group.sort}[j].{counter} == {leader}.{counter}));"
        )

    def call(self, present, depth):
        parameter, value = f"p{len(self.methods)}", self.int(0, 3)
        argument = self.number(value)
        self.methods.append(None)
        number, outer = len(self.methods) - 1, self.values
        self.values = {name: outer[name] for name in "NMK"} | {parameter: value}
        self.methods[number] = f"void m{number}(int {parameter}) {self.block(present, depth)}"
        self.values = outer
        return f"m{number}({argument});" * self.pick(1, 2)

    def block(self, present, depth, ending=()):
        steps = []
        for _ in range(self.int(1, 5 if depth == 0 else 3)):
            if self.budget > 0:
                self.budget -= 1
                kinds = [self.mapped, self.local, self.single, self.mapped, self.collective]
                kinds += [self.branch, self.loop, self.branch, self.call] if depth < 3 else []
                steps.append(self.pick(*kinds)(present, depth))
        return "{\n" + "\n".join([*steps, *ending]) + "\n}"

    def program(self):
        sizes = dict(self.values)
        present = [Group("F", 0, sizes["N"])]
        declarations = ["endpoint F[i := 0 .. N] = Peer(i + 1);"]
        if self.pick(True, False):
            present.append(Group("G", 0, sizes["M"]))
            declarations.append("endpoints G[i := 0 .. M] = Peer(10 * i + K);")
        for seed, name in enumerate("ab"[: self.int(0, 2)]):
            present.append(Group(name))
            declarations.append(f"endpoint {name} = Peer({20 + seed});")
        fixed = " && ".join(f"{name} == {value}" for name, value in sizes.items())
        lengths = [
            f"(\\endpoint {g.sort}[i := 0 .. |{g.sort}|]; {g.sort}[i].xs.length == 5)"
            if g.is_family
            else f"{g.sort}.xs.length == 5"
            for g in present
        ]
        body = f"{{\n{self.loop(present, 0)}\n}}" if self.rounds else self.block(present, 0)
        code = "".join([body, *self.methods])
        known = " && ".join([fixed, *(lengths if ".xs" in code else [])])
        lines = [prelude(code), f"requires {fixed};", "choreography Random(int N, int M, int K) {"]
        lines += [*declarations, *self.methods, f"requires {known};"]
        return Case("\n".join([*lines, f"run {body}", "}"]), sizes)


@st.composite
def choreographies(draw, reckless=False, rounds=None):
    """With `rounds`, the whole of `run` is a loop, and every loop goes round that often."""
    return Writer(draw, reckless, rounds).program()
