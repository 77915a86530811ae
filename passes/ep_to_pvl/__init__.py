"""Lowers `ep` to a complete, concurrent PVL program."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.rewriter import Rewriter

from choreo_dialect import ep
from choreo_dialect.ir.builder import localize
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.base import ChoreoPass
from choreo_passes.ep_to_pvl.channels import Channels
from choreo_passes.ep_to_pvl.knowledge import Knowledge
from choreo_passes.ep_to_pvl.programs import Program
from choreo_passes.ep_to_pvl.start_up import entry_method, thread_class
from choreo_passes.results import drop_idle_results


@dataclass(frozen=True)
class EpToPvlPass(ChoreoPass):
    """Replaces each `ep.system` by channel classes, endpoint methods, threads and a main."""

    name = "ep-to-pvl"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        if systems := [op for op in module.ops if isinstance(op, ep.SystemOp)]:
            drop_idle_results(symbols)
        for system in systems:
            _lower(system, symbols)


def _lower(system: ep.SystemOp, symbols: Symbols) -> None:
    localize(system.block)
    knowledge = Knowledge(system, symbols)
    channels = Channels(knowledge)
    programs = [Program(op, channels) for op in system.programs]
    methods = [method for program in programs for method in program.methods.values()]
    threads = [thread_class(program) for program in programs]
    entry = entry_method(channels, programs, threads)
    functions = knowledge.identities.functions.values()
    classes = [thread.op for thread in threads]
    Rewriter.replace_op(system, [*methods, *functions, *channels.classes(), *classes, entry], [])
