"""Random rounds, grids, roles, recursion and data: all engines must end in the same state."""

import json
import operator
import re

import pytest
from batch import Job, run_all
from rounds.programs import calculation, protocol
from support import assert_reads_back, examples_count
from test_generated import cleaned

import choreo_runtime
from choreo_dialect import chor
from choreo_passes.ep import rounds
from choreo_passes.index_maps import Share
from choreo_passes.points import Points
from choreo_runtime.engines import Request
from choreo_tools import api

# The further numbers bring the forms that the first ones lack.
PROTOCOLS = [protocol(number) for number in (*range(examples_count(10)), 18, 25, 33, 45, 52)]
CALCULATIONS = [calculation(number) for number in range(examples_count(4))]


def exactly(state):
    """Python's `==` takes `-0.0` for `0.0`, and `1.0` for `1`."""
    return json.dumps(state, sort_keys=True)


def agrees(case):
    module = api.parse_text(case.text)
    expected = exactly(api.run(module, case.arguments, engine="reference"))
    assert '"is_right": false' not in expected, str(case)
    for seed in (None, len(case.text)):
        assert exactly(api.run(module, case.arguments, seed=seed)) == expected, str(case)
    return module, expected


def assert_ends_so(module, case, expected, engine="local"):
    assert exactly(api.run(module, case.arguments, engine=engine)) == expected, str(case)


def survives_clean_up(case, module, expected):
    assert_ends_so(api.parse_text(assert_reads_back(module)), case, expected, "reference")
    for engine in ("reference", "local"):
        assert_ends_so(cleaned(module), case, expected, engine)
    assert_ends_so(cleaned(api.project(module, "ep")), case, expected)


def ir_reads_back(case, module, expected):
    for changed, engine in ((module, "reference"), (cleaned(api.project(module, "ep")), "local")):
        text = api.emit(changed, "mlir")
        again = api.parse_text(text)
        assert api.emit(again, "mlir") == text, str(case)
        assert_ends_so(again, case, expected, engine)


def projections_read_back(case, module, expected):
    for projection in ("cp", "ep"):
        assert_reads_back(api.project(module, projection, generate_permissions=True))


def compare(cases, ranks, folder):
    jobs, states = [], []
    for n, case in enumerate(cases):
        module, expected = agrees(case)
        if n % 5 == 0:
            survives_clean_up(case, module, expected)
        request = Request(None, case.arguments, None)
        jobs.append(Job(api.emit(module, "python"), request, is_synchronous=n % 2 == 0))
        states.append(expected)
    for case, state, expected in zip(cases, run_all(jobs, ranks, folder), states, strict=True):
        assert exactly(state) == expected, f"on {ranks} ranks:\n{case}"


def test_all_engines_end_as_the_reference_does(tmp_path):
    compare(PROTOCOLS + CALCULATIONS, 2, tmp_path)


@pytest.mark.slow
def test_all_engines_end_as_the_reference_does_on_more(tmp_path):
    compare([*map(protocol, range(1000, 1070)), *map(calculation, range(1000, 1020))], 3, tmp_path)


@pytest.mark.parametrize(
    ("check", "write", "number"),
    [
        (ir_reads_back, protocol, 10),
        (ir_reads_back, calculation, 5),
        (ir_reads_back, calculation, 0),
        (projections_read_back, protocol, 0),
        (projections_read_back, calculation, 10),
    ],
)
def test_what_is_printed_reads_back(check, write, number):
    case = write(number)
    check(case, *agrees(case))


EARLY_VARIABLE = """
class Node { int x; }
choreography Main(int N) {
  endpoint a = Node();
  run { int u = N + 1; int v = N + 2; for (int k = 0 .. N) { a.x := v; } int w = u; a.x := w + v; }
}"""


def test_a_variable_may_be_used_after_other_steps():
    assert api.run(api.parse_text(EARLY_VARIABLE), {"N": 1}) == {"a": {"x": 5}}


def test_cp_projects_the_steps_before_the_use_of_a_variable():
    projected = api.project(api.parse_text(EARLY_VARIABLE), "cp")
    assert not any(isinstance(op, chor.LetOp | chor.ForOp) for op in projected.walk())


PATTERNS = [
    *(r"for \(int k\d+ = \w+ \.\.", r"k\d+\+\+", r"k\d+--", r"= 2 \* k\d+\)", r"k\d+ / 2\) {"),
    *(r"int v\d+ =", r"void pass", r"void split", r"while \(", r"if \(\(\\endpoint"),
    *(r"\[k\d+ [-+]", r"\.\. k\d+", r"; \([^\]]*k\d+", r"\* k\d+ \+ 1\) % 10007 ->"),
    *(
        r"\[[ijm] \+ ",
        r"\[2 \* [ijm]",
        r"\[[ijm] / 2",
        r"\[mirror\(\w, [ijm]",
        r"\[\([ijm] \+ \w+\) %",
    ),
    *(r"g\[[^ ]*\([ijmn] [-+] \w+\) % [RC]", r"\.slots\[\(", r"-> .*\.item;"),
    *(r"\(0.0 / 0.0\)", r"\(-0.0\)", r"1.0 / 0.0", r"option<option<", r"map<tuple<", r"\^\^"),
    *("string", r"Op\.Put", "set<", "seq<", "Box<"),
]
FORMS = {
    *("one to one", "one to many", "many to one", "many to many", "filter", "some members vote"),
    *(f"grid with {count} ranges" for count in range(3)),
    *("member in a role", "endpoint in a role"),
}


def test_the_seeded_share_has_every_form():
    text = "".join(case.text for case in PROTOCOLS + CALCULATIONS)
    assert [pattern for pattern in PATTERNS if not re.search(pattern, text)] == []
    assert {form for case in PROTOCOLS for form in case.forms} == FORMS


def test_members_skip_rounds_in_the_seeded_share(monkeypatch):
    skipped, rewrite = [], rounds.EpSkipRounds.rewrite
    monkeypatch.setattr(rounds.EpSkipRounds, "rewrite", lambda *a: skipped.append(rewrite(*a)))
    assert any(api.project(api.parse_text(c.text), "ep") and len(skipped) > 3 for c in PROTOCOLS)


def _first_window_only(b, windows):
    return windows[:1]


BREAKAGES = {
    "a window ends early": (rounds, "_plus", lambda b, value, amount: value()),
    "a step has no window": (rounds, "_distinct", _first_window_only),
    "a filter is ignored": (Points, "passes", lambda points, point: points.b.boolean(True)),
    "every partner counts": (Share, "counts", lambda share, free: share.b.boolean(True)),
    "a float divided by zero is zero": (choreo_runtime, "fdiv", lambda a, b: a / b if b else 0.0),
    "floats inside values are compared by `==`": (choreo_runtime, "same", operator.eq),
}


@pytest.mark.parametrize("fault", BREAKAGES)
def test_a_broken_rule_is_found_out(fault, monkeypatch):
    monkeypatch.setattr(*BREAKAGES[fault])
    with pytest.raises((AssertionError, api.RunError)):
        for case in map(calculation if "float" in fault else protocol, range(60)):
            agrees(case)
