"""Non-linear indices are proved on their own, and confinement is dropped only where it is safe."""

from collections import Counter

import pytest
from adversary import owners
from support import ROOT, replaced, twins
from xdsl.context import Context

from choreo_dialect import pvl
from choreo_passes.cp import CpProjectPass
from choreo_tools import api
from choreo_tools.targets import apply_pass

FOLDER = ROOT / "tests" / "faults" / "slow"


def case(name):
    is_quick = name in ("grid-injective", "karatsuba")
    return pytest.param(name, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize("name", [case(path.stem) for path in sorted(FOLDER.glob("*.pvl"))])
def test_a_program_that_was_slow_verifies(name, prover):
    module = api.parse(FOLDER / f"{name}.pvl")
    assert api.verify(module, generate_permissions=True, prover=prover).warnings == ()


def test_the_laws_hold_of_the_real_operators(prover):
    module = api.parse(FOLDER / "grid-injective.pvl")
    apply_pass("isolate-arithmetic", module)
    (laws,) = [op for op in module.ops if isinstance(op, pvl.AdtOp)]
    text = api.emit(type(module)([laws.clone()]))
    claims = [axiom.rpartition(";")[0] for axiom in text.split("axiom ")[1:]]
    real = "".join(
        f"inline pure int {name}(int x, int n) = {body};"
        for name, body in (("times", "x * n"), ("quotient", "x / n"), ("remainder", "x % n"))
    )
    # `x % n` stands beside `x / n`, and outside a quantifier, so it is Silicon's own.
    methods = [
        f"void law{n}(int x, int y, int n) {{ if (0 < n) {{ assert {claim}; }} }}"
        for n, whole in enumerate(claims)
        for claim in [whole.partition("0 < n;")[2][:-1].replace("{:", "(").replace(":}", ")")]
    ]
    assert len(methods) == 4
    api.verify(api.parse_text(real + "".join(methods)), prover=prover)
    with pytest.raises(api.ProofError):
        api.verify(api.parse_text(real + replaced(methods[0], "x < y", "x <= y")), prover=prover)


def spread(body, facts="", size="N * K"):
    return rf"""
        pure int partner(int i, int n) = n - 1 - i;
        class C {{ int x; int next() {{ return 1; }} }}
        requires N >= 2 && K >= 0;
        choreography P(int N, int K) {{
          endpoints F[i := 0 .. N] = C();
          endpoints G[i := 0 .. {size}] = C();
          context_everywhere N >= 2 && K >= 0; {facts}
          run {{ {body} }}
        }}"""


def verify(text, prover):
    return api.verify(api.parse_text(text), generate_permissions=True, prover=prover, search=False)


def test_an_index_that_decides_who_takes_part_is_defined_at_the_branch(prover):
    body = (
        r"if ((\endpoint F[0]; true) && (\endpoint G[0]; true)) { for (int k = 0 .. K) { "
        "communicate F[i := 0 .. 1].x -> G[i + 1 % «(K + 1)|K»].x; } }"
    )
    right, wrong = twins(spread(body, size="N"))
    verify(right, prover)
    with pytest.raises(api.ProofError, match="division-by-zero"):
        verify(wrong, prover)


SPREAD = "communicate F[i := 0 .. N].x -> G[i * (K + 1)].x;"


@pytest.mark.parametrize(
    ("body", "facts"),
    [
        (f"for (int k = 0 .. |F|) {{ {SPREAD} }}", ""),
        (SPREAD, "requires N > 1 ==> (N > 0 ** K >= 0);"),
        ("communicate F[i := 0 .. N]: F[i].next() + 1 -> F[partner(i, N)].x;", ""),
    ],
    ids=["a limit that is no parameter", "a fact that is a resource", "a call in the message"],
)
def test_what_a_lemma_cannot_use_does_no_harm(body, facts, prover):
    assert verify(spread(body, facts, "N * (K + 1)"), prover).warnings == ()


def has_markers(text):
    module = api.parse_text(text)
    CpProjectPass().apply(Context(), module)
    return "owns_" in api.emit(module)


def test_a_trespass_keeps_its_markers():
    outcomes = Counter()
    for number in range(60):
        text, trespasses = owners.program(number)
        outcomes[trespasses, has_markers(text)] += 1
    assert not outcomes[True, False] and min(outcomes[True, True], outcomes[False, False]) > 10


@pytest.mark.parametrize("count", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_only_a_program_with_no_trespass_verifies(count, prover):
    for number in range(count):
        text, trespasses = owners.program(number)
        try:
            api.verify(api.parse_text(text), prover=prover, search=False)
        except api.ProofError:
            assert trespasses, text
        else:
            assert not trespasses, text
