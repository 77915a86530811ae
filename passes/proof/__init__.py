"""
Prepares `pvl` for Viper. Each step is a named pattern, so that the emitter only has to translate.
`docs/proof-encoding.md` lists them, and `docs/verification.md` all that they assume.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation
from xdsl.rewriter import Rewriter

from choreo_dialect import pvl
from choreo_dialect.checks import check
from choreo_dialect.checks.provable import check_provable
from choreo_dialect.checks.refusals import cannot_emit, refuse_foreign
from choreo_dialect.diagnostics import UsageError
from choreo_dialect.ir.builder import ORIGIN
from choreo_dialect.ir.cycles import FunctionGraph
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.aliases import UnfoldAlias
from choreo_passes.base import ChoreoPass
from choreo_passes.proof import constants, expansion, indices, permissions, quantifiers, statements
from choreo_passes.proof.branches import EncloseBranch
from choreo_passes.proof.descent import AssertMeasureFalls
from choreo_passes.proof.getters import OutlineUnfolding
from choreo_passes.proof.injectivity import GuardInjectivity, StateInjectivity
from choreo_passes.proof.measures import (
    AssumeInductionHypothesis,
    Cycle,
    proposals,
    set_measure,
)
from choreo_passes.rules import Rule, apply_rules

Phase = tuple[type[Rule[Any]], ...]

_EXPANSION: list[Phase] = [
    (UnfoldAlias, expansion.UnfoldInline),
    (expansion.NameResult, expansion.ExpandInline, expansion.ExpandGuardedAccess),
]
_RESHAPING: list[Phase] = [
    (statements.RequireReturn, statements.CheckInjectivityAside, statements.LowerNewArray),
    (constants.FoldFloats, constants.ExpandPower),
    (statements.SpreadContext,),
    (statements.LowerPar,),
    (expansion.ExpandLet, quantifiers.DropPermissionMark),
    (permissions.DistributeScale,),
    (permissions.RequireReceiver,),
    (
        quantifiers.MergeQuantifiers,
        quantifiers.SplitConjunction,
        quantifiers.SplitConditional,
        quantifiers.FixBinder,
        quantifiers.DropBinder,
        permissions.DistributeScale,
    ),
    (quantifiers.PushCondition,),
    (permissions.StateReceiver,),
    (indices.Reindex,),
    (StateInjectivity, GuardInjectivity),
    (indices.NameArithmetic,),
    (OutlineUnfolding,),
    (EncloseBranch,),
]
_ALL = [*_EXPANSION, *_RESHAPING, (AssertMeasureFalls,)]
"""The last is applied only to the copy in which termination is proved."""
PATTERNS = {rule.__name__: rule for phase in _ALL for rule in phase}


def _is_written_out(symbols: Symbols, op: pvl.SymbolOp) -> bool:
    """Whether each use of a declaration gets its definition, so that the proof needs no more."""
    if not isinstance(op, pvl.CallableOp):
        return False
    is_generated = ORIGIN in op.attributes and expansion.is_guarded_access(symbols, op)
    return is_generated or (op.inline is not None and not op.clauses)


def _apply(
    roots: Sequence[Operation], symbols: Symbols, phases: list[Phase], only: Collection[str]
) -> None:
    for phase in phases:
        for root in roots:
            apply_rules(root, [rule(symbols) for rule in phase if rule.__name__ in only])


def reshape(module: ModuleOp) -> None:
    """Apply every pattern but those about termination."""
    symbols = check(module)
    refuse_foreign(module, "Viper")
    check_provable(module, symbols)
    for op in symbols.declarations():
        if op.dialect_name() != "pvl":
            raise cannot_emit(op, "Viper", "project the choreography first")
    written_out = {op for op in symbols.declarations() if _is_written_out(symbols, op)}
    members = [m for op in module.ops if isinstance(op, pvl.ContainerOp) for m in op.children()]
    users = [op for op in (*module.ops, *members) if not isinstance(op, pvl.ContainerOp)]
    _apply([op for op in users if op not in written_out], symbols, _EXPANSION, PATTERNS)
    for op in written_out:
        Rewriter.erase_op(op)
    _apply([module], Symbols(module), _RESHAPING, PATTERNS)


def use_induction(symbols: Symbols, cycle: Cycle) -> None:
    """Each function of the cycle must have a measure."""
    rule = AssumeInductionHypothesis(symbols, cycle)
    for function in cycle:
        apply_rules(function, [rule])


@dataclass(frozen=True)
class PrepareProofPass(ChoreoPass):
    """Applies the patterns, and gives each recursive function the first measure worth trying."""

    name = "prepare-proof"
    only: tuple[str, ...] = ()
    """The names of the patterns to apply, if not all."""

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        if unknown := [name for name in self.only if name not in PATTERNS]:
            help = f"choose from {', '.join(PATTERNS)}"
            raise UsageError(f"there is no pattern `{unknown[0]}`", help)
        if self.only:
            _apply([module], symbols, _ALL, self.only)
            return
        reshape(module)
        symbols = Symbols(module)
        for cycle in FunctionGraph(symbols).cycles():
            for function in cycle:
                if not function.measure:
                    set_measure(function, proposals(symbols, function, cycle)[0])
            use_induction(symbols, cycle)
