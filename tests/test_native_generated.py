"""Random programs end on `native` as on `reference`. CHOREO_EXAMPLES sets how many of each kind."""

import re
from itertools import count, islice
from random import Random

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


def relay(seed, steps=80):
    """Only who got the latest message acts, so nothing races. All arrays have two cells."""
    random, active = Random(seed), "a"

    def array(who):
        return f"{who}.{random.choice(['p', 'q', 'rows[0]', 'rows[1]'])}"

    def cell(who):
        return f"{array(who)}[{random.randrange(2)}]"

    body = []
    for step in range(steps):
        other = random.choice([name for name in "abc" if name != active])
        actions = [
            f"{cell(active)} := {cell(active)} + {step};",
            f"{cell(active)} := {step % 2};",
            f"{active}.x := {active}.x + {cell(active)};",
            f"{array(active)} := {random.choice([array(active), 'new int[2]'])};",
            f"{active}.x := {active}.x + ({array(active)} == {array(active)} ? 1 : 0);",
        ]
        messages = [
            f"communicate {cell(active)} -> {cell(other)};",
            f"communicate {array(active)} -> {array(other)};",
            f"communicate {active}.rows -> {other}.rows;",
        ]
        body.append(random.choice(actions))
        if random.random() < 0.5:
            body.append(random.choices(messages, [3, 3, 1])[0])
            active = other
    return """class Node {
      int x; int[] p, q; int[][] rows;
      constructor(int[] xs) { p = xs; q = new int[2]; rows = new int[2][2]; }
    }
    choreography Relay(int[] xs) {
      endpoint a = Node(xs); endpoint b = Node(xs); endpoint c = Node(xs);
      run { @ }
    }""".replace("@", "\n".join(body))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, examples_count(15)))]
)
def test_shared_arrays(seed):
    assert_agrees(relay(seed), {"xs": [1, 2]})
