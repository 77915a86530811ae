"""`choreo verify` on the ring sum, against Silicon's own command on the same Viper text."""

import sys
import tempfile
from pathlib import Path

from measure import ROOT, Report, best, once

from choreo_tools import api


def main(folder: Path) -> bool:
    report = Report()
    source, viper = ROOT / "examples" / "ring_sum.pvl", folder / "ring_sum.vpr"
    once(["choreo-opt", source, "-t", "viper", "-o", viper])
    once(["choreo", "verify", source])  # The first proof on a machine sets Silicon up.
    with api.Prover() as prover:
        tools = prover.set_up()
    java = [tools.java_home / "bin" / "java", "-Xss128m", "-cp", tools.jar]
    silicon = [*java, "viper.silicon.SiliconRunner", "--z3Exe", tools.z3, viper]
    ours, theirs = best(["choreo", "verify", source], silicon)
    report.at_most(
        1.5, "ring sum: choreo verify / Silicon alone", ours.seconds, theirs.seconds, "s"
    )
    report.at_most(1.0, "ring sum: choreo verify / one minute", ours.seconds, 60, "s")
    return report.missed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
