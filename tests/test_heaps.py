"""Random choreographies with objects and arrays end alike on all three engines."""

import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest
from batch import Job, run_all
from heaps import IMPL, generate
from support import examples_count

from choreo_runtime.engines import Request, run_generated
from choreo_tools import api
from choreo_tools.targets import PythonTarget


def on_one_process(impl, seed):
    """Compares `local` with `reference`, and gives what `mpi` is to run and to end with."""
    case = generate(seed)
    module = api.parse_text(case.text)
    expected = api.run(module, case.arguments, impl=impl, engine="reference")
    text, request = PythonTarget().consume(module), Request(None, case.arguments, str(impl))
    assert run_generated(text, request, seed=seed) == expected, case.text
    job = Job(text, request, is_synchronous=seed % 2 == 0, log_bytes=1 if seed % 3 == 0 else None)
    return case, job, expected


def compare(count, rank_counts, folder, mapped=map):
    (impl := folder / "impl.py").write_text(IMPL)
    cases, jobs, expected = zip(*mapped(partial(on_one_process, impl), range(count)), strict=True)
    for ranks in rank_counts:
        for case, state, right in zip(cases, run_all(jobs, ranks, folder), expected, strict=True):
            assert state == right, f"on {ranks} ranks:\n{case.text}\n// {case.arguments}"
    # The comparison says little unless endpoints read what others wrote.
    assert sum(case.crossings > 0 for case in cases) >= 0.9 * count


def test_a_share_of_the_programs(tmp_path):
    compare(examples_count(30), [3], tmp_path)


@pytest.mark.slow
def test_two_thousand_programs(tmp_path):
    with ProcessPoolExecutor(min(os.cpu_count(), 8)) as pool:
        compare(2_000, [2, 3], tmp_path, partial(pool.map, chunksize=20))
