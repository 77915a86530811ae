"""
Spells declarations so that VerCors finds the callee that we mean. It has no `static`, and it
takes the first overload that fits where we take the most specific.
"""

from collections import defaultdict
from collections.abc import Sequence

from xdsl.ir import Attribute, Operation

from choreo_dialect import chor, pvl
from choreo_dialect.emit.pvl.reserved import RESERVED
from choreo_dialect.ir.symbols import Invocation, Symbols
from choreo_dialect.ir.trees import ancestors, walk
from choreo_dialect.support.names import NameSupply


def is_static(op: Operation) -> bool:
    return isinstance(op, pvl.CallableOp) and op.static is not None and op.container is not None


def _coerces(source: Attribute, target: Attribute) -> bool:
    """VerCors also converts the elements of a collection."""
    if isinstance(source, pvl.SeqType | pvl.SetType) and type(source) is type(target):
        return _coerces(source.element, pvl.element_of(target))
    return pvl.assignable(source, target)


def _types(callable: pvl.CallableOp) -> list[Attribute]:
    return [parameter.type for parameter in callable.parameters]


def _fits(types: Sequence[Attribute], callable: pvl.CallableOp) -> bool:
    wanted = _types(callable)
    return len(types) == len(wanted) and all(map(_coerces, types, wanted))


class Callees:
    """By default every declaration is spelled as in the source, which suits a message."""

    def __init__(self) -> None:
        self.names: dict[pvl.CallableOp, str] = {}
        """The new names. A static member has one, and is printed as a global."""
        self.padding: dict[pvl.CallableOp, int] = {}
        """A constructor has no name to change, so unused parameters tell it from the others."""


def unambiguous_callees(module: Operation, symbols: Symbols) -> Callees:
    declarations = symbols.declarations()
    supply = NameSupply(RESERVED | {op.source_name for op in declarations})
    overloads, callees = _Overloads(symbols), Callees()
    mistaken = {
        symbols.callee(op)
        for op in walk(module)
        if isinstance(op, Invocation) and overloads.may_be_mistaken(op)
    }
    longest = {
        owner: max(len(op.parameters) for op in group)
        for (owner, name), group in overloads.groups.items()
        if name is None
    }
    for op in declarations:
        if not isinstance(op, pvl.CallableOp):
            continue
        if is_static(op):
            callees.names[op] = supply.fresh(op.qualified_name.replace(".", "_"))
        elif op in mistaken and isinstance(op, pvl.ConstructorOp):
            longest[op.container] += 1
            callees.padding[op] = longest[op.container] - len(op.parameters)
        elif op in mistaken:
            callees.names[op] = supply.fresh(op.source_name)
    return callees


def _name(op: pvl.CallableOp) -> str | None:
    return None if isinstance(op, pvl.ConstructorOp) else op.source_name


class _Overloads:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.groups = defaultdict[tuple[Operation | None, str | None], list[pvl.CallableOp]](list)
        """The callables of each container and name, in the order in which they are printed."""
        for op in symbols.declarations():
            if isinstance(op, pvl.CallableOp) and not (is_static(op) or isinstance(op, pvl.RunOp)):
                self.groups[op.container, _name(op)].append(op)

    def may_be_mistaken(self, call: Invocation) -> bool:
        """Whether VerCors, or our own reader, could find another callee for the printed call."""
        callee = self.symbols.callee(call)
        if is_static(callee):
            return False
        group = self.groups[callee.container, _name(callee)]
        # A member of what is around the call comes before a global.
        around = None if callee.container else _container_around(call)
        members = self.groups.get((around, _name(callee)), []) if around else []
        if len(group) == 1 and not members:
            return False
        actual = self.symbols.bindings(call)
        types = [actual[parameter].type for parameter in callee.parameters]
        first, *later = [other for other in (*members, *group) if _fits(types, other)]
        if first is not callee:
            return True
        # A pass may have left arguments for which the callee is no longer the most specific.
        return types != _types(callee) and any(
            _fits(_types(other), callee) or not _fits(_types(callee), other) for other in later
        )


def _container_around(op: Operation) -> Operation | None:
    for outer in ancestors(op):
        if is_static(outer):
            return None
        if isinstance(outer, pvl.ContainerOp | chor.ChoreographyOp):
            return outer
    return None
