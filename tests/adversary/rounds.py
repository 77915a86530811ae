"""
Choreographies with counters, filters, ranges on either side, grids, roles and recursion.

A step is run while it is written, once for each point at which a run gets to it. What it sees goes
into tables, which become its invariants and contracts.
"""

from collections.abc import Callable
from itertools import count, product
from typing import NamedTuple

from rounds import targets
from rounds.targets import Chooser, Sort, Target, evaluate

from adversary.scope import literal


class Step(NamedTuple):
    run: Callable
    """Takes a point, and changes the heap."""
    lines: Callable
    """To be called when all runs are over."""


def at(names, point):
    return " && ".join(f"{name} == {literal(point[name])}" for name in names) or "true"


def braced(head, lines):
    return [f"{head} {{", *(f"  {line}" for line in lines), "}"]


class Writer:
    def __init__(self, draft, sorts, sizes):
        self.draft, self.sorts, self.sizes = draft, sorts, sizes
        self.everyone = list(map(targets.whole, sorts))
        self.heap = {
            target.member(point): evaluate(self.start(target), point)
            for target in self.everyone
            for point in targets.points_of([target], sizes)
        }
        self.methods = []

    def start(self, target):
        return " + 3 * ".join([*target.position, "1"])

    # Formulas

    def table(self, subject, names, rows):
        """That the subject has each row's value at that row's point."""
        rows = list({at(names, point): value for point, value in rows}.items())
        wrong = self.draft.randrange(len(rows)) if rows and self.draft.slips("claim") else None
        facts = [
            f"({where} ==> {subject} {'!=' if n == wrong else '=='} {literal(value)})"
            for n, (where, value) in enumerate(rows)
        ]
        return " && ".join(facts) or "true"

    def state(self, keyword, names, seen):
        """A clause for each sort. `seen` has points, each with the heap as it was there."""
        for target in self.everyone:
            rows = [
                (point, heap[target.member(point)])
                for outer, heap in seen
                for point in targets.points_of([target], outer)
            ]
            table = self.table(f"{target.holder}.x", [*names, *target.position], rows)
            yield f"{keyword} (\\endpoint {target}; {table});"

    def among(self, keyword, names, seen):
        cases = [f"({at(names, point)})" for point, _ in seen]
        return f"{keyword} {at(self.sizes, self.sizes)} && ({' || '.join(cases) or 'false'});"

    def seeing(self, point):
        return point, dict(self.heap)

    def smoke(self, names, points):
        """A denial that a run gets here, at one of its points."""
        if not points or not self.draft.slips("reach"):
            return []
        denial, who = f"!({at(names, self.draft.choice(points))})", self.draft.choice(self.everyone)
        claim = self.draft.choice([denial, f"(\\endpoint {who}; {denial})"])
        return [f"assert {claim};"]

    # Steps

    def actors(self, names, points, how_many, has_ranges=True):
        """Targets that do something. A receiver has one field, so it hears from one sender."""
        draft = self.draft
        wanted = next((f for f in ("member", "collision")[:how_many] if draft.slips(f)), None)
        for attempt in count():
            sorts = draft.choices(
                self.sorts, [1 + 3 * bool(s.sizes) for s in self.sorts], k=how_many
            )
            found = Chooser(draft, names).targets(sorts)
            fault = next(filter(None, (targets.fault(found, point) for point in points)), None)
            rows = [targets.points_of(found, point) for point in points]
            if fault != (wanted if attempt < 300 else None) or (points and not any(rows)):
                continue
            if bool(targets.binders_of(found)) == has_ranges and (
                fault or all(len({found[-1].member(p) for p in row}) == len(row) for row in rows)
            ):
                return found
        raise AssertionError

    def transfer(self, names, points):
        """An assignment or a message."""
        draft, sent = self.draft, []
        found = self.actors(names, points, draft.choice([1, 2, 2, 2]), draft.chance(0.8))
        sender, receiver, binders = found[0], found[-1], targets.binders_of(found)
        gain = draft.choice(["1", *names, *binders])

        def run(outer):
            row = targets.points_of(found, outer)
            values = [self.heap.get(sender.member(p), 0) + evaluate(gain, p) for p in row]
            sent.extend(zip(row, values, strict=True))
            self.heap |= zip(map(receiver.member, row), values, strict=True)

        def lines():
            value = f"{sender.holder}.x + {gain}"
            if len(found) == 1:
                return [f"endpoint {sender}: {sender.holder}.x := {value};"]
            invariant = self.table("\\msg", [*names, *binders], sent)
            return [
                *[f"channel_invariant {invariant};"]
                * (draft.proves_endpoints or draft.chance(0.3)),
                f"communicate {sender}: {value} -> {receiver}: {receiver.holder}.x;",
            ]

        return Step(run, lines)

    def variable(self, names, points):
        value = Chooser(self.draft, names).value("N")
        inner = [point | {"v": evaluate(value, point)} for point in points]
        body = self.transfer((*names, "v"), inner)
        return Step(
            lambda point: body.run(point | {"v": evaluate(value, point)}),
            lambda: [f"int v = {value};", *body.lines(), *self.smoke(["v"], inner)],
        )

    def loop(self, _, points):
        head, parts = Chooser(self.draft, ()).loop("k", "N")
        *rounds, end = targets.rounds_of("k", parts, points[0])
        inner = self.draft.choice([self.transfer] * 3 + [self.variable, self.cast])
        body, seen = inner(("k",), rounds), []

        def run(_):
            for point in rounds:
                seen.append(self.seeing(point))
                body.run(point)
            seen.append(self.seeing(end))

        def lines():
            invariants = [self.among("loop_invariant", ["k"], seen)]
            invariants += self.state("loop_invariant", ["k"], seen)
            return invariants + braced(head, body.lines() + self.smoke(["k"], rounds))

        return Step(run, lines)

    def counter(self, _, points):
        """A loop with no invariants, so all that is known of its counter comes from the prover."""
        head, parts = Chooser(self.draft, ()).loop("k", "N")
        rounds = targets.rounds_of("k", parts, points[0])[:-1]
        return Step(lambda _: None, lambda: braced(head, self.smoke(["k"], rounds)))

    def cast(self, names, points):
        """A method over roles. One member may get both, and a proof then refuses its message."""
        giver, taker = self.actors(names, points, 2, has_ranges=False)
        sent = []

        def run(point):
            value = self.heap[giver.member(point)] = self.heap.get(giver.member(point), 0) + 1
            self.heap[taker.member(point)] = 2 * value
            sent.append((point | {"q": evaluate(key, point)}, 2 * value))

        def lines():
            body = [
                "giver.x := giver.x + 1;",
                "channel_invariant " + self.table("\\msg", ["q"], sent) + ";",
                "communicate giver: 2 * giver.x -> taker.x;",
            ]
            self.methods += braced("void pass(endpoint C@ giver, endpoint C@ taker, int q)", body)
            return [f"pass({giver}, {taker}, {key});"]

        key = names[0] if names else "0"
        return Step(run, lines)

    def recursion(self, _, points):
        depth, is_early = self.draft.randint(1, 2), self.draft.chance(0.5)
        calls = [points[0] | {"d": d} for d in range(depth + 1)]
        body, before, after = self.transfer(("d",), calls[1:]), [], []

        def call(d):
            before.append(self.seeing(calls[d]))
            if d > 0:
                if is_early:
                    body.run(calls[d])
                call(d - 1)
                if not is_early:
                    body.run(calls[d])
            after.append(self.seeing(calls[d]))

        def lines():
            steps = [*body.lines(), "down(d - 1);"] if is_early else ["down(d - 1);", *body.lines()]
            self.methods += [
                self.among("requires", ["d"], before),
                *self.state("requires", ["d"], before),
                *self.state("ensures", ["d"], after),
                *braced("void down(int d)", braced("if (d > 0)", steps) + self.smoke(["d"], calls)),
            ]
            return [f"down({depth});"]

        return Step(lambda _: call(depth), lines)

    # The whole

    def write(self, steps):
        draft = self.draft
        step = getattr(self, draft.pick(steps))((), [self.sizes])
        step.run(self.sizes)
        body = [*step.lines(), *self.state("assert", [], [self.seeing(self.sizes)])]
        if draft.slips("smoke"):
            body.append(f"assert (\\endpoint {draft.choice(self.everyone)}; false);")
        draft.members["constructor"] = "ensures x == v; constructor(int v) { x = v; }"
        lines = [
            f"endpoint{'s' * bool(t.ranges)} {t} = C@({self.start(t)});" for t in self.everyone
        ]
        lines += self.methods
        lines += [
            f"requires (\\endpoint {t}; {t.holder}.x == {self.start(t)});" for t in self.everyone
        ]
        parameters = ", ".join(f"int {name}" for name in self.sizes)
        draft.declarations += [
            targets.MIRROR,
            f"context_everywhere {at(self.sizes, self.sizes)};",
            *braced(f"choreography Main@({parameters})", lines + braced("run", body)),
        ]
        return self.sizes


def _writer(draft, sorts, sizes):
    draft.generates_permissions, draft.proves_endpoints = True, draft.chance(0.4)
    return Writer(draft, sorts, sizes)


def _family(draft):
    sorts = [Sort("F", ("N",)), *[Sort("a")] * draft.chance(0.4)]
    return _writer(draft, sorts, {"N": draft.randint(2, 3)})


def counted(draft):
    return _family(draft).write({"loop": 3, "counter": 1})


def ranged(draft):
    return _family(draft).write({"transfer": 2, "variable": 1})


def methods(draft):
    return _family(draft).write({"cast": 1, "recursion": 1})


def grid(draft):
    return _writer(draft, [Sort("g", ("N", "M"))], {"N": 2, "M": 2}).write(
        {"transfer": 4, "cast": 1}
    )


def all_to_all(draft):
    """Each member sends to each, into a cell of the receiver's array."""
    draft.proves_endpoints = draft.chance(0.4)
    size, chooser = draft.randint(2, 3), Chooser(draft, ())
    test = chooser.condition(["i", "j"]) if draft.chance(0.5) else "0 <= i"
    pairs = [{"i": i, "j": j} for i, j in product(range(size), repeat=2)]
    point = draft.choice(pairs)
    value = 3 * point["i"] + point["j"] if evaluate(test, point) else -1
    cell = draft.choice(["i + 1", "j", "i / 2"]) if draft.slips("collision") else "i"
    told = "3 * j + i" if draft.slips("claim") else "3 * i + j"
    sign = "!=" if draft.slips("claim") else "=="
    own = Target(Sort("F", ("N",)), (str(point["j"]),))
    draft.declarations += [
        "class Row@ { final int[] cells; ensures \\array(cells, n) ** Perm(cells[*], 1);",
        "  requires n >= 0; constructor(int n) { cells = new int[n]; } }",
        f"context_everywhere N == {size};",
        "choreography Main@(int N) { endpoints F[i := 0 .. N] = Row@(N);",
        "  requires (\\endpoint F[i := 0 .. N]; \\array(F[i].cells, N) ** Perm(F[i].cells[*], 1));",
        "  run {",
        f"    endpoint {own}: {own}.cells[{point['i']}] := -1;",
        f"    channel_invariant \\msg == {told};",
        f"    communicate F[i := 0 .. N]: 3 * i + j -> F[j := 0 .. N; {test}]: F[j].cells[{cell}];",
        f"    assert (\\endpoint {own}; {own}.cells[{point['i']}] {sign} {literal(value)});",
        "} }",
    ]
    return {"N": size}
