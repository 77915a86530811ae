"""Rewrites that bring permissions into the form that Viper has: one amount of one location."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import CHECK, Builder, Copier, Thunk
from choreo_dialect.ir.polarity import only_names_instance
from choreo_dialect.ir.trees import (
    Permission,
    ancestors,
    conjuncts,
    expression_of,
    holds_permission,
)
from choreo_passes.rules import Rule
from choreo_passes.substitution import defined, may_fail

DONE = "pvl.done"
"""Marks an operation whose rule has been applied, where the rule keeps it and adds to it."""


def done(b: Builder, value: SSAValue, part: Operation) -> SSAValue:
    """A copy of `value` in which the copy of `part` is marked as `DONE`."""
    return _Marker(b, part).value(value)


class _Marker(Copier):
    def __init__(self, b: Builder, part: Operation) -> None:
        super().__init__(b)
        self.part = part

    def operation(self, op: Operation, kind: type[Operation] | None = None) -> Operation:
        copy = super().operation(op, kind)
        if op is self.part:
            copy.attributes[DONE] = UnitAttr()
        return copy


def is_wildcard(amount: SSAValue) -> bool:
    return isinstance(amount.owner, pvl.WildcardOp)


def known_amount(amount: SSAValue) -> Fraction | None:
    op = amount.owner
    if isinstance(op, pvl.FractionOp):
        above, below = known_amount(op.lhs), known_amount(op.rhs)
        return above / below if above is not None and below else None
    constant = pvl.constant_of(amount)
    return None if constant is None else Fraction(constant)


class Rescaler(Copier):
    """
    Copies a formula with each amount multiplied by `factors`. With `share`, each amount that is
    not zero becomes that share instead, as it becomes `read` if any factor is `read`.
    """

    def __init__(self, b: Builder, factors: Sequence[SSAValue] = (), share: Thunk | None = None):
        super().__init__(b)
        self.factors = list(factors)
        self.share = share

    def formula(self, value: SSAValue) -> SSAValue:
        op = expression_of(value)
        if op is None or value.type != pvl.RESOURCE:
            return self.value(value)
        with self.b.at(op.location):
            if isinstance(op, Permission):
                return self.leaf(op)
            if isinstance(op, pvl.ScaleOp):
                return self.scaled(op)
            if isinstance(op, pvl.TriggerOp):
                return self.formula(op.value)
            if isinstance(op, pvl.AndOp):
                return self.b.all([partial(self.formula, part) for part in conjuncts(value)])
            operands = self.values(op.operands)
            regions = [self.computed(region, self.formula) for region in op.regions]
            return self.b.value(type(op), pvl.RESOURCE, operands, regions)

    def scaled(self, op: pvl.ScaleOp) -> SSAValue:
        def resource() -> SSAValue:
            self.factors.append(op.amount)
            scaled = self.formula(op.resource)
            self.factors.pop()
            return scaled

        if isinstance(op.resource.owner, Permission) and holds_permission(op.resource):
            return resource()
        return self.b.all([*self.checks([op.amount]), resource])

    def checks(self, values: Sequence[SSAValue]) -> list[Thunk]:
        """For operands that the copy evaluates only sometimes."""

        def check(value: SSAValue) -> SSAValue:
            return defined(self.b, self.value(value))

        return [partial(check, value) for value in values if may_fail(value)]

    def leaf(self, op: Permission) -> SSAValue:
        b = self.b
        factors = [*self.factors, *([op.amount] if isinstance(op, pvl.PermOp) else [])]
        if self.share is None and not any(map(is_wildcard, factors)):
            return self.holding(op, partial(self.product, factors))
        unsure = [f for f in factors if not is_wildcard(f) and (known_amount(f) or 0) <= 0]
        some = partial(self.holding, op, self.share or b.wildcard)
        if not unsure:
            return some()
        subject = op.place.owner if isinstance(op, pvl.PermOp) else op
        assert isinstance(subject, Operation)

        def if_positive() -> SSAValue:
            return b.implies(self.is_positive(partial(self.product, unsure)), some)

        return b.all([*self.checks(subject.operands), if_positive])

    def is_positive(self, amount: Thunk) -> SSAValue:
        b = self.b
        proper = b.le(b.integer(0), amount())
        b.ops[-1].attributes[CHECK] = StringAttr("negative.permission")
        return b.asserting(proper, lambda: b.lt(b.integer(0), amount()))

    def product(self, factors: Sequence[SSAValue]) -> SSAValue:
        b, known, result = self.b, Fraction(1), None
        for factor in factors:
            if (constant := known_amount(factor)) is not None:
                known *= constant
            elif result is None:
                result = self.value(factor)
            else:
                result = b.binary(pvl.MulOp, result, self.value(factor))
        if result is not None and known == 1:
            return result
        number = b.integer(known.numerator)
        if known.denominator != 1:
            number = b.binary(pvl.FractionOp, number, b.integer(known.denominator))
        return number if result is None else b.binary(pvl.MulOp, result, number)

    def holding(self, op: Permission, amount: Callable[[], SSAValue]) -> SSAValue:
        if isinstance(op, pvl.PermOp):
            result = self.b.perm(self.value(op.place), amount())
        else:
            result = self.b.scale(amount(), self.operation(op).results[0])
        self.b.ops[-1].attributes = dict(op.attributes)
        return result


class DistributeScale(Rule[pvl.ScaleOp]):
    """
    `[p](A ** B)` becomes `[p]A ** [p]B`, and likewise through `==>`, `? :`, `\\let` and
    `\\forall*`. `[p]Perm(l, q)` becomes `Perm(l, p * q)`, and `[read]Perm(l, q)` becomes
    `0 < q ==> Perm(l, read)`. Only a predicate instance or a token keeps a scale.
    """

    KIND = pvl.ScaleOp

    def applies(self, op: pvl.ScaleOp) -> bool:
        is_instance = isinstance(op.resource.owner, pvl.ApplyOp | pvl.TokenOp)
        return not (is_instance and holds_permission(op.resource)) and not only_names_instance(op)

    def rewrite(self, op: pvl.ScaleOp, b: Builder) -> SSAValue:
        return Rescaler(b).scaled(op)


class RequireReceiver(Rule[pvl.ApplyOp | pvl.ScaleOp]):
    """The predicate instance `o.P()` becomes `o != null ** o.P()`, as `Perm(o.f, p)` implies."""

    KIND = pvl.ApplyOp | pvl.ScaleOp

    def applies(self, op: pvl.ApplyOp | pvl.ScaleOp) -> bool:
        instance = op.resource.owner if isinstance(op, pvl.ScaleOp) else op
        if not isinstance(instance, pvl.ApplyOp) or instance.result.type != pvl.RESOURCE:
            return False
        is_whole = not isinstance(op.result.get_user_of_unique_use(), pvl.ScaleOp)
        needs_object = self.symbols.callee(instance).this is not None
        is_open = DONE not in instance.attributes and not only_names_instance(op)
        return is_whole and needs_object and is_open

    def rewrite(self, op: pvl.ApplyOp | pvl.ScaleOp, b: Builder) -> SSAValue:
        instance = op.resource.owner if isinstance(op, pvl.ScaleOp) else op
        assert isinstance(instance, pvl.ApplyOp)
        exists = b.non_null(b.copy(instance.arguments[0]))
        b.ops[-1].attributes[CHECK] = StringAttr("null")
        return b.and_(exists, lambda: done(b, op.result, instance))


class StateReceiver(Rule[pvl.PermOp]):
    """
    In a function's precondition or a predicate, `Perm(o.f, p)` becomes
    `Perm(o.f, p) ** (0 < p ==> o != null)`. Silicon knows that by itself only in a method, or of a
    quantified permission.
    """

    KIND = pvl.PermOp

    def applies(self, op: pvl.PermOp) -> bool:
        place, around = op.place.owner, list(ancestors(op))
        owner = next((outer for outer in around if isinstance(outer, pvl.CallableOp)), None)
        return (
            isinstance(owner, pvl.FunctionOp | pvl.PredicateOp)
            and isinstance(place, pvl.FieldOfOp)
            and place.receiver is not owner.this
            and DONE not in op.attributes
            and not any(isinstance(outer, pvl.ForallOp) for outer in around)
        )

    def rewrite(self, op: pvl.PermOp, b: Builder) -> SSAValue:
        assert isinstance(place := op.place.owner, pvl.FieldOfOp)

        def exists() -> SSAValue:
            return b.non_null(b.copy(place.receiver))

        def if_positive() -> SSAValue:
            return b.implies(b.lt(b.integer(0), b.copy(op.amount)), exists)

        is_positive = is_wildcard(op.amount) or (known_amount(op.amount) or 0) > 0
        return b.and_(done(b, op.result, op), exists if is_positive else if_positive)
