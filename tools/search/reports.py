"""Tells what a search has found, or what it has tried."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.diagnostics import Diagnostic, Note, Position, position_of
from choreo_dialect.diagnostics.codes import Code
from choreo_passes.inline_methods import choreographies
from choreo_runtime.errors import Fault, Where
from choreo_tools.search.seeking import Finding, Result


def _position(where: Where | None) -> Position | None:
    return None if where is None else Position(*where)


def is_same_fault(fault: Fault, diagnostic: Diagnostic) -> bool:
    """A proof and a run may point at different parts of one line, and tell rounds apart or not."""
    places = [diagnostic.position, *(note.position for note in diagnostic.notes)]
    kinds = {code.partition("-not-")[0] for code in (fault.code, diagnostic.code)}
    where = fault.where and fault.where[:2]
    return len(kinds) == 1 and any(place and place[:2] == where for place in places)


def _assignments(finding: Finding) -> str:
    pairs = finding.arguments.items()
    text = ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in pairs)
    return text or "no arguments"


def command(module: ModuleOp, finding: Finding, impl: str | None) -> str:
    places = (position_of(op) for op in module.ops)
    files = list(dict.fromkeys(place.file for place in places if place))
    words = ["choreo", "run", *(("FILE" if file.startswith("<") else file) for file in files)]
    words += ["--engine", finding.engine, *(["--impl", impl] if impl else [])]
    words += ["--choreography", finding.choreography] * (len(choreographies(module)) > 1)
    for name, value in finding.arguments.items():
        words += ["--arg", f"{name}={json.dumps(value, separators=(',', ':'))}"]
    return shlex.join(words)


def _details(finding: Finding) -> list[Note]:
    notes = [Note(text, _position(where)) for where, text in finding.fault.notes]
    if finding.member is not None:
        notes.append(Note(f"it fails at {finding.member}", None))
    if finding.messages:
        notes.append(Note("the last messages: " + "; ".join(finding.messages), None))
    return notes


def as_error(module: ModuleOp, finding: Finding, impl: str | None) -> Diagnostic:
    fault = finding.fault
    return Diagnostic(
        cast(Code, fault.code),
        fault.message,
        _position(fault.where),
        (Note(f"counterexample: {_assignments(finding)}", None), *_details(finding)),
        f"to see it: {command(module, finding, impl)}",
        counterexample=finding.arguments,
    )


def with_counterexample(
    diagnostics: Sequence[Diagnostic], module: ModuleOp, finding: Finding, impl: str | None
) -> list[Diagnostic]:
    """It goes with the error that it shows or, if it is another fault, with the first."""
    fault, given = finding.fault, _assignments(finding)
    shown = next((d for d in diagnostics if is_same_fault(fault, d)), None)
    if shown is not None:
        first = Note(f"counterexample: with {given}, {fault.message}", None)
    else:
        what = "another fault" if diagnostics[0].code != "timeout" else "a fault"
        text = f"a run with {given} shows {what}: {fault.message} [{fault.code}]"
        first = Note(text, _position(fault.where))
    own = shown or diagnostics[0]
    details = [note for note in _details(finding) if note not in own.notes]
    explained = replace(
        own,
        notes=(*own.notes, first, *details),
        help=f"to see it: {command(module, finding, impl)}",
        counterexample=finding.arguments,
    )
    return [explained if diagnostic is own else diagnostic for diagnostic in diagnostics]


def what_was_tried(result: Result) -> str:
    def runs(count: int) -> str:
        return f"{count} run" + "s" * (count != 1)

    sizes = " and ".join(f"{name} up to {size}" for name, size in result.largest.items())
    parts = [f"held in {runs(result.runs)}" + (f" with {sizes}" if sizes else "")] * bool(
        result.runs
    )
    parts += [f"{runs(result.endless)} did not end in time"] * bool(result.endless)
    parts += [f"{runs(result.unsupplied)} needed --impl"] * bool(result.unsupplied)
    return ", and ".join(parts) or "no arguments were found that meet the precondition"
