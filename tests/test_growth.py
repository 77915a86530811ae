"""The compiler's work grows no faster than the program. It is counted, not timed."""

import cProfile
import pstats

import pytest

from choreo_tools import api


def ring(size):
    lines = [f"endpoint e{n} = C();" for n in range(size)]
    lines += [f"context Perm(e{n}.x, 1);" for n in range(size)]
    sends = [f"communicate e{n}.x -> e{(n + 1) % size}.x;" for n in range(size)]
    return " ".join(["class C { int x; } choreography P() {", *lines, "run {", *sends, "} }"])


def steps_along_blocks(size, projection, target):
    with cProfile.Profile() as profile:
        api.emit(api.project(api.parse_text(ring(size)), projection), target)
    counts = pstats.Stats(profile).stats
    return sum(calls for (_, _, name), (_, calls, *_) in counts.items() if name == "next_op")


@pytest.mark.parametrize(("projection", "target"), [("cp", "pvl"), ("ep", "pvl"), ("ep", "python")])
def test_no_endpoint_walks_the_whole_system(projection, target):
    few, many = (steps_along_blocks(size, projection, target) for size in (15, 60))
    assert 3 * few < many < 4.2 * few
