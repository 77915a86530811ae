"""Reads a universal quantifier as a clause, and builds one from the parts of others."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.trees import conjuncts, expression_of, inputs, tree
from choreo_dialect.support.names import name_of

Piece = SSAValue | Callable[[Copier], SSAValue]
"""A part of the old quantifier, or how to build a new part with a copier for the old ones."""


@dataclass(frozen=True)
class Clause:
    """`(\\forall binders; conditions ==> leaf)`, where `leaf` is no implication."""

    binders: tuple[SSAValue, ...]
    conditions: tuple[SSAValue, ...]
    leaf: SSAValue

    @staticmethod
    def of(op: pvl.ForallOp) -> Clause:
        conditions, leaf = list[SSAValue](), pvl.yielded(op.body)
        while isinstance(implication := leaf.owner, pvl.ImpliesOp):
            conditions += conjuncts(implication.lhs)
            leaf = implication.right
        return Clause(tuple(op.body.block.args), tuple(conditions), leaf)

    @property
    def has_marks(self) -> bool:
        """Whether the user has chosen a trigger."""
        parts = (*self.conditions, self.leaf)
        return any(isinstance(op, pvl.TriggerOp) for part in parts for op in tree(part))

    def draft(self) -> Draft:
        return Draft(list(self.binders), list(self.conditions), self.leaf)


@dataclass
class Draft:
    """A clause to be built. With no binders left it is a plain implication."""

    binders: list[SSAValue]
    conditions: list[Piece]
    leaf: Piece
    replaced: dict[SSAValue, Callable[[Copier], SSAValue]] = field(
        default_factory=dict[SSAValue, Callable[[Copier], SSAValue]]
    )
    """What stands for some old values, given a copier that knows only the new binders."""

    def build(self, b: Builder) -> SSAValue:
        def body(*arguments: SSAValue) -> SSAValue:
            renamed = dict(zip(self.binders, arguments, strict=True))
            plain = Copier(b, renamed)
            replaced = {old: partial(new, plain) for old, new in self.replaced.items()}
            copier = Copier(b, {**renamed, **replaced})

            def piece(part: Piece) -> SSAValue:
                return part(copier) if callable(part) else copier.value(part)

            if not self.conditions:
                return piece(self.leaf)
            guard = b.all([partial(piece, condition) for condition in self.conditions])
            return b.implies(guard, partial(piece, self.leaf))

        if not self.binders:
            return body()
        return b.quantifier(pvl.ForallOp, body, *[(name_of(v), v.type) for v in self.binders])


def value_parts(value: SSAValue, into_binders: bool = True) -> Iterator[pvl.Expression]:
    """The operations that give an expression its value, without those that are only checked."""
    pending = [value]
    while pending:
        if (op := expression_of(pending.pop())) is not None:
            yield op
            if isinstance(op, pvl.AssertingOp):
                pending.append(pvl.yielded(op.body))
            elif into_binders or not isinstance(op, pvl.LetOp | pvl.QuantifierOp):
                pending += reversed(inputs(op))
