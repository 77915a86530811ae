"""The engines: what values mean, how runs fail, and `--impl`."""

import json
import signal
import subprocess
import sys
import uuid

import pytest
from batch import ON_LOOPBACK
from support import (
    ENGINES,
    EXAMPLES,
    command,
    eventually,
    marked_line,
    processes_with,
    started,
)

from choreo_tools import api

CLASS = """
class Box { int n; Box other; }
class C {
  int x, y; int[] xs; Box box; C peer; seq<int> s; rational r;
  constructor(int v) { x = v; xs = new int[2]; box = new Box(); }
  int work(int k);
  int forgetful() { }
  pure int endless(int k) = endless(k + 1);
  Box fresh() { Box made = new Box(); made.n = x; return made; }
}
"""
TRUE_FOR_F0 = "(\\endpoint F[i := 0 .. N]; F[i].x == 0)"


def program(body, extra=""):
    return f"""{CLASS}{extra}
choreography P(int N) {{
  endpoint a = C(1); endpoint b = C(2); endpoint F[i := 0 .. N] = C(i);
  run {{
    {body} // here
  }}
}}"""


def run(body, engine, size=3, extra="", **options):
    return api.run(api.parse_text(program(body, extra)), {"N": size}, engine=engine, **options)


def failure(body, engine, **options):
    with pytest.raises(api.RunError) as raised:
        run(body, engine, **options)
    return raised.value.diagnostics[0]


@pytest.mark.parametrize("engine", ["local", "reference"])
@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[-7 / 2, 7 / -2, -7 / -2, -7 % 2, 7 % -2, -7 % -2]", [-4, -3, 4, 1, 1, 1]),
        ("[99999999999 * 99999999999]", [99999999999**2]),
        ("[1, 2, 3][-1 .. 9] + [4, 5].tail + (0 :: [6][0 -> 7])", [1, 2, 3, 5, 0, 7]),
        ("[(1 == 2) == false ? 1 : 0, (false ==> 1 / 0 == 0) ? 1 : 0]", [1, 1]),
        ("[|{1, 2} + {2 .. 5}|, |{1, 2} * {2}|, (\\let int k = 4; k * k)]", [4, 1, 16]),
        ("[(\\exists int k; 0 < k && k <= 3 && k * k == 9) ? 1 : 0]", [1]),
        ("[a.xs == new int[2] ? 1 : 0, 1\\2 + 1\\2 == 1 ? 1 : 0]", [0, 1]),
    ],
)
def test_values_keep_their_meaning(engine, expression, value):
    assert run(f"a.s := {expression};", engine)["a"]["s"] == value


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("a.x := 1 / a.y;", "division-by-zero"),
        ("a.x := a.xs[-1];", "out-of-bounds"),
        ("a.x := [1][a.x - 2];", "out-of-bounds"),
        ("a.x := a.box.other.n;", "null"),
        ("F[N].x := 1;", "out-of-bounds"),
        ("if (a.x > 0 && (\\endpoint F[i := 0 .. 0]; true)) { F[-1].x := 1; }", "out-of-bounds"),
        ("communicate F[i := 0 .. N]: F[i].x -> F[i + 1].y;", "out-of-bounds"),
        ("communicate F[i := 0 .. N]: F[i].x -> F[i % 2].y;", "not-injective"),
        ("communicate F[i := 0 .. N]: F[i].x -> F[i / 2].y;", "not-injective"),
        ("communicate F[i := 0 .. N]: F[i].x -> a.y;", "not-injective"),
        ("a.x := a.forgetful();", "no-value"),
    ],
)
def test_a_fault_is_reported_at_its_line(engine, body, code):
    found = failure(body, engine)
    assert (found.code, found.position.line) == (code, marked_line(program(body)))


@pytest.mark.parametrize("engine", ["local", "mpi"])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "if (a.x == 2 && b.x == 2) { communicate a.x -> b.y; }",
            "`b` waits for a message from `a`",
        ),
        (
            "if (a.x == 1 && b.x == 1) { communicate a.x -> b.y; }",
            "from `a` to `b` is never received",
        ),
        ("while (a.x == 1 && b.x == 1) { communicate a.x -> b.y; }", "is never received"),
        ("b.x := 1 / b.y; while (a.x == 1) {}", "division by zero"),
        (
            "F[0].x := 1 / 0; while (a.x == 1 && b.x == 2) { communicate a.x -> b.y; }",
            "division by zero",
        ),
        (
            f"F[2].x := 1 / 0; while ({TRUE_FOR_F0}) {{ communicate F[0].x -> F[N - 3].y; }}",
            "division by zero",
        ),
        (
            f"F[2].x := 1 / 0; while ({TRUE_FOR_F0}) {{ communicate F[1].x -> F[N - 1].y; }}",
            "division by zero",
        ),
        (
            "while (a.y < 3 && b.y < 2) { communicate a.y -> b.x; "
            "a.y := a.y + 1; b.y := b.y + 1; }",
            "from `a` to `b` is never received",
        ),
    ],
)
def test_a_run_never_hangs(engine, body, message):
    found = failure(body, engine)
    assert message in found.message and found.position.line == marked_line(program(body))


def test_a_stream_from_another_rank_cannot_flood_an_endpoint_that_has_stopped():
    relay = "communicate b.x -> F[0].y; communicate F[0].y -> a.y;"
    body = f"while (a.x == 0 && b.x == 2 && {TRUE_FOR_F0}) {{ {relay} }}"
    assert "from `F[0]` to `a` is never received" in str(failure(body, "mpi", ranks=2))


def test_endless_recursion_is_reported():
    assert failure("a.x := a.endless(0);", "local").code == "limit"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("if (a.x == 1 && b.x == 1) {}", "true for `a` and false for `b`"),
        ("assert (\\endpoint F[i := 0 .. N]; F[i].x < 2);", "F[i].x = 2, i = 2"),
        ("channel_invariant \\msg > 5; communicate a.x -> b.x;", "from `a` to `b` does not hold"),
        (
            "loop_invariant a.x < 3; while (a.x < 9) { a.x := a.x + 1; }",
            "invariant does not hold: a.x = 3",
        ),
        ("label l; a.x := 5; assert a.x == \\old[l](a.x);", "a.x = 5, \\old[l](a.x) = 1"),
    ],
)
def test_the_reference_shows_the_offending_values(body, message):
    assert message in failure(body, "reference").message


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("raise ValueError('no luck')", "raised ValueError: no luck"),
        ("return None", "expected int, found None"),
        ("self.y = 1.5; return 1", "the field `y`: expected int"),
        ("raise SystemExit(0)", "raised SystemExit"),
    ],
)
def test_faulty_impl_code(engine, code, message, tmp_path):
    (impl := tmp_path / "impl.py").write_text(f"class C:\n    def work(self, k):\n        {code}\n")
    found = failure("b.x := b.work(1);", engine, impl=impl)
    assert found.code == "impl" and message in found.message and found.position is not None


@pytest.mark.parametrize("engine", ENGINES)
def test_a_missing_implementation_is_named_before_anything_starts(engine):
    found = failure("a.x := 1 / 0; b.work(1);", engine)
    assert found.code == "missing-impl" and "`C.work`" in found.message


@pytest.mark.parametrize("engine", ENGINES)
def test_abstract_constructors_and_functions(engine, tmp_path):
    text = """pure int twice(int k); class D { seq<int> s; constructor(int k); }
    choreography P() { endpoint d = D(twice(2)); run {} }"""
    code = "def twice(k): return 2 * k\nclass D:\n    def __init__(self, k): self.s = [k]\n"
    (impl := tmp_path / "impl.py").write_text(code)
    assert api.run(api.parse_text(text), impl=impl, engine=engine) == {"d": {"s": [4]}}


def test_the_reference_checks_the_contract_of_impl_code(tmp_path):
    (impl := tmp_path / "impl.py").write_text("def solve(self, n): return n\n")
    with pytest.raises(api.RunError, match="postcondition of `solve` does not hold"):
        module = api.parse(EXAMPLES / "scatter_gather.pvl")
        api.run(module, {"N": 1, "jobs": [9]}, impl=impl, engine="reference")


def test_a_ghost_value_cannot_reach_the_run():
    extra = "given int g; void leak(C c) { int k = g; c.x = k; }"
    with pytest.raises(api.CompileError, match="depends on a ghost variable"):
        run("a: leak(a) given { g = 1 };", "local", extra=extra)


HAND_OVER = "channel_invariant Perm(\\msg.n, 1);"


@pytest.mark.parametrize(
    "body",
    [
        "communicate a.fresh() -> b.box; b.box.n := b.box.n + 1;",
        "a.box.other := a.box; communicate a: a.box -> F[i := 0 .. N]: F[i].box;",
        f"{HAND_OVER} communicate a.box -> b.box; b.box.n := 4;",
        f"{HAND_OVER} communicate a.box -> b.box; b.box.n := 4; "
        f"{HAND_OVER} communicate b.box -> F[0].box; "
        f"{HAND_OVER} communicate F[0].box -> a.box; a.x := a.box.n;",
        "communicate a: a -> b.peer; communicate b.peer -> a.peer; a.x := a.peer == a ? 7 : 8;",
        "communicate a.box -> b.box; b.box.n := 1;",
        "communicate a.xs -> b.xs; a.xs[0] := 1;",
        f"{HAND_OVER} communicate a.box -> b.box; a.x := a.box.n;",
        "a.r := 1\\3; communicate a.r -> b.r; a.s := [1]; communicate a.s -> b.s;",
    ],
)
@pytest.mark.parametrize("ranks", [1, 3])
def test_objects_mean_the_same_on_mpi(body, ranks):
    assert run(body, "mpi", ranks=ranks) == run(body, "reference") == run(body, "local")


@pytest.mark.parametrize(
    "body",
    [
        "a.x := b.x;",
        "endpoint F[i := 1 .. N]: F[i].y := F[i - 1].x;",
        "communicate F[i := 0 .. N]: a.x -> F[i].y;",
    ],
)
def test_mpi_refuses_a_plain_race_before_anything_runs(body):
    body = f"a.x := 1 / 0; {body}"
    found = failure(body, "mpi", ranks=1)
    assert (found.code, found.position.line) == ("foreign-memory", marked_line(program(body)))


def test_long_streams_and_large_messages_cross_ranks():
    body = """while (a.y < 1000 && b.y < 1000) {
      a.s := a.y :: a.s; communicate a.s -> b.s; a.y := a.y + 1; b.y := b.y + 1; }"""
    assert run(body, "mpi", ranks=2)["b"]["s"] == list(range(999, -1, -1))


@pytest.mark.parametrize(("engine", "seed"), [("local", None), ("local", 1), ("mpi", None)])
@pytest.mark.parametrize("traced", [False, True])
def test_every_kind_of_channel_works_in_a_loop(engine, seed, traced, tmp_path):
    body = """while (a.y < 3 && b.y < 3) {
      communicate a.fresh() -> b.box; b.x := b.x + b.box.n; a.y := a.y + 1; b.y := b.y + 1; }"""
    trace = tmp_path / "t.mmd" if traced else None
    assert run(body, engine, seed=seed, trace=trace)["b"]["x"] == 2 + 3 * 1


def test_integers_of_any_size_cross_ranks():
    numbers = [0, -1, -2, 2**63 - 1, 2**63, -(2**63), -(2**63) - 1, 10**3000]
    body = "".join(f"communicate a: {n} -> b.x; b.s := b.s + [b.x];" for n in numbers)
    assert run(body, "mpi", ranks=2)["b"]["s"] == numbers


def test_ten_thousand_endpoints():
    body = "communicate F[i := 0 .. N]: F[i].x -> F[(i + 1) % N].y;"
    assert [f["y"] for f in run(body, "local", 10_000)["F"]] == [9_999, *range(9_999)]


def test_a_rank_that_dies(tmp_path):
    (impl := tmp_path / "impl.py").write_text("import os\ndef work(self, k): os._exit(0)\n")
    assert failure("b.work(1); communicate b.x -> a.x;", "mpi", impl=impl).code == "rank-died"


@pytest.mark.parametrize("engine", ENGINES)
def test_trace(engine, tmp_path):
    run("communicate a.x -> b.y; communicate b.y + 1 -> F[2].y;", engine, trace=tmp_path / "t.mmd")
    assert (tmp_path / "t.mmd").read_text().splitlines()[-2:] == ["  p0->>p1: 1", "  p1->>p4: 2"]


SWAP = ["--arg", "x=1", "--arg", "y=2", "--json"]
SWAPPED = {"alice": {"mine": 2, "theirs": 2}, "bob": {"mine": 1, "theirs": 1}}


def test_under_the_users_own_mpiexec(tmp_path):
    start = ["mpiexec", "-n", 3, "choreo", "run", "--engine", "mpi"]
    done = command(*start, EXAMPLES / "swap.pvl", *SWAP, env=ON_LOOPBACK)
    assert (done.returncode, json.loads(done.stdout)) == (0, SWAPPED)
    (file := tmp_path / "bad.pvl").write_text(program("b.x := 1 / b.y; communicate b.x -> a.x;"))
    done = command(*start, file, "--arg", "N=1", env=ON_LOOPBACK)
    assert done.returncode == 1 and "division by zero" in done.stderr


def test_generated_python_needs_only_the_runtime(tmp_path):
    (file := tmp_path / "swap.py").write_text(api.emit(api.parse(EXAMPLES / "swap.pvl"), "python"))
    done = command(sys.executable, "-X", "importtime", file, *SWAP)
    assert json.loads(done.stdout) == SWAPPED
    imported = {line.split()[-1].partition(".")[0] for line in done.stderr.splitlines()}
    assert "choreo_runtime" in imported and not imported & {"xdsl", "choreo_dialect"}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_rank_is_left_behind(how, tmp_path):
    (file := tmp_path / "endless.pvl").write_text(program("a.work(1); while (a.x == 1) {}"))
    running, mark = tmp_path / "running", uuid.uuid4().hex
    (impl := tmp_path / "impl.py").write_text(
        f"def work(self, k): return len(open({str(running)!r}, 'w').name)"
    )
    arguments = ["choreo", "run", file, "--arg", "N=1", "--engine", "mpi", "--impl", impl]
    with started(*arguments, env={"MARK": mark}, stderr=subprocess.PIPE) as process:
        assert eventually(running.exists)
        process.send_signal(how)
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    assert eventually(lambda: not processes_with(mark), 10)
