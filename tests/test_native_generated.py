"""Random programs end on `native` as on `reference`. CHOREO_EXAMPLES sets how many of each kind."""

import re
from itertools import count, islice

import pytest
from generator import choreographies
from hypothesis import HealthCheck, Phase, given, settings
from native_support import assert_agrees, needs_llvm
from rounds.programs import protocol
from support import examples_count

pytestmark = needs_llvm


def is_numeric(case):
    """Whether all its data has a native form."""
    code = case.text[case.text.index("class Node") :] + repr(case.arguments)
    return not re.search(
        rf'\b(string|set|map|tuple|option|Some|Op|absent|nothing|{2**70})\b|"', code
    )


def numeric_protocols(start, how_many):
    return islice((n for n in count(start) if is_numeric(protocol(n))), how_many)


@pytest.mark.parametrize(
    "number",
    [
        *numeric_protocols(0, 1),
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in numeric_protocols(100, examples_count(50))
        ),
    ],
)
def test_rounds(number):
    case = protocol(number)
    assert_agrees(case.text, case.arguments)


@pytest.mark.slow
@settings(
    max_examples=examples_count(70),
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(choreographies())
def test_choreographies(case):
    assert_agrees(case.text, case.arguments)
