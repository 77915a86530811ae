"""Random formulas, and what they mean in a state: their truth, definedness and permissions."""

from collections import Counter
from fractions import Fraction
from itertools import product

from choreo_dialect import pvl
from choreo_dialect.checks import check
from choreo_runtime.errors import Fault
from choreo_tools.reference.evaluator import ENTRY
from choreo_tools.reference.interpreter import Interpreter

DECLARATIONS = r"""
class C {
  int x;
  resource p(int k) = true;
  inline pure int near(int k, int unused) = k + 1;
  requires Value(x) ** x != 2; pure int get() = x;
}
inline pure int first(int a, int b) = a;
inline pure boolean either(boolean a, int b) = a || b > 0;
inline resource grew(C c, int now) = \old(c.x) <= now && \old(now - c.x) < 2;
inline resource owns(C c, int k) = k > 0 ==> Perm(c.x, 1\2);
inline resource alias(C c, int k) = [1\2]c.p(k);
inline resource natural(int k) = k >= 0;
requires k != 1; pure int guarded(seq<int> s, int k) = twice(k);
requires k > 0 ==> Perm(c.x, 1) ** (k > 1 ? c.x != 2 : c.p(k));
pure int maybe(C c, int k) = k;
pure int twice(int k) = 2 * k;
"""
PARAMETERS = "C c, seq<C> cs, seq<int> xs, int n"
DOMAIN = range(-3, 7)
"""Every binder is kept within 0 .. 4 by a guard, and no rewrite shifts one by more than 3."""


class Writer:
    def __init__(self, random):
        self.random = random
        self.names = ["n"]
        self.binders = 0
        self.has_past = True

    def pick(self, *options):
        chosen = self.random.choice(options)
        return chosen() if callable(chosen) else chosen

    def name(self):
        return self.pick(self.names[-1], *self.names)

    def index(self):
        i = self.name()
        return self.pick(i, i, f"{i} + 1", f"{i} - 1", f"3 - {i}", f"1 + {i} + n", "n + 1", "0")

    def object(self):
        return self.pick("c", lambda: f"cs[{self.index()}]", lambda: f"cs[{self.name()}]")

    def number(self, depth=2):
        if not depth:
            return self.pick(self.name, "1", lambda: f"{self.object()}.x")

        def inner():
            return self.number(depth - 1)

        return self.pick(
            inner,
            lambda: f"xs[{self.index()}]",
            lambda: f"({inner()} + {inner()})",
            lambda: f"(6 / {inner()})",
            lambda: f"first({inner()}, {inner()})",
            lambda: f"first({self.name()}, n - 1)",
            lambda: f"{self.object()}.near({inner()}, {inner()})",
            lambda: self.pick(
                f"{self.object()}.get()",
                f"guarded(xs, {inner()})",
                lambda: f"maybe({self.object()}, {inner()})",
            ),
            lambda: f"\\old({inner()})" if self.has_past else inner(),
            lambda: self.let(inner),
            lambda: f"(unfolding alias({self.object()}, {inner()}) in {inner()})",
            lambda: f"(unfolding natural({inner()}) in {inner()})",
        )

    def let(self, body):
        value, name = self.number(1), f"v{len(self.names)}"
        self.names.append(name)
        text = f"(\\let int {name} = {value}; {body()})"
        self.names.pop()
        return text

    def test(self):
        return f"{self.number()} {self.pick('!=', '!=', '>=', '<')} {self.pick('0', '2', '9')}"

    def boolean(self, depth=2):
        def inner():
            return self.boolean(depth - 1)

        if not depth:
            return self.test()
        return self.pick(
            self.test,
            lambda: f"({inner()} && {inner()})",
            lambda: f"({inner()} && {inner()})",
            lambda: f"({self.test()} ==> {inner()})",
            lambda: f"either({inner()}, {self.number(1)})",
            lambda: self.let(inner),
            lambda: self.quantifier("\\forall", inner),
        )

    def amount(self):
        return self.pick("1", "1\\2", "1\\4", "none", "read", "2\\3", f"{self.name()}\\4", "1\\n")

    def resource(self, depth=2):
        def inner():
            return self.resource(depth - 1)

        def permission():
            place = self.pick("%s.x", "%s.x", "{: %s.x :}") % self.object()
            return f"Perm({place}, {self.amount()})"

        if not depth:
            return self.pick(permission, permission, self.test, lambda: f"{self.object()}.p(n)")
        return self.pick(
            permission,
            lambda: f"({inner()} ** {inner()})",
            lambda: f"({self.test()} ==> {inner()})",
            lambda: f"({self.name()} > 1 ? {inner()} : {inner()})",
            lambda: f"[{self.amount()}]({inner()})",
            lambda: f"owns({self.object()}, {self.number(1)})",
            lambda: f"grew({self.object()}, {self.number(1)})" if self.has_past else inner(),
            lambda: self.let(inner),
            lambda: self.quantifier("\\forall*", inner),
        )

    def quantifier(self, keyword, body):
        if self.binders == 2:
            return body()
        outer, i = self.name(), f"i{len(self.names)}"
        bounds = f"{self.pick('0', '1')} .. {self.pick('2', '3', 'n', '|xs|')}"
        self.names.append(i)
        self.binders += 1
        guard = self.pick(
            "true",
            "true",
            lambda: f"{i} == {self.pick('0', '1', f'{outer} + 1')}",
            lambda: f"{self.test()} && {i} == 1",
        )
        if self.random.random() < 0.2:
            self.names.pop()
            self.names.append(outer)
        text = f"({keyword} int {i} = {bounds}; {'' if guard == 'true' else guard + ';'} {body()})"
        self.binders -= 1
        self.names.pop()
        return text

    def power(self):
        return f"({self.number()}) ^^ {self.pick('0', '1', '2', '3')} > {self.pick('0', '3')}"

    def floats(self):
        def term(depth):
            if not depth:
                return self.pick("0.0", "(-0.0)", "0.1", "0.2", "0.3", "1.0e308", "3.0", "n")
            return f"(1.0 * {term(depth - 1)} {self.pick(*'+-*/')} {term(depth - 1)})"

        return self.pick(f"{term(1)} {self.pick('<', '==')} {term(2)}", f"[{term(1)}] == [0.0]")

    def formula(self, is_resource):
        if is_resource:
            return self.pick(
                self.resource, *[lambda: self.quantifier("\\forall*", self.resource)] * 2
            )
        return self.quantifier("\\forall", self.boolean)


class Meaning(Interpreter):
    """As a prover reads it: a quantifier is defined only if every instance is."""

    def __init__(self, module, needs_distinct=False):
        super().__init__(check(module))
        self.needs_distinct = needs_distinct

    def each(self, op, environment):
        for values in product(DOMAIN, repeat=len(op.body.block.args)):
            environment.update(zip(map(id, op.body.block.args), values, strict=True))
            yield pvl.yielded(op.body)

    def quantifier(self, op):
        return lambda e: False not in [self.value(body, e) for body in self.each(op, e)]

    def compile(self, value):
        if value.type == pvl.RESOURCE:
            return lambda environment: self.holds(value, environment, 1, Counter())
        if isinstance(op := value.owner, pvl.UnfoldingOp):
            return lambda environment: self.unfolded(op, environment)
        return super().compile(value)

    def unfolded(self, op, environment):
        if not self.value(op.predicate, environment):
            raise Fault("assertion", "the predicate does not hold")
        return self.value(pvl.yielded(op.body), environment)

    def holds(self, value, e, factor, taken):
        """Whether a formula's facts hold. Its permissions, times `factor`, go into `taken`."""
        op = value.owner
        if value.type != pvl.RESOURCE:
            return self.value(value, e)

        def inner(part, scale=factor):
            return self.holds(part, e, scale, taken)

        match op:
            case pvl.AndOp():
                return inner(op.lhs) and inner(op.right)
            case pvl.ImpliesOp():
                return not self.value(op.lhs, e) or inner(op.right)
            case pvl.SelectOp():
                return inner(pvl.yielded(op.then if self.value(op.condition, e) else op.otherwise))
            case pvl.LetOp():
                e[id(op.body.block.args[0])] = self.value(op.value, e)
                return inner(pvl.yielded(op.body))
            case pvl.TriggerOp():
                return inner(op.value)
            case pvl.ScaleOp():
                return inner(op.resource, _times(factor, self.amount(op.amount, e)))
            case pvl.ForallOp():
                return self.holds_for_all(op, e, factor, taken)
            case pvl.PermOp():
                holder = self.value(op.place, e).holder
                return _take(taken, id(holder), _times(factor, self.amount(op.amount, e)))
            case pvl.ApplyOp() if (definition := self.symbols.inlined(op)) is not None:
                return self.holds(definition, self.entered(op, e), factor, taken)
        this, argument = (self.value(argument, e) for argument in op.arguments)
        return this is not None and _take(taken, (id(this), argument), factor)

    def holds_for_all(self, op, e, factor, taken):
        results, seen = [], set()
        for body in self.each(op, e):
            own = Counter()
            results.append(self.holds(body, e, factor, own))
            fields = {place for place, _ in own if isinstance(place, int)}
            results.append(not self.needs_distinct or seen.isdisjoint(fields))
            seen |= fields
            taken.update(own)
        return all(results)

    def amount(self, value, environment):
        return READ if isinstance(value.owner, pvl.WildcardOp) else self.value(value, environment)

    def state(self, random):
        """Values for PARAMETERS. Objects have aliases, and have changed since the entry."""
        (kind,) = self._classes.values()
        objects, past = [kind.blank() for _ in range(3)], {}
        for holder in objects:
            holder.x = random.randint(0, 3)
            past[id(holder), "x"] = holder, random.randint(0, 3)
        cs = tuple(random.choice(objects) for _ in range(random.choice([2, 5, 5, 5])))
        xs = tuple(random.randint(0, 3) for _ in range(random.choice([2, 3, 4])))
        return [objects[0], cs, xs, random.randint(0, 2)], past, objects

    def of(self, clause, random):
        """`undefined`, `false`, or the permissions that the clause takes."""
        arguments, past, objects = self.state(random)
        owner = clause.parent_op()
        owner = owner if isinstance(owner, pvl.CallableOp) else owner.parent_op()
        environment = {ENTRY: past, **dict(zip(map(id, owner.block.args), arguments, strict=True))}
        taken, numbers = Counter(), {id(holder): n for n, holder in enumerate(objects)}
        self.in_specification = True
        try:
            if clause.body.block.args:
                environment[id(clause.body.block.args[0])] = self.invoke(owner, arguments, owner)
            if not self.holds(clause.formula, environment, 1, taken):
                return "false"
        except Fault:
            return "undefined"
        return {
            (
                numbers.get(place) if isinstance(place, int) else (numbers[place[0]], place[1]),
                kind,
            ): (True if kind == READ else amount)
            for (place, kind), amount in taken.items()
        }


READ = "read"


def _times(left, right):
    """`read` absorbs any positive amount. A negative one stays, to be refused where it is used."""
    if READ not in (left, right):
        return Fraction(left) * right
    other = right if left == READ else left
    return READ if other == READ or other > 0 else other


def _take(taken, place, amount):
    if amount != READ and amount < 0:
        raise Fault("ill-formed", "a negative amount")
    if amount != 0:
        taken[place, READ if amount == READ else "exact"] += 1 if amount == READ else amount
    return True
