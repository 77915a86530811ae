"""
Asserts at each recursive call that the measure falls. Viper's termination plugin checks that too,
but it misses a call under `\\exists` or in a predicate's argument, and it takes a predicate to
hold another even with an amount of zero. Silicon evaluates an `asserting` wherever it stands.
"""

from collections.abc import Sequence
from functools import cached_property, partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import CHECK, Builder, Copier, Substitution, Thunk, extended
from choreo_dialect.ir.cycles import FunctionGraph
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, predicate_instance, tree
from choreo_passes.proof.measures import Cycle
from choreo_passes.proof.permissions import is_wildcard
from choreo_passes.rules import Rule

_CHECKED = "pvl.descends"
_MOST_UNFOLDINGS = 6
"""How many `unfolding`s around a call are followed. Each may double the formula."""

Instance = tuple[pvl.CallableOp, Sequence[Thunk]]
"""A predicate and its arguments."""
Component = Thunk | Instance


class AssertMeasureFalls(Rule[pvl.DefinitionOp | pvl.EnsuresOp]):
    """
    In a function with the measure `m`, a call `g(e)` on its cycle becomes
    `asserting (measure of g at e) < m in g(e)`. An integer falls if it is smaller and `m` is not
    negative. A predicate instance falls if an `unfolding` around the call shows it inside `m`.
    """

    KIND = pvl.DefinitionOp | pvl.EnsuresOp

    @cached_property
    def cycles(self) -> dict[object, Cycle]:
        found = FunctionGraph(self.symbols).cycles()
        return {f: cycle for cycle in found if all(f.measure for f in cycle) for f in cycle}

    def applies(self, op: pvl.DefinitionOp | pvl.EnsuresOp) -> bool:
        cycle = self.cycles.get(op.parent_op(), ())
        calls = (part for part in tree(op.formula) if isinstance(part, pvl.ApplyOp))
        return _CHECKED not in op.attributes and any(self.symbols.callee(c) in cycle for c in calls)

    def rewrite(self, op: pvl.DefinitionOp | pvl.EnsuresOp, b: Builder) -> None:
        assert isinstance(function := op.parent_op(), pvl.FunctionOp)
        descent = _Descent(b, self.symbols, self.cycles[function])
        region = descent.computed(op.body, partial(descent.from_entry, function.measure))
        b.op(type(op), regions=[region]).attributes.update({**op.attributes, _CHECKED: UnitAttr()})


class _Descent(Copier):
    def __init__(self, b: Builder, symbols: Symbols, cycle: Cycle) -> None:
        super().__init__(b)
        self.symbols = symbols
        self.cycle = cycle
        self.before: list[Component] = []
        """The caller's measure."""

    def from_entry(self, measure: Sequence[pvl.DecreasesOp], formula: SSAValue) -> SSAValue:
        """Names the caller's measure first, since an `unfolding` may hide what it reads."""
        if not measure:
            return self.value(formula)
        rest = partial(self.from_entry, measure[1:], formula)
        if (instance := predicate_instance(measure[0].formula)) is None:
            return self._bind([measure[0].formula], None, rest)
        return self._bind(instance.arguments, self.symbols.callee(instance), rest)

    def _bind(
        self,
        values: Sequence[SSAValue],
        predicate: pvl.CallableOp | None,
        rest: Thunk,
        *known: SSAValue,
    ) -> SSAValue:
        b = self.b
        if len(known) < len(values):
            value = values[len(known)]
            type = predicate.formals[len(known)].type if predicate else value.type
            further = partial(self._bind, values, predicate, rest, *known)
            return b.let("before", type, b.copy(value), further)
        parts = [partial(b.copy, value) for value in known]
        self.before.append((predicate, parts) if predicate else parts[0])
        return rest()

    def expression(self, op: pvl.Expression) -> SSAValue:
        if not isinstance(op, pvl.ApplyOp) or (callee := self.symbols.callee(op)) not in self.cycle:
            return super().expression(op)
        assert isinstance(callee, pvl.FunctionOp)
        with self.b.at(op.location):
            return self._with_arguments(op, callee)

    def _with_arguments(
        self, op: pvl.ApplyOp, callee: pvl.FunctionOp, *known: SSAValue
    ) -> SSAValue:
        """Each argument is evaluated once, and before the check: it may be a recursive call too."""
        b, count = self.b, len(known)
        if count < len(op.arguments):
            further = partial(self._with_arguments, op, callee, *known)
            argument = self.value(op.arguments[count])
            return b.let("argument", callee.formals[count].type, argument, further)
        names: Substitution = dict(zip(callee.formals, known, strict=True))
        after = [self._component(part.formula, names) for part in callee.measure]
        around = [outer for outer in ancestors(op) if isinstance(outer, pvl.UnfoldingOp)]
        unfolded = [outer for outer in reversed(around) if outer.body.is_ancestor(op)]
        falls = self._is_less(after, self.before, unfolded[:_MOST_UNFOLDINGS])
        if isinstance(check := falls.owner, pvl.Expression):
            check.attributes[CHECK] = StringAttr("measure")
        return b.asserting(falls, partial(b.apply, callee, *known))

    def _component(self, value: SSAValue, names: Substitution) -> Component:
        if (instance := predicate_instance(value)) is None:
            return partial(self.b.copy, value, names)
        arguments = [partial(self.b.copy, argument, names) for argument in instance.arguments]
        return self.symbols.callee(instance), arguments

    def _is_less(
        self, after: Sequence[Component], before: Sequence[Component], around: list[pvl.UnfoldingOp]
    ) -> SSAValue:
        """In lexicographic order. As in Viper, a measure that ends first is the greater."""
        b = self.b
        if not after or not before:
            return b.boolean(bool(after))
        new, old = after[0], before[0]
        if callable(new) and callable(old):
            falls, stays = partial(_falls, b, new, old), lambda: b.eq(new(), old())
        elif not callable(new) and not callable(old):
            falls, stays = partial(self._is_inside, new, old, around), partial(_same, b, new, old)
        else:
            return b.boolean(False)
        if len(after) == 1:
            return falls()
        rest = partial(self._is_less, after[1:], before[1:], around)
        return b.any([falls, lambda: b.and_(stays(), rest)])

    def _is_inside(
        self, inner: Instance, outer: Instance, around: list[pvl.UnfoldingOp]
    ) -> SSAValue:
        """One of the unfolded instances holds `inner`, and is `outer` or lies inside it."""
        b = self.b

        def through(n: int) -> SSAValue:
            unfolded = self._component(around[n].predicate, self.substitution)
            assert not callable(unfolded) and (body := unfolded[0].definition) is not None
            names: Substitution = dict(zip(unfolded[0].formals, unfolded[1], strict=True))
            is_rooted = [partial(_same, b, unfolded, outer)]
            is_rooted += [partial(self._is_inside, unfolded, outer, around[:n])] if n else []
            return b.and_(b.any(is_rooted), partial(self._holds, body, names, inner))

        return b.any([partial(through, n) for n in range(len(around))])

    def _holds(self, formula: SSAValue, names: Substitution, wanted: Instance) -> SSAValue:
        """Whether a predicate's body holds some positive amount of an instance."""
        b, op = self.b, formula.owner

        def within(part: SSAValue) -> Thunk:
            return partial(self._holds, part, names, wanted)

        if formula.type != pvl.RESOURCE:
            return b.boolean(False)
        match op:
            case pvl.AndOp():
                return b.any([within(op.lhs), within(op.right)])
            case pvl.ImpliesOp():
                return b.and_(b.copy(op.lhs, names), within(op.right))
            case pvl.SelectOp():
                arms = [within(pvl.yielded(arm)) for arm in op.regions]
                return b.select(b.copy(op.condition, names), *arms)
            case pvl.AssertingOp():
                return within(pvl.yielded(op.body))()
            case pvl.LetOp():
                value: Substitution = {op.body.block.args[0]: partial(b.copy, op.value, names)}
                return self._holds(pvl.yielded(op.body), extended(names, value), wanted)
            case pvl.ScaleOp() if not is_wildcard(op.amount):
                return b.and_(b.lt(b.integer(0), b.copy(op.amount, names)), within(op.resource))
            case pvl.ScaleOp():
                return within(op.resource)()
            case pvl.ApplyOp():
                assert not callable(instance := self._component(formula, names))
                return _same(b, instance, wanted)
            case _:
                return b.boolean(False)


def _falls(b: Builder, new: Thunk, old: Thunk) -> SSAValue:
    return b.and_(b.le(b.integer(0), old()), lambda: b.lt(new(), old()))


def _same(b: Builder, left: Instance, right: Instance) -> SSAValue:
    if left[0] is not right[0]:
        return b.boolean(False)
    pairs = zip(left[1], right[1], strict=True)
    return b.all([lambda x=x, y=y: b.eq(x(), y()) for x, y in pairs])
