"""Non-linear indices are proved on their own, and confinement is dropped only where it is safe."""

from collections import Counter

import pytest
from adversary import owners
from support import ROOT, replaced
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
