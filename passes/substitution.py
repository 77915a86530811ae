"""
Puts values in the place of binders, as a call by value does: each is evaluated once, before the
body and in the state at that point.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended, holder_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, effects_of, expression_of, tree
from choreo_dialect.support.names import name_of


def may_fail(value: SSAValue) -> bool:
    return bool(effects_of(value) & pvl.FAILS)


def is_total(value: SSAValue) -> bool:
    """Whether it is always defined, and the same in every heap."""
    return not effects_of(value) & ~pvl.READS_LOCAL


def defined(b: Builder, value: SSAValue) -> SSAValue:
    """`(\\let T v = value; true)`, which only demands that `value` can be evaluated."""
    return b.let("defined", holder_of(value.type), value, lambda _: b.boolean(True))


def always_evaluates(body: SSAValue, binder: SSAValue) -> bool:
    pending = [body]
    while pending:
        if (value := pending.pop()) is binder:
            return True
        if (op := expression_of(value)) is not None:
            pending += op.operands
            if isinstance(op, pvl.AssertingOp | pvl.LetOp):
                pending.append(pvl.yielded(op.body))
    return False


def changes_heap(op: pvl.Expression) -> bool:
    """Whether a part of `op` is evaluated in another heap, or an earlier one."""
    return isinstance(op, pvl.OldOp | pvl.UnfoldingOp)


def depends_on_heap(symbols: Symbols, value: SSAValue) -> bool:
    return bool(effects_of(value) & pvl.READS_HEAP) and any(
        symbols.touches_heap(op) or isinstance(op, pvl.CommittedOp) for op in tree(value)
    )


def _may_write_out(
    symbols: Symbols, binder: SSAValue, value: SSAValue, body: Sequence[SSAValue]
) -> bool:
    """Whether `body` means the same, and is defined as often, with `value` at each use."""
    if (may_fail(value) or pvl.narrows(value.type, binder.type)) and not any(
        always_evaluates(part, binder) for part in body
    ):
        return False
    return not depends_on_heap(symbols, value) or not any(
        changes_heap(op) and depends_on(op.results[0], binder) for part in body for op in tree(part)
    )


def by_value(
    b: Builder,
    symbols: Symbols,
    arguments: Mapping[SSAValue, SSAValue],
    body: Sequence[SSAValue],
    build: Callable[[Substitution], SSAValue],
    copy: Callable[[SSAValue], SSAValue],
) -> SSAValue:
    """
    What `build` makes of `body`, given what stands for each parameter: the argument itself where
    that changes nothing, and otherwise a `\\let`. `copy` builds an argument.
    """
    mutates = any(effects_of(value) & pvl.MUTATES for value in arguments.values())
    names: dict[SSAValue, SSAValue | Thunk] = {}
    bound: list[SSAValue] = []
    for formal, value in arguments.items():
        if not mutates and _may_write_out(symbols, formal, value, body):
            names[formal] = partial(copy, value)
        else:
            bound.append(formal)

    def bind(position: int) -> SSAValue:
        if position == len(bound):
            return build(names)
        formal = bound[position]

        def rest(binder: SSAValue) -> SSAValue:
            names[formal] = binder
            return bind(position + 1)

        name = name_of(formal)
        return b.let("self" if name == "this" else name, formal.type, copy(arguments[formal]), rest)

    return bind(0)


def inside_callee(copier: Copier, symbols: Symbols, op: pvl.ApplyOp, build: Thunk) -> SSAValue:
    """Run `build` on the definition that `op` inlines, with the copier passing the arguments."""
    outer = copier.substitution

    def under(names: Substitution, build: Thunk) -> SSAValue:
        previous, copier.substitution = copier.substitution, extended(names, {})
        try:
            return build()
        finally:
            copier.substitution = previous

    def argument(value: SSAValue) -> SSAValue:
        return under(outer, partial(copier.value, value))

    def body(names: Substitution) -> SSAValue:
        return under(names, build)

    # The copier may rewrite the definition, so only a total argument is written out in it.
    return by_value(copier.b, symbols, symbols.bindings(op), (), body, argument)
