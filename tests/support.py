"""What several test modules share."""

import json
import os
import re
import signal
import subprocess
import sysconfig
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from choreo_tools import api

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SUITE = ROOT.parent / "shared" / "public-suite"
ENGINES = ["local", "reference", "mpi"]
ENVIRONMENT = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}

needs_suite = pytest.mark.skipif(not SUITE.exists(), reason="../shared/public-suite is absent")


def examples_count(default):
    """CHOREO_EXAMPLES asks for a longer run of a property test."""
    return int(os.environ.get("CHOREO_EXAMPLES", default))


def suite_cases(*verdicts):
    cases = json.loads((SUITE / "cases.json").read_text()) if SUITE.exists() else []
    cases = cases if isinstance(cases, list) else cases["cases"]
    return [
        pytest.param(case, id=case["name"][:40], marks=[pytest.mark.slow] * ("ttt" in case["name"]))
        for case in cases
        if case["expect"] in verdicts
    ]


def load_case(case):
    return api.parse(*(SUITE / file for file in case["files"]))


def options_of(case):
    return {
        "generate_permissions": "--generate-permissions" in case["flags"],
        "unanimity": "--no-branch-unanimity" not in case["flags"],
        "confinement": "--no-confinement" not in case["flags"],
    }


def command(*arguments, env=None, **options):
    return subprocess.run(
        list(map(str, arguments)),
        capture_output=True,
        encoding="utf-8",
        env=ENVIRONMENT | (env or {}),
        timeout=options.pop("timeout", 240),
        **options,
    )


@contextmanager
def started(*arguments, env, **options):
    """A command that hears Ctrl-C even if the tests run as a background job, which ignores it."""
    with subprocess.Popen(
        list(map(str, arguments)),
        env=ENVIRONMENT | env,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **options,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_reads_back(module):
    text = api.emit(module)
    assert api.emit(api.parse_text(text, "output.pvl")) == text
    return text


def marked_line(text):
    """The number of the line that ends in `// here`."""
    (number,) = [n for n, line in enumerate(text.split("\n"), 1) if line.endswith("// here")]
    return number


def twins(text):
    """The two programs that `«right|wrong»` stands for."""
    return [re.sub("«(.*?)\\|(.*?)»", lambda m: m[side], text) for side in (1, 2)]


def replaced(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def processes_with(word):
    """The live processes whose command line or environment holds a word."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            content = (folder / "cmdline").read_bytes() + (folder / "environ").read_bytes()
        except OSError:
            continue
        if word.encode() in content:
            found.append(int(folder.name))
    return found


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()
