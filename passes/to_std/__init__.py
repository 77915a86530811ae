"""`convert-pvl-to-std`: the executable part of `pvl`, as `func`, `arith`, `scf` and `memref`."""

from collections.abc import Sequence
from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation
from xdsl.pattern_rewriter import (
    PatternRewriter,
    PatternRewriteWalker,
    RewritePattern,
    op_type_rewrite_pattern,
)

from choreo_dialect import chor, ep, pvl
from choreo_dialect.diagnostics import Errors, error
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.base import ChoreoPass
from choreo_passes.to_std.functions import Function, function_of
from choreo_passes.to_std.unit import Unit


@dataclass
class LowerCallable(RewritePattern):
    """
    A function, method or constructor becomes a `func.func`. A function that others use may be
    for their specifications alone, so it is only refused when code calls it.
    """

    unit: Unit
    errors: Errors

    def __post_init__(self) -> None:
        symbols = self.unit.symbols
        self.used = {c for op in symbols.declarations() for c in self._others_called(symbols, op)}

    @staticmethod
    def _others_called(symbols: Symbols, op: pvl.SymbolOp) -> Sequence[pvl.CallableOp]:
        is_caller = isinstance(op, pvl.CallableOp)
        return [callee for callee in symbols.callees(op) if callee is not op] if is_caller else []

    @op_type_rewrite_pattern
    def match_and_rewrite(self, op: pvl.CallableOp, rewriter: PatternRewriter, /) -> None:
        if isinstance(op, pvl.PredicateOp) or op.is_abstract:
            return
        is_optional = isinstance(op, pvl.FunctionOp) and op in self.used
        with self.unit.if_possible() if is_optional else self.errors:
            function_of(self.unit, op)


class EraseDeclaration(RewritePattern):
    """What has been lowered goes, and so do predicates, axioms and the other specifications."""

    def match_and_rewrite(self, op: Operation, rewriter: PatternRewriter, /) -> None:
        if isinstance(op, pvl.SymbolOp) and isinstance(op.parent_op(), ModuleOp):
            rewriter.erase(op)


def require_projected(module: ModuleOp) -> None:
    for op in module.ops:
        if isinstance(op, chor.ChoreographyOp):
            message = "a choreography has to be projected before it is lowered"
            raise error("cannot-emit", op, message, help="use ep-project,convert-ep-to-mpi")


def replace_declarations(module: ModuleOp, unit: Unit) -> None:
    """Put the unit's operations in the place of ours. Those of other dialects stay."""
    if "choreo_collect" in unit.made:
        anywhere = next(op for op in unit.symbols.declarations() if isinstance(op, pvl.CallableOp))
        Function(unit, anywhere).keep_fields()
    for op in list(module.ops):
        EraseDeclaration().match_and_rewrite(op, PatternRewriter(op))
    module.body.block.add_ops(unit.operations())


@dataclass(frozen=True)
class ConvertPvlToStdPass(ChoreoPass):
    """A module with endpoint programs is left to `convert-ep-to-mpi`, which has these rules too."""

    name = "convert-pvl-to-std"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        require_projected(module)
        if any(isinstance(op, ep.SystemOp) for op in module.ops):
            return
        unit, errors = Unit(symbols), Errors()
        walker = PatternRewriteWalker(LowerCallable(unit, errors), apply_recursively=False)
        walker.rewrite_module(module)
        errors.raise_if_any()
        replace_declarations(module, unit)
