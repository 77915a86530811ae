"""The endpoint projection: one program for each endpoint or family."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.rewriter import Rewriter

from choreo_dialect import chor, ep
from choreo_dialect.ir.builder import localize
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_passes.base import ChoreoPass
from choreo_passes.ep import communication, expressions, meshes, statements
from choreo_passes.ep.distribution import distribute
from choreo_passes.ep.rounds import EpSkipRounds
from choreo_passes.ep.viewpoint import Viewpoint
from choreo_passes.inline_methods import choreographies, flatten
from choreo_passes.participants import find_participants
from choreo_passes.rules import apply_rules


@dataclass(frozen=True)
class EpProjectPass(ChoreoPass):
    """Replaces each choreography by an `ep.system`."""

    name = "ep-project"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        for choreography in choreographies(module):
            Rewriter.replace_op(choreography, _project(choreography, symbols))


def _project(op: chor.ChoreographyOp, symbols: Symbols) -> ep.SystemOp:
    flatten(op, symbols)
    localize(op.block)
    system, channels = distribute(op)
    for channel in system.channels:
        if channel.invariant is not None:
            expressions.project_invariant(channel.invariant, symbols)
    for copy in channels:
        if isinstance(copy, chor.CommunicateOp) and copy.invariant is not None:
            expressions.project_invariant(copy.invariant, symbols)
    has_pure_steps = any(isinstance(inner, chor.LetOp | chor.ForOp) for inner in walk(op))
    for routine in (*system.methods, *system.programs):
        view = Viewpoint(routine, channels, {})
        if routine.own:
            view.participants = find_participants(routine.body, [routine.sort])
        # Control flow goes first, while the targets that say who takes part are still there.
        for rules in (statements.CONTROL_FLOW, _OTHER_RULES):
            apply_rules(routine, [rule(symbols, view) for rule in rules])
        view.finish()
        if has_pure_steps:
            apply_rules(routine, [EpSkipRounds(symbols, view)])
            apply_rules(routine, [statements.EpLet(symbols)])
    return system


_OTHER_RULES = (*statements.STEPS, *communication.RULES, *meshes.RULES, *expressions.RULES)
