"""
Who acts in a statement. A pure expression is text that Python can evaluate too, at a `point`: the
values of the parameters, counters, pure variables and binders.
"""

import re
from functools import cache
from itertools import product
from typing import NamedTuple

MIRROR = "pure int mirror@(int n, int k) = n - 1 - k;"


@cache
def _compiled(text):
    for pvl, python in (("/", "//"), ("&&", "and"), ("||", "or"), ("@", "")):
        text = text.replace(pvl, python)
    return compile(text, "pure", "eval")


def evaluate(text, point):
    """Divisors are never negative, so Python's division is that of PVL."""
    return eval(_compiled(text), {"mirror": lambda n, k: n - 1 - k}, point)


def names_in(*texts):
    return set(re.findall(r"\w+", " ".join(texts)))


class Sort(NamedTuple):
    name: str
    sizes: tuple = ()


class Range(NamedTuple):
    binder: str
    lo: str
    hi: str


class Target(NamedTuple):
    sort: Sort
    indices: tuple = ()
    """Each is a `Range` or an expression."""
    filter: str = ""

    @property
    def ranges(self):
        return [index for index in self.indices if isinstance(index, Range)]

    @property
    def position(self):
        return [index.binder if isinstance(index, Range) else index for index in self.indices]

    @property
    def holder(self):
        return self.sort.name + "".join(f"[{index}]" for index in self.position)

    def __str__(self):
        text = self.sort.name
        for index in self.indices:
            if isinstance(index, Range):
                has_filter = self.filter and index == self.ranges[-1]
                index = "{} := {} .. {}".format(*index) + (f"; {self.filter}" if has_filter else "")
            text += f"[{index}]"
        return text

    def member(self, point):
        return (self.sort.name, *(evaluate(index, point) for index in self.position))

    @property
    def existence(self):
        """The condition under which the member exists."""
        pairs = zip(self.position, self.sort.sizes, strict=True)
        return " && ".join(f"0 <= {index} && {index} < {size}" for index, size in pairs) or "0 < 1"


def whole(sort, binders="ij"):
    pairs = zip(binders, sort.sizes, strict=False)
    return Target(sort, tuple(Range(binder, "0", size) for binder, size in pairs))


def binders_of(targets):
    return [binder for target in targets for binder, _, _ in target.ranges]


def points_of(targets, outer):
    ranges = [found for target in targets for found in target.ranges]
    spans = [range(evaluate(lo, outer), evaluate(hi, outer)) for _, lo, hi in ranges]
    points = [outer | dict(zip(binders_of(targets), row, strict=True)) for row in product(*spans)]
    return [p for p in points if all(evaluate(t.filter, p) for t in targets if t.filter)]


def picking(targets):
    """The binders that say who the last target is."""
    return [binder for binder in binders_of(targets) if binder in names_in(*targets[-1].position)]


def fault(targets, outer):
    """What is wrong with a statement's target, or with its sender and receiver."""
    points = points_of(targets, outer)
    for target in targets:
        is_fixed = not names_in(*target.position) & set(binders_of(targets))
        if not all(evaluate(target.existence, p) for p in ([outer] if is_fixed else points)):
            return "member"
    keys = {tuple(point[binder] for binder in picking(targets)) for point in points}
    return "collision" if len({targets[-1].member(p) for p in points}) < len(keys) else None


class Chooser(NamedTuple):
    """Draws targets, which may well be at fault."""

    dice: object
    variables: tuple
    """The counters and pure variables in scope."""

    def amount(self):
        if self.variables and self.dice.random() < 0.75:
            return self.dice.choice([*self.variables, self.variables[-1]])
        return self.dice.choice("0112")

    def index(self, size, names):
        """An expression in one of the names."""
        i, d = self.dice.choice(names), self.amount()
        shifts = [i, i, f"{i} + {d}", f"{i} - {d}", f"{i} + 1", f"{size} - 1 - {i}"]
        turns = [f"({i} + {d}) % {size}", f"({i} - 1) % {size}", f"({d} - {i}) % {size}"]
        others = [f"2 * {i}", f"2 * {i} + 1", f"{i} / 2", f"({i} + 1) / 2", f"{i} * {i}"]
        return self.dice.choice([*shifts, *turns, *others, f"mirror@({size}, {i})"])

    def value(self, size):
        if self.variables and self.dice.random() < 0.85:
            return self.index(size, [self.amount()])
        return self.dice.choice(["0", "1", f"{size} - 1", f"{size} / 2"])

    def range(self, binder, size):
        d = self.amount()
        bounds = [("0", size)] * 4 + [("1", size), ("0", f"{size} - {d}"), (d, size), ("0", d)]
        bounds += [(d, f"{d} + 2"), (f"{d} + 1", size), (f"{size} - {d}", size)]
        return Range(binder, *self.dice.choice(bounds))

    def condition(self, names):
        i, d = self.dice.choice(names), self.dice.choice([self.amount(), *names[:-1]])
        orders = [f"{i} {sign} {d}" for sign in ("<", "<=", ">", ">=", "==", "!=")]
        return self.dice.choice([*orders, f"({i} + {d}) % 2 == 0", f"{i} == 0 || {i} > {d}"])

    def targets(self, sorts):
        """One for each sort: who acts, or a sender and a receiver."""
        dice, fresh = self.dice, iter("ijmn")
        shares = [dice.choice([0, 0.8, 1]) for _ in sorts]
        drafts = [
            [self.range(next(fresh), size) if dice.random() < share else None for size in s.sizes]
            for s, share in zip(sorts, shares, strict=True)
        ]
        binders = [[index.binder for index in draft if index] for draft in drafts]
        found = []
        for n, (sort, draft) in enumerate(zip(sorts, drafts, strict=True)):
            others = binders[1 - n] if len(sorts) == 2 and dice.random() < 0.85 else []
            indices = [
                index
                or (self.index(size, others[k:][:1] or others) if others else self.value(size))
                for k, (index, size) in enumerate(zip(draft, sort.sizes, strict=True))
            ]
            found.append(Target(sort, tuple(indices)))
        return self.filtered(found) if any(binders) else found

    def filtered(self, targets):
        last = max(n for n, target in enumerate(targets) if target.ranges)
        tests = [f"({self.condition(binders_of(targets))})"] * (self.dice.random() < 0.3)
        if self.dice.random() < 0.5:
            tests += [t.existence for t in targets if len(t.ranges) < len(t.indices)]
        targets[last] = targets[last]._replace(filter=" && ".join(tests))
        return targets

    def loop(self, k, size):
        """The head of a counted loop, and its start, guard and step."""
        start, end = self.dice.choice([("0", size)] * 3 + [("1", size), (self.amount(), size)])
        if self.dice.random() < 0.35:
            return f"for (int {k} = {start} .. {end})", (start, f"{k} < {end}", f"{k} + 1")
        parts = self.dice.choice(
            [
                (start, f"{k} < {end}", f"{k} + 1"),
                (start, f"{k} <= {end} - 1", f"{k} + 1"),
                (f"{end} - 1", f"{k} >= {start}", f"{k} - 1"),
                (end, f"{start} < {k}", f"{k} - 1"),
                (start, f"{k} < {end}", f"{k} + 2"),
                ("1", f"{k} < {end}", f"2 * {k}"),
                (f"{end} - 1", f"{k} > 0", f"{k} / 2"),
            ]
        )
        step = {f"{k} + 1": f"{k}++", f"{k} - 1": f"{k}--"}.get(parts[2], f"{k} = {parts[2]}")
        return f"for (int {k} = {parts[0]}; {parts[1]}; {step})", parts


def rounds_of(k, parts, outer):
    """The point of each round, and then the one at which the loop ends."""
    start, guard, step = parts
    points = [outer | {k: evaluate(start, outer)}]
    while evaluate(guard, points[-1]):
        points.append(outer | {k: evaluate(step, points[-1])})
    return points
