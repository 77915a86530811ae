"""`python -m adversary FIRST COUNT`, from `tests/`."""

import argparse
import gc
import sys
import time

from adversary.campaign import campaign
from adversary.programs import FURTHER_THEMES, OPEN_THEMES, THEMES, program
from choreo_tools import api


def main():
    parser = argparse.ArgumentParser(prog="python -m adversary", description="Seek false proofs.")
    parser.add_argument("first", type=int, help="the number of the first program")
    parser.add_argument("count", type=int)
    parser.add_argument(
        "--theme",
        choices=THEMES | FURTHER_THEMES | OPEN_THEMES,
        help="skip the programs of other themes",
    )
    parser.add_argument("--show", metavar="OUTCOME", help="also print those with this outcome")
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.count)
    numbers = [n for n in numbers if options.theme in (None, program(n).theme)]
    gc.set_threshold(50_000)
    start = time.monotonic()
    with api.Prover() as prover:
        report = campaign(numbers, prover)
    shown = [result for result in report.results if result.outcome == options.show]
    for result in (*shown, *report.misread, *report.crashes, *report.false_proofs):
        print(result, end="\n\n")
    for outcome, count in sorted(report.tally().items()):
        print(f"{count:6} {outcome}")
    print(f"The run refutes {len(report.misread)} that were written to be true.")
    themes = sorted({result.program.theme for result in report.results})
    shares = ", ".join(f"{theme} {report.verified_share(theme):.0%}" for theme in themes)
    print(f"Of the true programs, {report.verified_share():.0%} verify: {shares}.")
    print(f"{len(numbers)} programs in {time.monotonic() - start:.0f} seconds.")
    return bool(report.false_proofs or report.crashes or report.misread)


if __name__ == "__main__":
    sys.exit(main())
