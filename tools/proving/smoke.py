"""The second net: warns where a proof that has succeeded could have shown `false` as well."""

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import pvl
from choreo_dialect.checks import trust_operations
from choreo_dialect.diagnostics import Diagnostic, ToolError, position_of
from choreo_dialect.ir.builder import ORIGIN, text_attribute
from choreo_passes.proof import reshape
from choreo_passes.proof.probes import Probe, add_probes, skip_detours
from choreo_tools.proving.session import Session

_PATIENCE = 300
"""Milliseconds for each query. Most contradictions show at once, and the rest may never."""


def find_contradictions(module: ModuleOp, session: Session) -> list[Diagnostic]:
    """It uses up the module, which has not been prepared yet."""
    probes = add_probes(module)
    if not probes:
        return []
    skip_detours(module)
    trust_operations(module)
    reshape(module)
    skip_detours(module)  # Each `par` has become one.
    trust_operations(module)
    try:
        outcome = session.run(module, _PATIENCE, smoke=True)
    except ToolError as problem:
        if problem.diagnostics[0].code != "timeout":
            raise
        message = "the proof holds, but the search for a contradiction in it timed out"
        return [Diagnostic("timeout", message, severity="warning")]
    reached = {op for failure in outcome.failures for op in outcome.around(failure)}
    empty = [probe for probe in probes if probe.method not in reached]
    # False axioms explain all else, and a false precondition explains its method's end.
    first = {probe.subject: probe for probe in reversed(empty)}
    causes = [probe for probe in empty if probe.about == "axioms"] or first.values()
    return list({(warning := _warning(probe)).position: warning for probe in causes}.values())


def _warning(probe: Probe) -> Diagnostic:
    op, help = probe.subject, None
    name = text_attribute(op, ORIGIN) or op.source_name
    name, where = name if "`" in name else f"`{name}`", position_of(op)
    match probe.about:
        case "axioms":
            message = "the axioms are unsatisfiable, so the proof says nothing"
        case "precondition":
            assert isinstance(op, pvl.CallableOp)
            message = f"the precondition of {name} is unsatisfiable, so its proof says nothing"
            where = position_of(op.preconditions[0])
        case "contract":
            message = f"nothing can meet the contract of {name}, so a call of it proves anything"
        case "end":
            message = f"`false` can be proved at the end of {name}"
            help = "either it never gets there, or what it assumes on the way is contradictory"
    return Diagnostic("unsatisfiable", message, where, help=help, severity="warning")
