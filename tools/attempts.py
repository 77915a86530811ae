"""Projects a module and proves it, in the ways that are worth trying."""

import time
from collections.abc import Callable
from typing import NamedTuple

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.checks import checked_copy
from choreo_dialect.diagnostics import CompileError, Diagnostic
from choreo_passes.arithmetic import has_hard_index
from choreo_passes.cp import CpProjectPass
from choreo_passes.ep.coverage import cover_claims
from choreo_tools.proving.silicon import Prover
from choreo_tools.proving.verdict import Proof, ProofError, prove
from choreo_tools.targets import apply_pass, lowering_to_pvl


class ProofOptions(NamedTuple):
    endpoints: bool = False
    unanimity: bool = True
    confinement: bool = True
    all_failures: bool = False


class Attempts:
    """All its proofs share one time limit."""

    def __init__(self, options: ProofOptions, prover: Prover, timeout: float) -> None:
        self.options = options
        self.prover = prover
        self.timeout = timeout
        self.spent = 0.0
        self.is_enough: Callable[[ProofError], bool] = lambda _: False
        """Whether the caller can act on a failure that is not final."""

    def prove(self, module: ModuleOp) -> Proof:
        """An opaque index says less than the real one, so a failure with it is not final."""
        if not self.options.endpoints and has_hard_index(module):
            apply_pass("isolate-arithmetic", isolated := checked_copy(module))
            try:
                return self._prove(isolated, lambda _: False)
            except ProofError as error:
                if self.is_enough(error):
                    raise
            except CompileError:
                pass  # If the program itself has one, it comes again below.
        wants_all = self.options.all_failures
        return self._prove(checked_copy(module), lambda e: wants_all and not self.is_enough(e))

    def _prove(self, module: ModuleOp, wants_all: Callable[[ProofError], bool]) -> Proof:
        """It uses up the module."""
        options, uncovered = self.options, list[Diagnostic]()
        if options.endpoints:
            uncovered = cover_claims(module, options.unanimity)
            apply_pass("ep-project", module)
        else:
            CpProjectPass(options.unanimity, options.confinement).apply(Context(), module)
        for name in lowering_to_pvl(module):
            apply_pass(name, module)
        self.prover.set_up()
        start = time.monotonic()
        try:
            proof = prove(module, self.prover, self.timeout, self.spent, wants_all)
        finally:
            self.spent += time.monotonic() - start
        return Proof((*uncovered, *proof.warnings))
