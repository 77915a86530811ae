"""Times whole processes, and prints each ratio beside its target."""

import compileall
import os
import statistics
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
Command = Sequence[str | int | Path]
_PATH = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
_ENVIRONMENT = os.environ | {"PATH": _PATH}


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident size of the largest process."""


def once(command: Command) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=_ENVIRONMENT)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"status {process.returncode} from {process.args}")
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)


def output_of(command: Command) -> str:
    return subprocess.check_output(list(map(str, command)), env=_ENVIRONMENT, text=True)


def best(*commands: Command, repeats: int = 3) -> list[Cost]:
    """The quickest run of each. The commands take turns, so a slow spell hits them alike."""
    rounds = [[once(command) for command in commands] for _ in range(repeats)]
    return [min(costs) for costs in zip(*rounds, strict=True)]


def rates(rounds: int, *commands: Callable[[int], Command]) -> list[float]:
    """Rounds a second. The time of a run with no rounds is taken off."""
    costs = best(*(command(count) for command in commands for count in (rounds, 0)))
    pairs = zip(costs[::2], costs[1::2], strict=True)
    return [rounds / (full.seconds - idle.seconds) for full, idle in pairs]


def between(long: Command, short: Command) -> tuple[Cost, Cost]:
    """One long run, and the mean of the short runs around it. A long run meets slow spells too."""
    first, second, cost, *rest = map(once, (short, short, long, short, short))
    return cost, Cost(*map(statistics.mean, zip(first, second, *rest, strict=True)))


class Report:
    def __init__(self) -> None:
        # As pip does for xDSL. An editable install may have no bytecode yet.
        for folder in ("choreo_dialect", "passes", "runtime", "tools"):
            compileall.compile_dir(ROOT / folder, quiet=1)
        self.missed = False

    def at_most(self, target: float, title: str, ours: float, theirs: float, unit: str) -> None:
        self._row(ours <= target * theirs, f"<= {target}", title, ours, theirs, unit)

    def at_least(self, target: float, title: str, ours: float, theirs: float, unit: str) -> None:
        self._row(ours >= target * theirs, f">= {target}", title, ours, theirs, unit)

    def show(self, title: str, ours: float, theirs: float, unit: str) -> None:
        """A ratio that has no target."""
        self._row(True, "", title, ours, theirs, unit)

    def _row(
        self, holds: bool, target: str, title: str, ours: float, theirs: float, unit: str
    ) -> None:
        self.missed |= not holds
        verdict, figures = "ok" if holds else "MISSED", f"{ours:.2f} / {theirs:.2f} {unit}"
        print(f"{title:<52} {ours / theirs:6.2f} {target:<8} {verdict:<7} {figures}", flush=True)
