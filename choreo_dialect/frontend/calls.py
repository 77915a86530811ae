"""Builds the IR of calls: to methods, functions, predicates, constructors and built-ins."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.frontend import ast, data, order
from choreo_dialect.frontend.generics import instances_for
from choreo_dialect.frontend.scopes import (
    Namespace,
    already_reported,
    choose_overload,
    duplicate,
    unknown,
    unknown_word,
)
from choreo_dialect.frontend.typecheck import expect, expect_kind
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.ir.builder import Thunk
from choreo_dialect.support.names import name_of

if TYPE_CHECKING:
    from choreo_dialect.frontend.expressions import Expressions


def value_of_call(e: Expressions, node: ast.Call, receiver: SSAValue | None = None) -> SSAValue:
    result = call(e, node, receiver)
    if isinstance(result, SSAValue):
        return result
    raise error("type", node.at, f"wrong type: `{node.word.text}` returns no value")


def unless_null(e: Expressions, node: ast.UnlessNull) -> SSAValue:
    """`x?.p()` is `x != null ==> x.p()`."""
    b, part = e.b, e.part(node.receiver)
    expect_kind(node.receiver, pvl.yielded(part), pvl.RefType, "an object")
    plain = ast.Call(node.at, node.receiver, node.word, node.arguments, [])

    def build(receiver: Thunk) -> SSAValue:
        def applied() -> SSAValue:
            return expect(node, value_of_call(e, plain, receiver()), pvl.RESOURCE)

        return b.implies(b.non_null(receiver()), applied)

    return order.once(b, part, build)


def refuse_unless_null(instance: ast.Expr) -> None:
    """Where one predicate instance is needed, an implication will not do."""
    while isinstance(instance, ast.Operator) and instance.symbol == "scale":
        instance = instance.operands[1]
    if isinstance(instance, ast.UnlessNull):
        feature = "`?.` where a predicate is folded, unfolded or given an amount"
        raise unsupported(instance.at, feature, "test for `null` first, and use `.`")


def call(
    e: Expressions, node: ast.Call, receiver: SSAValue | None = None
) -> SSAValue | pvl.InvocationOp:
    """The result, or the call itself if it has none. `receiver` is the object, if it is built."""
    word = node.word
    space = _static_receiver(e, node.receiver)
    if node.receiver is None:
        spaces = [space for space in (e.owner, e.program.globals) if space is not None]
        shadowed = any(word.text in s.unquoted and word.text in s.callables for s in spaces)
        if word.text in _BUILTINS and not word.quoted and not shadowed:
            return _builtin(e, node)
    elif space is not None:
        spaces = [space]
    else:
        start, receiver = len(e.b.ops), receiver or e.value(node.receiver)
        if isinstance(receiver.type, pvl.Composite):
            return data.method(e, node, receiver, start)
        space = e.program.members(receiver.type)
        if space is None:
            raise unknown(f"method of {pvl.spell(receiver.type)}", word, [])
        spaces = [space]

    arguments = e.values(node.arguments)
    found = [group for s in spaces if (group := _candidates(e, s, node, arguments))]
    if any(word.text in s.broken for s in spaces):
        raise already_reported()
    if not found and any(word.text in s.generics or word.text in s.callables for s in spaces):
        message = f"`{word.text}` does not take these type arguments and arguments"
        help = f"a generic one needs its types if they do not show: `{word.text}<int>(...)`"
        raise error("no-overload", word.at, message, help=help)
    if not found:
        known = [name for s in spaces for name in (*s.callables, *s.generics)]
        if space is not None:
            raise space.missing("method", word, known)
        raise unknown_word("function or method", word, [*known, *_BUILTINS])
    # A member hides a global of its name only if it could take the call.
    fitting = [group for group in found if any(_takes(c, arguments) for c in group)]
    callee = choose_overload(word, (fitting or found)[0], [a.type for a in arguments])
    arguments = passed(e, callee, arguments)
    if callee.this is not None:
        if receiver is None and node.receiver is not None:
            raise error("misplaced", word.at, f"`{word.text}` is not static: it needs an object")
        arguments.insert(0, receiver or e.receiver(word))
    elif receiver is not None:
        assert space is not None and space.op is not None
        help = f"write `{space.op.source_name}.{word.text}(...)`"
        raise error("misplaced", word.at, f"`{word.text}` is static: it takes no object", help=help)
    op = e.b.invoke(callee, [*arguments, *_ghost_arguments(e, node, callee)])
    return op.results[0] if op.results else op


def _candidates(
    e: Expressions, space: Namespace, node: ast.Call, arguments: list[SSAValue]
) -> list[pvl.CallableOp]:
    """A plain callable that fits comes before a generic one."""
    plain = [] if node.types else space.callables.get(node.word.text, [])
    if any(_takes(callee, arguments) for callee in plain):
        return plain
    return [*plain, *instances_for(e.program, space, node, [a.type for a in arguments])]


def passed(e: Expressions, callee: pvl.CallableOp, arguments: list[SSAValue]) -> list[SSAValue]:
    pairs = zip(arguments, callee.parameters, strict=True)
    return [data.converted(e.b, argument, parameter.type) for argument, parameter in pairs]


def _takes(callee: pvl.CallableOp, arguments: list[SSAValue]) -> bool:
    return len(callee.parameters) == len(arguments) and all(
        pvl.assignable(argument.type, parameter.type)
        for argument, parameter in zip(arguments, callee.parameters, strict=True)
    )


def _static_receiver(e: Expressions, node: ast.Expr | None) -> Namespace | None:
    if isinstance(node, ast.Name) and not e.is_declared(node.word):
        return None if e.means_constant(node.word) else e.program.types.get(node.word.text)
    return None


def new(e: Expressions, node: ast.New) -> SSAValue:
    space = e.program.members(e.program.type(node.type))
    arguments = e.values(node.arguments)
    if space is None:
        raise error("type", node.type.at, f"wrong type: `{node.type.name.text}` is not a class")
    if "constructor" in space.broken:
        raise already_reported()
    callee = choose_overload(node.type.name, space.constructors, [a.type for a in arguments])
    return e.b.apply(callee, *passed(e, callee, arguments), *_ghost_arguments(e, node, callee))


def _ghost_arguments(
    e: Expressions, node: ast.Call | ast.New, callee: pvl.CallableOp
) -> list[SSAValue]:
    """The operands for the callee's `given` and `yields` parameters."""
    formals = {"given": callee.given, "yields": callee.yields}
    actuals: dict[SSAValue, ast.Expr] = {}
    for ghosts in node.ghosts:
        by_name = {name_of(formal): formal for formal in formals[ghosts.keyword]}
        for word, value in ghosts.pairs:
            if ghosts.keyword == "yields":
                if not isinstance(value, ast.Name):
                    raise error("syntax", value.at, "expected the name of a `yields` parameter")
                word, value = value.word, ast.Name(word.at, word)
            if word.text in e.program.refused_ghosts.get(callee, ()):
                raise already_reported()
            if word.text not in by_name:
                declared = note(callee, f"`{callee.source_name}` is declared here")
                raise unknown(f"`{ghosts.keyword}` parameter", word, by_name, declared)
            if first := actuals.get(by_name[word.text]):
                raise duplicate(word, first.at)
            actuals[by_name[word.text]] = value
    for formal in callee.given:
        if formal not in actuals:
            raise error(
                "no-overload",
                node.at,
                f"the `given` parameter `{name_of(formal)}` has no value",
                note(callee, f"`{callee.source_name}` is declared here"),
                help=f"add `given {{ {name_of(formal)} = ... }}`",
            )
    operands = _given_arguments(e, node, callee, actuals)
    for formal in callee.yields if any(formal in actuals for formal in callee.yields) else ():
        type = pvl.element_of(formal.type)
        if formal not in actuals:
            operands.append(_unused_variable(e, name_of(formal), type))
            continue
        place = e.place(actuals[formal])
        if place.type != formal.type or isinstance(place.owner, pvl.HeapPlaceOp):
            message = f"wrong type: expected a local variable of type {pvl.spell(type)}"
            raise error("type", actuals[formal].at, message)
        operands.append(place)
    return operands


def _given_arguments(
    e: Expressions, node: ast.Expr, callee: pvl.CallableOp, actuals: dict[SSAValue, ast.Expr]
) -> list[SSAValue]:
    """They are evaluated in the order written, and passed in the order declared."""
    written = [formal for formal in actuals if formal in callee.given]
    parts = [e.part(actuals[formal], formal.type) for formal in written]
    used = [written.index(formal) for formal in callee.given]
    first = order.must_go_first(parts, used)
    if first and not e.has_variables:
        # A `let` could not hold the call: it may have no value, and must stay the statement.
        feature = "`given` arguments that call a method and are out of order, in a choreography"
        raise unsupported(node.at, feature, "write them in the order of their declarations")
    values = {n: e.b.inline(parts[n]) for n in dict.fromkeys([*first, *used])}
    return [values[n] for n in used]


def _unused_variable(e: Expressions, name: str, type: pvl.DataType) -> SSAValue:
    """A place for a result that the caller does not ask for, declared before the statement."""
    variable = e.b.var(name, type)
    e.spare_variables.append(e.b.ops.pop())
    return variable


# Built-ins


def _builtin(e: Expressions, node: ast.Call) -> SSAValue:
    count, build = _BUILTINS[node.word.text]
    data.expect_count(node, count)
    return build(e, *node.arguments)


def _permission(e: Expressions, subject: ast.Expr, amount: Thunk) -> SSAValue:
    b, outer = e.b, subject
    refuse_unless_null(subject)
    while outer := ast.left_part(outer):
        if isinstance(outer, ast.Operator) and outer.symbol == "[*]":
            raise unsupported(outer.at, "`[*]` before the end of a location", "use `\\forall*`")
    if isinstance(subject, ast.Operator) and subject.symbol == "[*]":
        inner = subject.operands[0]

        def array() -> SSAValue:
            return expect_kind(inner, e.value(inner), pvl.ArrayType, "an array")

        return b.forall(
            "i",
            lambda: b.integer(0),
            lambda: b.length(array()),
            lambda i: b.perm(b.cell(array(), i), amount()),
        )
    marked = False
    while isinstance(subject, ast.Operator) and subject.symbol == "{:":
        subject, marked = subject.operands[0], True
    place = e.place_or_value(subject)
    if isinstance(place.owner, pvl.HeapPlaceOp):
        permission = b.perm(place, amount())
        # On a permission, the mark is about its location.
        return b.value(pvl.TriggerOp, pvl.RESOURCE, [permission]) if marked else permission
    if isinstance(place.owner, pvl.ApplyOp) and place.type == pvl.RESOURCE:
        return b.scale(amount(), place)
    message = "wrong type: a permission is to a field, an array cell or a predicate"
    raise error("type", ast.start(subject), message)


def _points_to(e: Expressions, place: ast.Expr, amount: ast.Expr, value: ast.Expr) -> SSAValue:
    permission = _permission(e, place, lambda: e.amount(amount))
    return e.b.and_(permission, lambda: e.value(ast.Operator(value.at, "==", [place, value])))


def _array_of(e: Expressions, array: ast.Expr, length: ast.Expr) -> SSAValue:
    b, part = e.b, e.part(array)
    expect_kind(array, pvl.yielded(part), pvl.ArrayType, "an array")

    def build(value: Thunk) -> SSAValue:
        present = b.non_null(value())
        return b.and_(present, lambda: b.eq(b.length(value()), e.typed(length, pvl.INT)))

    return order.once(b, part, build)


def _state(kind: type[pvl.StateOp]) -> Callable[[Expressions, ast.Expr], SSAValue]:
    def build(e: Expressions, subject: ast.Expr) -> SSAValue:
        value = expect_kind(subject, e.value(subject), pvl.RefType, "an object")
        return e.b.value(kind, pvl.BOOL if kind is pvl.CommittedOp else pvl.RESOURCE, [value])

    return build


def _perm(e: Expressions, subject: ast.Expr, amount: ast.Expr) -> SSAValue:
    return _permission(e, subject, lambda: e.amount(amount))


def _value(e: Expressions, subject: ast.Expr) -> SSAValue:
    return _permission(e, subject, e.b.wildcard)


_BUILTINS: dict[str, tuple[int, Callable[..., SSAValue]]] = {
    "Perm": (2, _perm),
    "Value": (1, _value),
    "Some": (1, data.some),
    "PointsTo": (3, _points_to),
    "\\array": (2, _array_of),
    "committed": (1, _state(pvl.CommittedOp)),
    "held": (1, _state(pvl.HeldOp)),
    "idle": (1, _state(pvl.IdleOp)),
    "running": (1, _state(pvl.RunningOp)),
}
