"""
The declarations that encode who owns a permission.

Beside each real permission, an endpoint holds the same amount of a marker: an abstract
predicate of the owner and the location. Reads and writes demand both.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Binder, Builder
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.names import identifier, name_of
from choreo_passes.endpoints import stands_for

Fill = Callable[[Builder, pvl.CallableOp], None]


class Subject(NamedTuple):
    """What a generated declaration is about: a field, array cells, a callable or a token."""

    key: object
    name: str
    origin: str
    binders: Sequence[Binder]
    source: Operation


class Ownership:
    """Makes each declaration when it is first needed, once for each class of owner."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.declarations: dict[object, pvl.CallableOp] = {}
        self.locks: dict[pvl.CallableOp, Operation | None] = {}

    def subject(self, op: Operation) -> Subject:
        """The subject whose arguments are the operands of `op`."""
        if isinstance(op, pvl.FieldOfOp):
            field = self.symbols.field(op)
            name = field.source_name
            return Subject(field, name, f"the field `{name}`", [("object", op.receiver.type)], field)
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
        owner: Attribute,
        subject: Subject,
        fill: Fill | None = None,
        **properties: Attribute,
    ) -> pvl.CallableOp:
        """The declaration named after `template`, whose first parameter is the owner."""
        key = (template, owner, subject.key)
        if key not in self.declarations:
            b = Builder(subject.source.location)
            symbol = self.symbols.fresh(template.replace("{}", subject.name))
            op = b.declare(kind, symbol, [("owner", owner), *subject.binders], **properties)
            stands_for(op, subject.origin)
            self.symbols.index(op)
            self.declarations[key] = op
            if fill is not None:
                with b.into(op.block):
                    fill(b, op)
        return self.declarations[key]

    def marker(self, owner: Attribute, op: Operation) -> pvl.CallableOp:
        """The marker of a heap place, a predicate instance or a token."""
        return self.declare("owns_{}", pvl.PredicateOp, owner, self.subject(op))

    def reader(self, owner: Attribute, place: pvl.HeapPlaceOp) -> pvl.CallableOp:
        """A function that reads a place, and needs some permission of the owner's to it."""

        def fill(b: Builder, op: pvl.CallableOp) -> None:
            who, *arguments = op.block.args

            def location() -> SSAValue:
                return b.value(type(place), place.result.type, arguments, **place.properties)

            if isinstance(place, pvl.CellOp):
                array, index = arguments
                b.formula(pvl.RequiresOp, lambda: b.non_null(array))
                b.formula(
                    pvl.RequiresOp,
                    lambda: b.between(lambda: b.integer(0), index, lambda: b.length(array)),
                    blame="out-of-bounds",
                )
            marker = self.marker(owner, place)
            b.formula(pvl.RequiresOp, lambda: b.perm(location(), b.wildcard()))
            b.formula(pvl.RequiresOp, lambda: b.scale(b.wildcard(), b.apply(marker, who, *arguments)))
            b.formula(pvl.DefinitionOp, lambda: b.read(location()))

        subject, result = self.subject(place), place.result.type.element
        return self.declare("read_{}", pvl.FunctionOp, owner, subject, fill, result_type=result)
