"""Builds formulas and statements about all the points of some ranges."""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.ir import Attribute, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import Binder, Builder, Substitution, Thunk, extended, holder_of
from choreo_dialect.ir.families import for_all_below
from choreo_dialect.sorts.ranges import Ranges
from choreo_dialect.support.names import name_of

Index = SSAValue | Thunk
Point = Sequence[Index]
"""A value for each binder."""


class Points:
    """`names` says what stands for the other binders in all that is copied."""

    def __init__(
        self,
        b: Builder,
        ranges: Ranges,
        names: Substitution | None = None,
        titles: Sequence[Binder] | None = None,
    ) -> None:
        self.b = b
        self.ranges = ranges
        self.outer: Substitution = {} if names is None else names
        self.titles = titles or [(name_of(binder), pvl.INT) for binder in ranges.binders]

    def names(self, point: Point) -> Substitution:
        return extended(self.outer, dict(zip(self.ranges.binders, point, strict=True)))

    def at(self, point: Point, value: SSAValue) -> SSAValue:
        return self.b.copy(value, self.names(point))

    def all_at(self, point: Point, values: Sequence[SSAValue]) -> list[Thunk]:
        return [partial(self.at, point, value) for value in values]

    def bounds(self, n: int) -> tuple[Thunk, Thunk]:
        lo, hi = self.ranges.bounds[n]
        return partial(self.b.copy, lo, self.outer), partial(self.b.copy, hi, self.outer)

    def passes(self, point: Point) -> SSAValue:
        """The filter at a point."""
        if (filter := self.ranges.filter) is None:
            return self.b.boolean(True)
        arguments: Substitution = dict(zip(filter.block.args, point, strict=True))
        return self.b.copy(pvl.yielded(filter), extended(self.outer, arguments))

    def if_passing(self, point: Point, formula: Thunk) -> SSAValue:
        return self.b.implies(self.passes(point), formula) if self.ranges.filter else formula()

    def only_if_passing(self, point: Point, steps: Callable[[], object]) -> None:
        if self.ranges.filter:
            self.b.if_(self.passes(point), steps)
        else:
            steps()

    def is_filled(self, n: int) -> SSAValue:
        lo, hi = self.bounds(n)
        return self.b.lt(lo(), hi())

    def are_filled(self) -> SSAValue:
        """No range is empty, leaving the filter aside."""
        return self.b.all([partial(self.is_filled, n) for n in range(len(self.ranges.bounds))])

    def contains(self, point: Point) -> SSAValue:
        ends = map(self.bounds, range(len(point)))
        within = [
            partial(self.b.between, lo, i, hi) for i, (lo, hi) in zip(point, ends, strict=True)
        ]
        return self.b.all([*within, partial(self.passes, point)])

    def for_point(self, point: Sequence[SSAValue], formula: Thunk, first: int = 0) -> SSAValue:
        """`formula`, if these binders of a quantifier make a point."""
        if first == len(point):
            return self.if_passing(point, formula)
        within = self.b.in_range(point[first], *self.bounds(first))
        return self.b.implies(within, partial(self.for_point, point, formula, first + 1))

    def each(self, body: Callable[[Point], SSAValue]) -> SSAValue:
        """`body` holds of each point."""

        def ranged(*point: SSAValue) -> SSAValue:
            return self.for_point(point, partial(body, point))

        return self.b.quantifier(pvl.ForallOp, ranged, *self.titles) if self.titles else body(())

    def some(self, body: Callable[[Point], SSAValue] | None = None) -> SSAValue:
        """There is a point, of which `body` holds."""
        b = self.b
        if body is None and self.ranges.filter is None:
            return self.are_filled()

        def ranged(*point: SSAValue) -> SSAValue:
            within = [partial(b.in_range, i, *self.bounds(n)) for n, i in enumerate(point)]
            wanted = [partial(body, point)] if body else []
            return b.all([*within, partial(self.passes, point), *wanted])

        return b.quantifier(pvl.ExistsOp, ranged, *self.titles) if self.titles else ranged()

    def table(
        self, name: str, type: Attribute, binders: Sequence[SSAValue]
    ) -> Callable[[Point], SSAValue]:
        """New sequences, nested once for each of these binders and long enough for its range."""
        b, numbers = self.b, [self.ranges.binders.index(binder) for binder in binders]
        table = partial(b.read, b.var(name, sorts.nested(holder_of(type), len(numbers))))
        ends = [self.bounds(n)[1] for n in numbers]

        def is_long_enough(indices: Point) -> SSAValue:
            return b.le(ends[len(indices)](), b.size(b.member(table(), indices)))

        for depth in range(len(numbers)):
            b.formula(pvl.AssumeOp, partial(for_all_below, b, ends[:depth], is_long_enough))
        return lambda point: b.member(table(), [point[n] for n in numbers])

    def par(self, content: Callable[[Point], None]) -> None:
        """A thread for each point within the bounds. `content` has to apply the filter."""

        def thread(*point: SSAValue) -> None:
            content(point)

        bounds = [end() for n in range(len(self.titles)) for end in self.bounds(n)]
        self.b.op(pvl.ParOp, bounds, [self.b.region(thread, *self.titles)])

    def clause(
        self, kind: type[pvl.ClauseOp], point: Point, formula: Thunk, blame: str | None = None
    ) -> None:
        """A clause of the thread at a point."""
        self.b.formula(kind, partial(self.if_passing, point, formula), blame=blame)

    def assert_injective(
        self, keys: Sequence[Callable[[Point], SSAValue]], binders: Sequence[SSAValue]
    ) -> None:
        """Two points that agree on all the keys agree on these binders."""
        b, count = self.b, len(self.titles)
        compared = [self.ranges.binders.index(binder) for binder in binders]

        def pair(*both: SSAValue) -> SSAValue:
            p, q = both[:count], both[count:]

            def claim() -> SSAValue:
                agree = b.all([lambda key=key: b.eq(key(p), key(q)) for key in keys])
                return b.implies(
                    agree, partial(b.all, [partial(b.eq, p[n], q[n]) for n in compared])
                )

            return self.for_point(p, partial(self.for_point, q, claim))

        titles = [*self.titles, *[("j", pvl.INT)] * count]
        claim = partial(b.quantifier, pvl.ForallOp, pair, *titles)
        b.formula(pvl.AssertOp, claim, blame="not-injective")
