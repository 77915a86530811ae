"""The endpoint projection: one program for each endpoint or family."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.rewriter import Rewriter

from choreo_dialect import chor, ep
from choreo_dialect.ir.builder import localize
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.base import ChoreoPass
from choreo_passes.ep import communication, expressions, statements
from choreo_passes.ep.distribution import distribute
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
    for program in system.programs:
        view = Viewpoint(program, channels, {})
        if program.own_index is not None:
            view.participants = find_participants(program.body, [program.sort])
        # Control flow goes first, while the targets that say who takes part are still there.
        for rules in (statements.CONTROL_FLOW, _OTHER_RULES):
            apply_rules(program, [rule(symbols, view) for rule in rules])
        view.finish()
    return system


_OTHER_RULES = (*statements.STEPS, *communication.RULES, *expressions.RULES)
