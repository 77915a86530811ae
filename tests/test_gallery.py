"""Each example is proved for all sizes, fails its proof with a bug in it, and runs everywhere."""

import pytest
from support import ENGINES, EXAMPLES, assert_reads_back, replaced

from choreo_tools import api


def column(state, family, field):
    return [member[field] for member in state[family]]


# The arguments, what to look at in the final state, and what it must be.
RUNS = {
    "swap": ({"x": 1, "y": 2}, lambda s: [s["alice"]["mine"], s["bob"]["mine"]], [2, 1]),
    "ring_sum": ({"N": 3, "values": [1, 2, 4]}, lambda s: column(s, "nodes", "total"), [7] * 3),
    "pipeline": (
        {"N": 3, "inputs": [10, 20, 30, 40]},
        lambda s: column(s, "stages", "item"),
        [41, 32, 23],
    ),
    "election": (
        {"N": 4, "ranks": [3, 9, 1, 5]},
        lambda s: column(s, "nodes", "leader"),
        [False, True, False, False],
    ),
    "two_phase_commit": (
        {"N": 3, "votes": [True, False, True]},
        lambda s: [s["boss"]["ballots"], column(s, "parts", "done")],
        [[True, False, True], [False] * 3],
    ),
    "scatter_gather": ({"N": 3, "jobs": [0, 17, 100]}, lambda s: s["root"]["results"], [0, 4, 10]),
    "stencil": (
        {"N": 3, "start": [0, 64, 0], "T": 2},
        lambda s: column(s, "cells", "value"),
        [16, 24, 16],
    ),
    "tree_broadcast": ({"N": 6, "x": 42}, lambda s: column(s, "nodes", "value"), [42] * 6),
    "butterfly": ({"N": 4, "values": [1, 2, 4, 8]}, lambda s: column(s, "nodes", "sum"), [15] * 4),
    "transpose": (
        {"N": 2, "matrix": [[1, 2], [3, 4]]},
        lambda s: column(s, "nodes", "column"),
        [[1, 3], [2, 4]],
    ),
    "heat": (
        {"R": 3, "C": 2, "T": 1, "hot": 4},
        lambda s: [[cell["heat"] for cell in row] for row in s["g"]],
        [[2.0, 1.0], [0.5, 0.0], [0.5, 0.0]],
    ),
    "merge_sort": ({"values": [3, 1, 5, 2, 3]}, lambda s: s["nodes"][0]["sorted"], [1, 2, 3, 3, 5]),
    "kv_store": (
        {"N": 2, "log": [["a", "1"], ["b", "2"], ["a", None], ["b", "é"]]},
        lambda s: column(s, "replicas", "data"),
        [{"b": "é"}] * 2,
    ),
}

# A bug, the kind of failure, and text from the line that is blamed.
BUGS = [
    ("swap", "bob.mine := bob.theirs;", "", "postcondition", "ensures alice.mine == y"),
    (
        "pipeline",
        "stages[i].item + 1;",
        "stages[i].item + 2;",
        "invariant-not-maintained",
        "expected(",
    ),
    ("election", ".round < N - 1", ".round < N - 2", "postcondition", "ensures (\\endpoint nodes"),
    ("two_phase_commit", "done := false", "done := true", "postcondition", "parts[i].done =="),
    ("scatter_gather", "root.results[i];", "root.results[0];", "not-injective", "root.results[0]"),
    ("stencil", "cells[i - 1].right", "cells[i - 1].left", "invariant-not-maintained", "heat("),
    ("tree_broadcast", "d = 2 * d", "d = 3 * d", "invariant-not-maintained", "i < d"),
    ("butterfly", "0 .. N - d; i", "0 .. N; i", "out-of-bounds", "nodes[i + d].received"),
    ("transpose", ".row[j]", ".row[i]", "channel-invariant", "matrix[i][j]"),
    ("heat", "(r + 1) % R", "r + 1", "out-of-bounds", "g[r + 1][c].north"),
    ("merge_sort", "nodes[mid].sorted", "nodes[hi].sorted", "out-of-bounds", "nodes[hi]"),
    ("kv_store", "client: log[k]", "client: log[0]", "channel-invariant", "log[k]"),
    ("ring_sum", "[i := 0 .. N - 1]", "[i := 0 .. N]", "out-of-bounds", "nodes[i + 1].inbox"),
    ("ring_sum", "[i := 0 .. N - 1]", "[i := 0 .. N - 2]", "invariant-not-maintained", "window("),
    (
        "ring_sum",
        "nodes[i + 1]: nodes[i + 1].inbox",
        "nodes[i / 2].inbox",
        "not-injective",
        "i / 2",
    ),
    ("ring_sum", "]: nodes[i].total ->", "]: nodes[i + 1].total ->", "permission", "[i + 1].total"),
    ("ring_sum", "nodes[0]: nodes[0].inbox", "nodes[0]: nodes[1].inbox", "permission", "nodes[1]"),
    ("ring_sum", "nodes[0]: nodes[0].inbox", "nodes[N].inbox", "out-of-bounds", "nodes[N].inbox"),
    ("ring_sum", "Perm(inbox, 1\\2) ** ", "", "permission", "total == inbox + own"),
    ("ring_sum", "total = inbox + own;", "total = inbox;", "postcondition", "total == inbox + own"),
    ("ring_sum", "window(values, i, N - 1)", "window(values, i, N - 2)", "postcondition", "N - 2"),
    ("ring_sum", "requires N >= 2 &&", "requires", "run-precondition", "context N >= 2"),
    ("ring_sum", "\\sender.total", "\\sender.own", "channel-invariant", "\\sender.own"),
    ("ring_sum", "Node(values[i])", "Node(values[i + 1])", "out-of-bounds", "values[i + 1]"),
    (
        "ring_sum",
        "(\\endpoint nodes[j]; nodes[j].hops) == (\\endpoint nodes[0]; nodes[0].hops)",
        "true",
        "invariant-not-maintained",
        "window(values, i, nodes[i].hops)",
    ),
]


def verify(text, prover, **options):
    """With the flag that the example's own header gives."""
    generates = "--generate-permissions" in text
    module = api.parse_text(text)
    return api.verify(
        module, generate_permissions=generates, prover=prover, search=False, **options
    )


def slow_if(condition, *values):
    return pytest.param(*values, marks=[pytest.mark.slow] * condition)


def test_every_example_is_covered():
    assert {path.stem for path in EXAMPLES.glob("*.pvl")} == set(RUNS) == {bug[0] for bug in BUGS}


@pytest.mark.parametrize("name", RUNS)
def test_projections_read_back(name):
    for projection in ("cp", "ep"):
        assert_reads_back(api.project(api.parse(EXAMPLES / f"{name}.pvl"), projection))


@pytest.mark.parametrize("name", [slow_if(name == "heat", name) for name in RUNS])
def test_verifies(name, prover):
    assert verify((EXAMPLES / f"{name}.pvl").read_text(), prover).warnings == ()


@pytest.mark.parametrize(
    "name",
    ["swap", "kv_store", *(slow_if(True, name) for name in ("scatter_gather", "tree_broadcast"))],
)
def test_endpoint_programs_verify(name, prover):
    assert verify((EXAMPLES / f"{name}.pvl").read_text(), prover, endpoints=True).warnings == ()


def test_endpoints_cannot_do_without_the_channel_invariant(prover):
    text = replaced((EXAMPLES / "swap.pvl").read_text(), "channel_invariant \\msg == y;", "")
    with pytest.raises(api.ProofError, match="postcondition"):
        api.verify(api.parse_text(text), endpoints=True, prover=prover)


@pytest.mark.parametrize(
    ("name", "old", "new", "code", "line"),
    [slow_if(bug[0] in ("ring_sum", "heat") and bug is not BUGS[-8], *bug) for bug in BUGS],
)
def test_a_bug_fails_the_proof_at_the_right_line(name, old, new, code, line, prover):
    text = replaced((EXAMPLES / f"{name}.pvl").read_text(), old, new)
    with pytest.raises(api.ProofError) as raised:
        verify(text, prover, timeout=150)
    first = raised.value.diagnostics[0]
    assert (first.code, line in first.position.source_line()) == (code, True), str(first)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", RUNS)
def test_runs(name, engine):
    arguments, look, expected = RUNS[name]
    impl = EXAMPLES / f"{name}.py"
    module = api.parse(EXAMPLES / f"{name}.pvl")
    state = api.run(module, arguments, engine=engine, impl=impl if impl.exists() else None)
    assert look(state) == expected


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [2, 50])
def test_ring_sum_at_other_sizes(engine, size):
    values = [i * i - 9 for i in range(size)]
    state = api.run(
        api.parse(EXAMPLES / "ring_sum.pvl"), {"N": size, "values": values}, engine=engine
    )
    assert column(state, "nodes", "total") == [sum(values)] * size
