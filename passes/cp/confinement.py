"""
Encodes `chor.confined` in plain PVL, with the markers of `ownership`.

A function or method touches only what its precondition grants. So it is confined, with all
that it calls, by a twin whose contract carries markers. Its body is proved once, as written.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from xdsl.dialects.builtin import ModuleOp, StringAttr
from xdsl.ir import Attribute, Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.arrays import fresh_array
from choreo_dialect.ir.builder import OWNER, Builder, Copier, Substitution, Thunk, inherit
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    effects_of,
    expression_of,
    predicate_instance,
    tree,
    walk,
)
from choreo_dialect.support.names import identifier
from choreo_passes.aliases import UnfoldAlias
from choreo_passes.cp.ownership import Ownership, Subject
from choreo_passes.cp.titles import title_of
from choreo_passes.rules import Rule, apply_rules
from choreo_passes.substitution import inside_callee


def confine(module: ModuleOp, symbols: Symbols, enabled: bool) -> None:
    ownership = Ownership(symbols)
    rule = Confine(symbols, ownership) if enabled else Release(symbols)
    if enabled:
        apply_rules(module, [UnfoldAlias(symbols)])
    apply_rules(module, [rule])
    Rewriter.insert_op(ownership.generated(), InsertPoint.at_end(module.body.block))


def name_owners(module: ModuleOp, symbols: Symbols) -> None:
    """Where there will be no markers, a failure can still say who lacks a permission."""
    for op in walk(module):
        if isinstance(op, pvl.HeapPlaceOp | pvl.WriteOp) or symbols.touches_heap(op):
            around = (o for o in ancestors(op) if isinstance(o, chor.ConfinedOp | chor.GlobalOp))
            if isinstance(owner := next(around, None), chor.ConfinedOp):
                op.attributes[OWNER] = StringAttr(title_of(owner))


class Release(Rule[chor.ConfinedOp | chor.GlobalOp]):
    """Without confinement, confined code is just code."""

    KIND = chor.ConfinedOp | chor.GlobalOp

    def rewrite(self, op: chor.ConfinedOp | chor.GlobalOp, b: Builder) -> SSAValue | None:
        return b.inline(op.body) if op.results else b.take(op.body.block)


@dataclass
class Confine(Rule[chor.ConfinedOp]):
    KIND = chor.ConfinedOp
    ownership: Ownership

    def rewrite(self, op: chor.ConfinedOp, b: Builder) -> SSAValue | None:
        return _Confiner(b, self.ownership).confined(op)


class _Mode(Enum):
    CHECKED = auto()
    """Permissions get their markers, and reads are checked."""
    PAIRED = auto()
    """Permissions get their markers. For a contract, which reads only what it holds itself."""
    MARKERS = auto()
    """Permissions are replaced by their markers."""


@dataclass(frozen=True)
class _Owner:
    build: Thunk
    title: StringAttr | None = None


class _Confiner(Copier):
    def __init__(
        self,
        b: Builder,
        ownership: Ownership,
        names: Substitution | None = None,
        owner: SSAValue | None = None,
        mode: _Mode = _Mode.CHECKED,
    ) -> None:
        super().__init__(b, names)
        self.ownership = ownership
        self.symbols = ownership.symbols
        self.owner = owner and _Owner(lambda: owner)
        self.mode = mode

    def under(self, owner: _Owner | None, op: chor.ConfinedOp | chor.GlobalOp) -> SSAValue | None:
        outer, self.owner = self.owner, owner
        try:
            return (
                self.value(pvl.yielded(op.body)) if op.results else self.statements(op.body.block)
            )
        finally:
            self.owner = outer

    def confined(self, op: chor.ConfinedOp) -> SSAValue | None:
        title = StringAttr(title_of(op))
        function = self.ownership.owner(op)
        return self.under(
            _Owner(lambda: self.b.apply(function, *self.values(op.indices)), title), op
        )

    def tagged(self, op: Operation) -> Operation:
        if self.owner is not None and self.owner.title is not None:
            op.attributes[OWNER] = self.owner.title
        return op

    def invoke(self, callee: pvl.CallableOp, op: Operation) -> Operation:
        """A generated declaration, on the owner and the operands of `op`."""
        assert self.owner is not None
        return self.tagged(self.b.invoke(callee, [self.owner.build(), *self.values(op.operands)]))

    def marker(self, op: Operation) -> SSAValue:
        assert self.owner is not None
        return self.invoke(self.ownership.marker(op), op).results[0]

    # Expressions

    def expression(self, op: pvl.Expression) -> SSAValue:
        value = self.encoded(op)
        if op.attributes and (new := expression_of(value)) is not None:
            inherit(new, op)
        return value

    def encoded(self, op: pvl.Expression) -> SSAValue:
        if isinstance(op, chor.ConfinedOp | chor.GlobalOp):
            value = self.confined(op) if isinstance(op, chor.ConfinedOp) else self.under(None, op)
            assert value is not None
            return value
        if self.owner is not None and isinstance(op, pvl.AndOp) and op.result.type == pvl.RESOURCE:
            with self.b.at(op.location):
                return self.b.all([partial(self.value, part) for part in conjuncts(op.result)])
        if self.owner is None or not self.is_affected(op):
            return super().expression(op)
        with self.b.at(op.location):
            return self.affected(op)

    def is_affected(self, op: Operation) -> bool:
        if isinstance(op, pvl.TriggerOp):
            return op.result.type == pvl.RESOURCE
        if op.results and op.results[0].type == pvl.RESOURCE:
            return self.symbols.touches_heap(op)
        checks = self.mode is _Mode.CHECKED
        return isinstance(op, pvl.UnfoldingOp) or (checks and self.symbols.touches_heap(op))

    def affected(self, op: pvl.Expression) -> SSAValue:
        if isinstance(op, pvl.TriggerOp):
            return (
                self.resource(op.value.owner, op)
                if self.is_leaf(op.value)
                else self.value(op.value)
            )
        if isinstance(op, pvl.ReadOp):
            assert isinstance(place := op.place.owner, pvl.HeapPlaceOp)
            return self.invoke(self.ownership.reader(place), place).results[0]
        if isinstance(op, pvl.UnfoldingOp):
            return self.unfolding(op)
        if isinstance(op, pvl.ApplyOp) and (definition := self.symbols.inlined(op)):
            if self.mode is _Mode.MARKERS:
                return inside_callee(self, self.symbols, op, lambda: self.value(definition))
            return self.inlined(op, definition)
        if op.results[0].type == pvl.RESOURCE:
            return self.resource(op, op)
        return self.call(op).results[0]

    def inlined(self, op: pvl.ApplyOp, definition: SSAValue) -> SSAValue:
        """The twin takes the object as a plain argument, so a function checks it here."""
        assert self.owner is not None
        twin, callee = self.inline_twin(op, definition), self.symbols.callee(op)
        arguments = [self.owner.build()]
        for formal, value in self.symbols.bindings(op).items():
            arguments.append(self.value(value))
            is_object = formal is callee.this and isinstance(callee, pvl.FunctionOp)
            if is_object:
                arguments[-1] = self.b.apply(self.ownership.existing(op), arguments[-1])
        return self.tagged(self.b.invoke(twin, arguments)).results[0]

    def is_leaf(self, value: SSAValue) -> bool:
        return isinstance(value.owner, pvl.PermOp)

    def resource(self, op: object, written: pvl.Expression) -> SSAValue:
        """A permission, predicate instance or token, beside as much of its marker."""
        assert isinstance(op, pvl.Expression)
        b = self.b

        def marker() -> SSAValue:
            if not isinstance(op, pvl.PermOp):
                return self.marker(op)
            assert isinstance(place := op.place.owner, pvl.HeapPlaceOp)
            if pvl.constant_of(op.amount) == 1:
                return self.marker(place)
            return b.scale(self.value(op.amount), self.marker(place))

        if self.mode is _Mode.MARKERS:
            return marker()
        real = self.tagged(self.operation(op)).results[0]
        if written is not op:
            real = b.value(pvl.TriggerOp, pvl.RESOURCE, [real])
        return b.and_(real, marker)

    def unfolding(self, op: pvl.UnfoldingOp) -> SSAValue:
        b, instance = self.b, predicate_instance(op.predicate)
        assert instance is not None
        if self.mode is not _Mode.CHECKED:
            return b.copy(op.result, self.substitution)
        if self.symbols.inlined(instance) is not None:
            return self.operation(op).results[0]
        self.define_marker(instance)

        def unfold(build: Thunk, body: Thunk) -> SSAValue:
            def scaled(value: SSAValue) -> SSAValue:
                scale = value.owner
                if isinstance(scale, pvl.ScaleOp):
                    return b.scale(self.value(scale.amount), scaled(scale.resource))
                return build()

            predicate = scaled(op.predicate)
            return b.value(pvl.UnfoldingOp, op.result.type, [predicate], [b.region(body)])

        return unfold(
            lambda: self.tagged(self.operation(instance)).results[0],
            lambda: unfold(lambda: self.marker(instance), lambda: self.value(pvl.yielded(op.body))),
        )

    def define_marker(self, instance: pvl.ApplyOp) -> None:
        """Who owns a predicate owns its locations, as far as they can be named without the heap."""
        marker, predicate = self.ownership.marker(instance), self.symbols.callee(instance)
        if marker.is_abstract:
            assert predicate.definition is not None
            b = Builder(predicate.location)
            confiner = self.within(b, marker, predicate, _Mode.MARKERS)
            nameable = [c for c in conjuncts(predicate.definition) if not self.reads_values(c)]
            with b.into(marker.block):
                b.formula(
                    pvl.DefinitionOp, lambda: b.all([partial(confiner.value, c) for c in nameable])
                )

    def reads_values(self, value: SSAValue) -> bool:
        for op in tree(value):
            if (definition := self.symbols.inlined(op)) is not None:
                if self.reads_values(definition):
                    return True
            elif op.results[0].type != pvl.RESOURCE and self.symbols.touches_heap(op):
                return True
        return False

    # Statements

    def statement(self, op: Operation) -> None:
        if isinstance(op, chor.ConfinedOp):
            self.confined(op)
        elif self.owner is None:
            super().statement(op)
        elif isinstance(op, pvl.WriteOp) and isinstance(op.place.owner, pvl.HeapPlaceOp):
            with self.b.at(op.location):
                self.write(op, op.place.owner)
        elif isinstance(op, pvl.CallOp | pvl.NewOp | pvl.NewArrayOp):
            with self.b.at(op.location):
                inherit(self.call(op), op)
        elif isinstance(op, pvl.SyncOp | pvl.FoldOp | pvl.UnfoldOp):
            raise error("unsupported", op, f"not supported: {op.name} directly in confined code")
        else:
            super().statement(op)

    def write(self, op: pvl.WriteOp, place: pvl.HeapPlaceOp) -> None:
        b = self.b
        if any(effects_of(value) & pvl.MUTATES for value in op.operands):
            # A call may move permissions, so the check comes after it.
            for value in (*place.operands, op.value):
                if effects_of(value) & ~pvl.READS_LOCAL:
                    self.substitution[value] = b.kept("value", self.value(value))
        if isinstance(place, pvl.CellOp):
            b.formula(pvl.AssertOp, lambda: self.tagged_perm(place), blame="write")
        b.formula(pvl.AssertOp, lambda: self.marker(place), blame="write")
        self.tagged(self.operation(op))

    def tagged_perm(self, place: pvl.HeapPlaceOp) -> SSAValue:
        """Asking for the real permission first tells an index out of bounds from a foreign cell."""
        permission = self.b.perm(self.value(place.result))
        self.tagged(self.b.ops[-1])
        return permission

    # Twins of the user's declarations

    def within(
        self, b: Builder, twin: pvl.CallableOp, original: pvl.CallableOp, mode: _Mode
    ) -> _Confiner:
        owner, *arguments = twin.block.args
        return _Confiner(
            b, self.ownership, dict(zip(original.formals, arguments, strict=True)), owner, mode
        )

    def inline_twin(self, op: pvl.ApplyOp, definition: SSAValue) -> pvl.CallableOp:
        callee, mode = self.symbols.callee(op), self.mode

        def fill(b: Builder, twin: pvl.CallableOp) -> None:
            b.formula(
                pvl.DefinitionOp, lambda: self.within(b, twin, callee, mode).value(definition)
            )

        template = "{}_at" if mode is _Mode.CHECKED else "{}_of"
        subject = self.ownership.subject(op)
        return self.ownership.declare(template, type(callee), subject, fill, **_signature(callee))

    def call(self, op: pvl.Expression) -> Operation:
        if isinstance(op, pvl.NewArrayOp):
            return self.invoke(self.array_twin(op), op)
        assert isinstance(op, pvl.InvocationOp)
        callee = self.symbols.callee(op)
        has_permissions = any(self.symbols.reads_heap(c.formula) for c in callee.clauses)
        if not has_permissions and not self.ownership.lock_taken_by(callee):
            return self.operation(op)
        properties, template = _signature(callee), "{}_at"
        if isinstance(op, pvl.NewOp):
            properties["result_type"], template = op.result.type, "new_{}_at"
        kind = pvl.FunctionOp if isinstance(op, pvl.ApplyOp) else pvl.MethodOp
        fill, subject = partial(self.contract_of, callee), self.ownership.subject(op)
        return self.invoke(self.ownership.declare(template, kind, subject, fill, **properties), op)

    def contract_of(self, callee: pvl.CallableOp, b: Builder, twin: pvl.CallableOp) -> None:
        confiner = self.within(b, twin, callee, _Mode.PAIRED)
        if (lock := self.ownership.lock_taken_by(callee)) is not None:
            with b.at(lock.location):
                b.formula(pvl.RequiresOp, lambda: b.boolean(False), blame="shared-lock")
        if isinstance(callee, pvl.ConstructorOp):
            b.formula(pvl.EnsuresOp, b.non_null, ("result", callee.block.args[0].type))
        elif callee.this is not None:
            b.formula(pvl.RequiresOp, lambda: b.non_null(twin.block.args[1]), blame="null")
        is_function = isinstance(callee, pvl.FunctionOp)
        for clause in callee.preconditions if is_function else callee.clauses:
            if isinstance(callee, pvl.ConstructorOp):
                self.constructor_clause(confiner, callee, clause)
            else:
                is_everywhere = isinstance(clause, pvl.ContextEverywhereOp)
                confiner.operation(clause, pvl.ContextOp if is_everywhere else None)
        if is_function:
            b.formula(pvl.DefinitionOp, lambda: b.apply(callee, *twin.block.args[1:]))

    def constructor_clause(
        self, confiner: _Confiner, constructor: pvl.CallableOp, clause: pvl.ClauseOp
    ) -> None:
        b, this = confiner.b, constructor.block.args[0]

        def about(result: SSAValue) -> SSAValue:
            confiner.substitution[this] = result
            return confiner.value(clause.formula)

        with b.at(clause.location):
            if clause.BEFORE:
                b.formula(pvl.RequiresOp, lambda: confiner.value(clause.formula))
            if clause.AFTER:
                b.formula(pvl.EnsuresOp, about, ("result", this.type))

    def array_twin(self, op: pvl.NewArrayOp) -> pvl.CallableOp:
        type, count = op.result.type, len(op.sizes)

        def fill(b: Builder, twin: pvl.CallableOp) -> None:
            who, *sizes = twin.block.args
            for size in sizes:
                b.formula(pvl.RequiresOp, lambda: b.le(b.integer(0), size), blame="out-of-bounds")

            def fresh(result: SSAValue) -> SSAValue:
                plain = b.region(lambda: fresh_array(b, lambda: result, sizes))
                owned = _Confiner(b, self.ownership, {}, who, _Mode.PAIRED).value(
                    pvl.yielded(plain)
                )
                plain.erase()
                return owned

            b.formula(pvl.EnsuresOp, fresh, ("result", type))

        name = identifier(pvl.spell(type.element)) + "_array"
        subject = Subject((type, count), name, "`new`", [("size", pvl.INT)] * count, op)
        return self.ownership.declare("new_{}_at", pvl.MethodOp, subject, fill, result_type=type)


def _signature(callee: pvl.CallableOp) -> dict[str, Attribute]:
    kept = ("result_type", "given_count", "inline")
    return {name: value for name, value in callee.properties.items() if name in kept}
