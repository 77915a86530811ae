"""Writes a counted loop as a `while` loop, with what is known of its counter as an invariant."""

from collections.abc import Iterator
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk, inherit
from choreo_dialect.ir.trees import depends_on
from choreo_dialect.sorts.counting import CountedOp
from choreo_dialect.support.names import name_of
from choreo_passes.substitution import may_fail


def as_while(copier: Copier, op: CountedOp) -> None:
    """`int k = start; loop_invariant range(k); ... while (guard) { ...; k = step; }`."""
    b = copier.b
    variable = b.var(name_of(op.counter), pvl.INT, copier.value(op.start))
    counter = partial(b.read, variable)
    copier.substitution.update(dict.fromkeys(op.counters, counter))

    def contract() -> None:
        b.formula(pvl.LoopInvariantOp, partial(b.all, counter_facts(copier, op, counter)))
        copier.statements(op.contract.block)

    def body() -> None:
        copier.statements(op.body.block)
        b.write(variable, copier.value(op.following))

    b.while_(contract, partial(copier.value, op.condition), body)
    inherit(b.ops[-1], op)
    # An error about an expression must not point at the counter's declaration.
    for read in (use.operation for use in variable.uses if isinstance(use.operation, pvl.ReadOp)):
        read.location = (read.results[0].get_user_of_unique_use() or read).location


def counter_facts(copier: Copier, op: CountedOp, counter: Thunk) -> Iterator[Thunk]:
    """Facts that the form of the loop makes true. Silicon proves them like any invariant."""
    b, start = copier.b, partial(copier.value, op.start)
    zero, one = partial(b.integer, 0), partial(b.integer, 1)
    rises, falls = partial(_at_most, b, start, counter), partial(_at_most, b, counter, start)
    if stride := op.stride:
        yield rises if stride > 0 else falls
        if abs(stride) > 1:
            yield partial(_is_multiple, b, counter, start, abs(stride))
        if op.count:
            yield partial(_within_limit, copier, op, counter)
        return
    step, own = op.following.owner, op.step.block.args[0]
    if not isinstance(step, pvl.AddOp | pvl.SubOp | pvl.MulOp | pvl.DivOp):
        return
    commutes = isinstance(step, pvl.AddOp | pvl.MulOp)
    subject, other = (step.rhs, step.lhs) if commutes and step.rhs is own else step.operands
    if subject is not own or may_fail(other) or (depends_on(other, own) and other is not own):
        return
    amount, is_natural = partial(copier.value, other), partial(_at_most, b, zero, start)
    if other is own:
        if isinstance(step, pvl.AddOp):
            yield partial(_given, b, [is_natural], rises)
    elif isinstance(step, pvl.AddOp | pvl.SubOp):
        direction = rises if isinstance(step, pvl.AddOp) else falls
        yield partial(_given, b, [partial(_at_most, b, zero, amount)], direction)
    else:
        shrinks = partial(b.all, [partial(_at_most, b, zero, counter), falls])
        conditions = [is_natural, partial(_at_most, b, one, amount)]
        yield partial(_given, b, conditions, rises if isinstance(step, pvl.MulOp) else shrinks)


def _at_most(b: Builder, small: Thunk, large: Thunk) -> SSAValue:
    return b.le(small(), large())


def _given(b: Builder, conditions: list[Thunk], fact: Thunk) -> SSAValue:
    return b.implies(b.all(conditions), fact)


def _is_multiple(b: Builder, counter: Thunk, start: Thunk, stride: int) -> SSAValue:
    return b.eq(b.binary(pvl.ModOp, b.sub(counter(), start()), b.integer(stride)), b.integer(0))


def _within_limit(copier: Copier, op: CountedOp, counter: Thunk) -> SSAValue:
    """The counter stops at the first value that fails the guard, unless it starts beyond that."""
    b, count = copier.b, op.count
    assert count is not None

    def end() -> SSAValue:
        limit = copier.value(count.limit)
        return b.add(limit, b.integer(count.direction)) if count.includes_limit else limit

    ends = (counter, end) if count.direction > 0 else (end, counter)
    return b.any([partial(_at_most, b, *ends), lambda: b.eq(counter(), copier.value(op.start))])
