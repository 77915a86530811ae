"""Uses the contract of one declaration in another: the report's `pre` and `post`."""

from collections.abc import Callable
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended
from choreo_dialect.ir.polarity import only_names_instance
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, depends_on
from choreo_passes.substitution import inside_callee


class Relabel(Copier):
    """Copies with a bare `\\old` meaning the state at `label`, wherever the copy may stand."""

    def __init__(
        self, b: Builder, symbols: Symbols, substitution: Substitution, label: SSAValue | None
    ) -> None:
        super().__init__(b, substitution)
        self.symbols = symbols
        self.label = label

    def expression(self, op: pvl.Expression) -> SSAValue:
        if self.label is not None:
            if isinstance(op, pvl.OldOp) and op.label is None:
                with self.b.at(op.location):
                    return self.b.old(self.label, lambda: self.value(pvl.yielded(op.body)))
            definition = self.symbols.inlined(op)
            if isinstance(op, pvl.ApplyOp) and definition and self.symbols.has_old(definition):
                if only_names_instance(op):
                    message = "not supported here: unfolding an inline predicate that uses `\\old`"
                    raise error("unsupported", op, message, help="state it without `unfolding`")
                return inside_callee(self, self.symbols, op, lambda: self.value(definition))
        return super().expression(op)


def looks_back(symbols: Symbols, op: pvl.ContractedOp) -> bool:
    """Whether a postcondition uses `\\old`."""
    return any(symbols.has_old(clause.formula) for clause in op.postconditions)


def pre(b: Builder, op: pvl.ContractedOp, substitution: Substitution) -> SSAValue:
    return b.all([lambda c=c: b.copy(c.formula, substitution) for c in op.preconditions])


def post(
    b: Builder,
    symbols: Symbols,
    op: pvl.ContractedOp,
    substitution: Substitution,
    label: SSAValue | None,
    result: Thunk | None = None,
) -> SSAValue:
    yields = op.yields if isinstance(op, pvl.CallableOp) else ()

    def clause(formula: pvl.ClauseOp) -> SSAValue:
        results = dict.fromkeys(formula.body.block.args, result) if result else {}
        copier = Relabel(b, symbols, {**substitution, **results}, label)
        # A choreography has no variables, so it cannot ask for what a method yields.
        known = [part for part in conjuncts(formula.formula) if not depends_on(part, *yields)]
        return b.all([partial(copier.value, part) for part in known])

    return b.all([lambda c=c: clause(c) for c in op.postconditions])


def endpoint_of(b: Builder, side: sorts.TargetOp, names: Substitution | None = None) -> SSAValue:
    """The object `e` or `F[index]`."""
    return b.member(b.copy(side.sort, names), [partial(b.copy, i, names) for i in side.indices])


def channel_invariant(
    b: Builder, link: sorts.LinkOp, message: Thunk, names: Substitution | None = None
) -> SSAValue:
    """The report's `R_I(message, sender, receiver)`."""
    invariant = link.invariant
    if invariant is None:
        return b.boolean(True)
    ends = [partial(endpoint_of, b, side, names) for side in (link.sender, link.receiver)]
    placeholders: Substitution = dict(zip(invariant.body.block.args, [message, *ends], strict=True))
    return b.copy(invariant.formula, extended({} if names is None else names, placeholders))


def each_permission(
    copier: Copier,
    symbols: Symbols,
    formula: SSAValue,
    leaf: Callable[[pvl.Expression], SSAValue],
) -> SSAValue:
    """
    A formula in the shape of `formula`, with `leaf` of each permission or predicate instance
    in its place, and the plain facts left out.
    """
    b = copier.b

    def visit(value: SSAValue) -> SSAValue:
        op = value.owner
        if value.type != pvl.RESOURCE:
            return b.boolean(True)
        assert isinstance(op, pvl.Expression)
        if isinstance(op, pvl.AndOp):
            return b.all([partial(visit, part) for part in conjuncts(value)])
        if isinstance(op, pvl.ScaleOp | pvl.TriggerOp):
            return visit(op.operands[-1])
        if isinstance(op, pvl.ApplyOp) and (definition := symbols.inlined(op)):
            return inside_callee(copier, symbols, op, lambda: visit(definition))
        if not op.regions:
            return leaf(op)
        operands = copier.values(op.operands)
        regions = [copier.computed(region, visit) for region in op.regions]
        types = [pvl.yielded(region).type for region in regions]
        return b.value(
            type(op), pvl.RESOURCE if pvl.RESOURCE in types else pvl.BOOL, operands, regions
        )

    return visit(formula)
