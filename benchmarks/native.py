"""Programs from `choreo build`, against the same programs by hand in C, on two ranks."""

import json
import math
import sys
import tempfile
from pathlib import Path

from measure import Command, Report, once, output_of, rates

HERE = Path(__file__).parent
RANKS, CELLS = 2, 1_000_000
SECONDS = 1.5
"""About how long one run takes."""


def compare(source: Path, folder: Path, field: str, **more: int) -> list[float]:
    """Rounds a second, ours and then C's. Both must compute the same `field` on rank 0."""
    built, by_hand = folder / source.stem, folder / f"{source.stem}-c"
    once(["choreo", "build", source, "-o", built])
    once(["mpicc", "-O2", source.with_suffix(".c"), "-o", by_hand])

    def ours(rounds: int) -> Command:
        arguments = {"N": RANKS, "rounds": rounds, **more}
        flags = [word for name in arguments for word in ("--arg", f"{name}={arguments[name]}")]
        return ["mpiexec", "-n", RANKS, built, *flags]

    def theirs(rounds: int) -> Command:
        return ["mpiexec", "-n", RANKS, by_hand, rounds, *more.values()]

    found, expected = json.loads(output_of(ours(5)))["nodes"][0][field], output_of(theirs(5))
    if not math.isclose(found, float(expected), rel_tol=1e-12):
        sys.exit(f"{source.name} gives {found}, and the C program {expected}")
    # Ranks that share a core are thousands of times slower, so no fixed count would do.
    rounds = 50
    while (seconds := max(once(run(rounds)).seconds for run in (ours, theirs))) < SECONDS / 3:
        rounds *= 3
    return rates(max(rounds, int(rounds * SECONDS / seconds)), ours, theirs)


def main() -> bool:
    report = Report()
    with tempfile.TemporaryDirectory() as name:
        ring = compare(HERE / "rings" / "ring.pvl", Path(name), "item")
        ours, theirs = (rate * RANKS / 1e6 for rate in ring)
        report.at_least(0.9, "ring: message rate to C", ours, theirs, "million a second")
        stencil = compare(HERE / "stencils" / "stencil.pvl", Path(name), "sum", size=CELLS)
        ours, theirs = (rate * RANKS * CELLS / 1e9 for rate in stencil)
        report.at_least(0.7, "stencil: speed to C", ours, theirs, "billion cells a second")
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
