"""Proofs against release 1, with `--infer` against what that prints, and with a search."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from measure import ROOT, Report, once, output_of

RELEASE = "f3b93e7"
GALLERY = [
    "swap",
    "ring_sum",
    "pipeline",
    "election",
    "two_phase_commit",
    "scatter_gather",
    "stencil",
]
PACKAGES = {
    "choreo_dialect": "choreo_dialect",
    "choreo_passes": "passes",
    "choreo_runtime": "runtime",
    "choreo_tools": "tools",
}
_TIMING = """
import json, sys, time
from choreo_tools import api
with api.Prover() as prover:
    for line in sys.stdin:
        path, options = json.loads(line)
        start = time.perf_counter()
        api.verify(api.parse(path), prover=prover, **options)
        print(time.perf_counter() - start, flush=True)
"""
_FAILING = """
import sys, time
from choreo_tools import api
from choreo_tools.search import explaining

def timed(*arguments, explained=explaining.explained):
    start = time.perf_counter()
    found = explained(*arguments)
    print(time.perf_counter() - start)
    return found

explaining.explained = timed
try:
    api.verify(api.parse(sys.argv[1]), search=sys.argv[2] == "1")
except api.ProofError:
    sys.exit(0)
sys.exit("it was proved")
"""
_IN_STEP = r"(\endpoint nodes[j]; nodes[j].hops) == (\endpoint nodes[0]; nodes[0].hops)"


class Timer:
    """A process with one version of choreo, and a prover that it keeps."""

    def __init__(self, tree: Path, links: Path) -> None:
        links.mkdir()
        for package, folder in PACKAGES.items():
            (links / package).symlink_to(tree / folder)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _TIMING],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(links)},
            text=True,
        )

    def seconds(self, path: Path, **options: bool) -> float:
        assert self.process.stdout is not None
        print(json.dumps([str(path), options]), file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def _quickest(pairs: Sequence[tuple[float, float]]) -> tuple[float, float]:
    return min(first for first, _ in pairs), min(second for _, second in pairs)


def _failing(path: Path, search: bool) -> tuple[float, float]:
    """The time of a whole process, and the part of it that sought a counterexample."""
    start = time.perf_counter()
    printed = output_of([sys.executable, "-P", "-c", _FAILING, path, int(search)])
    return time.perf_counter() - start, float(printed) if search else 0


def main(folder: Path) -> bool:
    report, old_tree = Report(), folder / RELEASE
    old_tree.mkdir()
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True
    )
    subprocess.run(["tar", "-xC", old_tree], input=archive.stdout, check=True)
    ours, theirs = Timer(ROOT, folder / "new"), Timer(old_tree, folder / "old")
    paths = [old_tree / "examples" / f"{name}.pvl" for name in GALLERY]
    # The first round warms the provers.
    rounds = [[(ours.seconds(path), theirs.seconds(path)) for path in paths] for _ in range(3)]
    quickest = [_quickest(runs) for runs in zip(*rounds, strict=True)]
    new, old = sum(new for new, _ in quickest), sum(old for _, old in quickest)
    report.at_most(0.7, f"seven gallery proofs / the same at {RELEASE}", new, old, "s")

    bare, printed = ROOT / "benchmarks" / "rings" / "bare.pvl", folder / "printed.pvl"
    inferring = ["choreo-opt", bare, "-p", "infer-annotations", "-t", "pvl", "-o", printed]
    once(inferring)
    pairs = [(ours.seconds(bare, infer=True), ours.seconds(printed)) for _ in range(3)]
    report.at_most(3, "ring sum: --infer / its printed annotations", *_quickest(pairs), "s")
    for timer in (ours, theirs):
        timer.process.communicate()

    # The worst case: the program is right, so the search goes on until its time is up.
    text = (ROOT / "examples" / "ring_sum.pvl").read_text()
    (unproved := folder / "unproved.pvl").write_text(text.replace(_IN_STEP, "true"))
    (whole, seeking), (first, _) = (_failing(unproved, search) for search in (True, False))
    proof = whole - seeking
    report.at_most(1.5, "failed proof: with the search / without", whole, proof, "s")
    report.show("failed proof: all failures / the first", proof, first, "s")
    return report.missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
