"""The choreographic projection: one sequential program whose proof covers the protocol."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor
from choreo_dialect.ir.builder import localize
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.base import ChoreoPass
from choreo_passes.cp.confinement import confine, name_owners
from choreo_passes.cp.construction import construct, declare_routines
from choreo_passes.cp.control_flow import CpIf, CpWhile
from choreo_passes.cp.expressions import (
    CpChor,
    CpExpr,
    CpExprIndex,
    CpExprMember,
    CpExprRange,
    CpExprSkip,
)
from choreo_passes.cp.pure_statements import CpCall, CpFor, CpLet
from choreo_passes.cp.ranges import CpAssignRange, CpCommRange, CpMethodCallRange
from choreo_passes.cp.run_ahead import check_running_ahead
from choreo_passes.cp.settled import owners_are_settled
from choreo_passes.cp.statements import CpAssign, CpComm, CpMethodCall
from choreo_passes.inline_methods import choreographies, flatten
from choreo_passes.participants import participants_in, present_in
from choreo_passes.results import drop_idle_results
from choreo_passes.rules import apply_rules

_STATEMENTS = (CpAssign, CpMethodCall, CpComm, CpAssignRange, CpMethodCallRange, CpCommRange)
_EXPRESSIONS = (CpExprSkip, CpExprIndex, CpExprMember, CpExpr, CpExprRange, CpChor)


def _project(op: chor.ChoreographyOp, symbols: Symbols, unanimity: bool) -> None:
    flatten(op, symbols)
    localize(op.block)
    methods = declare_routines(op, symbols)
    for routine in op.routines:
        # Control flow goes first, while the targets that say who takes part are still there.
        participants = participants_in(routine)
        check_running_ahead(routine, symbols, participants)
        apply_rules(routine, [rule(symbols, participants, unanimity) for rule in (CpIf, CpWhile)])
    call = CpCall(symbols, op, methods, {method: present_in(method) for method in op.methods})
    for routine in op.routines:
        apply_rules(routine, [call, *(rule(symbols) for rule in (*_STATEMENTS, *_EXPRESSIONS))])
        apply_rules(routine, [CpFor(symbols, op), CpLet(symbols)])
    construct(op, symbols, methods)


@dataclass(frozen=True)
class CpRulesPass(ChoreoPass):
    """The report's rules alone. They leave `chor.confined` for `cp-confine`."""

    name = "cp-rules"
    unanimity: bool = True

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        if found := list(choreographies(module)):
            drop_idle_results(symbols)
        for choreography in found:
            _project(choreography, symbols, self.unanimity)


@dataclass(frozen=True)
class CpConfinePass(ChoreoPass):
    """
    Encodes `chor.confined` in plain PVL or, without confinement, just removes it. Where the text
    shows who owns each location, that takes no markers, and has them only with `keep_markers`.
    """

    name = "cp-confine"
    confinement: bool = True
    keep_markers: bool = False

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        may_drop = self.confinement and not self.keep_markers
        if is_settled := may_drop and owners_are_settled(module, symbols):
            name_owners(module, symbols)
        confine(module, symbols, self.confinement and not is_settled)


@dataclass(frozen=True)
class CpProjectPass(ChoreoPass):
    """`cp-rules`, then `cp-confine`. Only `pvl` is left."""

    name = "cp-project"
    unanimity: bool = True
    confinement: bool = True
    keep_markers: bool = False

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        CpRulesPass(self.unanimity).rewrite(module, symbols)
        CpConfinePass(self.confinement, self.keep_markers).rewrite(module, Symbols(module))
