"""The engine `native`, `choreo build`, and the lowered IR in upstream tools."""

import json
import re
import sys

import pytest
from native_support import assert_agrees, needs_llvm
from support import EXAMPLES, ROOT, command, eventually, marked_line, processes_with, started
from test_gallery import RUNS
from xdsl.context import Context
from xdsl.parser import Parser
from xdsl.universe import Universe

from choreo_runtime.mpi.launcher import local_environment
from choreo_tools import api
from choreo_tools.native.building import link
from choreo_tools.native.launching import launch
from choreo_tools.native.toolchain import find_toolchain, mpi_tool

PROGRAMS = ROOT / "tests" / "native"
MIN, MAX = -(2**63), 2**63 - 1
VALUES = {
    "xs": [MIN, MIN + 1, -3_999_999_999, -7, -2, -1, 0, 1, 2, 7, 1_999_999_999, 2**53 + 1, MAX],
    "fs": [0.0, -0.0, 0.1, -1.5, 1e308, 5e-324, "NaN", "Infinity"],
}
slow = pytest.mark.slow


def slow_unless(is_quick, *values):
    return pytest.param(*values, marks=[] if is_quick else [slow])


@needs_llvm
@pytest.mark.parametrize(
    "name",
    [
        slow_unless(name in ("heat", "merge_sort", "transpose"), name)
        for name in RUNS
        if name not in ("kv_store", "scatter_gather")
    ],
)
def test_the_gallery(name):
    arguments, look, expected = RUNS[name]
    assert look(assert_agrees((EXAMPLES / f"{name}.pvl").read_text(), arguments)) == expected


@needs_llvm
def test_every_operation_on_values():
    assert_agrees((PROGRAMS / "values.pvl").read_text(), VALUES)


@needs_llvm
def test_writes_to_shared_arrays_reach_all_who_may_read_them():
    arguments = {"N": 3, "rounds": 40, "xs": [5, 6, 7], "rows": [[1], None, [2, 3]]}
    assert_agrees((PROGRAMS / "sharing.pvl").read_text(), arguments)


@needs_llvm
def test_the_messages_of_one_statement_go_at_once():
    assert_agrees((PROGRAMS / "order.pvl").read_text(), {"cells": [0, 0], "offset": [0, 0]})


# Faults


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    path = tmp_path_factory.mktemp("native") / "faults"
    done = command("choreo", "build", PROGRAMS / "faults.pvl", "-o", path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    return path


def start(program, *flags, ranks=3, **arguments):
    pairs = [word for name, value in arguments.items() for word in ("--arg", f"{name}={value}")]
    return command(
        mpi_tool("mpiexec"), "-n", ranks, program, *pairs, *flags, env=local_environment()
    )


FAULTS = [
    (1, MAX, 1, f"{MAX} + 1 does not fit in 64 bits [overflow]"),
    (1, MIN, -1, "[overflow]"),
    (2, 0, MIN, "[overflow]"),
    (2, MIN, 1, "[overflow]"),
    (3, 2**32, 2**31, "[overflow]"),
    (3, MIN, -1, "[overflow]"),
    (3, -1, MIN, "[overflow]"),
    (4, MIN, -1, "[overflow]"),
    (4, 1, 0, "division by zero [division-by-zero]"),
    (5, 1, 0, "[division-by-zero]"),
    (6, 2, 63, "[overflow]"),
    (6, 2, -1, "the exponent -1 is negative [ill-formed]"),
    (7, MAX // 3 + 1, 0, "[overflow]"),
    (7, -(2**63 // 3) - 1, 0, "[overflow]"),
    (8, 2, 0, "the index 2 is out of bounds: the array has 2 elements [out-of-bounds]"),
    (9, -1, 0, "the index -1 is out of bounds: the sequence has 2 elements [out-of-bounds]"),
    (10, 0, 0, "[null]"),
    (11, -1, 0, "an array cannot have the size -1 [out-of-bounds]"),
    (11, 2**61, 0, "[limit]"),
    (12, 0, 0, "`partial` ended without returning a value [no-value]"),
    (13, 0, 0, "the recursion is too deep [limit]"),
    (14, 2, 0, "the index 2 is out of bounds: the family `F` has 2 members [out-of-bounds]"),
    (15, 0, 0, "[not-injective]"),
    (17, 1, 0, "[deadlock]"),
    (17, 0, 1, "[never-received]"),
    (18, 0, 0, "[never-received]"),
    (0, 0, 0, "[precondition]"),
]


@needs_llvm
@pytest.mark.parametrize(("what", "p", "q", "ending"), FAULTS)
def test_a_fault_stops_the_run_at_its_line(faults, what, p, q, ending):
    lines = (PROGRAMS / "faults.pvl").read_text().splitlines()
    (line,) = [n for n, text in enumerate(lines, 1) if text.endswith(f"// {what}")]
    done = start(faults, what=what, p=p, q=q)
    assert done.returncode == 1 and "{" not in done.stdout
    assert re.search(rf"faults.pvl:{line}:\d+: error: .*{re.escape(ending)}\n", done.stderr)


@needs_llvm
@pytest.mark.parametrize(
    ("what", "p", "q", "result"),
    [(1, MAX, MIN, -1), (2, -1, MIN, MAX), (3, -(2**32), 2**31, MIN), (7, MAX // 3, 0, MAX)],
)
def test_a_result_that_just_fits(faults, what, p, q, result):
    assert json.loads(start(faults, what=what, p=p, q=q).stdout)["a"]["x"] == result


@needs_llvm
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": 0, "ranks": 2}, "start this with mpiexec -n 3, not 2"),
        ({}, "the argument `q` is missing"),
        ({"q": 0, "r": 0}, "the argument `r` is unknown"),
        ({"q": 1.5}, "the argument `q`: expected an integer"),
        ({"q": 2**63}, "the argument `q`: expected an integer of 64 bits"),
    ],
)
def test_wrong_usage_of_a_built_program(faults, changes, message):
    done = start(faults, what=1, p=0, **changes)
    assert done.returncode == 2 and done.stderr.count(message) == 1


@needs_llvm
def test_a_built_program_knows_the_launcher_of_open_mpi(faults):
    environment = local_environment() | {"OMPI_COMM_WORLD_SIZE": "3"}
    done = command(faults, "--arg", "what=1", "--arg", "p=0", "--arg", "q=0", env=environment)
    assert done.returncode == 2 and "it needs the mpiexec of MPICH" in done.stderr


@needs_llvm
def test_run_quotes_the_line_of_a_fault():
    arguments = ["--arg", "what=8", "--arg", "p=5", "--arg", "q=0"]
    done = command("choreo", "run", PROGRAMS / "faults.pvl", "--engine", "native", *arguments)
    assert done.returncode == 1 and "x = cells[p];" in done.stderr
    assert "this happened at the endpoint `a`" in done.stderr


# Messages and memory

EXCHANGE = """
class Node { seq<int> got; int sum; }
choreography Exchange(int size, int rounds) {
  endpoints F[i := 0 .. 2] = Node();
  run {
    communicate F[i := 0 .. 2]: [i .. i + size] -> F[1 - i].got;
    F[i := 0 .. 2].got := [|F[i].got|, F[i].got[size - 1]];
    for (int k = 0 .. rounds) {
      communicate F[0]: [k] -> F[1].got;
      F[1].sum := (3 * F[1].sum + F[1].got[0]) % 1000003;
    }
  }
}"""


@needs_llvm
def test_both_ends_send_more_than_mpi_buffers_and_one_gets_far_ahead():
    assert_agrees(EXCHANGE, {"size": 500_000, "rounds": 5_000})


@needs_llvm
def test_garbage_is_freed_and_the_rest_is_kept(tmp_path):
    api.build(api.parse(PROGRAMS / "garbage.pvl"), tmp_path / "garbage")
    peak = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); "
    peak += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss // 1024)"
    run = [mpi_tool("mpiexec"), "-n", 2, tmp_path / "garbage"]
    run += ["--arg", "rounds=30", "--arg", "messages=1500"]
    state, megabytes = command(
        sys.executable, "-c", peak, *run, env=local_environment()
    ).stdout.splitlines()

    def churn(n):
        return [n + 3, n + 4, n, n, n + 3, n + 29]

    a, b = json.loads(state).values()
    assert a["history"] == [[n, -n, *churn(n), *churn(n + 1)] for n in range(30)]
    assert b["total"] == sum(range(29, 1529))
    assert int(megabytes) < 150  # Each rank allocates more than 350.


@slow
@needs_llvm
def test_no_rank_outlives_a_killed_run(tmp_path):
    endless = tmp_path / "endless.pvl"
    endless.write_text(
        "class C { int x; } choreography E() { endpoint a = C();"
        "run { while (a.x < 2) { a.x := 1 - a.x; } } }"
    )
    run = ["choreo", "run", endless, "--engine", "native"]
    with started(*run, env={"TMPDIR": str(tmp_path)}) as process:
        assert eventually(lambda: len(processes_with(f"{tmp_path}/choreo-")) >= 2)
        process.kill()
    assert eventually(lambda: not processes_with(f"{tmp_path}/choreo-"))


# Kernels

SCALED = """
class Node {
  float64[] cells;
  float64 sum;
  void scale(float64[] into, seq<float64> from, float64 by); // here
  void work(seq<float64> xs) { cells = new float64[|xs|]; scale(cells, xs, 2.0); sum = exp(1.0); }
}
pure float64 exp(float64 x);
choreography Scaled(seq<float64> xs) { endpoint a = Node(); run { a.work(xs); } }"""
KERNELS = """
func.func @Node.scale(%into: memref<?xf64>, %from: memref<?xf64>, %by: f64) {
  linalg.map ins(%from : memref<?xf64>) outs(%into : memref<?xf64>) (%x: f64, %old: f64) {
    %y = arith.mulf %x, %by : f64
    linalg.yield %y : f64
  }
  return
}
func.func private @exp(%x: f64) -> f64 {
  %y = arith.negf %x : f64
  return %y : f64
}
"""


def run_scaled(folder, kernels):
    (impl := folder / "kernels.mlir").write_text(kernels)
    return api.run(api.parse_text(SCALED), {"xs": [1, 2.5]}, engine="native", impl=impl)


@needs_llvm
def test_kernels_in_linalg_and_with_a_name_from_the_c_library(tmp_path):
    assert run_scaled(tmp_path, KERNELS) == {"a": {"cells": [2.0, 5.0], "sum": -1.0}}


@needs_llvm
def test_the_kernel_of_the_gallery():
    arguments, look, expected = RUNS["scatter_gather"]
    module, impl = api.parse(EXAMPLES / "scatter_gather.pvl"), EXAMPLES / "scatter_gather.mlir"
    assert look(api.run(module, arguments, engine="native", impl=impl)) == expected


@needs_llvm
@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        ("@Node.scale", "@scale", "missing-impl", marked_line(SCALED)),
        ("%by: f64)", "%by: f64, %more: i64)", "impl", marked_line(SCALED)),
        ("arith.mulf", "arith.mull", "impl", 4),
    ],
)
def test_a_wrong_kernel(tmp_path, old, new, code, line):
    with pytest.raises(api.CompileError) as caught:
        run_scaled(tmp_path, KERNELS.replace(old, new))
    assert [(d.code, d.position.line) for d in caught.value.diagnostics] == [(code, line)]


# Upstream tools

PIPELINE = "canonicalize,cse,licm,lower-mpi,convert-while-to-cf,convert-scf-to-cf"


@needs_llvm
@pytest.mark.parametrize(
    ("path", "arguments", "ranks"),
    [
        (EXAMPLES / "ring_sum.pvl", RUNS["ring_sum"][0], 3),
        pytest.param(EXAMPLES / "heat.pvl", RUNS["heat"][0], 6, marks=slow),
        pytest.param(PROGRAMS / "values.pvl", VALUES, 2, marks=slow),
    ],
)
def test_upstream_passes_change_no_result(path, arguments, ranks):
    done = command("xdsl-opt", path, "-p", f"ep-project,convert-ep-to-mpi,{PIPELINE}")
    assert done.returncode == 0 and "scf." not in done.stdout, done.stderr
    accepted = command(find_toolchain().mlir_opt, input=done.stdout)
    assert accepted.returncode == 0, accepted.stderr
    context = Context()
    for name, dialect in Universe.get_multiverse().all_dialects.items():
        context.register_dialect(name, dialect)
    state = launch(link(Parser(context, done.stdout).parse_module()), ranks, arguments)
    assert json.dumps(state) == json.dumps(api.run(api.parse(path), arguments))


# What needs no tools


@pytest.mark.parametrize(
    ("variable", "advice"),
    [
        ("CHOREO_LLVM", "apt-get install mlir-22-tools llvm-22"),
        pytest.param("CHOREO_MPI", "pip install 'choreo-dialect[mpi]'", marks=needs_llvm),
    ],
)
def test_a_missing_tool(tmp_path, variable, advice):
    (output := tmp_path / "swap").write_text("earlier")
    build = ["choreo", "build", EXAMPLES / "swap.pvl", "-o", output]
    done = command(*build, env={variable: str(tmp_path)})
    assert done.returncode == 3 and advice in done.stderr
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (1000, {}, "1000 are more than 256"),
        (2, {"impl": "work.py"}, "--impl takes an .mlir file"),
        (2, {"impl": "absent.mlir"}, "cannot read absent.mlir"),
        (2, {"trace": "trace.mmd"}, "--trace is not for --engine native"),
    ],
)
def test_wrong_usage(size, options, message):
    module = api.parse(EXAMPLES / "tree_broadcast.pvl")
    with pytest.raises(api.UsageError, match=message):
        api.run(module, {"N": size, "x": 0}, engine="native", **options)


@needs_llvm
def test_a_method_that_counts_as_void_needs_no_return():
    source = """
    class C { int x; boolean step() { x = x + 1; } }
    choreography P() { endpoint a = C(); run { a.step(); } }
    """
    assert assert_agrees(source, {})["a"]["x"] == 1
