"""Start-up, throughput and scaling of `choreo-opt`, against `xdsl-opt` and against itself."""

import sys
import tempfile
from pathlib import Path

from measure import ROOT, Command, Report, best, between, once


def choreography(statements: int, endpoints: int) -> str:
    """Messages, assignments and calls, with a branch in every twenty statements."""
    lines = [
        "class Cell { int x, y; context Perm(x, 1); void step(int by) { x = x + by; } }",
        "choreography Large() {",
        *(f"  endpoint e{n} = Cell();" for n in range(endpoints)),
        *(f"  context Perm(e{n}.x, 1) ** Perm(e{n}.y, 1);" for n in range(endpoints)),
        "  run {",
    ]
    for n in range(statements):
        a, b = f"e{n % endpoints}", f"e{(7 * n + 1) % endpoints}"
        send = f"communicate {a}.x -> {b}.y;"
        kinds = [send, f"{a}.x := {a}.y + {n};", send, f"{a}.step({n});"]
        lines.append(f"if ({a}.x > 0 && {b}.x > 0) {{ {send} }}" if n % 20 == 19 else kinds[n % 4])
    return "\n".join([*lines, "  }", "}", ""])


def projecting(source: Path, projection: str) -> Command:
    return ["choreo-opt", source, f"--{projection}-project", "-t", "pvl"]


def main(folder: Path) -> bool:
    def written(statements: int, endpoints: int) -> Path:
        path = folder / f"{statements}-{endpoints}.pvl"
        path.write_text(choreography(statements, endpoints))
        return path

    report, empty, ir = Report(), folder / "empty.mlir", folder / "projected.mlir"
    empty.write_text("builtin.module {}\n")
    for name, passes in (("cp", "cp-project"), ("ep", "ep-project,ep-to-pvl")):
        ring = projecting(ROOT / "examples" / "ring_sum.pvl", name)
        ours, theirs = best(ring, ["xdsl-opt", empty], repeats=15)
        report.at_most(2.0, f"{name}: ring sum / empty module", ours.seconds, theirs.seconds, "s")

        large = written(2_000, 400)
        once(["choreo-opt", large, "-p", passes, "-o", ir])
        ours, theirs = best(projecting(large, name), ["xdsl-opt", ir], repeats=2)
        title = f"{name}: 2,000 statements / reading and printing"
        report.at_most(1.0, title, ours.seconds, theirs.seconds, "s")

        sizes = {"statements": (10_000, 200), "endpoints": (1_000, 2_000), "both": (10_000, 2_000)}
        for what, size in sizes.items():
            cost, base = between(*(projecting(written(*s), name) for s in (size, (1_000, 200))))
            report.at_most(11, f"{name}: 10 x {what}, time", cost.seconds, base.seconds, "s")
            report.at_most(11, f"{name}: 10 x {what}, memory", cost.megabytes, base.megabytes, "MB")
    return report.missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
