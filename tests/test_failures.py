"""What a proof says when it fails in several places, or runs out of time."""

import os
import pty
import subprocess

import pytest
from support import ENVIRONMENT, marked_line
from test_prover import pigeonholes

from choreo_tools import api
from choreo_tools.proving.silicon import Cancelled
from choreo_tools.proving.trace import Failure
from choreo_tools.proving.waivers import Waivers

PROGRAM = r"""
class C {
  int x, y;
  ensures Perm(x, 1) ** Perm(y, 1) ** x == 0 ** y == 0;
  constructor() { x = 0; y = 0; }
  context Perm(x, 1); requires x > 0; ensures x == \old(x) - 1; void take() { x = x - 1; }
}
requires N >= 2;
choreography P(int N) {
  endpoint a = C(); endpoint b = C(); endpoint F[i := 0 .. N] = C();
  requires N >= 2 ** Perm(a.x, 1) ** Perm(a.y, 1) ** Perm(b.x, 1) ** a.x == 0 ** b.x == 0;
  requires (\endpoint F[i := 0 .. N]; Perm(F[i].x, 1) ** Perm(F[i].y, 1) ** F[i].x == 0);
  run {
    %s
  }
}"""

# Each line that must get an error ends in `// error`.
BODIES = {
    "plainly false claims": r"""
        assert a.x == 1; // error
        assert b.x == 2; // error
        assert (\endpoint F[i := 0 .. N]; F[i].x == 3); // error
        """,
    "one mistake seen three times": """
        a.x := 5;
        assert a.x == 6; // error
        assert a.x > 5;
        communicate a.x -> b.x;
        assert b.x == 6;
        """,
    "two mistakes about the same data": """
        a.x := N;
        assert a.x > 5; // error
        assert a.x > 4;
        assert a.x < 9; // error
        """,
    "a message": r"""
        channel_invariant \msg > 0; // error
        communicate a.x -> b.x;
        assert b.x > 0;
        assert (\endpoint F[0]; F[0].x == 1); // error
        """,
    "a call, then a permission": """
        a.take(); // error
        assert a.x >= 0;
        b.y := 1; // error
        """,
    "a loop": """
        loop_invariant Perm(a.x, 1);
        loop_invariant a.x > 0; // error
        while (a.x < 5) {
          a.x := a.x + 1;
        }
        assert b.x == 1; // error
        """,
    "a permission in both branches": """
        if (N > 5 && b.x == 0) {
          b.y := 1; // error
        } else {
          b.y := 2;
        }
        """,
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * (n > 1)) for n, case in enumerate(BODIES)],
)
def test_each_mistake_gets_one_error(case, prover):
    text = PROGRAM % BODIES[case]
    wanted = [n for n, line in enumerate(text.split("\n"), 1) if line.endswith("// error")]
    with pytest.raises(api.ProofError) as raised:
        api.verify(api.parse_text(text), prover=prover, unanimity=False)
    assert [d.position.line for d in raised.value.diagnostics] == wanted, str(raised.value)


def test_a_waiver_moves_no_position():
    waivers = Waivers()
    waivers.do_not_prove([1, 8, 1, 9])
    waivers.do_not_assume([1, 13, 1, 14])
    changed = waivers.apply("exhale A && B && C")
    assert changed == "exhale [A, true] && [true, B] && C"
    last = [1, len(changed), 1, len(changed) + 1]
    restored = waivers.restore(Failure("id", "", [1, 1, *last[2:]], last, True))
    assert (restored.site, restored.cause) == ([1, 1, 1, 19], [1, 18, 1, 19])


def hard(claim):
    parameters, inside, collision = pigeonholes(14)
    return rf"""
ensures \result == 1; int easy() {{ return 1; }} class C {{}}
requires {inside};
choreography P({parameters}) {{ endpoint a = C();
  requires {inside};
  run {{
    assert a0 >= 0;
    {claim.format(collision)}
  }}
}}"""


def time_out(text, prover):
    """The error once the proof gets as far as the marked line, however slow the machine is."""
    for seconds in (3, 9, 27, 81):
        with pytest.raises(api.ChoreoError, match="timed out") as raised:
            api.verify(api.parse_text(text), prover=prover, timeout=seconds)
        position = raised.value.diagnostics[-1].position
        if position and position.line == marked_line(text):
            return raised.value
    raise raised.value


@pytest.mark.parametrize(
    ("claim", "title"),
    [
        ("assert {}; // here", "the assertion"),
        pytest.param(
            "loop_invariant {}; // here\nwhile (false) {{}}",
            "the loop invariant",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_time_out_names_what_is_stuck(claim, title, prover):
    raised = time_out(hard(claim), prover)
    (error,) = raised.diagnostics
    assert (raised.status, error.code) == (3, "timeout")
    assert error.message.endswith(f"of them on {title} in `run`")
    assert any("proved by then: `easy`" in note.message for note in error.notes)


@pytest.mark.slow
def test_a_failure_before_the_time_out_is_the_verdict(prover):
    raised = time_out(hard("assert {}; // here").replace("return 1", "return 2"), prover)
    assert isinstance(raised, api.ProofError)
    found = [(d.code, d.severity) for d in raised.diagnostics]
    assert found == [("postcondition", "error"), ("timeout", "warning")]


@pytest.mark.slow
def test_a_cancelled_proof_does_not_answer_for_the_next():
    def cancel_at_the_assertion():
        if "assertion" in prover.activity() and ":8:" in prover.activity():
            raise Cancelled

    with api.Prover(tick=cancel_at_the_assertion) as prover:
        with pytest.raises(Cancelled):
            api.verify(api.parse_text(hard("assert {};")), prover=prover, timeout=60)
        with pytest.raises(api.ProofError, match="assertion"):
            api.verify(api.parse_text("void f() { assert false; }"), prover=prover)
        assert api.verify(api.parse_text("void f() {}"), prover=prover).warnings == ()


@pytest.mark.slow
def test_a_terminal_shows_the_obligation(tmp_path):
    (tmp_path / "hard.pvl").write_text(text := hard("assert {}; // here"))
    ours, theirs = pty.openpty()
    wanted, shown = f"proving hard.pvl:{marked_line(text)}: the assertion in `run`", ""
    arguments = ["choreo", "verify", tmp_path / "hard.pvl", "--timeout", "60"]
    with subprocess.Popen(arguments, stderr=theirs, env=ENVIRONMENT) as process:
        os.close(theirs)
        while wanted not in shown and "timed out" not in shown:
            shown += os.read(ours, 4096).decode()
        process.terminate()
    os.close(ours)
    assert wanted in shown
