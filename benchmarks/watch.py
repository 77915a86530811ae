"""`choreo verify --watch` after an edit to `run` in the ring sum, against a cold proof."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import ROOT, Report, once

_LOOP = "    loop_invariant"
_EDITS = 3


def main(folder: Path) -> bool:
    report, source = Report(), folder / "ring_sum.pvl"
    source.write_text(text := (ROOT / "examples" / "ring_sum.pvl").read_text())
    command = [sys.executable, "-m", "choreo_tools", "verify", "--watch", source]
    cold, warm = list[float](), list[float]()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as watcher:

        def await_verdict() -> None:
            assert watcher.stdout is not None
            if (verdict := watcher.stdout.readline()) != "verified\n":
                sys.exit(f"the verdict is {verdict!r}")

        try:
            await_verdict()
            for edit in range(_EDITS):
                cold.append(once(["choreo", "verify", source]).seconds)
                start = time.perf_counter()
                source.write_text(text.replace(_LOOP, f"    assert N + {edit} > 0;\n{_LOOP}", 1))
                await_verdict()
                warm.append(time.perf_counter() - start)
        finally:
            watcher.terminate()
    report.show("ring sum: the first edit to run / a cold proof", warm[0], min(cold), "s")
    report.at_most(0.4, "ring sum: an edit to run / a cold proof", min(warm), min(cold), "s")
    return report.missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
