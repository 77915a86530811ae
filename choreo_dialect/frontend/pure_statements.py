"""Builds what every endpoint of a choreography works out for itself: variables and `for` loops."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from xdsl.ir import Region, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.expressions import independently
from choreo_dialect.frontend.statements import Statements, ghost_parameters
from choreo_dialect.support.names import set_name

_FOR_HELP = "write `for (int k = a .. b)` or `for (int d = 1; d < N; d = 2 * d)`, or use `while`"


def variable(s: Statements, node: ast.Variable) -> None:
    value = None
    try:
        type = s.program.type(node.type)
        if not node.values:
            message = "a variable of a choreography needs its value here: it is never assigned"
            raise error("chor-statement", node.at, message, help="keep what changes in a field")
        value = s.b.put(chor.LetOp(s.typed(node.values[0], type), type)).result
        set_name(value, node.name.text)
    finally:
        with s.errors:
            s.scopes.declare(node.name, value)


def ranged_for(s: Statements, node: ast.RangedFor) -> None:
    b, (first, last) = s.b, node.counter.values
    _require_int(s, node.counter)
    name = (node.counter.name.text, pvl.INT)

    def below(counter: SSAValue) -> SSAValue:
        return b.lt(counter, s.typed(last, pvl.INT))

    def following(counter: SSAValue) -> SSAValue:
        return b.add(counter, b.integer(1))

    # The counter is not in scope in its own bounds.
    guard, step = partial(b.region, below, name), partial(b.region, following, name)
    _loop(s, node, node.counter.name, first, guard, step)


def stepped_for(s: Statements, node: ast.Loop) -> None:
    match node:
        case ast.Loop(
            start=[ast.Declare(variables=[ast.Variable(values=[first]) as counter])],
            condition=ast.Expr() as test,
            step=[ast.Assign(place=ast.Name(word=word), value=following)],
        ) if word.text == counter.name.text:
            _require_int(s, counter)
        case _:
            message = "a `for` loop in a choreography declares one counter, tests it and steps it"
            raise error("chor-statement", node.at, message, help=_FOR_HELP)
    guard = partial(s.with_name, counter.name, pvl.INT, partial(s.typed, test, pvl.BOOL))
    step = partial(s.with_name, counter.name, pvl.INT, partial(s.typed, following, pvl.INT))
    _loop(s, node, counter.name, first, guard, step)


def _require_int(s: Statements, counter: ast.Variable) -> None:
    if s.program.type(counter.type) != pvl.INT:
        raise error("type", counter.at, "the counter of a `for` loop must be an int")


def _loop(
    s: Statements,
    node: ast.Loop | ast.RangedFor,
    word: ast.Word,
    first: ast.Expr,
    guard: Callable[[], Region],
    step: Callable[[], Region],
) -> None:
    def contract(_: SSAValue) -> None:
        s.loop_contract(node)

    def body(_: SSAValue) -> None:
        s.b.take(s.branch(node.body).block)

    counter = [(word, pvl.INT)]
    start = s.typed(first, pvl.INT)
    with s.scopes.nested():
        for ghost in ghost_parameters(node.contract):
            s.scopes.declare_broken(ghost)
        regions = independently(
            partial(s.scoped, counter, contract), guard, partial(s.scoped, counter, body), step
        )
    s.b.op(chor.ForOp, [start], regions)
