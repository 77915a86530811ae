"""
Finds the annotations that a proof needs. It only proposes, and Silicon checks: what cannot be
proved is weakened or dropped, until the rest can.
"""

from contextlib import suppress
from dataclasses import dataclass

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.passes import ModulePass

from choreo_dialect.diagnostics import CompileError, Diagnostic
from choreo_tools.attempts import Attempts, ProofOptions
from choreo_tools.inference.proposing import Proposer
from choreo_tools.proving.silicon import Prover
from choreo_tools.proving.verdict import Proof, ProofError


def prove_with_inference(module: ModuleOp, attempts: Attempts) -> Proof:
    """It annotates the module in place. An error is about the user's own code or clauses."""
    proposer = Proposer(module)
    annotations = proposer.annotate()
    attempts.is_enough = lambda error: bool(annotations.blamed(error.diagnostics))
    try:
        while True:
            try:
                warnings = attempts.prove(module).warnings
            except (ProofError, CompileError) as error:
                if not (numbers := annotations.blamed(error.diagnostics)):
                    raise
                for number in numbers:
                    annotations.weaken(number)
                continue
            own: list[Diagnostic] = [
                annotations.at_home(warning)
                for warning in warnings
                if warning.code != "not-covered" or not annotations.blamed([warning])
            ]
            return Proof(tuple(dict.fromkeys(own)))
    finally:
        proposer.labels.drop_unused()
        annotations.adopt()


@dataclass(frozen=True)
class InferAnnotationsPass(ModulePass):
    """Adds what `choreo verify --infer` finds, even if the program's own proof fails."""

    name = "infer-annotations"
    timeout: int = 300

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        with Prover() as prover, suppress(ProofError):
            prove_with_inference(op, Attempts(ProofOptions(), prover, self.timeout))
