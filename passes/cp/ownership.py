"""
The declarations that encode who owns a permission.

Beside each real permission, an endpoint holds the same amount of a marker: an abstract
predicate of the owner and the location. Reads and writes demand both.

An owner is a value of a data type, `Owner.nodes(i)`, and not the object `nodes[i]`. A marker
with two members of one family in it would send the prover from each member to the next.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

from xdsl.ir import Attribute, BlockArgument, Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Binder, Builder, Thunk
from choreo_dialect.ir.families import index_binders
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_dialect.support.names import NameSupply, identifier, name_of, symbol_for
from choreo_passes.endpoints import stands_for

Fill = Callable[[Builder, pvl.CallableOp], None]
PROTOCOL = "pvl.protocol"
"""The attribute that names the choreography of a method, if that gave several."""


class Subject(NamedTuple):
    """What a generated declaration is about: a field, array cells, a callable or a token."""

    key: object
    name: str
    origin: str
    binders: Sequence[Binder]
    source: Operation


def identity_of(sort: SSAValue) -> object:
    """The methods that come from one choreography take each sort at the same position."""
    if isinstance(sort, BlockArgument) and (method := sort.block.parent_op()) is not None:
        return method.attributes.get(PROTOCOL, method), sort.index
    return sort


def lock_taken_by(symbols: Symbols, callee: pvl.CallableOp) -> Operation | None:
    """Where a callee can take permissions from a lock. Those have no owner."""
    steps = (op for reached in symbols.reachable([callee]) for op in walk(reached))
    locks = (op for op in steps if isinstance(op, pvl.LockOp | pvl.WaitOp))
    return next((op for op in locks if symbols.class_of(op.subject.type).lock_invariants), None)


class Ownership:
    """Makes each declaration when it is first needed."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.declarations: dict[object, pvl.CallableOp] = {}
        self.lock_taken_by = cache(partial(lock_taken_by, symbols))
        self._adt: pvl.AdtOp | None = None
        self._members = NameSupply()
        self._functions: dict[object, pvl.FunctionOp] = {}

    def generated(self) -> list[Operation]:
        return [*([self._adt] if self._adt else []), *self.declarations.values()]

    def _data_type(self, source: Operation) -> pvl.AdtOp:
        if self._adt is None:
            self._adt = Builder(source.location).declare(pvl.AdtOp, self.symbols.fresh("Owner"))
            stands_for(self._adt, "the endpoints")
            self.symbols.index(self._adt)
        return self._adt

    def _function(
        self, adt: pvl.AdtOp, key: object, name: str, binders: list[Binder], result: Attribute
    ) -> pvl.FunctionOp:
        if key not in self._functions:
            symbol = symbol_for(self._members.fresh(name))
            op = Builder(adt.location).declare(pvl.FunctionOp, symbol, binders, result_type=result)
            adt.content.block.add_op(op)
            self.symbols.index(op)
            self._functions[key] = op
        return self._functions[key]

    def owner(self, target: chor.ConfinedOp) -> pvl.FunctionOp:
        """The function that gives the owner for an endpoint, or for an index in a family."""
        key = identity_of(target.sort)
        if key in self._functions:
            return self._functions[key]
        adt, b = self._data_type(target), Builder(target.location)
        type, number = pvl.AdtType(adt.reference()), len(self._functions)
        binders = index_binders(len(target.indices))
        made = self._function(adt, key, name_of(target.sort), binders, type)

        def axiom(*indices: SSAValue) -> SSAValue:
            def has(inverse: str, value: Thunk, is_trigger: bool = False) -> SSAValue:
                owner = b.apply(made, *indices)
                if is_trigger:
                    owner = b.value(pvl.TriggerOp, type, [owner])
                return b.eq(b.apply(self._inverse(adt, inverse, type), owner), value())

            facts = [partial(has, "sort", partial(b.integer, number), bool(indices))]
            for n, index in enumerate(indices):
                facts.append(
                    partial(has, f"index{n + 1}" if n else "index", partial(b.copy, index))
                )
            return b.all(facts)

        with b.into(adt.content.block):
            b.formula(
                pvl.AxiomOp,
                (lambda: b.quantifier(pvl.ForallOp, axiom, *binders)) if binders else axiom,
            )
        return made

    def _inverse(self, adt: pvl.AdtOp, name: str, type: Attribute) -> pvl.FunctionOp:
        return self._function(adt, name, name, [("owner", type)], pvl.INT)

    def subject(self, op: Operation) -> Subject:
        """The subject whose arguments are the operands of `op`."""
        if isinstance(op, pvl.FieldOfOp):
            field = self.symbols.field(op)
            name = field.source_name
            return Subject(
                field, name, f"the field `{name}`", [("object", op.receiver.type)], field
            )
        if isinstance(op, pvl.CellOp):
            name = identifier(pvl.spell(op.result.type.element)) + "_cell"
            binders = [("array", op.array.type), ("index", pvl.INT)]
            return Subject(op.array.type, name, "the array cell", binders, op)
        if isinstance(op, pvl.InvocationOp):
            callee = self.symbols.callee(op)
            binders = [("self" if f is callee.this else name_of(f), f.type) for f in callee.formals]
            name = callee.source_name
            if isinstance(op, pvl.NewOp):
                name = pvl.spell(op.result.type)
            return Subject(callee, name, f"`{name}`", binders, callee)
        name, type = op.name.removeprefix("pvl."), op.operands[0].type
        return Subject((name, type), name, f"`{name}`", [("object", type)], op)

    def declare(
        self,
        template: str,
        kind: type[pvl.CallableOp],
        subject: Subject,
        fill: Fill | None = None,
        **properties: Attribute,
    ) -> pvl.CallableOp:
        """The declaration named after `template`, whose first parameter is the owner."""
        key = (template, subject.key)
        if key not in self.declarations:
            b = Builder(subject.source.location)
            symbol = self.symbols.fresh(template.replace("{}", subject.name))
            owner = pvl.AdtType(self._data_type(subject.source).reference())
            op = b.declare(kind, symbol, [("owner", owner), *subject.binders], **properties)
            stands_for(op, subject.origin)
            self.symbols.index(op)
            self.declarations[key] = op
            if fill is not None:
                with b.into(op.block):
                    fill(b, op)
        return self.declarations[key]

    def existing(self, use: pvl.ApplyOp) -> pvl.CallableOp:
        """A function that gives back the object that `use` is applied to, if it is not `null`."""
        type = use.arguments[0].type
        if (key := ("existing", type)) not in self.declarations:
            b, symbol = Builder(use.location), self.symbols.fresh(f"existing_{pvl.spell(type)}")
            op = b.declare(pvl.FunctionOp, symbol, [("object", type)], result_type=type)
            stands_for(op, "the object")
            self.symbols.index(op)
            with b.into(op.block):
                b.formula(pvl.RequiresOp, lambda: b.non_null(op.block.args[0]), blame="null")
                b.formula(pvl.DefinitionOp, lambda: op.block.args[0])
            self.declarations[key] = op
        return self.declarations[key]

    def marker(self, op: Operation) -> pvl.CallableOp:
        """The marker of a heap place, a predicate instance or a token."""
        return self.declare("owns_{}", pvl.PredicateOp, self.subject(op))

    def reader(self, place: pvl.HeapPlaceOp) -> pvl.CallableOp:
        """A function that reads a place, and needs some permission of the owner's to it."""

        def fill(b: Builder, op: pvl.CallableOp) -> None:
            who, *arguments = op.block.args

            def location() -> SSAValue:
                return b.value(type(place), place.result.type, arguments, (), **place.properties)

            if isinstance(place, pvl.CellOp):
                array, index = arguments
                b.formula(pvl.RequiresOp, lambda: b.non_null(array), blame="null")
                b.formula(
                    pvl.RequiresOp,
                    lambda: b.between(lambda: b.integer(0), index, lambda: b.length(array)),
                    blame="out-of-bounds",
                )
            marker = self.marker(place)
            b.formula(pvl.RequiresOp, lambda: b.perm(location(), b.wildcard()))
            b.formula(
                pvl.RequiresOp, lambda: b.scale(b.wildcard(), b.apply(marker, who, *arguments))
            )
            b.formula(pvl.DefinitionOp, lambda: b.read(location()))

        subject, result = self.subject(place), place.result.type.element
        return self.declare("read_{}", pvl.FunctionOp, subject, fill, result_type=result)
