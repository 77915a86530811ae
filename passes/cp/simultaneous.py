"""
Lets all members of a range take a step at once, in phases: read, call, write.

The report guesses a footprint for one `par` block. Here a ghost sequence first records what
each member reads, which needs only some permission of its own. A call then takes just its
contract into a `par` block, and a write just its location.
"""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, holder_of
from choreo_dialect.ir.families import extents
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    depends_on,
    effects_of,
    expression_of,
    free_binders,
    inputs,
    tree,
)
from choreo_dialect.sorts.ranges import Ranges
from choreo_passes.contracts import each_permission, looks_back, post, pre
from choreo_passes.cp.targets import confined, confined_steps
from choreo_passes.index_maps import Share, own_indices
from choreo_passes.members import Members, is_whole
from choreo_passes.points import Point, Points
from choreo_passes.substitution import defined, may_fail


class Simultaneous:
    def __init__(self, b: Builder, symbols: Symbols, ranges: Ranges) -> None:
        self.b = b
        self.symbols = symbols
        self.ranges = ranges
        self.points = Points(b, ranges)
        self.recorded: dict[SSAValue, Callable[[Point], SSAValue]] = {}
        """For a value that has been recorded, how to get it for a point."""

    def names(self, point: Point) -> Substitution:
        recorded = {value: partial(get, point) for value, get in self.recorded.items()}
        return {**self.points.names(point), **recorded}

    def at(self, point: Point, value: SSAValue) -> SSAValue:
        return self.b.copy(value, self.names(point))

    def _position(self, who: sorts.TargetOp, point: Point) -> Point:
        return self.points.all_at(point, who.position)

    def by(self, who: sorts.TargetOp, point: Point, value: Thunk) -> SSAValue:
        return confined(self.b, who.sort, self._position(who, point), value)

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

    def evaluate(
        self, who: sorts.TargetOp, value: SSAValue, name: str, later: Sequence[SSAValue] = ()
    ) -> None:
        """
        Make the calls in `value` and record its reads, so that `at` of it is pure. If there is a
        call in what is evaluated `later`, it is shown to be defined first.
        """
        op = expression_of(value)
        if op is None:
            return
        if isinstance(op, pvl.HeapPlaceOp):
            self._in_turn(who, op.operands, name, later)
            return
        if effects_of(value) & pvl.MUTATES:
            self._in_turn(who, op.operands, "operands", [*map(pvl.yielded, op.regions)])
        if isinstance(op, pvl.LetOp) and effects_of(pvl.yielded(op.body)) & pvl.MUTATES:
            self.recorded[op.body.block.args[0]] = partial(self.at, value=op.value)
            self.evaluate(who, pvl.yielded(op.body), "operands")
        if isinstance(op, pvl.CallOp | pvl.NewOp):
            self._call(who, op, name)
        elif self._reads_heap(value):
            self._record(who, value, name)
            if sole := self.b.sole_value(value.type):
                self.recorded[value] = lambda _: sole()
        elif may_fail(value) and any(effects_of(part) & pvl.MUTATES for part in later):
            self.b.formula(pvl.AssertOp, partial(self.points.each, partial(self._defined, value)))

    def _in_turn(
        self, who: sorts.TargetOp, values: Sequence[SSAValue], name: str, later: Sequence[SSAValue]
    ) -> None:
        for position, value in enumerate(values, 1):
            self.evaluate(who, value, name, [*values[position:], *later])

    def _defined(self, value: SSAValue, point: Point) -> SSAValue:
        return defined(self.b, self.at(point, value))

    def _record(self, who: sorts.TargetOp, value: SSAValue, name: str) -> None:
        b, binders = self.b, self.ranges.used_in(value, *who.position)
        if self.ranges.filter or depends_on(value, *self.recorded):
            binders = self.ranges.binders
        if binders:
            get = self.points.table(name, value.type, binders)

            def fact(point: Point) -> SSAValue:
                return b.eq(get(point), self.by(who, point, partial(self.at, point, value)))

            b.formula(pvl.AssumeOp, partial(self.points.each, fact))
            self.recorded[value] = get
            return
        variable = b.var(name.removesuffix("s"), holder_of(value.type))

        def same_for_all() -> SSAValue:
            return b.eq(
                b.read(variable), confined(b, who.sort, who.position, partial(b.copy, value))
            )

        b.formula(pvl.AssumeOp, lambda: b.implies(self.points.are_filled(), same_for_all))
        self.recorded[value] = lambda _: b.read(variable)

    # Calling

    def call(self, who: sorts.TargetOp, op: pvl.CallOp) -> None:
        self._in_turn(who, op.operands, "arguments", ())
        self._call(who, op, None)

    def _call(self, who: sorts.TargetOp, op: pvl.CallOp | pvl.NewOp, name: str | None) -> None:
        b, symbols, callee = self.b, self.symbols, self.symbols.callee(op)
        wants_result = name is not None or any(c.body.block.args for c in callee.postconditions)
        points, get = self.points, None
        if wants_result:
            get = points.table(name or "results", op.results[0].type, self.ranges.binders)
        label = b.label("before") if looks_back(symbols, callee) else None

        def content(point: Point) -> None:
            names = {f: partial(self.at, point, a) for f, a in symbols.bindings(op).items()}
            result, own = partial(get, point) if get else None, partial(self.by, who, point)
            needed = partial(own, partial(pre, b, callee, names))
            points.clause(pvl.RequiresOp, point, needed, blame="precondition")
            if label is not None:
                points.clause(pvl.RequiresOp, point, partial(self._unchanged, callee, names, label))
            if isinstance(op, pvl.NewOp) and result is not None:
                names[callee.block.args[0]] = result
                points.clause(pvl.EnsuresOp, point, lambda: b.non_null(result()))
            given = partial(own, partial(post, b, symbols, callee, names, label, result))
            points.clause(pvl.EnsuresOp, point, given)
            step = partial(self._invoke, who, point, op, result)
            b.body(partial(points.only_if_passing, point, step))

        with b.at(op.location):
            points.par(content)
        if get is not None:
            self.recorded[op.results[0]] = get

    def _invoke(
        self, who: sorts.TargetOp, point: Point, op: Operation, result: Thunk | None
    ) -> None:
        b, copier = self.b, Copier(self.b, self.names(point))
        if result is None:
            confined_steps(b, who.sort, self._position(who, point), lambda: copier.operation(op))
            return
        value = self.by(who, point, lambda: copier.operation(op).results[0])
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

        def content(point: Point) -> None:
            where, what = partial(self.at, point, place), partial(self.at, point, value)
            passes = partial(self.points.passes, point) if self.ranges.filter else None
            self._store(who.sort, self._position(who, point), where, what, passes)

        with self.b.at(who.location):
            self.points.par(content)

    def deliver(self, receiver: sorts.SideOp, place: SSAValue, value: SSAValue) -> None:
        """`write`, with a thread for each receiver if a prover could not invert the map itself."""
        b, members = self.b, Members.written(receiver)
        ends = extents(b, receiver.sort)
        form = Share(b, members, ends)
        inverses = form.inverses.values()
        is_solved = not form.free and all(inverse.is_linear for inverse in inverses)
        if not is_solved or all(inverse.is_bijective for inverse in inverses):
            self.write(receiver, place, value)
            return
        everyone_receives = len(inverses) == len(ends) and self.ranges.filter is None
        everyone_receives = everyone_receives and all(
            is_whole(receiver.sort, n, inverse.bounds)
            and (inverse.turns_once or inverse.expression is inverse.binder)
            for n, inverse in form.inverses.items()
        )

        def content(*own: SSAValue) -> None:
            share = Share(b, members, [partial(b.copy, index) for index in own])
            names = {**self.names(share.point()), **own_indices(place, members.position, own)}
            where, what = partial(b.copy, place, names), partial(self.at, share.point(), value)
            receives = None if everyone_receives else share.condition
            self._store(receiver.sort, own, where, what, receives)

        with b.at(receiver.location):
            bounds = [bound for end in ends for bound in (b.integer(0), end())]
            b.op(pvl.ParOp, bounds, [b.region(content, *[("k", pvl.INT)] * len(ends))])

    def _store(
        self, sort: SSAValue, position: Point, place: Thunk, value: Thunk, only_if: Thunk | None
    ) -> None:
        """The contract and body of a thread that writes one location."""
        b = self.b

        def guarded(formula: Thunk) -> SSAValue:
            return b.implies(only_if(), formula) if only_if else formula()

        def store() -> None:
            confined_steps(b, sort, position, lambda: b.write(place(), value()))

        owned = partial(confined, b, sort, position, lambda: b.perm(place()))
        b.formula(pvl.ContextOp, lambda: guarded(owned), blame="write")
        b.formula(pvl.EnsuresOp, lambda: guarded(lambda: b.eq(b.read(place()), value())))
        b.body(lambda: b.if_(only_if(), store) if only_if else store())
