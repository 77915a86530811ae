"""The statements of a choreography. Each is checked at every point at which it will run."""

from itertools import count
from typing import NamedTuple

from rounds import targets
from rounds.expressions import Term, expression
from rounds.targets import Chooser, Sort, Target, evaluate

SLOTS = 11
SORTS = (Sort("a"), Sort("b"), Sort("F", ("N",)), Sort("G", ("M",)), Sort("g", ("R", "C")))


class Scope(NamedTuple):
    points: list
    sorts: tuple
    variables: tuple = ()
    depth: int = 3
    voters: tuple = ()
    """If there are any, only these targets may act."""

    def inner(self, **changes):
        return self._replace(depth=self.depth - 1, **changes)

    def binding(self, name, points):
        return self._replace(points=points, variables=(*self.variables, name))


def braced(head, lines):
    return [f"{head} {{", *(f"  {line}" for line in lines), "}"]


class Writer:
    def __init__(self, dice, parameter):
        self.dice = dice
        self.parameter = parameter
        """A term of the type of the field `item`."""
        self.methods = []
        self.forms = set()
        self.numbers = count()

    def name(self, stem):
        return f"{stem}{next(self.numbers)}"

    def block(self, s, most=2):
        return [line for _ in range(self.dice.randint(1, most)) for line in self.step(s)]

    def step(self, s):
        weights = {self.assign: 1.5, self.send: 4}
        if s.depth > 0 and len(s.points) < 30:
            weights |= {self.loop: 2 * s.depth, self.variable: 1, self.pure_branch: 1}
            if not s.voters:
                weights |= {self.branch: 1, self.repeat: 0.7, self.cast: 1, self.recurse: 0.6}
        return self.dice.choices(list(weights), list(weights.values()))[0](s)

    # Who acts, and with what

    def actors(self, s, how_many, is_fit=lambda found: True):
        """Targets that are never at fault, and the guard that this takes, if any."""
        chooser = Chooser(self.dice, s.variables)
        if s.voters:
            return self.dice.sample(s.voters, min(how_many, len(s.voters))), ""
        for attempt in count():
            weights = [1 + 2 * bool(sort.sizes) for sort in s.sorts]
            found = chooser.targets(self.dice.choices(s.sorts, weights, k=how_many))
            guard = ""
            if not targets.binders_of(found) and self.dice.random() < 0.5:
                guard = " && ".join(target.existence for target in found if target.indices)
            points = [point for point in s.points if not guard or evaluate(guard, point)]
            is_idle = not any(targets.points_of(found, point) for point in points)
            if (is_idle and attempt < 3) or any(targets.fault(found, point) for point in points):
                continue
            if is_fit(found):
                return found, guard
        raise AssertionError

    def number(self, s, holder, binders):
        names = [f"{holder}.x", f"{holder}.y", *binders, *s.variables[-2:]]
        terms = [f"{self.dice.randint(2, 9)} * {name}" for name in names]
        return f"({' + '.join(terms)} + 1) % 10007"

    def datum(self, s, holder):
        """A value that grew in each round would soon fill the memory."""
        own = Term(f"{holder}.item", *self.parameter[1:])
        if self.dice.random() < 0.5:
            return own.text
        names = [self.parameter, Term(f"{holder}.x", ("int",), 0), *[own] * (s.depth == 3)]
        return expression(self.dice, own.type, 1, names).text

    def note(self, found):
        for target in found:
            self.forms |= {"filter"} if target.filter else set()
            if len(target.indices) == 2:
                self.forms.add(f"grid with {len(target.ranges)} ranges")

    # Simple steps

    def assign(self, s):
        (target,), guard = self.actors(s, 1)
        self.note([target])
        holder = target.holder
        number = self.number(s, holder, targets.binders_of([target]))
        actions = [f"x := {number}", f"y := {number}", f"mix({number})"]
        actions.append(f"item := {self.datum(s, holder)}")
        lines = [f"endpoint {target}: {holder}.{self.dice.choice(actions)};"]
        return braced(f"if ({guard})", lines) if guard else lines

    def send(self, s):
        found, guard = self.actors(s, 2, lambda found: self.has_slots(s, found))
        if len(found) < 2 or not self.has_slots(s, found):
            return self.assign(s)
        sender, receiver = found
        self.note(found)
        self.forms.add(
            f"{'many' if sender.ranges else 'one'} to {'many' if receiver.ranges else 'one'}"
        )
        message = self.number(s, sender.holder, targets.binders_of(found))
        if slot := self.slot(found):
            place = f"slots[{slot}]"
        elif self.dice.random() < 0.2:
            message, place = self.datum(s, sender.holder), "item"
        else:
            place = self.dice.choice("xy")
        lines = [f"communicate {sender}: {message} -> {receiver}: {receiver.holder}.{place};"]
        return braced(f"if ({guard})", lines) if guard else lines

    def slot(self, found):
        """Where a receiver has several senders, the place of each."""
        free = [b for b in targets.binders_of(found) if b not in targets.picking(found)]
        return free and f"({' + 3 * '.join(free)}) % {SLOTS}"

    def has_slots(self, s, found):
        slot = self.slot(found) or "0"
        for outer in s.points:
            points = targets.points_of(found, outer)
            if len({(found[-1].member(p), evaluate(slot, p)) for p in points}) < len(points):
                return False
        return True

    # Pure control

    def loop(self, s):
        k, size = self.name("k"), self.dice.choice(["N", "N", "M", "R", "3", "N + 2"])
        head, parts = Chooser(self.dice, s.variables).loop(k, size)
        points = [p for outer in s.points for p in targets.rounds_of(k, parts, outer)[:-1]]
        return braced(head, self.block(s.inner().binding(k, points)))

    def variable(self, s):
        name, value = self.name("v"), Chooser(self.dice, s.variables).value("N")
        points = [point | {name: evaluate(value, point)} for point in s.points]
        return [f"int {name} = {value};", *self.block(s.inner().binding(name, points))]

    def pure_branch(self, s):
        test = Chooser(self.dice, s.variables).condition(s.variables or ["N"])
        then = s.inner(points=[point for point in s.points if evaluate(test, point)])
        otherwise = s.inner(points=[point for point in s.points if not evaluate(test, point)])
        lines = braced(f"if ({test})", self.block(then))
        return lines + (
            braced("else", self.block(otherwise, 1)) if self.dice.random() < 0.5 else []
        )

    # Control in which only some take part

    def party(self, s):
        """The targets of a guard, and the scope of its body."""
        sorts = tuple(self.dice.sample(s.sorts, min(len(s.sorts), self.dice.randint(1, 2))))
        if self.dice.random() < 0.5:
            return list(map(targets.whole, sorts)), s.inner(sorts=sorts)
        voters = []
        for sort in sorts:
            guard = True
            while guard:
                (voter,), guard = self.actors(s._replace(sorts=(sort,)), 1)
            voters.append(voter)
        if all(voter.ranges for voter in voters):
            voters = voters[:1]
        self.forms.add("some members vote")
        return voters, s.inner(voters=tuple(voters))

    def branch(self, s):
        voters, inner = self.party(s)
        test = f"mode % 2 == {Chooser(self.dice, s.variables).amount()} % 2"
        guard = " && ".join(f"(\\endpoint {voter}; {voter.holder}.{test})" for voter in voters)
        return braced(f"if ({guard})", self.block(inner)) + braced("else", self.block(inner, 1))

    def repeat(self, s):
        voters, inner = self.party(s)
        turns = [(voter, f"{voter.holder}.turns{s.depth}") for voter in voters]
        guard = " && ".join(f"(\\endpoint {voter}; {turn} < 2)" for voter, turn in turns)
        steps = [f"endpoint {voter}: {turn} := {turn} + 1;" for voter, turn in turns]
        resets = [f"endpoint {voter}: {turn} := 0;" for voter, turn in turns]
        return resets + braced(f"while ({guard})", self.block(inner) + steps)

    # Methods

    def cast(self, s):
        found, guard = self.actors(s, 2, lambda found: not targets.binders_of(found))
        self.forms |= {"member in a role" if t.indices else "endpoint in a role" for t in found}
        name, amount = self.name("pass"), Chooser(self.dice, s.variables).amount()
        points = [point | {"q": evaluate(amount, point)} for point in s.points]
        roles = Target(Sort("giver")), Target(Sort("taker"))
        body = self.block(Scope(points, (), ("q",), min(s.depth - 1, 1), roles), 3)
        self.methods += braced(
            f"void {name}(endpoint Node giver, int q, endpoint Node taker)", body
        )
        lines = [f"{name}({found[0]}, {amount}, {found[1]});"]
        return braced(f"if ({guard})", lines) if guard else lines

    def recurse(self, s):
        name, size = self.name("split"), self.dice.choice("NNMR")
        middle = self.dice.choice(["(lo + hi) / 2", "lo + 1", "hi - 1"])
        points, pending = [], [point | {"lo": 0, "hi": point[size]} for point in s.points[:1]]
        while pending:
            point = pending.pop()
            if point["hi"] - point["lo"] > 1:
                mid = evaluate(middle, point)
                points.append(point | {"mid": mid})
                pending += [point | {"hi": mid}, point | {"lo": mid}]
        inner = Scope(points, s.sorts, ("hi", "lo", "mid"), min(s.depth - 1, 1))
        parts = [[f"{name}(lo, mid);"], [f"{name}(mid, hi);"], self.block(inner)]
        self.dice.shuffle(parts)
        body = [f"int mid = {middle};", *(line for part in parts for line in part)]
        self.methods += braced(f"void {name}(int lo, int hi)", braced("if (hi - lo > 1)", body))
        return [f"{name}(0, {size});"]
