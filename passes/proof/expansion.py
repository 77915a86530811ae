"""Rewrites that write out a definition where it is used, so that triggers can see its terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from xdsl.dialects.builtin import CallSiteLoc, LocationAttr, StringAttr
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import (
    CHECK,
    ORIGIN,
    Builder,
    Copier,
    Substitution,
    Thunk,
    blame_of,
)
from choreo_dialect.ir.polarity import only_names_instance
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    depends_on,
    predicate_instance,
    same,
    tree,
)
from choreo_dialect.support.limits import MAX_EXPANSION
from choreo_dialect.support.names import name_of
from choreo_passes.aliases import aliased_instance
from choreo_passes.rules import Rule
from choreo_passes.substitution import (
    always_evaluates,
    by_value,
    changes_heap,
    defined,
    depends_on_heap,
    may_fail,
)


class Tagger(Copier):
    """Copies with attributes added, so that a failure is still told in the user's terms."""

    def __init__(
        self,
        b: Builder,
        names: Substitution,
        attributes: Mapping[str, Attribute],
        site: Operation | None = None,
        is_generated: bool = False,
    ) -> None:
        super().__init__(b, names)
        self.attributes = attributes
        self.site = site
        self.is_generated = is_generated

    def operation(self, op: Operation, kind: type[Operation] | None = None) -> Operation:
        copy = super().operation(op, kind)
        copy.attributes = {**self.attributes, **copy.attributes}
        if self.site is not None:
            where: LocationAttr = self.site.location
            copy.location = where if self.is_generated else CallSiteLoc(op.location, where)
        return copy


def _at_site(
    b: Builder, names: Substitution, site: Operation, is_generated: bool = False, **more: Attribute
) -> Copier:
    return Tagger(b, names, {**site.attributes, **more}, site, is_generated)


@dataclass
class Budget:
    """Writing out can double a formula at each step."""

    left: int = MAX_EXPANSION

    def spend(self, op: Operation, result: SSAValue) -> SSAValue:
        self.left -= sum(1 for _ in tree(result))
        if self.left < 0:
            raise error("limit", op, "inlining makes this declaration too large to verify")
        return result


def _on_object(b: Builder, callee: pvl.CallableOp, names: Substitution, value: Thunk) -> SSAValue:
    """A function of an object needs the object, whether or not it looks at it."""
    if callee.this is None or isinstance(callee, pvl.PredicateOp):
        return value()
    exists = b.non_null(b.copy(callee.this, names))
    b.ops[-1].attributes[CHECK] = StringAttr("null")
    return b.asserting(exists, value)


@dataclass
class ExpandInline(Rule[pvl.ApplyOp]):
    """
    `f(args)` becomes the definition of `f`, if that is `inline` and has no contract. An argument
    gets a `\\let` if it may go unevaluated, or is used under `\\old` or `unfolding`.
    """

    KIND = pvl.ApplyOp
    budget: Budget = field(default_factory=Budget)

    def applies(self, op: pvl.ApplyOp) -> bool:
        return self.symbols.inlined(op) is not None and not only_names_instance(op)

    def rewrite(self, op: pvl.ApplyOp, b: Builder) -> SSAValue:
        callee, definition = self.symbols.callee(op), self.symbols.inlined(op)
        assert definition is not None

        def body(names: Substitution) -> SSAValue:
            def value() -> SSAValue:
                return b.coerced(_at_site(b, names, op).value(definition), op.result.type)

            return _on_object(b, callee, names, value)

        arguments = self.symbols.bindings(op)
        return self.budget.spend(
            op, by_value(b, self.symbols, arguments, [definition], body, b.copy)
        )


def is_guarded_access(symbols: Symbols, function: pvl.CallableOp) -> bool:
    """Whether a function only puts a precondition on a parameter, a read or an application."""
    definition = function.definition
    if definition is None or function.postconditions or not function.preconditions:
        return False
    op = definition.owner
    inner = op.place.owner if isinstance(op, pvl.ReadOp) else op
    parts = inner.operands if isinstance(inner, pvl.HeapPlaceOp | pvl.ApplyOp) else [definition]
    return (
        definition.type == function.returns
        and all(part in function.block.args for part in parts)
        and not symbols.is_recursive(function)
    )


@dataclass
class ExpandGuardedAccess(Rule[pvl.ApplyOp]):
    """
    With `requires P; pure T f(x) = x.field;`, `f(e)` becomes `asserting [read]P in e.field`.
    Confined code reads through such functions.
    """

    KIND = pvl.ApplyOp
    budget: Budget = field(default_factory=Budget)

    def applies(self, op: pvl.ApplyOp) -> bool:
        return is_guarded_access(self.symbols, self.symbols.callee(op))

    def rewrite(self, op: pvl.ApplyOp, b: Builder) -> SSAValue:
        callee = self.symbols.callee(op)
        definition, is_generated = callee.definition, ORIGIN in callee.attributes
        assert definition is not None
        is_reader = is_generated and isinstance(definition.owner, pvl.ReadOp)
        needed = [
            (blame_of(clause) or ("read" if is_reader else "function-precondition"), part)
            for clause in callee.preconditions
            for part in conjuncts(clause.formula)
            if not _is_shown_by_reading(part, definition)
        ]

        def requirement(names: Substitution, check: str, part: SSAValue) -> SSAValue:
            copier = _at_site(b, names, op, is_reader, **{CHECK: StringAttr(check)})
            return (
                reading(b, partial(copier.value, part))
                if part.type == pvl.RESOURCE
                else copier.value(part)
            )

        def body(names: Substitution) -> SSAValue:
            def value() -> SSAValue:
                return _at_site(b, names, op, is_generated).value(definition)

            def checked() -> SSAValue:
                return b.asserting(b.all([partial(requirement, names, *n) for n in needed]), value)

            return _on_object(b, callee, names, checked if needed else value)

        parts = [*(part for _, part in needed), definition]
        arguments = self.symbols.bindings(op)
        return self.budget.spend(op, by_value(b, self.symbols, arguments, parts, body, b.copy))


def reading(b: Builder, resource: Thunk) -> SSAValue:
    """`[read]resource`: a function needs only some of each permission that it names."""
    return b.scale(b.wildcard(), resource())


def _is_shown_by_reading(conjunct: SSAValue, definition: SSAValue) -> bool:
    needs, read = conjunct.owner, definition.owner
    if not isinstance(needs, pvl.PermOp) or not isinstance(read, pvl.ReadOp):
        return False
    is_some = isinstance(needs.amount.owner, pvl.WildcardOp) or pvl.constant_of(needs.amount) == 1
    return is_some and same(needs.place, read.place)


class UnfoldInline(Rule[pvl.UnfoldingOp | pvl.FoldOp | pvl.UnfoldOp]):
    """
    An inline predicate is never folded, so it only has to hold: `fold Q(e)` and `unfold Q(e)`
    become `assert Q(e)`, and `unfolding Q(e) in E` becomes `asserting [read]Q(e) in E`.
    """

    KIND = pvl.UnfoldingOp | pvl.FoldOp | pvl.UnfoldOp

    def applies(self, op: pvl.UnfoldingOp | pvl.FoldOp | pvl.UnfoldOp) -> bool:
        if isinstance(op, pvl.UnfoldingOp):
            return aliased_instance(self.symbols, op.predicate) is None
        instance = predicate_instance(op.formula)
        return instance is not None and self.symbols.inlined(instance) is not None

    def rewrite(
        self, op: pvl.UnfoldingOp | pvl.FoldOp | pvl.UnfoldOp, b: Builder
    ) -> SSAValue | None:
        if not isinstance(op, pvl.UnfoldingOp):
            Copier(b).operation(op, pvl.AssertOp)
            return None
        tagger = Tagger(b, {}, {CHECK: StringAttr("unfolding")})
        holds = reading(b, partial(tagger.value, op.predicate))
        return b.value(pvl.AssertingOp, op.result.type, [holds], [Copier(b).region(op.body)])


class _LetSinker(Copier):
    """Writes a value out, except in another heap. There a new `\\let` keeps it outside."""

    def __init__(self, b: Builder, symbols: Symbols, op: pvl.LetOp) -> None:
        self.binder = op.body.block.args[0]
        super().__init__(b, {self.binder: op.value})
        self.symbols = symbols
        self.is_shielded = not depends_on_heap(symbols, op.value)

    def expression(self, op: pvl.Expression) -> SSAValue:
        binder, result = self.binder, op.results[0]
        if self.is_shielded or not changes_heap(op) or not depends_on(result, binder):
            return super().expression(op)
        outer = self.substitution[binder]

        def inside(name: SSAValue) -> SSAValue:
            self.substitution[binder], self.is_shielded = name, True
            value = self.operation(op).results[0]
            self.substitution[binder], self.is_shielded = outer, False
            return value

        return self.b.let(name_of(binder), binder.type, self.b.get(outer), inside)


@dataclass
class ExpandLet(Rule[pvl.LetOp]):
    """
    Inside a quantifier, `(\\let T v = e; B)` becomes `B` with `e` for `v`. If `e` reads the heap,
    the `\\let` stays around each `\\old` and `unfolding` that uses `v`. If `e` may fail and `B` may
    not evaluate it, a check of `e` stays in front.
    """

    KIND = pvl.LetOp
    budget: Budget = field(default_factory=Budget)

    def applies(self, op: pvl.LetOp) -> bool:
        if not any(isinstance(outer, pvl.QuantifierOp) for outer in ancestors(op)):
            return False
        if op.result.type == pvl.RESOURCE:
            return True
        binder, core = op.body.block.args[0], op.result
        while isinstance(let := core.owner, pvl.LetOp):
            core = pvl.yielded(let.body)
        stays = isinstance(core.owner, pvl.OldOp | pvl.UnfoldingOp) and depends_on_heap(
            self.symbols, op.value
        )
        return binder.first_use is not None and op.value.type == binder.type and not stays

    def rewrite(self, op: pvl.LetOp, b: Builder) -> SSAValue:
        binder, body = op.body.block.args[0], pvl.yielded(op.body)

        def value() -> SSAValue:
            return b.coerced(b.copy(op.value), binder.type)

        def expanded(*_: SSAValue) -> SSAValue:
            return b.coerced(_LetSinker(b, self.symbols, op).value(body), op.result.type)

        can_fail = may_fail(op.value) or pvl.narrows(op.value.type, binder.type)
        if not can_fail or always_evaluates(body, binder):
            result = expanded()
        elif pvl.assignable(op.result.type, pvl.RESOURCE):
            result = b.and_(defined(b, value()), expanded)
        else:
            result = b.let("defined", binder.type, value(), expanded)
        return self.budget.spend(op, result)


class NameResult(Rule[pvl.ApplyOp]):
    """In a postcondition of `f(x)`, `f(x)` becomes `\\result`."""

    KIND = pvl.ApplyOp

    def _result(self, op: pvl.ApplyOp) -> SSAValue | None:
        function = self.symbols.callee(op)
        if tuple(op.arguments) != tuple(function.block.args):
            return None
        for outer in ancestors(op):
            if isinstance(outer, pvl.EnsuresOp) and outer.parent_op() is function:
                return next(iter(outer.body.block.args), None)
        return None

    def applies(self, op: pvl.ApplyOp) -> bool:
        return self._result(op) is not None

    def rewrite(self, op: pvl.ApplyOp, b: Builder) -> SSAValue | None:
        return self._result(op)
