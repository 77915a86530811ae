"""What both projections make of a pure variable."""

from functools import partial

from choreo_dialect import chor
from choreo_dialect.ir.builder import Builder
from choreo_dialect.support.names import name_of
from choreo_passes.rules import Rule


class LetRule(Rule[chor.LetOp]):
    KIND = chor.LetOp

    def rewrite(self, op: chor.LetOp, b: Builder) -> None:
        variable = b.var(name_of(op.result), op.result.type, b.copy(op.value))
        b.substitute(op.result, partial(b.read, variable))
