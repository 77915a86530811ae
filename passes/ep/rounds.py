"""Finds the rounds of a counted loop that can concern a member, so that a run skips the others."""

from collections.abc import Iterator
from functools import partial

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, ep, pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk
from choreo_dialect.ir.routines import declaration_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, depends_on, fingerprint, free_binders, roots, walk
from choreo_passes.ep.viewpoint import EpRule
from choreo_passes.inverses import Inverse
from choreo_passes.substitution import is_total, may_fail

Window = tuple[Thunk, Thunk]
"""A half-open range of the counter."""

_NO_STEP = pvl.ProofStepOp | pvl.LabelOp | chor.LetOp
_MAX_EXPANSIONS = 16
"""How many uses of pure variables are written out in one condition. Each may double its size."""
# For `e OP v`: whether `v` bounds `e` from above, and what to add to make that half-open.
_ORDERS: dict[type[Operation], tuple[bool, int]] = {
    pvl.LtOp: (True, 0),
    pvl.LeOp: (True, 1),
    pvl.GtOp: (False, 1),
    pvl.GeOp: (False, 0),
}


class EpSkipRounds(EpRule[ep.ForOp]):
    """
    For `F[i]`, `for (int k = a .. b) { if (i == k + c) S ... }` gets a window from `i - c` to
    `i - c + 1`, and so on for each step. The loop must count one at a time, and each step must be
    under a condition that bounds the counter or does not involve it.
    """

    KIND = ep.ForOp

    def applies(self, op: ep.ForOp) -> bool:
        if op.within or op.count is None or not self.view.own:
            return False
        with _Windows(Builder(), self.symbols, op) as windows:
            return windows.of_block(op.body.block) is not None

    def rewrite(self, op: ep.ForOp, b: Builder) -> None:
        with _Windows(b, self.symbols, op) as windows:
            found = windows.of_block(op.body.block) or [(windows.lo, windows.lo)]
            if _may_fail_in_passing(op):
                # Somebody has to go through all rounds, to find the fault.
                is_first = [partial(_is_zero, b, index) for index in self.view.own]
                found.append(windows.only_if(is_first, (windows.lo, windows.hi)))
            start, bounds = b.copy(op.start), list[SSAValue]()
            for window in _distinct(b, found):
                bounds += [end() for end in window]
        b.op(ep.ForOp, [start, *bounds], [b.move(region) for region in op.regions])


def _is_zero(b: Builder, index: SSAValue) -> SSAValue:
    return b.eq(index, b.integer(0))


def _may_fail_in_passing(op: ep.ForOp) -> bool:
    kinds = chor.LetOp | pvl.IfOp | ep.ForOp
    inner = [step for step in walk(op) if isinstance(step, kinds) and step is not op]
    values = [value for step in inner for value in step.operands]
    values += [loop.condition for loop in inner if isinstance(loop, ep.ForOp)]
    return any(map(may_fail, values))


def _distinct(b: Builder, windows: list[Window]) -> list[Window]:
    def key(end: Thunk) -> object:
        region = b.region(end)
        found = fingerprint(pvl.yielded(region))
        region.erase()
        return found

    return list({tuple(map(key, window)): window for window in windows}.values())


class _WithoutVariables(Copier):
    """Writes out the pure variables that are declared in a loop."""

    def __init__(self, b: Builder, loop: Operation) -> None:
        super().__init__(b)
        self.loop = loop
        self.budget = _MAX_EXPANSIONS

    def value(self, value: SSAValue) -> SSAValue:
        op = value.owner
        if isinstance(op, chor.LetOp) and self.loop.is_ancestor(op) and self.budget:
            self.budget -= 1
            return self.b.coerced(self.value(op.value), value.type)
        return super().value(value)


class _Windows:
    """The windows that it gives are built from drafts, which last until it is left."""

    def __init__(self, b: Builder, symbols: Symbols, loop: ep.ForOp) -> None:
        self.b = b
        self.symbols = symbols
        self.loop = loop
        self.drafts = Block()
        count = loop.count
        assert count is not None
        self.ends = (
            (self.draft(loop.start), self.draft(count.limit, int(count.includes_limit)))
            if count.direction > 0
            else (self.draft(count.limit, int(not count.includes_limit)), self.draft(loop.start, 1))
        )
        self.lo, self.hi = (partial(b.copy, end) for end in self.ends)

    def __enter__(self) -> "_Windows":
        return self

    def __exit__(self, *_: object) -> None:
        self.drafts.drop_all_references()

    def draft(self, value: SSAValue, plus: int = 0) -> SSAValue:
        b = Builder(self.loop.location)
        with b.into(self.drafts):
            return _plus(b, partial(_WithoutVariables(b, self.loop).value, value), plus)

    def of_block(self, block: Block) -> list[Window] | None:
        """Outside these the block does nothing. `None` if it may act in any round."""
        found: list[Window] = []
        for op in roots(block):
            if (windows := self.of_step(op)) is None:
                return None
            found += windows
        return found

    def of_step(self, op: Operation) -> list[Window] | None:
        if isinstance(op, _NO_STEP):
            return []
        if isinstance(op, ep.ForOp) and op.count:
            return self.of_block(op.body.block)
        if not isinstance(op, pvl.IfOp) or self.symbols.reads_heap(op.condition):
            return None
        then, otherwise = (self.of_block(arm.block) for arm in op.regions)
        if then != [] and (window := self.of_condition(self.draft(op.condition), then is None)):
            then = [window]
        return None if then is None or otherwise is None else then + otherwise

    def of_condition(self, condition: SSAValue, takes_any: bool) -> Window | None:
        """Without `takes_any`, only a window that bounds the counter is of use."""
        usable = [part for part in conjuncts(condition) if self.is_known(part)]
        counter = self.loop.counter
        fixed = [part for part in usable if not depends_on(part, counter) and is_total(part)]
        limits = [limit for part in usable for limit in self.limits(part)]
        if not limits and not (fixed and takes_any):
            return None
        both = [(lo, hi) for lo, hi in limits if lo and hi]
        lo = next((lo for lo, _ in limits if lo), self.lo)
        hi = next((hi for _, hi in limits if hi), self.hi)
        return self.only_if([partial(self.b.copy, part) for part in fixed], (both or [(lo, hi)])[0])

    def only_if(self, conditions: list[Thunk], window: Window) -> Window:
        if not conditions:
            return window
        lo, hi = window
        return lo, lambda: self.b.select(self.b.all(conditions), hi, lo)

    def is_known(self, value: SSAValue) -> bool:
        """Whether it uses nothing that is declared in the loop, but its counter."""
        binders = [binder for binder in free_binders(value) if binder is not self.loop.counter]
        return not any(op and self.loop.is_ancestor(op) for op in map(declaration_of, binders))

    def limits(self, part: SSAValue) -> Iterator[tuple[Thunk | None, Thunk | None]]:
        """The lower and upper bound on the counter that follow from a comparison."""
        op, counter = part.owner, self.loop.counter
        if not isinstance(op, pvl.EqOp | pvl.OrderOp) or {*op.operand_types} != {pvl.INT}:
            return
        on_left = depends_on(op.lhs, counter)
        varying, other = op.operands if on_left else reversed(op.operands)
        if not depends_on(varying, counter) or depends_on(other, counter) or not is_total(other):
            return
        value = partial(self.b.copy, other)
        if isinstance(op, pvl.EqOp):
            yield from self.solutions(varying, value)
            return
        is_upper, plus = _ORDERS[type(op)]
        if not on_left:
            is_upper, plus = not is_upper, 1 - plus
        end = partial(_plus, self.b, value, plus)
        yield from self.between(varying, None if is_upper else end, end if is_upper else None)

    def between(
        self, index: SSAValue, lo: Thunk | None, hi: Thunk | None
    ) -> Iterator[tuple[Thunk | None, Thunk | None]]:
        """The counters for which `lo <= index && index < hi`, if the index is `±k + c`."""
        b, inverse = self.b, Inverse(index, self.loop.counter, self.ends)
        if inverse.is_bijective and is_total(index):
            first, last = (end and partial(inverse.candidate, b, end) for end in (lo, hi))
            if inverse.is_falling:
                first, last = (end and partial(_plus, b, end, 1) for end in (last, first))
            yield first, last

    def solutions(
        self, index: SSAValue, value: Thunk
    ) -> Iterator[tuple[Thunk | None, Thunk | None]]:
        """A window with all the counters for which `index == value`."""
        b, inverse = self.b, Inverse(index, self.loop.counter, self.ends)
        candidate, op = partial(inverse.candidate, b, value), index.owner
        after = partial(_plus, b, candidate, 1)
        if inverse.has_constant_factors and is_total(index):
            yield candidate, after
        elif (rotation := inverse.rotation) and all(map(is_total, rotation.operands)):

            def turns_once() -> SSAValue:
                rounds = b.sub(self.hi(), self.lo())
                is_short = b.le(rounds, b.copy(rotation.rhs))
                return b.and_(is_short, lambda: b.lt(self.lo(), self.hi()))

            yield (
                lambda: b.select(turns_once(), candidate, self.lo),
                lambda: b.select(turns_once(), after, self.hi),
            )
        elif isinstance(op, pvl.DivOp) and (divisor := pvl.constant_of(op.rhs) or 0) > 0:

            def least() -> SSAValue:
                return b.binary(pvl.MulOp, b.integer(divisor), value())

            yield from self.between(op.lhs, least, partial(_plus, b, least, divisor))


def _plus(b: Builder, value: Thunk, amount: int) -> SSAValue:
    return b.add(value(), b.integer(amount)) if amount else value()
