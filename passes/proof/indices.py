"""Rewrites that take arithmetic out of the terms that a trigger has to match."""

from collections.abc import Callable, Iterator
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, fingerprint, free_binders, same, values_in
from choreo_passes.proof.clauses import Clause, value_parts
from choreo_passes.rules import Rule
from choreo_passes.substitution import is_total

_Access = pvl.IndexOp | pvl.CellOp


def _accessed_at(symbols: Symbols, leaf: SSAValue, binder: SSAValue) -> list[SSAValue]:
    """The indices with `binder` in them. Those that lead to a location count before all others."""
    subject = leaf.owner
    if isinstance(subject, pvl.PermOp | pvl.ScaleOp):
        leaf = subject.place if isinstance(subject, pvl.PermOp) else subject.resource
    locations = [
        op.results[0]
        for op in value_parts(leaf)
        if symbols.needs_permission(op.results[0])
        or (isinstance(op, pvl.ApplyOp | pvl.TokenOp) and symbols.touches_heap(op))
        if depends_on(op.results[0], binder)
    ]
    return [
        op.operands[1]
        for root in locations or [leaf]
        for op in value_parts(root)
        if isinstance(op, _Access) and depends_on(op.operands[1], binder)
    ]


def _is_shift(index: SSAValue, binder: SSAValue) -> bool:
    """Whether `index` is `±binder + c`."""
    while index is not binder:
        op = index.owner
        if not isinstance(op, pvl.AddOp | pvl.SubOp):
            return False
        varying = [side for side in op.operands if depends_on(side, binder)]
        if len(varying) != 1:
            return False
        index = varying[0]
    return True


def _solved(index: SSAValue, binder: SSAValue, copier: Copier) -> SSAValue:
    """The old binder's value at which `index` is the new binder."""
    b = copier.b
    solution: Callable[[], SSAValue] = partial(copier.value, binder)

    def undone(op: pvl.BinaryOp, result: Callable[[], SSAValue]) -> SSAValue:
        if not depends_on(op.lhs, binder) and isinstance(op, pvl.SubOp):
            return b.sub(copier.value(op.lhs), result())
        other = op.rhs if depends_on(op.lhs, binder) else op.lhs
        inverse = pvl.SubOp if isinstance(op, pvl.AddOp) else pvl.AddOp
        return b.binary(inverse, result(), copier.value(other))

    while isinstance(op := index.owner, pvl.BinaryOp):
        solution = partial(undone, op, solution)
        index = op.lhs if depends_on(op.lhs, binder) else op.rhs
    return solution()


class Reindex(Rule[pvl.ForallOp]):
    """
    `(\\forall int i; B(xs[i + c], i))` becomes `(\\forall int k; B(xs[k], k - c))`, and likewise
    for `c - i`. `c` must be total, read no heap and mention no binder.
    """

    KIND = pvl.ForallOp

    def _shift(self, op: pvl.ForallOp) -> tuple[SSAValue, SSAValue] | None:
        clause = Clause.of(op)
        for binder in () if clause.has_marks else clause.binders:
            indices = _accessed_at(self.symbols, clause.leaf, binder)
            if binder.type != pvl.INT or not indices or binder in indices:
                continue
            index, outside = indices[0], [binder, *free_binders(op.result)]
            is_closed = all(value in outside for value in free_binders(index))
            if is_closed and is_total(index) and _is_shift(index, binder):
                return binder, index
        return None

    def applies(self, op: pvl.ForallOp) -> bool:
        return self._shift(op) is not None

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        assert (found := self._shift(op)) is not None
        binder, index = found
        draft = Clause.of(op).draft()
        draft.replaced[binder] = partial(_solved, index, binder)
        for value in values_in(op.result):
            if type(value.owner) is type(index.owner) and same(value, index):
                draft.replaced[value] = lambda copier: copier.value(binder)
        return draft.build(b)


def _arithmetic_in_patterns(op: pvl.ForallOp) -> Iterator[SSAValue]:
    binders = op.body.block.args
    for head in value_parts(pvl.yielded(op.body), into_binders=False):
        if isinstance(head, _Access | pvl.ApplyOp) and depends_on(head.results[0], *binders):
            for operand in head.operands:
                if not depends_on(operand, *binders):
                    for part in value_parts(operand, into_binders=False):
                        if isinstance(part, pvl.ArithmeticOp) and is_total(part.result):
                            yield part.result


class NameArithmetic(Rule[pvl.ForallOp]):
    """
    `(\\forall int i; B(f(i, e)))` becomes `(\\let int n = e; (\\forall int i; B(f(i, n))))`, where
    `e` is a sum or product that is total, reads no heap and mentions no binder.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        return not Clause.of(op).has_marks and any(True for _ in _arithmetic_in_patterns(op))

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        first, *others = _arithmetic_in_patterns(op)
        key = fingerprint(first)
        alike = [first, *(other for other in others if fingerprint(other) == key)]

        def body(name: SSAValue) -> SSAValue:
            return b.copy(op.result, dict.fromkeys(alike, name))

        return b.let("n", first.type, b.copy(first), body)
