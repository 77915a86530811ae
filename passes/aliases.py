"""Inline predicates that only give another predicate a second name."""

from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import predicate_instance
from choreo_passes.rules import Rule
from choreo_passes.substitution import by_value


def aliased_instance(symbols: Symbols, resource: SSAValue) -> pvl.ApplyOp | None:
    """The predicate instance behind any inline predicates that only give it another name."""
    instance = predicate_instance(resource)
    while instance is not None and (definition := symbols.inlined(instance)) is not None:
        instance = predicate_instance(definition)
    return instance


def _rescaled(b: Builder, resource: SSAValue, instance: Thunk) -> SSAValue:
    """`[p][q]P(x)` with something else for `P(x)`."""
    scale = resource.owner
    if not isinstance(scale, pvl.ScaleOp):
        return instance()
    return b.scale(b.copy(scale.amount), _rescaled(b, scale.resource, instance))


class UnfoldAlias(Rule[pvl.UnfoldingOp]):
    """With `inline resource Q(x) = P(x);`, `unfolding Q(e) in E` becomes `unfolding P(e) in E`."""

    KIND = pvl.UnfoldingOp

    def applies(self, op: pvl.UnfoldingOp) -> bool:
        behind = aliased_instance(self.symbols, op.predicate)
        return behind is not None and behind is not predicate_instance(op.predicate)

    def rewrite(self, op: pvl.UnfoldingOp, b: Builder) -> SSAValue:
        alias = predicate_instance(op.predicate)
        assert alias is not None and (definition := self.symbols.inlined(alias)) is not None

        def body(names: Substitution) -> SSAValue:
            predicate = _rescaled(b, op.predicate, partial(b.copy, definition, names))
            region = Copier(b).region(op.body)
            return b.value(pvl.UnfoldingOp, op.result.type, [predicate], [region])

        return by_value(b, self.symbols, self.symbols.bindings(alias), [definition], body, b.copy)
