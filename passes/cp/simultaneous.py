"""
Lets all members of a range take a step at once, in phases: read, call, write.

The report guesses a footprint for one `par` block. Here a ghost sequence first records what
each member reads, which needs only some permission of its own. A call then takes just its
contract into a `par` block, and a write just its location.
"""

from collections.abc import Callable
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, holder_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    depends_on,
    effects_of,
    expression_of,
    free_binders,
    inputs,
    same,
    tree,
    values_in,
)
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import each_permission, looks_back, post, pre
from choreo_passes.cp.targets import confined, confined_steps
from choreo_passes.index_maps import IndexMap

Index = SSAValue | Thunk


class Simultaneous:
    def __init__(
        self, b: Builder, symbols: Symbols, binder: SSAValue, lo: SSAValue, hi: SSAValue
    ) -> None:
        self.b = b
        self.symbols = symbols
        self.binder, self.lo, self.hi = binder, lo, hi
        self.recorded: dict[SSAValue, Callable[[Index], SSAValue]] = {}
        """For a value that has been recorded, how to get member `i`'s."""

    def names(self, i: Index) -> Substitution:
        return {self.binder: i, **{v: partial(get, i) for v, get in self.recorded.items()}}

    def at(self, i: Index, value: SSAValue) -> SSAValue:
        return self.b.copy(value, self.names(i))

    def each(self, body: Callable[[SSAValue], SSAValue]) -> SSAValue:
        return self.b.forall(name_of(self.binder), self.lo, self.hi, body)

    def _index(self, who: sorts.TargetOp, i: SSAValue) -> Thunk | None:
        index = self.binder if who.is_range else who.index
        return None if index is None else partial(self.at, i, index)

    def by(self, who: sorts.TargetOp, i: SSAValue, value: Thunk) -> SSAValue:
        return confined(self.b, who.sort, self._index(who, i), value)

    # Reading

    def _reads_heap(self, value: SSAValue) -> bool:
        stack = [value]
        while stack:
            op = None if (part := stack.pop()) in self.recorded else expression_of(part)
            if op is not None:
                if self.symbols.touches_heap(op):
                    return True
                stack += inputs(op)
        return False

    def evaluate(self, who: sorts.TargetOp, value: SSAValue, name: str) -> None:
        """Make the calls in `value` and record its reads, so that `at` of it is pure."""
        op = expression_of(value)
        if op is None:
            return
        if isinstance(op, pvl.HeapPlaceOp) or effects_of(value) & pvl.MUTATES:
            for operand in op.operands:
                self.evaluate(who, operand, name if isinstance(op, pvl.HeapPlaceOp) else "operands")
        if isinstance(op, pvl.LetOp) and effects_of(pvl.yielded(op.body)) & pvl.MUTATES:
            self.recorded[op.body.block.args[0]] = partial(self.at, value=op.value)
            self.evaluate(who, pvl.yielded(op.body), "operands")
        if isinstance(op, pvl.CallOp | pvl.NewOp):
            self._call(who, op, name)
        elif not isinstance(op, pvl.HeapPlaceOp) and self._reads_heap(value):
            self._record(who, value, name)
            if value.type == pvl.NULL:
                self.recorded[value] = lambda _: self.b.constant("null")

    def _sequence(self, name: str, value: SSAValue) -> Callable[[Index], SSAValue]:
        b = self.b
        variable = b.var(name, pvl.SeqType(holder_of(value.type)))
        b.formula(pvl.AssumeOp, lambda: b.le(b.copy(self.hi), b.size(b.read(variable))))
        return lambda i: b.index(b.read(variable), b.get(i))

    def _record(self, who: sorts.TargetOp, value: SSAValue, name: str) -> None:
        b, index = self.b, who.index
        varies = who.is_range or (index is not None and depends_on(index, self.binder))
        if varies or depends_on(value, self.binder, *self.recorded):
            get = self._sequence(name, value)

            def fact(i: SSAValue) -> SSAValue:
                return b.eq(get(i), self.by(who, i, lambda: self.at(i, value)))

            b.formula(pvl.AssumeOp, lambda: self.each(fact))
            self.recorded[value] = get
            return
        variable = b.var(name.removesuffix("s"), holder_of(value.type))

        def same_for_all() -> SSAValue:
            return b.eq(b.read(variable), confined(b, who.sort, index, lambda: b.copy(value)))

        b.formula(
            pvl.AssumeOp, lambda: b.implies(b.lt(b.copy(self.lo), b.copy(self.hi)), same_for_all)
        )
        self.recorded[value] = lambda _: b.read(variable)

    # Calling

    def call(self, who: sorts.TargetOp, op: pvl.CallOp) -> None:
        for operand in op.operands:
            self.evaluate(who, operand, "arguments")
        self._call(who, op, None)

    def _call(self, who: sorts.TargetOp, op: pvl.CallOp | pvl.NewOp, name: str | None) -> None:
        b, symbols, callee = self.b, self.symbols, self.symbols.callee(op)
        wants_result = name is not None or any(c.body.block.args for c in callee.postconditions)
        get = self._sequence(name or "results", op.results[0]) if wants_result else None
        label = b.label("before") if looks_back(symbols, callee) else None

        def content(i: SSAValue) -> None:
            names = {f: partial(self.at, i, a) for f, a in symbols.bindings(op).items()}
            result = partial(get, i) if get else None
            b.formula(
                pvl.RequiresOp,
                lambda: self.by(who, i, lambda: pre(b, callee, names)),
                blame="precondition",
            )
            if label is not None:
                b.formula(pvl.RequiresOp, partial(self._unchanged, callee, names, label))
            if isinstance(op, pvl.NewOp) and result is not None:
                names[callee.block.args[0]] = result
                b.formula(pvl.EnsuresOp, lambda: b.non_null(result()))
            b.formula(
                pvl.EnsuresOp,
                lambda: self.by(who, i, lambda: post(b, symbols, callee, names, label, result)),
            )
            b.body(lambda: self._invoke(who, i, op, result))

        with b.at(op.location):
            b.par(name_of(self.binder), self.lo, self.hi, content)
        if get is not None:
            self.recorded[op.results[0]] = get

    def _invoke(
        self, who: sorts.TargetOp, i: SSAValue, op: Operation, result: Thunk | None
    ) -> None:
        b, copier = self.b, Copier(self.b, self.names(i))
        if result is None:
            confined_steps(b, who.sort, self._index(who, i), lambda: copier.operation(op))
            return
        value = self.by(who, i, lambda: copier.operation(op).results[0])
        variable = b.var("result", value.type, value)
        # The sequence was left open, so that it can foretell each result.
        b.formula(pvl.AssumeOp, lambda: b.eq(result(), b.read(variable)))

    def _unchanged(self, callee: pvl.CallableOp, names: Substitution, label: SSAValue) -> SSAValue:
        """A thread knows only its contract, so that says that it starts in the state at `label`."""
        b, copier, opaque = self.b, Copier(self.b, names), list[Operation]()

        def as_before(value: Thunk) -> SSAValue:
            return b.eq(value(), b.old(label, value))

        def location(op: pvl.Expression) -> SSAValue:
            if isinstance(op, pvl.PermOp):
                return as_before(lambda: b.read(copier.value(op.place)))
            opaque.append(op)
            return b.boolean(True)

        def functions_of_predicates() -> SSAValue:
            olds = [
                pvl.yielded(op.body)
                for clause in callee.postconditions
                for op in tree(clause.formula)
                if opaque and isinstance(op, pvl.OldOp)
            ]
            closed = [old for old in olds if all(v in names for v in free_binders(old))]
            return b.all([partial(as_before, partial(copier.value, old)) for old in closed])

        facts: list[Thunk] = [
            partial(each_permission, copier, self.symbols, clause.formula, location)
            for clause in callee.preconditions
        ]
        return b.all([*facts, functions_of_predicates])

    # Writing

    def write(self, who: sorts.TargetOp, place: SSAValue, value: SSAValue) -> None:
        """Both must have been evaluated."""

        def content(i: SSAValue) -> None:
            where, what = partial(self.at, i, place), partial(self.at, i, value)
            self._store(who.sort, self._index(who, i), where, what, None)

        with self.b.at(who.location):
            self.b.par(name_of(self.binder), self.lo, self.hi, content)

    def deliver(self, d: IndexMap, place: SSAValue, value: SSAValue) -> None:
        """`write`, with a thread for each receiver, because a prover cannot invert `d` itself."""
        b, receiver = self.b, d.link.receiver
        indices = [part for part in values_in(place) if same(part, d.expression)]

        def content(k: SSAValue) -> None:
            sender = partial(d.candidate, b, lambda: k)
            where = partial(b.copy, place, {**self.names(sender), **dict.fromkeys(indices, k)})
            what, receives = partial(self.at, sender, value), partial(d.receives, b, lambda: k)
            self._store(
                receiver.sort, lambda: k, where, what, None if d.is_permutation else receives
            )

        with b.at(receiver.location):
            b.par("k", lambda: b.integer(0), lambda: b.size(receiver.sort), content)

    def _store(
        self, sort: SSAValue, index: Thunk | None, place: Thunk, value: Thunk, only_if: Thunk | None
    ) -> None:
        """The contract and body of a thread that writes one location."""
        b = self.b

        def guarded(formula: Thunk) -> SSAValue:
            return b.implies(only_if(), formula) if only_if else formula()

        def store() -> None:
            confined_steps(b, sort, index, lambda: b.write(place(), value()))

        owned = partial(confined, b, sort, index, lambda: b.perm(place()))
        b.formula(pvl.ContextOp, lambda: guarded(owned), blame="write")
        b.formula(pvl.EnsuresOp, lambda: guarded(lambda: b.eq(b.read(place()), value())))
        b.body(lambda: b.if_(only_if(), store) if only_if else store())
