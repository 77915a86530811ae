"""VerCors' public test programs, which are read where they lie."""

import re

import pytest
from support import (
    ENGINES,
    SUITE,
    assert_reads_back,
    load_case,
    needs_suite,
    options_of,
    replaced,
    suite_cases,
)
from xdsl.context import Context
from xdsl.passes import PassPipeline
from xdsl.universe import Universe

from choreo_tools import api

pytestmark = needs_suite

# VeyMont's kind of error, and ours.
KINDS = {
    "multipleImplicitEndpoints": "several-endpoints",
    "noImplicitEndpoint": "no-endpoint",
    "onlyInChannelInvariant": "only-in-channel-invariant",
    "chorInEndpointExpr": "chor-in-endpoint",
    "noSuchName": "unknown-name",
    "parseError": "syntax",
    "noRunMethod": "no-run",
    "chorStatement": "chor-statement",
    "type": "type",
    "seqProgParticipantErrors": "participation",
    "seqProgInvocation": "chor-call",
    "seqProgEndpointAssign": "endpoint-assign",
    "perm": "permission",
    "assertFailed:false": "assertion",
    "postFailed:false": "postcondition",
    "preFailed:false": "precondition",
    "chorRunPreFailed:false": "run-precondition",
    "channelInvariantNotEstablished:false": "channel-invariant",
    "branchNotUnanimous": "branch-not-unanimous",
    "loopUnanimityNotEstablished": "loop-unanimity-not-established",
    "loopUnanimityNotMaintained": "loop-unanimity-not-maintained",
}
# This loop gives away permissions that its own invariant needs. Unanimity is checked after the
# user's invariants, so that failure comes first.
OTHER_KINDS = {"technical/11": "invariant-not-maintained"}
REJECTED_AT = {
    "02": "alice.inv", "03": "requires globalInv", "05": "\\receiver", "06": "\\msg",
    "07": "\\receiver", "13": "\\chor", "21": "nonExistent", "22": "alice[10]",
    "23": "choreography", "26": "lock", "30": "true", "31": "communicate", "39": "bob.x",
    "41": "bob.x", "45": "charlie.x", "47": "charlie.x", "63": "new Role", "69": "foo();",
    "70": "new Role", "71": "wait",
}  # fmt: skip
SUMMATION = sorted(SUITE.glob("parameterized/summation/*.pvl"))
PARAMETERIZED = [SUMMATION, *([path] for path in sorted(SUITE.glob("parameterized/*.pvl")))]


def kind_of(case):
    theirs = case["veymont_code"].removeprefix("resolutionError:")
    return OTHER_KINDS.get(case["name"][:12], KINDS[theirs])


def assert_projects(module, **options):
    for projection in ("cp", "ep"):
        projected = api.project(module, projection, **options)
        text = assert_reads_back(projected)
        assert not re.search(r"\b(choreography|communicate)\b|\\(endpoint|chor|msg)", text)
        assert api.emit(api.parse_text(api.emit(projected, "mlir"))) == text


@pytest.mark.parametrize("case", suite_cases("rejected"))
def test_rejected_for_the_same_reason_at_the_right_line(case):
    with pytest.raises(api.CompileError) as raised:
        load_case(case)
    first = raised.value.diagnostics[0]
    assert first.code == kind_of(case)
    assert REJECTED_AT[case["name"][10:12]] in first.position.source_line()


@pytest.mark.parametrize("case", suite_cases("verified", "failed", "either"))
def test_both_projections_read_back(case):
    module = load_case(case)
    assert_reads_back(module)
    assert_projects(module, **options_of(case))


@pytest.mark.parametrize("files", PARAMETERIZED)
def test_programs_with_families_read_back(files):
    assert_projects(api.parse(*files))


@pytest.mark.parametrize("case", suite_cases("verified"))
def test_verified(case, prover):
    assert (
        api.verify(load_case(case), prover=prover, search=False, **options_of(case)).warnings == ()
    )


@pytest.mark.parametrize("clean_up", [False, True])
@pytest.mark.parametrize("case", suite_cases("failed"))
def test_failed_in_the_same_way(case, clean_up, prover):
    module = load_case(case)
    passes = PassPipeline.parse_spec(Universe.get_multiverse().all_passes, "canonicalize,cse,dce")
    if clean_up:
        passes.apply(Context(), module)
    module = api.project(module, "cp", **options_of(case))
    if clean_up:
        passes.apply(Context(), module)
    with pytest.raises(api.ProofError) as raised:
        api.verify(module, prover=prover, search=False)
    assert [d.code for d in raised.value.diagnostics] == [kind_of(case)]
    assert not re.search(r"owns_|read_|_at\b|_run|Owner", raised.value.diagnostics[0].message)


@pytest.mark.parametrize(
    "study",
    ["swap-annotated", "swap-read-permissions", pytest.param("ttt-msg", marks=pytest.mark.slow)],
)
def test_endpoint_programs_verify(study, prover):
    module = api.parse(*sorted((SUITE / "studies" / study).glob("*.pvl")))
    warnings = api.verify(module, endpoints=True, prover=prover, search=False).warnings
    assert {warning.code for warning in warnings} == ({"not-covered"} if "ttt" in study else set())


def test_summation_is_not_refused():
    assert "method summation_run" in api.emit(api.project(api.parse(*SUMMATION), "cp"), "viper")


@pytest.mark.slow
def test_summation_verifies(prover):
    assert (
        api.verify(api.parse(*SUMMATION), prover=prover, search=False, timeout=600).warnings == ()
    )


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        # Each node is made with x == i + 2, and `run` requires x == i + 1.
        ("endpointExprForall", "C(tid + 1)", "C(tid)"),
        # `run` requires N >= 2, and nothing gives it.
        ("extraQuantifierSyntax", "choreography", "requires N >= 2; choreography"),
    ],
)
def test_two_small_programs_have_a_false_precondition(name, old, new, prover):
    text = (SUITE / "parameterized" / f"{name}.pvl").read_text()
    with pytest.raises(api.ProofError, match="run-precondition"):
        api.verify(api.parse_text(text), prover=prover, search=False)
    assert (
        api.verify(api.parse_text(replaced(text, old, new)), prover=prover, search=False).warnings
        == ()
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [2, 3, 50])
def test_summation_gives_the_sum(engine, size):
    values = [3 * i - 7 for i in range(size)]
    state = api.run(api.parse(*SUMMATION), {"N": size, "vals": values}, engine=engine)
    assert [node["total"] for node in state["nodes"]] == [sum(values)] * size


FIRST_FREE_CELL = """
from choreo_runtime import new

class Player:
    def createNewMove(self):
        i, j = next((i, j) for i in range(3) for j in range(3) if getattr(self, f"c{i}{j}") == -1)
        self.move = new("Move", i, j, self.myMark)
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_tic_tac_toe(engine, tmp_path):
    (impl := tmp_path / "moves.py").write_text(FIRST_FREE_CELL)
    state = api.run(api.parse(*SUITE.glob("studies/ttt-msg/*.pvl")), impl=impl, engine=engine)
    for player in state.values():
        board = [player[f"c{i}{j}"] for i in range(3) for j in range(3)]
        assert board == [0, 1, 0, 1, 0, 1, 0, -1, -1]
