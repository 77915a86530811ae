"""Message rates on a ring, against the same ring written by hand, and memory against rounds."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measure import Command, Report, best

RINGS = Path(__file__).parent / "rings"


def choreo(size: int, engine: list[str], rounds: int) -> Command:
    arguments = ["--arg", f"N={size}", "--arg", f"rounds={rounds}"]
    return ["choreo", "run", RINGS / "ring.pvl", *arguments, *engine]


def threads(size: int, rounds: int) -> Command:
    return [sys.executable, RINGS / "threads.py", size, rounds]


def ranks(size: int, rounds: int) -> Command:
    return ["mpiexec", "-n", size, sys.executable, RINGS / "ranks.py", rounds]


def rates(size: int, messages: int, *rings: Callable[[int], Command]) -> list[float]:
    """Thousands of messages a second. The time of a run with no rounds is taken off."""
    costs = best(*(ring(rounds) for ring in rings for rounds in (messages // size, 0)))
    pairs = zip(costs[::2], costs[1::2], strict=True)
    return [messages / (full.seconds - idle.seconds) / 1_000 for full, idle in pairs]


def main() -> bool:
    report, mpi = Report(), ["--engine", "mpi", "--ranks", "2"]
    for size, messages in ((8, 2_000_000), (1_000, 10_000_000)):
        ours, theirs = rates(size, messages, partial(choreo, size, []), partial(threads, size))
        report.at_least(1.0, f"local / threads, N = {size}", ours, theirs, "k/s")
    ours, theirs = rates(2, 2_000_000, partial(choreo, 2, mpi), partial(ranks, 2))
    report.at_least(0.7, "mpi / mpi4py, one node on each of 2 ranks", ours, theirs, "k/s")
    for name, engine in (("local", []), ("mpi", mpi)):
        long, short = best(choreo(8, engine, 200_000), choreo(8, engine, 2_000), repeats=1)
        title = f"{name}: memory, 100 x the rounds"
        report.at_most(1.05, title, long.megabytes, short.megabytes, "MB")
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
