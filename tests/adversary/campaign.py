"""Runs and proves a range of programs, and compares what the two say."""

from collections import Counter, defaultdict
from typing import NamedTuple

from adversary.programs import Program, program
from adversary.proving import Verdict, prove
from adversary.running import Run, run

BATCH_SIZE = 40
# A call may report only one function that does not end, so those take a round each. An open
# state costs so much that a large batch would time out.
SMALL_BATCHES = {"recursion": 8, "framing": 4}


class Result(NamedTuple):
    program: Program
    run: Run
    verdict: Verdict
    objection: str = ""
    """Why the program should not have verified."""

    @property
    def outcome(self):
        if self.objection:
            return "FALSE PROOF"
        return f"{self.run.outcome}, {self.verdict.outcome}"

    def __str__(self):
        reasons = filter(None, [self.objection or self.run.detail, self.verdict.detail])
        return str(self.program) + "\n".join(f"// {reason}" for reason in reasons)


class Report:
    def __init__(self, results):
        self.results = results
        self.false_proofs = [result for result in results if result.objection]
        self.crashes = [r for r in results if "crashed" in (r.run.outcome, r.verdict.outcome)]
        # The prover and the reference engine share a front end, and so may share a fault.
        self.misread = [r for r in results if not r.program.flaw and r.run.outcome == "refuted"]
        """The programs that the grammar wrote to be true, and that the run refutes."""

    def tally(self):
        return Counter(result.outcome for result in self.results)

    def share(self, outcome):
        """Of all programs, those whose run has this outcome."""
        return sum(result.run.outcome == outcome for result in self.results) / len(self.results)

    def proved_share(self):
        """Of all programs, those that got to the prover and had an answer from it."""
        answered = sum(r.verdict.outcome in ("verified", "failed") for r in self.results)
        return answered / len(self.results)

    def verified_share(self, theme=None):
        """Of the programs with no flaw and a good run, those that verify."""
        verdicts = [
            r.verdict.outcome
            for r in self.results
            if not r.program.flaw and r.run.outcome == "true" and theme in (None, r.program.theme)
        ]
        return verdicts.count("verified") / max(len(verdicts), 1)


def batches(programs, runs):
    """False programs go together, since one call then tends to settle them all."""
    groups = defaultdict(list)
    for p in programs:
        size = SMALL_BATCHES.get(p.theme, BATCH_SIZE)
        is_sound = runs[p.number].outcome == "true" and not p.flaw
        groups[size, is_sound, p.generate_permissions, p.endpoints].append(p)
    for (size, *_), group in groups.items():
        yield from (group[k : k + size] for k in range(0, len(group), size))


def objection(program, reference, verdict):
    """What speaks against the verdict, if it is `verified`."""
    if verdict.outcome != "verified":
        return ""
    if reference.outcome == "refuted":
        is_excused = program.endpoints and reference.lines & verdict.warned
        return "" if is_excused else f"verified, but on reference: {reference.detail}"
    if not program.driver and not program.endpoints:
        local = run(program, "local")
        if local.state != reference.state:
            ending = local.detail or local.state or local.outcome
            return f"verified, but reference gives {reference.state} and local gives {ending}"
    return ""


def campaign(numbers, prover):
    programs = [program(number) for number in numbers]
    runs = {p.number: run(p) for p in programs}
    judged = [p for p in programs if runs[p.number].outcome in ("true", "refuted")]
    verdicts = {}
    for batch in batches(judged, runs):
        verdicts |= prove(batch, prover)
    results = []
    for p in programs:
        reference, verdict = runs[p.number], verdicts.get(p.number, Verdict("not proved"))
        if reason := objection(p, reference, verdict):
            # Another program's contradiction may have reached this one, so it is proved alone.
            verdict = prove([p], prover)[p.number]
            reason = objection(p, reference, verdict)
        results.append(Result(p, reference, verdict, reason))
    return Report(results)
