"""Random choreographies: the endpoint programs must do what the choreography does."""

from collections import Counter

import pytest
from generator import choreographies
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_reads_back, examples_count
from xdsl.context import Context
from xdsl.passes import PassPipeline
from xdsl.universe import Universe

from choreo_dialect import pvl
from choreo_passes.ep import communication, expressions, statements
from choreo_passes.index_maps import IndexMap
from choreo_tools import api

CLEAN_UP = PassPipeline.parse_spec(Universe.get_multiverse().all_passes, "canonicalize,cse,dce")


def cleaned(module):
    module = module.clone()
    CLEAN_UP.apply(Context(), module)
    return module


def agrees(case, seed):
    module = api.parse_text(case.text)
    expected = api.run(module, case.arguments, engine="reference")
    assert api.run(module, case.arguments, seed=seed) == expected
    assert api.run(module, case.arguments) == expected


@settings(max_examples=examples_count(100))
@given(choreographies(), st.integers(0, 2**16))
def test_local_ends_as_the_reference_does(case, seed):
    agrees(case, seed)


@settings(max_examples=15)
@given(choreographies(), st.integers(1, 4))
def test_mpi_ends_as_the_reference_does(case, ranks):
    module = api.parse_text(case.text)
    expected = api.run(module, case.arguments, engine="reference")
    assert api.run(module, case.arguments, engine="mpi", ranks=ranks) == expected


@settings(max_examples=examples_count(25))
@given(choreographies())
def test_xdsl_passes_change_no_result(case):
    module = api.parse_text(case.text)
    expected = api.run(module, case.arguments, engine="reference")
    before, after = cleaned(module), cleaned(api.project(module, "ep"))
    assert api.run(before, case.arguments, engine="reference") == expected
    assert api.run(before, case.arguments) == expected
    assert api.run(api.parse_text(api.emit(after, "mlir")), case.arguments) == expected


@settings(max_examples=8)
@given(choreographies(), st.sampled_from(["cp", "ep"]))
def test_projections_read_back(case, projection):
    module = api.parse_text(case.text)
    assert_reads_back(module)
    assert_reads_back(api.project(module, projection, generate_permissions=True))


def _without_the_last_check(d, b, receiver, sender=None):
    return b.between(
        d.link.bounds[0], sender or (lambda: d.candidate(b, receiver)), d.link.bounds[1]
    )


def _receive_first(rule, op, b, rewrite=communication.EpComm.rewrite):
    rewrite(rule, op, b)
    receiving = [copy for copy in b.ops if "receive" in str(copy.attributes.get("ep.half"))]
    if len(receiving) == 1 and not op.bounds:
        b.ops.insert(0, b.ops.pop(b.ops.index(receiving[0])))


def _all_but_the_first(rule, op, b):
    i, (lo, hi) = rule.view.index, op.bounds
    sends = b.and_(b.lt(b.copy(lo), i), lambda: b.lt(i, b.copy(hi)))
    b.if_(sends, lambda: rule.transfer(op, b, lambda: i))


def _arms_swapped(rule, op, b):
    b.put(pvl.IfOp(b.inline(op.guard), b.move(op.otherwise), b.move(op.then)))


BREAKAGES = {
    "EpRangeReceive": (IndexMap, "receives", _without_the_last_check),
    "EpComm": (communication.EpComm, "rewrite", _receive_first),
    "EpRangeSend": (communication.EpRangeSend, "rewrite", _all_but_the_first),
    "EpIf": (statements.EpIf, "rewrite", _arms_swapped),
    "EpRange": (expressions.EpRange, "rewrite", lambda rule, op, b: b.boolean(False)),
    "EpIndexSend": (communication.EpIndexSend, "own_members", lambda rule, op: []),
}


@pytest.mark.parametrize("rule", BREAKAGES)
def test_a_broken_rule_is_found_out(rule, monkeypatch):
    monkeypatch.setattr(*BREAKAGES[rule])

    @settings(max_examples=600)
    @given(choreographies())
    def search(case):
        agrees(case, 0)

    with pytest.raises((AssertionError, api.RunError)):
        search()


@pytest.mark.parametrize("count", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_what_verifies_never_fails_when_run(count, prover):
    """The law, on `count` programs that run and as many that fail. No clean-up may alter it."""
    outcomes, kinds = Counter(), Counter()

    def verdict(module):
        try:
            api.verify(module, prover=prover, search=False, timeout=30)
        except api.ProofError:
            return "failed"
        except api.ToolError as error:
            assert error.diagnostics[0].code == "timeout"
            return "unknown"
        return "verified"

    @settings(max_examples=20 * count)
    @given(choreographies(reckless=True))
    def law(case):
        module = api.parse_text(case.text)
        try:
            expected = api.run(module, case.arguments, engine="reference")
        except api.RunError:
            expected = None
        kind = "fails" if expected is None else "runs"
        kinds[kind] += 1
        if kinds[kind] > count:
            return
        found = verdict(api.project(module, "cp", generate_permissions=True))
        outcomes[found, kind] += 1
        if found == "verified":
            assert expected is not None and api.run(module, case.arguments, seed=1) == expected
        if found != "unknown" and kinds[kind] % 2 == 0:
            projected = api.project(cleaned(module), "cp", generate_permissions=True)
            assert verdict(cleaned(projected)) in (found, "unknown")

    law()
    print(outcomes)
    # The law says nothing unless programs of both kinds come up.
    assert outcomes["verified", "runs"] >= count / 3, outcomes
    assert outcomes["failed", "fails"] >= count / 3, outcomes
