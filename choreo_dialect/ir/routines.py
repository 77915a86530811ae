"""The methods of a choreography: which call which, and who acts in them."""

from collections.abc import Iterator

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import text_attribute
from choreo_dialect.ir.formulas import acts, as_mention
from choreo_dialect.ir.trees import walk
from choreo_dialect.pvl.references import lookup, module_of
from choreo_dialect.support.names import name_of_symbol


def declaration_of(binder: SSAValue) -> Operation | None:
    """The operation that has a binder as its result, or as an argument of a region."""
    owner = binder.owner
    return owner if isinstance(owner, Operation) else owner.parent_op()


def method_of(call: chor.CallOp) -> chor.MethodOp:
    module = module_of(call)
    assert module is not None and isinstance(method := lookup(module, call.callee), chor.MethodOp)
    return method


def title_of(method: pvl.CallableOp) -> str:
    """The user's name for a method, or for the one that it is a copy of."""
    return name_of_symbol(text_attribute(method, sorts.STANDS_FOR) or method.sym_name.data)


def calls_in(routine: Operation) -> Iterator[chor.CallOp]:
    return (op for op in walk(routine) if isinstance(op, chor.CallOp))


def methods_reached(routine: Operation) -> list[chor.MethodOp]:
    """The methods that it calls, directly or not."""
    pending, found = [routine], dict[chor.MethodOp, None]()
    while pending:
        for method in map(method_of, calls_in(pending.pop())):
            if method not in found:
                found[method] = None
                pending.append(method)
    return list(found)


def is_recursive(method: chor.MethodOp) -> bool:
    return method in methods_reached(method)


def acting_sorts(start: chor.CallOp | chor.MethodOp) -> list[SSAValue]:
    """
    The sorts that act in a call or a method, and in all that it calls, in the order declared.
    Roles that the start leaves open come last.
    """
    found: dict[SSAValue, None] = {}
    pending: list[tuple[Operation, dict[SSAValue, SSAValue]]] = [(start, {})]
    seen = set[object]()
    while pending:
        routine, cast = pending.pop()
        for op in walk(routine):
            found |= dict.fromkeys(cast.get(target.sort, target.sort) for target in acts(op))
            if isinstance(op, chor.CallOp):
                method, inner = method_of(op), dict[SSAValue, SSAValue]()
                for role in method.roles:
                    assert (mention := as_mention(op.arguments[role.index])) is not None
                    inner[role] = cast.get(mention.sort, mention.sort)
                if (key := (method, *inner.values())) not in seen:
                    seen.add(key)
                    pending.append((method, inner))
    choreography = (start if isinstance(start, chor.MethodOp) else method_of(start)).parent_op()
    assert isinstance(choreography, chor.ChoreographyOp)
    declared = [sort.value for sort in choreography.sorts if sort.value in found]
    return [*declared, *filter(sorts.is_role, found)]
