"""Says, of a proof that has failed, whether the program is wrong or the proof incomplete."""

from collections.abc import Sequence
from dataclasses import replace

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.diagnostics import CompileError, Diagnostic, Note
from choreo_passes.inline_methods import choreographies
from choreo_tools.search.advice import advice
from choreo_tools.search.process import search
from choreo_tools.search.reports import is_same_fault, what_was_tried, with_counterexample

_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.35, 1.5, 10.0


def explained(
    diagnostics: Sequence[Diagnostic],
    module: ModuleOp,
    proof_seconds: float,
    impl: str | None,
    has_inferred: bool,
    has_generated: bool,
) -> Sequence[Diagnostic]:
    if not choreographies(module):
        return diagnostics
    is_open = diagnostics[0].code in ("timeout", "permission")
    try:
        result = search(
            module,
            min(max(_SHARE * proof_seconds, _LEAST_SECONDS), _MOST_SECONDS),
            impl=impl,
            is_wanted=lambda fault: is_open or any(is_same_fault(fault, d) for d in diagnostics),
        )
    except CompileError:
        return diagnostics  # It can be proved, but not run.
    if result.finding is not None:
        return with_counterexample(diagnostics, module, result.finding, impl)
    tried = f"no counterexample: {what_was_tried(result)}"
    tried += "; a run does not check permissions" * (diagnostics[0].code == "permission")
    advised = [
        replace(d, help=advice(module, d, has_inferred, has_generated) or d.help)
        for d in diagnostics
    ]
    return [replace(advised[0], notes=(*advised[0].notes, Note(tried, None))), *advised[1:]]
