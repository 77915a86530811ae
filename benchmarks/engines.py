"""Message rates on a ring, against the same ring by hand, and how time and memory grow."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measure import ROOT, Command, Report, best, rates

RINGS = Path(__file__).parent / "rings"


def choreo(size: int, engine: list[str], rounds: int) -> Command:
    arguments = ["--arg", f"N={size}", "--arg", f"rounds={rounds}"]
    return ["choreo", "run", RINGS / "ring.pvl", *arguments, *engine]


def spread(program: Path, size: int) -> Command:
    return ["choreo", "run", program, "--arg", f"N={size}", "--arg", "x=1", "--json"]


def threads(size: int, rounds: int) -> Command:
    return [sys.executable, RINGS / "threads.py", size, rounds]


def ranks(size: int, rounds: int) -> Command:
    return ["mpiexec", "-n", size, sys.executable, RINGS / "ranks.py", rounds]


def message_rates(size: int, messages: int, *rings: Callable[[int], Command]) -> list[float]:
    """Thousands of messages a second."""
    return [rate * size / 1_000 for rate in rates(messages // size, *rings)]


def against_threads(size: int, messages: int) -> tuple[str, float, float, str]:
    ours, theirs = message_rates(size, messages, partial(choreo, size, []), partial(threads, size))
    return f"local / threads, N = {size}", ours, theirs, "k/s"


def main() -> bool:
    report, mpi = Report(), ["--engine", "mpi", "--ranks", "2"]
    report.at_least(2.0, *against_threads(8, 2_000_000))
    report.show(*against_threads(1_000, 10_000_000))
    ours, theirs = message_rates(2, 2_000_000, partial(choreo, 2, mpi), partial(ranks, 2))
    report.at_least(0.7, "mpi / mpi4py, one node on each of 2 ranks", ours, theirs, "k/s")
    for name, engine in (("local", []), ("mpi", mpi)):
        long, short = best(choreo(8, engine, 200_000), choreo(8, engine, 2_000), repeats=1)
        title = f"{name}: memory, 100 x the rounds"
        report.at_most(1.05, title, long.megabytes, short.megabytes, "MB")
    for path in (RINGS / "chain.pvl", ROOT / "examples" / "tree_broadcast.pvl"):
        large, small, idle = best(*(spread(path, size) for size in (100_000, 10_000, 1)), repeats=5)
        seconds = large.seconds - idle.seconds, small.seconds - idle.seconds
        report.at_most(15, f"{path.stem}: time, 10 x the members", *seconds, "s")
    return report.missed


if __name__ == "__main__":
    sys.exit(main())
