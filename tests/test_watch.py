"""`--watch`, and the memory with which it skips methods. A skip must never hide a failure."""

import json
import signal
import subprocess

import pytest
from support import command, started, twins
from test_failures import hard, time_out

from choreo_tools import api
from choreo_tools.proving.members import Members
from choreo_tools.proving.memory import Memory

slow = pytest.mark.slow
CELL = "class C { int x; ensures Perm(x, 1) ** x == «1|2»; constructor() { x = «1|2»; } }"

# The edit `«true|false»` is outside the method that then fails.
EDITS = {
    "postcondition": r"""
        ensures \result > «1|0»; int g() { return 2; } void m() { int r = g(); assert r > 1; }""",
    "precondition": "requires n > «0|1»; void g(int n) {} void m() { g(1); }",
    "function": "pure int f() = «1|2»; void m() { assert f() == 1; }",
    "function behind a function": """
        pure int g() = «1|2»; pure int f() = g(); void m() { assert f() == 1; }""",
    "function's contract": r"""
        ensures \result > «1|0»; pure int f(); void m() { assert f() > 1; }""",
    "axiom": "adt A { pure int f(); axiom f() == «1|2»; } void m() { assert A.f() == 1; }",
    "axiom that is not mentioned": """
        adt A { pure int f(); axiom «false|true»; } void m() { assert A.f() == 1; }""",
    "field": "class C { «final |»int x; } requires c != null; void m(C c) { int y = c.x; }",
    "predicate": """
        resource p(int n) = n > «1|0»;
        requires p(n); void m(int n) { unfold p(n); assert n > 1; }""",
    "inline function": "inline pure int f() = «1|2»; void m() { assert f() == 1; }",
    "enumeration": """
        enum E { A, B«|, D» } requires e != null; void m(E e) { assert e == E.A || e == E.B; }""",
    "lock invariant": r"""
        lock_invariant Perm(x, 1) ** x > «1|0»; class C { int x; }
        requires c != null ** committed(c); void m(C c) { lock c; assert c.x > 1; unlock c; }""",
    "constructor": CELL + "choreography P() { endpoint a = C(); "
    "requires Perm(a.x, 1) ** a.x == 1; run {} }",
    "method of a choreography": """
        class C { int x; } choreography P() { endpoint a = C(); void set() { a.x := «1|2»; }
        requires Perm(a.x, 1); run { set(); assert a.x == 1; } }""",
}
QUICK = ["postcondition", "axiom"]


@pytest.fixture
def remembering(prover, monkeypatch):
    monkeypatch.setattr(prover, "memory", Memory())
    return prover


def verify(text, prover, **options):
    return api.verify(api.parse_text(text), prover=prover, **options)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[slow] * (kind not in QUICK)) for kind in EDITS]
)
def test_an_edit_to_a_dependency_is_noticed(kind, remembering):
    true, false = twins(EDITS[kind])
    verify(true, remembering)
    for _ in range(2):
        with pytest.raises(api.ProofError):
            verify(false, remembering)
    verify(true, remembering)
    assert remembering.memory.skipped


@slow
@pytest.mark.parametrize(
    ("option", "body"),
    [("unanimity", "if (a.x == 1 && b.x == 1) {}"), ("confinement", "a.x := b.x;")],
)
def test_a_change_of_options_is_noticed(option, body, remembering):
    text = (
        "class C { int x; } choreography P() { endpoint a = C(); endpoint b = C(); "
        f"requires Perm(a.x, 1) ** Perm(b.x, 1); run {{ {body} }} }}"
    )
    verify(text, remembering, **{option: False})
    with pytest.raises(api.ChoreoError) as raised:
        verify(text, remembering)
    assert raised.value.status == 1


def test_only_what_changed_is_proved_and_warnings_stay(remembering, monkeypatch):
    text = r"""
        ensures \result == 1; int one() { return 1; }
        void empty() { assume false; }
        void m() { int r = one(); assert r == «1|2 - 1»; }"""
    before, after = twins(text)
    (warning,) = verify(before, remembering).warnings
    sent, run = [], remembering.run
    monkeypatch.setattr(remembering, "run", lambda *a: sent.append(a[0]) or run(*a))
    (moved,) = verify("\n" + after, remembering).warnings
    assert (moved.message, moved.position.line) == (warning.message, warning.position.line + 1)
    assert remembering.memory.skipped == ["one$3", "empty$5"]
    bodies = [[m.name for m in Members(program).methods.values() if m.body] for program in sent]
    assert bodies == [["m$1"], ["m$1"]]


@slow
def test_a_method_that_timed_out_is_not_remembered(remembering):
    for _ in range(2):
        assert "proved by then: `easy`" in str(time_out(hard("assert {}; // here"), remembering))
    assert remembering.memory.skipped == ["easy$4", "P$1"]


@pytest.mark.parametrize("path", ["-", "missing.pvl", "."])
def test_what_cannot_be_watched(path, tmp_path):
    done = command("choreo", "verify", "--watch", path, input="", cwd=tmp_path)
    assert (done.returncode, done.stderr.startswith("error: cannot")) == (2, True), done.stderr


@slow
def test_each_save_gets_a_verdict(tmp_path):
    source, draft = tmp_path / "a.pvl", tmp_path / "draft"
    true, false = twins("void same() {} void m() { assert «true|false»; }")
    source.write_text(true)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with started("choreo", "verify", "--watch", "--json", source, env={}, **pipes) as process:

        def verdict():
            return json.loads(process.stdout.readline())["verdict"]

        def says(words):
            return any(words in line for line in process.stderr)

        assert verdict() == "verified"
        draft.write_text(false)
        draft.replace(source)
        assert verdict() == "failed" and says("1 unchanged method skipped")
        source.unlink()
        assert says("cannot open")
        source.write_text("void m() {")
        assert verdict() == "rejected"
        source.write_text(hard("assert {};"))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(4)
        source.write_text(true)
        assert verdict() == "verified" and says("given up")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
