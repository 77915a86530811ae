"""Looks up declarations, and answers questions that follow calls."""

from collections.abc import Iterable, Iterator

from xdsl.dialects.builtin import ModuleOp, SymbolRefAttr
from xdsl.ir import Attribute, Operation, SSAValue
from xdsl.utils.exceptions import VerifyException

from choreo_dialect import chor, ep, pvl
from choreo_dialect.ir.trees import effects_of, tree, walk
from choreo_dialect.support.names import NameSupply, symbol_for

Invocation = pvl.InvocationOp | chor.CallOp | ep.CallOp


def _path(reference: SymbolRefAttr) -> tuple[str, ...]:
    return (reference.root_reference.data, *[r.data for r in reference.nested_references.data])


class Symbols:
    """An index of a module's declarations. xDSL's own lookup is linear in their number."""

    def __init__(self, module: ModuleOp) -> None:
        self.module = module
        self._by_path: dict[tuple[str, ...], pvl.SymbolOp] = {}
        self._uses_heap: dict[Operation, bool] = {}
        self._callees: dict[Operation, list[pvl.CallableOp]] = {}
        self._names = NameSupply()
        for op in module.ops:
            if isinstance(op, pvl.SymbolOp):
                self.index(op)
            elif (foreign := op.get_attr_or_prop("sym_name")) is not None:
                self._names.taken.add(str(getattr(foreign, "data", foreign)))

    def index(self, op: pvl.SymbolOp) -> None:
        """Make a declaration and its members known."""
        self._by_path[_path(op.reference())] = op
        self._names.taken.add(op.source_name)
        if isinstance(op, pvl.ContainerOp | chor.ChoreographyOp | ep.SystemOp):
            for member in op.children():
                if isinstance(member, pvl.SymbolOp):
                    self.index(member)

    def fresh(self, wanted: str) -> str:
        """A symbol whose name no declaration or member has."""
        return symbol_for(self._names.fresh(wanted))

    def declarations(self) -> list[pvl.SymbolOp]:
        return list(self._by_path.values())

    def find(self, reference: SymbolRefAttr) -> pvl.SymbolOp | None:
        return self._by_path.get(_path(reference))

    def callee(self, op: Invocation) -> pvl.CallableOp:
        found = self.find(op.callee)
        assert isinstance(found, pvl.CallableOp)
        return found

    def field(self, op: pvl.FieldOfOp) -> pvl.FieldOp:
        found = self.find(op.field)
        assert isinstance(found, pvl.FieldOp)
        return found

    def class_of(self, type: Attribute) -> pvl.ClassOp:
        """The class of an object, or of the members of a family."""
        while isinstance(type, pvl.SeqType):
            type = type.element
        if not isinstance(type, pvl.RefType):
            raise VerifyException(f"{pvl.spell(type)} is no class")
        found = self.find(type.symbol)
        assert isinstance(found, pvl.ClassOp)
        return found

    def is_final(self, place: SSAValue) -> bool:
        op = place.owner
        return isinstance(op, pvl.FieldOfOp) and self.field(op).final is not None

    def needs_permission(self, place: SSAValue) -> bool:
        return isinstance(place.owner, pvl.HeapPlaceOp) and not self.is_final(place)

    def callees(self, caller: Operation) -> list[pvl.CallableOp]:
        """What a declaration invokes or forks, in its contract or its body."""
        if caller not in self._callees:
            found: list[pvl.CallableOp | None] = []
            for op in walk(caller):
                if isinstance(op, Invocation):
                    found.append(self.callee(op))
                elif isinstance(op, pvl.ForkOp):
                    found.append(self.class_of(op.subject.type).thread)
            self._callees[caller] = [op for op in dict.fromkeys(found) if op is not None]
        return self._callees[caller]

    def reachable(self, start: Iterable[pvl.CallableOp]) -> Iterator[pvl.CallableOp]:
        """These declarations and all that they invoke, directly or not."""
        stack, seen = list(start), set[pvl.CallableOp]()
        while stack:
            current = stack.pop()
            if current not in seen:
                seen.add(current)
                yield current
                stack += self.callees(current)

    def is_recursive(self, callable: pvl.CallableOp) -> bool:
        return callable in self.reachable(self.callees(callable))

    def _touches(self, op: Operation) -> bool:
        if isinstance(op, pvl.ReadOp):
            return self.needs_permission(op.place)
        if isinstance(op, pvl.PredicateOp):
            return op.inline is None
        return isinstance(op, pvl.PermOp | pvl.TokenOp)

    def uses_heap(self, callable: pvl.CallableOp) -> bool:
        """Whether a declaration, or anything that it invokes, involves a permission."""
        if callable not in self._uses_heap:
            self._uses_heap[callable] = any(
                self._touches(op) for other in self.reachable([callable]) for op in walk(other)
            )
        return self._uses_heap[callable]

    def touches_heap(self, op: Operation) -> bool:
        """Whether this one operation involves a permission. A final field needs none."""
        if isinstance(op, pvl.ApplyOp):
            return self.uses_heap(self.callee(op))
        if isinstance(op, pvl.Expression) and op.EFFECTS & pvl.MUTATES:
            return True
        return self._touches(op)

    def reads_heap(self, value: SSAValue) -> bool:
        return any(map(self.touches_heap, tree(value)))

    def reads_state(self, value: SSAValue) -> bool:
        """Whether a statement could change the value, by writing a variable or the heap."""
        return bool(effects_of(value) & pvl.READS_LOCAL) or self.reads_heap(value)

    def inlined(self, op: Operation) -> SSAValue | None:
        """The body that `op` stands for, if it applies something `inline` with no contract."""
        if isinstance(op, pvl.ApplyOp) and (callee := self.callee(op)).inline is not None:
            return None if callee.clauses else callee.definition
        return None

    def has_old(self, value: SSAValue) -> bool:
        """Whether there is an `\\old` with no label, perhaps in something inlined."""
        for op in tree(value):
            definition = self.inlined(op)
            is_old = isinstance(op, pvl.OldOp) and op.label is None
            if is_old or (definition is not None and self.has_old(definition)):
                return True
        return False

    def bindings(self, op: Invocation) -> dict[SSAValue, SSAValue]:
        """Each of the callee's arguments with its operand. One that it `yields` may have none."""
        return dict(zip(self.callee(op).formals, op.arguments, strict=False))
