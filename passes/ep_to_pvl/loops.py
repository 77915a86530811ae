"""Loops over a range, with the invariants that let them verify."""

from collections.abc import Callable
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Substitution, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, depends_on, is_true


def count(
    b: Builder,
    lo: Thunk,
    hi: Thunk,
    invariants: Callable[[Thunk], object],
    step: Callable[[Thunk], object],
) -> None:
    """`for (int j = lo; j < hi; j++) step(j)`."""
    counter = b.var("j", pvl.INT, lo())

    def j() -> SSAValue:
        return b.read(counter)

    def contract() -> None:
        ends = [lambda: b.le(j(), hi()), lambda: b.eq(j(), lo())]
        b.formula(pvl.LoopInvariantOp, lambda: b.and_(b.le(lo(), j()), lambda: b.any(ends)))
        invariants(j)

    def body() -> None:
        step(j)
        b.write(counter, b.add(j(), b.integer(1)))

    b.while_(contract, lambda: b.lt(j(), hi()), body)


def collect(
    b: Builder,
    name: str,
    type: pvl.DataType,
    bounds: tuple[Thunk, Thunk],
    make: Callable[[Thunk], SSAValue],
    needs: Callable[[Thunk], SSAValue] | None,
    gives: Callable[[Thunk, Thunk], SSAValue],
) -> tuple[SSAValue, Callable[[Thunk], SSAValue]]:
    """
    Collect in a sequence the variable that `make(j)` declares, for each `j`. Each step uses up
    `needs(j)` and establishes `gives(j, item)`. Returns the sequence's variable, and how to get
    the item for a `j`.
    """
    lo, hi = bounds
    sequence = pvl.SeqType(type)
    items = b.var(name, sequence, b.value(pvl.CollectionOp, sequence))
    start = b.region(lo)
    from_zero = pvl.constant_of(pvl.yielded(start)) == 0
    start.erase()

    def offset(j: Thunk) -> SSAValue:
        return j() if from_zero else b.sub(j(), lo())

    def item(j: Thunk) -> SSAValue:
        return b.index(b.read(items), offset(j))

    def for_each(first: Thunk, last: Thunk, body: Callable[[Thunk], SSAValue]) -> None:
        probe = b.region(lambda: body(first))
        says_nothing = is_true(pvl.yielded(probe))
        probe.erase()
        if not says_nothing:
            b.formula(
                pvl.LoopInvariantOp, lambda: b.forall("k", first, last, lambda k: body(lambda: k))
            )

    def invariants(j: Thunk) -> None:
        b.formula(pvl.LoopInvariantOp, lambda: b.eq(b.size(b.read(items)), offset(j)))
        for_each(lo, j, lambda k: gives(k, lambda: item(k)))
        if needs is not None:
            for_each(j, hi, needs)

    def step(j: Thunk) -> None:
        made = make(j)
        b.write(items, b.add(b.read(items), b.value(pvl.CollectionOp, sequence, [b.read(made)])))

    count(b, lo, hi, invariants, step)
    return items, item


def lasting_post(
    b: Builder, symbols: Symbols, callee: pvl.CallableOp, names: Substitution, result: Thunk
) -> SSAValue:
    """A postcondition, less what it says about the past: a loop invariant cannot keep that."""
    parts: list[Thunk] = []
    for clause in callee.postconditions:
        made = callee.block.args[:1] if isinstance(callee, pvl.ConstructorOp) else ()
        known = {**names, **dict.fromkeys([*clause.body.block.args, *made], result)}
        parts += [
            partial(b.copy, conjunct, known)
            for conjunct in conjuncts(clause.formula)
            if not symbols.has_old(conjunct) and not depends_on(conjunct, *callee.yields)
        ]
    return b.all(parts)
