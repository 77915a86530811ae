"""Proposes the facts that held at a site in every run: equations, lock step and bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_runtime.data import same
from choreo_tools.inference.candidates import Formula, Group, Indices, Labels
from choreo_tools.inference.equations import equations
from choreo_tools.inference.observing import UNDEFINED, Snapshot
from choreo_tools.inference.terms import Site, Term

Sum = Mapping[Term | None, int]
"""A factor for each term, and a constant for `None`."""
Table = dict[Term, list[Any]]
_MOST_TERMS, _LARGEST_FACTOR, _MOST_ROWS = 4, 16, 400


def _is_plural(term: Term) -> bool:
    return term.group is not None and term.group.is_plural


class Relations:
    """Each proposal is a list of formulas, from the strongest to the weakest."""

    def __init__(self, site: Site, seen: list[Snapshot], labels: Labels) -> None:
        self.site, self.labels = site, labels
        self.seen = seen[:: len(seen) // _MOST_ROWS + 1]
        self.terms = [
            term
            for term in site.terms
            if all(UNDEFINED not in map(_identity, s[term].values()) for s in self.seen)
        ]
        self.settled = set[Term]()
        """The terms that an equation fixes, so that they need no bounds."""

    def proposed(self) -> Iterator[list[Formula]]:
        plural = [group for group in self.site.groups if group.is_plural]
        for term in self.terms:
            if term.role == "exists" and term.changes and all(self.table([term], term.group)[term]):
                yield [self.formula([term], partial(_is, True))]
        for group in (None, *plural):
            terms = [t for t in self.terms if not _is_plural(t) or t.group is group]
            yield from self.equations(
                terms, group, lambda used: used[-1].group is group or not group
            )
        uniform = [t for t in self.terms if _is_plural(t) and t.changes and self.is_uniform(t)]
        uniform = [term for term in uniform if term not in self.settled]
        yield from ([self.in_step(term)] for term in uniform)
        for other, group in combinations(plural, 2):
            own = [t for t in uniform if t.group is other] + [
                t for t in uniform if t.group is group
            ]
            terms = [t for t in self.terms if not _is_plural(t)] + own
            yield from self.equations(terms, group, lambda used: used[-1].group is group)
        for group in (None, *plural):
            yield from self.bounds(group)

    # What was seen

    def table(self, terms: Sequence[Term], group: Group | None) -> Table:
        """A row for each member of the group. Another family is stood for by its first member."""
        table: Table = {term: [] for term in terms}
        leader = next((term for term in terms if _is_plural(term) and term.group is group), None)
        for snapshot in self.seen:
            if all(snapshot[term] for term in terms):
                for member in snapshot[leader] if leader else [()]:
                    for term, column in table.items():
                        values = snapshot[term]
                        is_own = leader is not None and term.group is group
                        column.append(values[member] if is_own else next(iter(values.values())))
        return table

    def is_uniform(self, term: Term) -> bool:
        """Whether all members always had one value."""
        target = term.group and term.group.target
        if term.role not in ("value", "length") or (target and target.filter):
            return False
        rows = (list(snapshot[term].values()) for snapshot in self.seen)
        return self.site.moment != "exit" and all(same(v, row[0]) for row in rows for v in row)

    # Equations

    def equations(
        self, terms: list[Term], group: Group | None, is_new: Callable[[list[Term]], bool]
    ) -> Iterator[list[Formula]]:
        # Each term is put in terms of those before it, so what is best known comes first.
        terms = [term for term in terms if term.role not in ("guard", "exists")]
        terms.sort(key=lambda t: (t.changes and _is_plural(t), t.changes, t.earlier is not None))
        table, numbers = self.table(terms, group), [t for t in terms if t.type == pvl.INT]
        rows = len(next(iter(table.values()), ()))
        found = equations([[1] * rows, *(table[term] for term in numbers)]) if rows else {}
        for equation in found.values():
            sum: Sum = {[None, *numbers][column]: factor for column, factor in equation.items()}
            used = [term for term in sum if term is not None]
            is_small = len(used) <= _MOST_TERMS and all(
                abs(sum[t]) <= _LARGEST_FACTOR for t in used
            )
            if used[-1].changes and is_small and is_new(used) and used[-1] not in self.settled:
                if not any(_is_plural(t) and t.group is not group for t in used):
                    self.settled.add(used[-1])
                yield [self.comparison(pvl.EqOp, sum, group)]
        # With no run to go by, counters are guessed to be equal.
        others = [t for t in terms if t.type != pvl.INT or (not rows and t.changes)]
        for number, term in enumerate(others):
            for earlier in others[:number] if term.changes and is_new([term]) else ():
                pairs = zip(table[earlier], table[term], strict=True)
                if earlier.type == term.type and all(same(*pair) for pair in pairs):
                    yield [self.formula([term, earlier], _equal, group)]
                    break
            if term.type == pvl.BOOL and term.changes and len(values := set(table[term])) == 1:
                claim = partial(_is, values.pop())
                yield from [[self.formula([term], claim, group)]] * (term.group is group)

    def in_step(self, term: Term) -> Formula:
        assert (group := term.group) is not None

        def build(b: Builder, *_: SSAValue) -> SSAValue:
            def claim(at: Indices) -> SSAValue:
                return b.eq(term.build(b, at), term.build(b, group.first(b)))

            return b.put(chor.GlobalOp(b.region(partial(group.for_all, b, claim)))).result

        return build

    # Bounds

    def bounds(self, group: Group | None) -> Iterator[list[Formula]]:
        terms = [t for t in self.terms if t.type == pvl.INT]
        terms = [t for t in terms if not _is_plural(t) or t.group is group]
        table = self.table(terms, group)

        def is_own(*used: Term) -> bool:
            return group is None or any(term.group is group for term in used)

        def gap(small: Term | None, large: Term) -> int | None:
            lows = table[small] if small else [0] * len(table[large])
            return min((hi - lo for lo, hi in zip(lows, table[large], strict=True)), default=None)

        def ladder(small: Term | None, large: Term, *gaps: int) -> list[Formula]:
            least, sum = gap(small, large), {large: -1, **({small: 1} if small else {})}
            held = [g for g in gaps if least is None or g <= least]
            return [self.comparison(pvl.LeOp, {**sum, None: g}, group) for g in held]

        for small, large in self.site.tests:
            if small in table and large in table and is_own(small, large):
                steps = ladder(small, large, 0, -1)
                yield [*steps, *self.unless_unmoved(small, large, table, group)]
        lengths = {tuple(table[t]): t for t in terms[::-1] if t.role == "length" and not t.earlier}
        for term in terms:
            if not term.changes or term.role == "guard" or term in self.settled:
                continue
            is_length = term.role == "length"
            past = next((t for t in terms if t.earlier is term and not is_length), None)
            if is_own(term):
                above = ladder(None, term, *([1] if is_length else [1, 0, -1]))
                above += ladder(past, term, 0) if past else []
                if not above and 0 not in table[term] and self.site.moment == "entry":
                    above = [self.comparison(pvl.NeOp, {term: 1}, group)]
                yield above
                yield ladder(term, past, 0) if past and table[term] else []
            has_limits = not is_length or (self.site.moment == "entry" and term.group is None)
            for length in lengths.values() if table[term] and has_limits else ():
                if length is not term and is_own(term, length):
                    yield ladder(term, length, *([0] if is_length else [2, 1, 0]))

    def unless_unmoved(
        self, small: Term, large: Term, table: Table, group: Group | None
    ) -> Iterator[Formula]:
        """A loop may start beyond its limit, and then it never moves."""
        beyond = [
            pair for pair in zip(table[small], table[large], strict=True) if pair[0] > pair[1]
        ]
        for term, values in zip((small, large), zip(*beyond, strict=True), strict=False):
            if term.changes:
                yield self.formula([small, large, term], partial(_within, values[0]), group)
        for term in (small, large) if not beyond else ():
            if term.changes and table[term]:
                yield self.formula([small, large, term], partial(_within, table[term][0]), group)

    # Formulas

    def comparison(self, kind: type[pvl.BinaryOp], sum: Sum, group: Group | None) -> Formula:
        """`sum OP 0`, with what is negative on the right."""
        terms = [term for term in sum if term is not None]

        def claim(b: Builder, *values: Thunk) -> SSAValue:
            def side(sign: int, constant: int) -> SSAValue:
                total: SSAValue | None = None
                for term, value in zip(terms, values, strict=True):
                    if (factor := sign * sum[term]) > 0:
                        scaled = partial(_scaled, b, factor, value)
                        total = scaled() if total is None else b.add(total, scaled())
                if total is None:
                    return b.integer(constant)
                change = pvl.AddOp if constant > 0 else pvl.SubOp
                return b.binary(change, total, b.integer(abs(constant))) if constant else total

            constant = sum.get(None, 0)
            if kind is pvl.LeOp and constant == 1:
                return b.lt(side(1, 0), side(-1, 0))
            if not any(sum[term] > 0 for term in terms):
                return b.binary(kind, side(1, constant), side(-1, 0))
            return b.binary(kind, side(1, 0), side(-1, -constant))

        return self.formula(terms, claim, group)

    def formula(
        self, terms: Sequence[Term], claim: Callable[..., SSAValue], group: Group | None = None
    ) -> Formula:
        """`claim` takes a builder and the terms. One endpoint states it if it can."""
        groups = list({id(term.group): term.group for term in terms if term.group}.values())
        plural = [other for other in groups if other.is_plural]
        own = next((g for g in plural if g is group), next(iter(plural or groups), None))

        def build(b: Builder) -> SSAValue:
            def value(term: Term, at: Indices) -> SSAValue:
                where = term.group.first(b) if term.group and term.group is not own else at
                now = partial(term.build, b, where)
                return self.labels.before(b, self.site.holder, now) if term.earlier else now()

            def body(at: Indices) -> SSAValue:
                return claim(b, *(partial(value, term, at) for term in terms))

            if own is None or len(groups) == 1:
                return own.each(b, body) if own else body(())

            def across() -> SSAValue:
                assert own is not None
                filled = [other.points(b)[0].are_filled for other in plural if other is not own]
                whole = partial(own.for_all, b, body)
                return b.implies(b.all(filled), whole) if filled else whole()

            return b.put(chor.GlobalOp(b.region(across))).result

        def with_result(b: Builder, *result: SSAValue) -> SSAValue:
            formula = build(b)
            if self.site.result is not None:
                self.site.result.replace_all_uses_with(result[0])
            return formula

        return with_result


def _identity(value: object) -> object:
    return UNDEFINED if value is UNDEFINED else None


def _is(truth: bool, b: Builder, value: Thunk) -> SSAValue:
    return value() if truth else b.not_(value())


def _equal(b: Builder, one: Thunk, other: Thunk) -> SSAValue:
    return b.eq(one(), other())


def _scaled(b: Builder, factor: int, value: Thunk) -> SSAValue:
    return value() if factor == 1 else b.binary(pvl.MulOp, b.integer(factor), value())


def _within(start: int, b: Builder, small: Thunk, large: Thunk, moving: Thunk) -> SSAValue:
    return b.any([lambda: b.le(small(), large()), lambda: b.eq(moving(), b.integer(start))])
