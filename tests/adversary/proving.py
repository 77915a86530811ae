"""Proves many programs in one call, and finds out what holds of each."""

from bisect import bisect_left
from itertools import accumulate
from typing import NamedTuple

from adversary.running import summary
from choreo_tools import api


class Verdict(NamedTuple):
    outcome: str
    """`verified`, `failed`, `refused`, `unknown` or `crashed`."""
    detail: str = ""
    warned: frozenset = frozenset()
    """The program's lines that have a warning."""


class Batch:
    """Programs with the same options, as one text."""

    def __init__(self, programs):
        self.programs = programs
        self.offsets = [0, *accumulate(program.text.count("\n") for program in programs)]

    def verify(self, prover):
        first = self.programs[0]
        return api.verify(
            api.parse_text("".join(program.text for program in self.programs), "batch.pvl"),
            prover=prover,
            search=False,
            timeout=20 + len(self.programs),
            endpoints=first.endpoints,
            generate_permissions=first.generate_permissions,
        )

    def located(self, diagnostics):
        """Each diagnostic that has a program, with that program's number and first line."""
        for diagnostic in diagnostics:
            if len(self.programs) == 1:
                yield diagnostic, self.programs[0].number, 0
            elif diagnostic.position and 0 < diagnostic.position.line <= self.offsets[-1]:
                index = bisect_left(self.offsets, diagnostic.position.line) - 1
                yield diagnostic, self.programs[index].number, self.offsets[index]

    def verdicts(self, prover):
        """Of all programs if they verify. If not, of those that are blamed, which may be none."""
        try:
            proof = self.verify(prover)
        except api.ChoreoError as error:
            return self.blamed(error)
        except Exception as error:
            is_alone = len(self.programs) == 1
            return {self.programs[0].number: Verdict("crashed", repr(error))} if is_alone else {}
        warned = {program.number: set() for program in self.programs}
        for warning, number, offset in self.located(proof.warnings):
            if warning.position:
                warned[number].add(warning.position.line - offset)
        return {n: Verdict("verified", warned=frozenset(lines)) for n, lines in warned.items()}

    def blamed(self, error):
        found = {}
        errors = [diagnostic for diagnostic in error.diagnostics if diagnostic.severity == "error"]
        for diagnostic, number, offset in self.located(errors or error.diagnostics):
            verdict = Verdict(_outcome(error, diagnostic), summary(diagnostic, offset))
            if number not in found or verdict.outcome == "crashed":
                found[number] = verdict
        return found


def _outcome(error, diagnostic):
    if diagnostic.code in ("internal", "tool"):
        return "crashed"
    if isinstance(error, api.CompileError):
        return "refused"
    return "failed" if isinstance(error, api.ProofError) else "unknown"


def prove(programs, prover):
    """
    A verdict for each program, by number. A call may stop at its first error, so a program is
    `verified` only once a call that holds it succeeds.
    """
    verdicts, pending = {}, [programs]
    while pending:
        programs = pending.pop()
        found = Batch(programs).verdicts(prover)
        verdicts |= found
        rest = [program for program in programs if program.number not in found]
        parts = [rest] if found else [rest[: len(rest) // 2], rest[len(rest) // 2 :]]
        pending += filter(None, parts)
    return verdicts
