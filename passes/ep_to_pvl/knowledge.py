"""What every part of a lowered system may rely on, and the classes that hold shared values."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import Attribute, SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Binder, Builder, Substitution, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import free_binders
from choreo_dialect.support.names import NameSupply, symbol_for
from choreo_passes.endpoints import Identities, constant_facts


class Knowledge:
    def __init__(self, system: ep.SystemOp, symbols: Symbols) -> None:
        self.system = system
        self.symbols = symbols
        self.identities = Identities(symbols, system.sorts)
        # Each program asks for these, and the system grows with their number.
        self.methods = system.methods
        self.has_postcondition = bool(system.postconditions)
        self._facts = constant_facts(symbols, system)
        results = [result for op in system.block.ops for result in op.results]
        self._order: dict[SSAValue, int] = {
            value: n for n, value in enumerate([*system.parameters, *results])
        }

    def shared(self, used: Iterable[SSAValue]) -> list[SSAValue]:
        """All parameters, and the endpoints and channels among `used`, in the system's order."""
        pending, found = [*self.system.parameters, *used], set[SSAValue]()
        while pending:
            if (value := pending.pop()) in self._order and value not in found:
                found.add(value)
                # What is known of a family involves its size, which may be an earlier one's.
                if isinstance(family := value.owner, sorts.FamilyBase):
                    pending += [binder for size in family.sizes for binder in free_binders(size)]
        return sorted(found, key=self._order.__getitem__)

    def facts(self, b: Builder, values: Sequence[SSAValue], names: Substitution) -> list[Thunk]:
        """What is always true of the parameters, and of the endpoints among `values`."""
        declarations = filter(None, map(sorts.sort_of, values))
        return [
            *(partial(b.copy, fact, names) for fact in self._facts),
            *(partial(self.identities.facts, b, sort, names) for sort in declarations),
        ]


class Record:
    """A generated class that keeps some values in final fields, which its constructor fills."""

    def __init__(
        self, b: Builder, symbols: Symbols, name: str, kept: dict[SSAValue, Attribute]
    ) -> None:
        self.b = b
        self.symbols = symbols
        self.op = b.declare(pvl.ClassOp, symbols.fresh(name))
        self.type = self.op.type
        self._names = NameSupply(["constructor", "run", "readValue", "writeValue"])
        self.fields = {
            v: self.field(sorts.title_of(v), type, final=UnitAttr()) for v, type in kept.items()
        }

    def field(self, name: str, type: Attribute, **flags: Attribute) -> pvl.FieldOp:
        symbol = StringAttr(symbol_for(self._names.fresh(name)))
        with self.b.into(self.op.content.block):
            return self.b.op(pvl.FieldOp, (), (), (), sym_name=symbol, type=type, **flags)

    def member(
        self,
        kind: type[pvl.CallableOp],
        name: str,
        binders: Sequence[Binder] = (),
        **properties: Attribute,
    ) -> pvl.CallableOp:
        if kind is pvl.PredicateOp:
            name = self._names.fresh(name)
        op = self.b.declare(kind, symbol_for(name), [("this", self.type), *binders], **properties)
        self.op.content.block.add_op(op)
        return op

    def reads(self, b: Builder, this: Thunk) -> dict[SSAValue, SSAValue | Thunk]:
        """Each kept value as a read of its field."""
        return {v: lambda f=f: b.read(b.field(this(), f)) for v, f in self.fields.items()}

    def holds(self, b: Builder, this: Thunk, names: Substitution) -> list[Thunk]:
        """Each field equals its value."""
        return [
            lambda v=v, f=f: b.eq(b.read(b.field(this(), f)), b.copy(v, names))
            for v, f in self.fields.items()
        ]

    def constructor(
        self, ready: Callable[[SSAValue], SSAValue], finish: Callable[[SSAValue], object]
    ) -> pvl.CallableOp:
        """It ensures `ready` of the object, and ends with the statements of `finish`."""
        b, binders = self.b, [(f.source_name, f.type) for f in self.fields.values()]
        op = self.member(pvl.ConstructorOp, "constructor", binders)
        this, *arguments = op.block.args
        names = dict(zip(self.fields, arguments, strict=True))

        def body() -> None:
            for value, field in self.fields.items():
                b.write(b.field(this, field), names[value])
            finish(this)

        with b.into(op.block):
            b.formula(pvl.EnsuresOp, lambda: ready(this))
            b.formula(pvl.EnsuresOp, lambda: b.all(self.holds(b, lambda: this, names)))
            b.body(body)
        return op
