"""Large messages between two ranks, against the same messages sent by hand with mpi4py."""

import sys
from functools import partial
from pathlib import Path

from measure import Command, Report, best, between, rates

FOLDER = Path(__file__).parent / "bounces"
SIZE = 1_000_000


def choreo(name: str, size: int, rounds: int) -> Command:
    arguments = ["--arg", f"size={size}", "--arg", f"rounds={rounds}", "--choreography", name]
    impl = ["--impl", FOLDER / "tensors.py"] if name == "Opaque" else []
    engine = ["--engine", "mpi", "--ranks", 2]
    return ["choreo", "run", FOLDER / "bounce.pvl", *arguments, *impl, *engine]


def ranks(name: str, size: int, rounds: int) -> Command:
    return ["mpiexec", "-n", 2, sys.executable, FOLDER / "ranks.py", name, size, rounds]


def main() -> bool:
    report = Report()
    for name, title, rounds in (
        ("SameArray", "an array of a million, to and fro", 60),
        ("NewArray", "new arrays of a million", 60),
        ("Opaque", "a NumPy array of a million", 1_000),
    ):
        ours, theirs = rates(rounds, partial(choreo, name, SIZE), partial(ranks, name, SIZE))
        report.at_least(0.5, f"mpi / mpi4py, {title}", 2 * ours, 2 * theirs, "/s")
    long, short = between(choreo("Linked", 200_000, 1), choreo("Linked", 20_000, 1))
    report.at_most(
        11, "mpi: time, 10 x the length of a linked list", long.seconds, short.seconds, "s"
    )
    long, short = best(
        choreo("NewArray", 100_000, 1_000), choreo("NewArray", 100_000, 100), repeats=1
    )
    report.at_most(1.05, "mpi: memory, 10 x the new arrays", long.megabytes, short.megabytes, "MB")
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
