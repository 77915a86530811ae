"""
Proves non-linear indices on their own. Beside permissions and quantifiers, a prover gets lost in
them. A lemma shows that one is in bounds and injective, and an opaque function carries that on.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Binder, Builder, Copier, Substitution, Thunk
from choreo_dialect.ir.formulas import is_choreographic
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    effects_of,
    free_binders,
    same,
    tree,
    values_in,
    walk,
)
from choreo_dialect.support.names import name_of
from choreo_passes.base import ChoreoPass
from choreo_passes.counted_loops import counter_facts
from choreo_passes.endpoints import stands_for
from choreo_passes.inline_methods import choreographies, flatten
from choreo_passes.inverses import Inverse
from choreo_passes.members import Members
from choreo_passes.participants import involves_everyone, participants_in
from choreo_passes.points import Point, Points
from choreo_passes.products import Products, is_nonlinear
from choreo_passes.rules import Rule, apply_rules


@dataclass(frozen=True)
class IsolateArithmeticPass(ChoreoPass):
    """For a proof only: the functions that it adds are abstract, so the result cannot be run."""

    name = "isolate-arithmetic"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        rule = IsolateIndexMap(symbols)
        for choreography in choreographies(module):
            flatten(choreography, symbols)
            apply_rules(choreography, [rule])
            apply_rules(choreography, [MirrorIndexMap(symbols)])


def has_hard_index(module: ModuleOp) -> bool:
    """Whether the pass may have anything to do."""
    sides = (op for op in walk(module) if isinstance(op, sorts.SideOp))
    return any(_is_hard(side) or _is_pairing(side.parent_op()) for side in sides)


def _is_pairing(op: Operation | None) -> bool:
    """Whether all members of a family send to the one that a function names."""
    if not isinstance(op, chor.CommunicateOp) or op.shape != "map":
        return False
    is_whole = op.sender.sort is op.receiver.sort and Members.of(op.sender).is_everyone
    return is_whole and isinstance(op.receiver.indices[0].owner, pvl.ApplyOp | pvl.SelectOp)


def _is_hard(side: sorts.SideOp) -> bool:
    """Whether its one index varies in a way that neither is linear nor just goes round."""
    link, index = side.parent_op(), side.index
    if not isinstance(link, chor.CommunicateOp) or index is None or not link.varies(side):
        return False
    ranges = link.ranges
    rotation = Inverse(index, ranges.binders[0], ranges.bounds[0]).rotation
    return any(is_nonlinear(op) and op is not rotation for op in tree(index))


def _decides_nothing(side: sorts.SideOp) -> bool:
    """Whether no endpoint works out from this index if it takes part in a branch around it."""
    around = list(ancestors(side))
    routine = next(op for op in around if isinstance(op, chor.RunOp | chor.MethodOp))
    table = participants_in(routine)
    branches = [op for op in around if isinstance(op, chor.BranchOp) and not involves_everyone(op)]
    return all(group.is_everyone for op in branches for group in table[op][side.sort].values())


@dataclass
class IsolateIndexMap(Rule[sorts.SideOp]):
    """
    `F[d(i)]`, as one side of a `communicate`, becomes `F[index(i, ...)]`. All that is known of
    `index` is what a new method proves of `d`, from the pure facts around the statement: it is in
    bounds and, for a receiver, injective.
    """

    KIND = sorts.SideOp

    @cached_property
    def products(self) -> Products:
        return Products(self.symbols)

    def applies(self, op: sorts.SideOp) -> bool:
        return _is_hard(op) and _decides_nothing(op) and _Lemma(self.symbols, op).is_closed

    def rewrite(self, op: sorts.SideOp, b: Builder) -> None:
        lemma = _Lemma(self.symbols, op)
        function = lemma.declare(Builder(op.location, b.rewriter), self.products)
        opaque = partial(b.apply, function, *lemma.ranges.binders, *lemma.inputs)
        payload = pvl.yielded(op.regions[0])
        names = {part: opaque for part in values_in(payload) if same(part, lemma.index)}
        b.op(type(op), [op.sort, opaque()], [b.region(partial(b.copy, payload, names))])


class MirrorIndexMap(Rule[chor.CommunicateOp]):
    """
    `communicate F[i := 0 .. N] -> F[d(i)];` becomes `assert (\\forall int i; d(d(i)) == i);` and
    `communicate F[d(i)] -> F[i := 0 .. N];`. A proof then sees that each member gets a message.
    """

    KIND = chor.CommunicateOp

    def applies(self, op: chor.CommunicateOp) -> bool:
        call = op.receiver.indices[0].owner if _is_pairing(op) else None
        is_opaque = isinstance(call, pvl.ApplyOp) and self.symbols.callee(call).is_abstract
        return call is not None and not is_opaque and not effects_of(op.message) & pvl.MUTATES

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        points, index = Points(b, op.ranges), op.receiver.indices[0]

        def is_mutual(point: Point) -> SSAValue:
            partner = [partial(points.at, point, index)]
            exists = points.contains(partner)
            return b.and_(exists, lambda: b.eq(points.at(partner, index), b.get(point[0])))

        def content(own: SSAValue) -> None:
            partner = partial(b.copy, index, {op.binder: own})
            alike = [part for part in values_in(op.destination) if same(part, index)]
            copier = Copier(b, {op.binder: partner, index: own, **dict.fromkeys(alike, own)})
            copier.statements(op.content.block)

        b.formula(pvl.AssertOp, partial(points.each, is_mutual), blame="not-injective")
        bounds = [b.copy(bound) for bound in op.bounds]
        b.put(chor.CommunicateOp(b.region(content, *points.titles), bounds))


Fact = Callable[[Copier], SSAValue]


def _holds(value: SSAValue, copier: Copier) -> SSAValue:
    return copier.value(value)


class _Lemma:
    def __init__(self, symbols: Symbols, side: sorts.SideOp) -> None:
        assert isinstance(link := side.parent_op(), chor.CommunicateOp)
        self.symbols, self.side, self.link = symbols, side, link
        self.index, self.ranges = side.indices[0], link.ranges
        self.size = side.declaration.sizes[0]
        self.aliases: dict[SSAValue, SSAValue] = {}
        """A counter as its body knows it, for the same in its loop's other regions."""
        self.values = [self.index, self.size, *self.ranges.values]
        self.facts = list(self.surroundings())
        filter = self.ranges.filter
        own = {*self.ranges.binders, *(filter.block.args if filter else ())}
        used = (self.aliases.get(v, v) for value in self.values for v in free_binders(value))
        self.inputs = [binder for binder in dict.fromkeys(used) if binder not in own]

    @property
    def is_closed(self) -> bool:
        return not any(map(sorts.is_sort, self.inputs))

    def usable(self, *formulas: SSAValue) -> list[SSAValue]:
        """The conjuncts that speak of pure values alone."""
        found = [
            part
            for formula in formulas
            for part in conjuncts(formula)
            if part.type != pvl.RESOURCE
            and not (self.symbols.reads_heap(part) or is_choreographic(part))
            and not any(isinstance(op, pvl.QuantifierOp | pvl.OldOp) for op in tree(part))
            and not any(map(sorts.is_sort, free_binders(part)))
        ]
        self.values += found
        return found

    def surroundings(self) -> Iterator[Fact]:
        """What is known at the statement, from the outside in."""
        path = [self.link, *ancestors(self.link)][::-1]
        for outer, inner in zip(path, path[1:], strict=False):
            if isinstance(outer, chor.RunOp | chor.MethodOp):
                formulas = [clause.formula for clause in outer.preconditions]
                yield from (partial(_holds, part) for part in self.usable(*formulas))
            elif isinstance(outer, chor.ForOp):
                yield from self.counting(outer)
            elif isinstance(outer, chor.IfOp) and inner.parent is outer.then.block:
                yield from (partial(_holds, part) for part in self.usable(outer.condition))
            for op in inner.parent.ops if inner.parent else ():
                if op is inner:
                    break
                if (
                    isinstance(op, chor.LetOp)
                    and op.value.type == pvl.INT
                    and self.usable(op.value)
                ):
                    self.values.append(op.result)
                    yield partial(_defines, op)

    def counting(self, loop: chor.ForOp) -> Iterator[Fact]:
        self.aliases |= dict.fromkeys(loop.counters, loop.counter)
        claims = self.usable(*(clause.formula for clause in loop.invariants), loop.condition)
        form = [loop.start, loop.following, *conjuncts(loop.condition)]
        if self.usable(*form) == form:
            self.values.append(loop.counter)
            yield lambda c: c.b.all(counter_facts(c, loop, partial(c.value, loop.counter)))
        yield from (partial(_holds, part) for part in claims)

    def names(self, arguments: Sequence[SSAValue]) -> Substitution:
        known = dict(zip(self.inputs, arguments, strict=True))
        return known | {alias: known[own] for alias, own in self.aliases.items() if own in known}

    def declare(self, b: Builder, products: Products) -> pvl.CallableOp:
        """Add the opaque function, with the method that proves its postcondition."""
        count = len(self.ranges.binders)
        point, inputs = _binders(self.ranges.binders), _binders(self.inputs)
        is_receiver = isinstance(self.side, sorts.ReceiverBase)
        picking = self.ranges.used_in(self.index) if is_receiver else []
        numbers = [self.ranges.binders.index(binder) for binder in picking]

        def declared(
            kind: type[pvl.CallableOp], name: str, binders: list[Binder]
        ) -> pvl.CallableOp:
            result = {"result_type": pvl.INT} if kind is pvl.FunctionOp else {}
            op = b.declare(kind, self.symbols.fresh(name), binders, **result)
            stands_for(op, "this index")
            b.add_declaration(self.symbols.module, op)
            self.symbols.index(op)
            return op

        def given(arguments: Sequence[SSAValue], *points: Point) -> SSAValue:
            copier = Copier(b, self.names(arguments))
            within = Points(b, self.ranges, copier.substitution).contains
            facts = [partial(fact, copier) for fact in self.facts]
            return b.all([*facts, *(partial(within, point) for point in points)])

        def in_bounds(arguments: Sequence[SSAValue], index: Thunk) -> SSAValue:
            size = partial(b.copy, self.size, self.names(arguments))
            return b.between(partial(b.integer, 0), index, size)

        inverses = [declared(pvl.FunctionOp, "source", [point[0], *inputs]) for _ in picking]
        function = declared(pvl.FunctionOp, "index", [*point, *inputs])
        own, arguments = function.block.args[:count], function.block.args[count:]

        def conclusion(result: SSAValue) -> SSAValue:
            undone = [
                lambda f=inverse, n=n: b.eq(b.apply(f, result, *arguments), own[n])
                for inverse, n in zip(inverses, numbers, strict=True)
            ]
            return b.all([partial(in_bounds, arguments, lambda: result), *undone])

        with b.into(function.block):
            b.formula(pvl.RequiresOp, partial(given, arguments, own))
            b.formula(pvl.EnsuresOp, conclusion, ("result", pvl.INT))

        method = declared(pvl.MethodOp, "index_lemma", [*point, *point, *inputs])
        p, q = method.block.args[:count], method.block.args[count : 2 * count]
        values = method.block.args[2 * count :]
        at = partial(Points(b, self.ranges, self.names(values)).at, value=self.index)

        def claim() -> SSAValue:
            def is_injective() -> SSAValue:
                agree = [partial(b.eq, p[n], q[n]) for n in numbers]
                return b.implies(b.eq(at(p), at(q)), partial(b.all, agree))

            return b.all([partial(in_bounds, values, partial(at, p)), is_injective])

        def statement() -> SSAValue:
            return b.implies(given(values, p, q), claim)

        with b.into(method.block):
            b.body(partial(b.formula, pvl.AssertOp, partial(products.abstracted, b, statement)))
        return function


def _defines(op: chor.LetOp, copier: Copier) -> SSAValue:
    return copier.b.eq(copier.value(op.result), copier.value(op.value))


def _binders(values: Sequence[SSAValue]) -> list[Binder]:
    return [(name_of(value), value.type) for value in values]
