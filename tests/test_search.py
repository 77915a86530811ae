"""A failed proof comes with a counterexample that replays, or with what was tried."""

import json
import shlex
from itertools import islice

import pytest
from support import EXAMPLES, command, replaced
from test_gallery import BUGS

from choreo_dialect.checks import check
from choreo_passes.ep import statements
from choreo_tools import api
from choreo_tools.search.arguments import Proposals

# The smallest size for each of the gallery's bugs, in order. `None` is for a bug in the
# annotations alone, with which every run is right.
SMALLEST = [0, 1, 2, 1, 2, 2, 3, 3, 2, 1, 2, 1, 2, 2, 2, 2, 2, 2, None, 2, 2, 0, 3, 2, None]


def failure(text, **options):
    with pytest.raises(api.RunError) as raised:
        api.test(api.parse_text(text), **options)
    (diagnostic,) = raised.value.diagnostics
    return diagnostic


@pytest.mark.parametrize(
    ("name", "old", "new", "size"),
    [(*bug[:3], size) for bug, size in zip(BUGS, SMALLEST, strict=True) if size is not None],
)
def test_a_seeded_bug_has_a_smallest_counterexample(name, old, new, size):
    text, impl = replaced((EXAMPLES / f"{name}.pvl").read_text(), old, new), EXAMPLES / f"{name}.py"
    options = {"impl": impl} if impl.exists() else {}
    found = failure(text, timeout=120, **options)
    arguments = found.counterexample
    assert arguments.get("N", arguments.get("R", len(arguments.get("values", ())))) == size
    with pytest.raises(api.RunError) as raised:
        api.run(api.parse_text(text), arguments, engine="reference", **options)
    assert raised.value.diagnostics[0].message == found.message


def program(parameters, body, requires="true", sorts="endpoint a = C();", members=""):
    return f"""class C {{ int x; {members} }}
    requires {requires}; choreography P({parameters}) {{ {sorts} run {{ {body} }} }}"""


FAMILY = "endpoints F[i := 0 .. N] = C();"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            program(
                "int N, int R, int K", "F[11].x := 1;", "N == R * K && R >= 3 && K >= 3", FAMILY
            ),
            {"N": 9, "R": 3, "K": 3},
        ),
        (program("int n", "a.x := 1 / (3 * n - 3702);"), {"n": 1234}),
        (program("int n", "a.x := n; a.x := 1 / (a.x - 777);"), {"n": 777}),
        (program("int N", "if (N == 41) { F[N].x := 1; }", "true", FAMILY), {"N": 41}),
        (program("int N", "F[0].x := 1 / (N % 2);", "N > 100", FAMILY), {"N": 102}),
        (program("seq<int> s", "a.x := 1 / (s[1] - 500);", "|s| == 2"), {"s": [0, 500]}),
        (program("int n", "while (n == 0) {} a.x := 1 / (n - 2) / n;"), {"n": 2}),
        (program("int n", "a.x := 2; while (n < 1) { a.x := a.x * a.x; } a.x := n / 0;"), {"n": 1}),
    ],
    ids=["narrow", "solved", "constant", "size", "large", "element", "endless", "growing"],
)
def test_the_search_finds_a_rare_fault(text, expected):
    assert failure(text, timeout=120).counterexample == expected


def test_a_right_program_is_told_what_was_tried():
    text = program("int N, seq<int> s", "F[i := 0 .. N].x := s[i];", "|s| == N", FAMILY)
    module = api.parse_text(text)
    assert api.test(module, timeout=120) == "held in 400 runs with N up to 8 and |s| up to 8"


def test_the_same_seed_gives_the_same_arguments():
    module = api.parse_text(program("int N, seq<int> s", "", "|s| == N", FAMILY))
    first, again, other = (
        list(islice(Proposals(check(module), module.body.block.last_op, seed).small(), 9))
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_it_calls_python_only_if_given_some(tmp_path):
    text = program("", "a.x := 1 / a.get();", members="int get();")
    with pytest.raises(api.ToolError, match="1 run needed --impl"):
        api.test(api.parse_text(text))
    (impl := tmp_path / "work.py").write_text("def get(self):\n    return 0\n")
    assert failure(text, impl=impl).code == "division-by-zero"


def test_it_survives_python_that_never_returns(tmp_path):
    (impl := tmp_path / "work.py").write_text("import time\ndef get(self):\n    time.sleep(999)\n")
    text = program("", "a.x := a.get();", members="int get();")
    with pytest.raises(api.ToolError, match="nothing was tested"):
        api.test(api.parse_text(text), impl=impl, timeout=1)


def test_it_compares_the_engines(monkeypatch):
    monkeypatch.setattr(statements.EpAssign, "rewrite", lambda rule, op, b: None)
    found = failure(program("int n", "a.x := n;"))
    assert (found.code, found.counterexample) == ("engines-differ", {"n": 1})


SHIFT = program(
    "int N",
    "F[i := 0 .. N].x := i; communicate F[i := 1 .. N].x -> F[i - 1].x;\n"
    "F[i := 0 .. N].x := 1 / (F[i].x - 2);",
    "true",
    FAMILY,
)


def test_the_command_prints_one_to_paste(tmp_path):
    (path := tmp_path / "a shift.pvl").write_text(SHIFT)
    done = command("choreo", "test", path, "--json", env={"JAVA_HOME": "/nowhere"})
    (error,) = json.loads(done.stdout)["errors"]
    assert (done.returncode, error["counterexample"]) == (1, {"arguments": {"N": 3}})
    assert 'it fails at `F[1]`, whose fields are {"x": 2}' in done.stderr
    assert "the last messages: F[1] -> F[0]: 1; F[2] -> F[1]: 2" in done.stderr
    again = command(*shlex.split(done.stderr.rpartition("to see it: ")[2]))
    assert again.returncode == 1 and "division by zero" in again.stderr


def proof_error(text, prover, **options):
    with pytest.raises(api.ProofError) as raised:
        api.verify(api.parse_text(text), prover=prover, **{"generate_permissions": True, **options})
    return raised.value.diagnostics[0]


def test_a_failed_proof_has_the_arguments(prover):
    found = proof_error(SHIFT, prover)
    assert found.counterexample == {"N": 3}
    assert found.notes[-3].message == "counterexample: with N = 3, division by zero"


def test_another_fault_is_called_so(prover):
    found = proof_error(program("", "assert a.x == 0;\nassume a.x != 0;"), prover)
    assert found.code == "assertion" and found.counterexample == {}
    assert any("shows another fault: the assumption" in note.message for note in found.notes)


def test_a_counterexample_goes_with_the_error_that_it_shows(prover):
    module = api.parse_text(program("", "assert a.x == 0;\na.x := 0; a.x := 1 / a.x;"))
    with pytest.raises(api.ProofError) as raised:
        api.verify(module, prover=prover, generate_permissions=True)
    found = [(error.code, error.counterexample) for error in raised.value.diagnostics]
    assert found == [("assertion", None), ("division-by-zero", {})]


@pytest.mark.parametrize(
    ("text", "help"),
    [
        (program("int N", "F[0].x := 1;", "N >= 1", FAMILY), "repeat `requires N >= 1;` there"),
        (
            "class C { int t; } choreography P() { endpoint a = C(); requires a.t == 0; run {} }",
            "a run starts each field at zero",
        ),
        (
            program("", "a.x := 1;\nwhile (a.k < 0) {}\nassert a.x == 1;", members="int k;"),
            "the loop at line 3 holds the permission to `x`",
        ),
        (
            program("", "a.set();\nassert a.x == 1;", members="void set() { x = 1; }"),
            "let `set` ensure what `x` is",
        ),
    ],
    ids=["parameters", "zero", "loop", "method"],
)
def test_a_true_program_is_told_what_it_lacks(text, help, prover):
    found = proof_error(text, prover)
    assert found.counterexample is None and "no counterexample: held in" in found.notes[-1].message
    assert help in found.help and found.help.endswith("or let --infer find it")
    assert api.verify(api.parse_text(text), infer=True, prover=prover).warnings == ()


def test_a_bare_program_is_told_of_infer(prover):
    found = proof_error(program("", "a.x := 1;"), prover, generate_permissions=False)
    assert found.help == "state the permissions, or let --infer find them"
