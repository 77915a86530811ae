"""Counted loops, grids, roles and recursion on the engines: faults, and what a run costs."""

import sys

import pytest
from support import ENGINES, ROOT, command, marked_line

from choreo_runtime import control
from choreo_runtime.engines import Request, prepare
from choreo_runtime.world import World
from choreo_tools import api


def program(body, members=""):
    return f"""class C {{ int x, y; }}
    choreography P(int N) {{
      endpoint a = C(); endpoints F[i := 0 .. N] = C(); endpoints g[r := 0 .. 2][c := 0 .. N] = C();
      {members}
      run {{
        {body}
      }}
    }}"""


def fault_of(text, engine, size=3):
    with pytest.raises(api.RunError) as raised:
        api.run(api.parse_text(text), {"N": size}, engine=engine)
    (diagnostic,) = raised.value.diagnostics
    return diagnostic


@pytest.mark.parametrize("engine", ["reference", "local"])
@pytest.mark.parametrize(
    ("body", "code", "text"),
    [
        ("for (int k = 0 .. N) { F[k + 1].x := 1; }", "out-of-bounds", "the index 3"),
        ("for (int k = N; k >= 0; k--) { F[k].x := 1; }", "out-of-bounds", "the index 3"),
        ("F[i := 0 .. 9; i % 4 == 0].x := 1;", "out-of-bounds", "the index 4"),
        ("g[2][c := 0 .. N].x := 1;", "out-of-bounds", "[2][0] is out of bounds"),
        ("communicate g[0][0].x -> g[0][N].x;", "out-of-bounds", "has 2 by 3 members"),
        ("communicate F[i + 1].x -> F[i := 0 .. N].y;", "out-of-bounds", "the index 3"),
        ("communicate F[i := 0 .. N].x -> F[j := 0 .. N].y;", "not-injective", "`F[0]` and `F[1]`"),
        ("for (int k = 0 .. N) { int q = 1 / (k - 2); }", "division-by-zero", "by zero"),
    ],
)
def test_a_fault_is_the_same_on_each_engine(body, code, text, engine):
    source = program(body + " // here")
    found = fault_of(source, engine)
    assert (found.code, found.position.line) == (code, marked_line(source))
    assert text in found.message


NESTED = """void inner(endpoint C who, int k) {
        who.x := 1 / k; // here
      }
      void down(int k) {
        inner(F[k], k);
        if (k > 0) { down(k - 1); }
      }"""


@pytest.mark.parametrize("engine", ENGINES)
def test_a_fault_in_a_method_names_the_calls(engine):
    text = program("down(1);", NESTED)
    found = fault_of(text, engine)
    calls = [(n.message, n.position.source_line().strip()) for n in found.notes if n.position]
    assert found.position.line == marked_line(text)
    assert calls == [
        ("in this call of `inner`", "inner(F[k], k);"),
        ("in this call of `down`", "if (k > 0) { down(k - 1); }"),
        ("in this call of `down`", "down(1);"),
    ]


def test_a_failed_proof_names_the_call(prover):
    text = program("inner(a, 1);\ninner(a, 0);", NESTED.partition("void down")[0])
    with pytest.raises(api.ProofError) as raised:
        api.verify(api.parse_text(text), generate_permissions=True, prover=prover, search=False)
    (found,) = raised.value.diagnostics
    assert [note.position.source_line() for note in found.notes][-1] == "inner(a, 0);"


PING_PONG = """class C { int x; }
choreography P(int N) {
  endpoint a = C(); endpoint b = C();
  void down(int k) {
    if (k != 0) { communicate a: a.x + 1 -> b.x; communicate b.x -> a.x; down(k - 1); }
  }
  run { down(N); }
}"""


@pytest.mark.parametrize("depth", [5_000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("engine", ENGINES)
def test_a_method_may_recurse_deeply(engine, depth):
    assert api.run(api.parse_text(PING_PONG), {"N": depth}, engine=engine)["a"] == {"x": depth}


def test_an_endless_recursion_is_a_fault(monkeypatch):
    monkeypatch.setattr(control, "MOST_CALLS", 100)
    found = fault_of(PING_PONG, "local", -1)
    assert found.code == "limit" and len(found.notes) < 12


def test_the_table_names_each_member_of_a_grid(tmp_path):
    (path := tmp_path / "p.pvl").write_text(program("g[r := 0 .. 2][c := 0 .. N].x := 10 * r + c;"))
    lines = command("choreo", "run", path, "--arg", "N=2").stdout.splitlines()
    assert [line.split()[:2] for line in lines[-2:]] == [["g[1][0]", "10"], ["g[1][1]", "11"]]


@pytest.mark.parametrize("counter", [range(2, 12), range(11, 1, -1), range(5, 5)])
def test_rounds_come_once_and_in_order(counter):
    windows = [range(9, 40), range(-3, 4), range(3, 5), range(7, 2), range(10, 11)]
    expected = [k for k in counter if any(k in window for window in windows)]
    assert list(control.rounds(counter, *windows)) == expected


def lines_executed(text, arguments):
    """How many lines of generated code a run executes, and how many channels it makes."""
    made, protocol, values = prepare(text, Request(None, arguments, None))
    world, count = World(made), [0]

    def trace(frame, event, _):
        count[0] += 1
        return trace if frame.f_globals is made.namespace else None

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        world.run(protocol, values)
    finally:
        sys.settrace(previous)
    return count[0], len(world.channels)


@pytest.mark.parametrize(
    "text",
    [
        (ROOT / "benchmarks/rings/chain.pvl").read_text(),
        (ROOT / "examples/tree_broadcast.pvl").read_text(),
        "class C { int x; } choreography P(int N, int x) { endpoints F[i := 0 .. N] = C(); run {"
        "for (int d = 1; d < N; d = 2 * d) {"
        "communicate F[i / 2].x -> F[i := d .. 2 * d; i < N].x; }"
        "} }",
    ],
    ids=["chain", "tree", "heap"],
)
def test_cost_follows_the_messages(text):
    code = api.emit(api.parse_text(text), "python")
    (small, few), (large, many) = (lines_executed(code, {"N": n, "x": 1}) for n in (128, 1_024))
    assert (few, many) == (127, 1_023)
    assert large < 12 * small
