"""`convert-ep-to-mpi`: the endpoint programs as one `main`, with an endpoint on each rank."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.pattern_rewriter import PatternRewriter, RewritePattern, op_type_rewrite_pattern

from choreo_dialect import ep, pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.base import ChoreoPass
from choreo_passes.to_mpi.main import Main
from choreo_passes.to_mpi.programs import Programs
from choreo_passes.to_mpi.transport import Transport
from choreo_passes.to_std import replace_declarations, require_projected
from choreo_passes.to_std.types import layers, refusal
from choreo_passes.to_std.unit import Unit

_MOST_TAGS = 16_384
"""Half of the tags that the MPI standard guarantees. The runtime uses the other half."""


@dataclass
class LowerSystem(RewritePattern):
    """A system becomes `main`, with a function for each program and for all that they call."""

    unit: Unit

    @op_type_rewrite_pattern
    def match_and_rewrite(self, op: ep.SystemOp, rewriter: PatternRewriter, /) -> None:
        programs = Programs(self.unit, op)
        if len(programs.tags) > _MOST_TAGS:
            raise refusal(op, f"a program with more than {_MOST_TAGS} `communicate`s")
        if "main" in self.unit.foreign:
            raise refusal(self.unit.foreign["main"], "a second `main`")
        copied = [p.type for p in op.parameters] + [link.message_type for link in programs.tags]
        self.unit.shared_arrays.update(
            layer for type in copied for layer in layers(type) if isinstance(layer, pvl.ArrayType)
        )
        Main(programs).define_main()
        Transport(self.unit, op).define_send()
        Transport(self.unit, op).define_receive()


@dataclass(frozen=True)
class ConvertEpToMpiPass(ChoreoPass):
    """It lowers what the programs call as `convert-pvl-to-std` does, and drops the rest."""

    name = "convert-ep-to-mpi"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        require_projected(module)
        systems = [op for op in module.ops if isinstance(op, ep.SystemOp)]
        if len(systems) > 1:
            message = "a native program has one choreography, and this is a second"
            raise error("cannot-emit", systems[1], message)
        for system in systems:
            # The prefix keeps a function such as `free` apart from that of the C library.
            unit = Unit(symbols, prefix="pvl.")
            LowerSystem(unit).match_and_rewrite(system, PatternRewriter(system))
            replace_declarations(module, unit)
