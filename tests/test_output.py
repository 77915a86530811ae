"""No output is lost, and a stream that fails gives no traceback."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from batch import ON_LOOPBACK
from support import ENVIRONMENT, EXAMPLES, command, eventually, started

from choreo_dialect.emit.mermaid import MOST_CHARACTERS
from choreo_tools import api

SWAP = [EXAMPLES / "swap.pvl", "--arg", "x=1", "--arg", "y=2"]
WORKER = """class C { int x; void work(); }
choreography P() { endpoint a = C(); endpoint b = C(); run { b.work(); b.x := 1; } }"""
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def working(folder, code, engine="mpi"):
    """The command that runs this Python in an endpoint."""
    (folder / "p.pvl").write_text(WORKER)
    (folder / "impl.py").write_text(f"import os, sys\ndef work(self):\n    {code}\n")
    return ["choreo", "run", folder / "p.pvl", "--impl", folder / "impl.py", "--engine", engine]


def with_output(arguments, output):
    arguments = list(map(str, arguments))
    return subprocess.run(
        arguments, stdout=output, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT, timeout=120
    )


@pytest.fixture
def script(tmp_path):
    (file := tmp_path / "swap.py").write_text(api.emit(api.parse(SWAP[0]), "python"))
    return [sys.executable, file, *SWAP[1:]]


def test_each_stream_of_a_rank_arrives_whole_even_if_the_run_fails(tmp_path):
    code = "print('=' * 80); print('after', end=''); print('aside', file=sys.stderr); 1 / 0"
    done = command(*working(tmp_path, code))
    assert (done.returncode, done.stdout) == (1, "=" * 80 + "\nafter")
    assert done.stderr.startswith("aside\n") and "ZeroDivisionError" in done.stderr


def test_a_slow_reader_gets_everything(tmp_path):
    code = f"print('line\\n' * 20_000, end=''); open({str(tmp_path / 'done')!r}, 'w')"
    with started(*working(tmp_path, code), env={}, stdout=subprocess.PIPE, text=True) as process:
        assert eventually((tmp_path / "done").exists)
        time.sleep(2.5)
        lines = process.communicate(timeout=60)[0].splitlines()
    assert lines[:20_000] == ["line"] * 20_000 and lines[-1].split() == ["b", "1"]


@pytest.mark.parametrize("engine", ["local", "mpi"])
def test_a_closed_pipe_ends_the_run_quietly(engine, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = with_output(working(tmp_path, "while True: print('line')", engine), writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, "")


@needs_full
def test_a_full_disk_is_named(script):
    for arguments in (["choreo", "run", *SWAP], ["choreo-opt", "--help"], script):
        with open("/dev/full", "w") as full:
            done = with_output(arguments, full)
        message = "error: cannot write standard output: no space left on device [usage]\n"
        assert (done.returncode, done.stderr) == (2, message)


def test_ctrl_c_during_start_up(tmp_path):
    # This `xdsl` stands in for any slow import.
    (tmp_path / "xdsl.py").write_text("import time\nprint(flush=True)\ntime.sleep(60)\n")
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    for name in ("choreo", "choreo-opt"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with started(name, env={"PYTHONPATH": path}, **pipes) as process:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 130)


def test_ctrl_c_in_a_recursive_program(tmp_path):
    (file := tmp_path / "p.pvl").write_text("""
    class C {
      void mark();
      void spin(int n) { if (n > 0) { spin(n - 1); } mark(); while (true) {} }
    }
    choreography P() { endpoint a = C(); run { a.spin(190000); } }""")
    (impl := tmp_path / "impl.py").write_text("def mark(self): print(flush=True)")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started("choreo", "run", file, "--impl", impl, env={}, **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 130)


@pytest.mark.parametrize("path", ["no/such/folder/t.mmd", "."])
def test_an_unwritable_trace_is_noticed_before_the_run(path, tmp_path):
    with pytest.raises(api.UsageError, match="cannot write"):
        api.run(api.parse_text(WORKER), trace=tmp_path / path)  # The run would lack `work`.


@needs_full
def test_a_trace_that_fails_late_does_not_cost_the_result():
    done = command("choreo", "run", *SWAP, "--json", "--trace", "/dev/full")
    assert done.returncode == 2 and "cannot write /dev/full" in done.stderr
    assert json.loads(done.stdout)["alice"] == {"mine": 2, "theirs": 2}


def test_a_long_trace_is_cut_to_what_mermaid_renders(tmp_path):
    module = api.parse_text("""class C { seq<int> s; }
    choreography P(int N) { endpoint F[i := 0 .. N] = C();
      run { communicate F[i := 0 .. N]: [i, i, i] -> F[(i + 1) % N].s; } }""")
    api.run(module, {"N": 3_000}, trace=tmp_path / "t.mmd")
    text = (tmp_path / "t.mmd").read_text()
    assert MOST_CHARACTERS - 200 < len(text) <= MOST_CHARACTERS
    assert text.endswith(f"and {3_000 - text.count('->>')} more messages\n")


def test_every_rank_gets_the_standard_input():
    start = ["mpiexec", "-n", 2, "choreo", "run", "--engine", "mpi", "--json"]
    done = command(*start, *SWAP[1:], input=SWAP[0].read_text(), env=ON_LOOPBACK, timeout=60)
    assert json.loads(done.stdout)["bob"] == {"mine": 1, "theirs": 1}


CHECKED = """
pure boolean good(int n);
inline resource filled(int[] xs) = (\\forall* int k = 0 .. xs.length; Perm(xs[k], 1) ** xs[k] > 0);
class C { }
requires xs != null ** filled(xs);
requires (\\forall int k; k * k >= 0) && good(xs.length);
choreography P(int[] xs) { endpoint a = C(); run { } }
"""


def test_a_script_checks_the_precondition(tmp_path):
    (file := tmp_path / "p.py").write_text(api.emit(api.parse_text(CHECKED, "p.pvl"), "python"))
    (impl := tmp_path / "impl.py").write_text("def good(n): return n > 5")
    assert command(sys.executable, file, "--arg", "xs=[1, 2]").returncode == 0
    for options, line, claim in (
        (["--arg", "xs=null"], 5, "xs != null"),
        (["--arg", "xs=[1, 0]", "--engine", "mpi"], 3, "xs[k] > 0"),
        (["--arg", "xs=[1]", "--impl", impl], 6, "good(xs.length)"),
    ):
        done = command(sys.executable, file, *options)
        assert done.returncode == 1 and done.stderr.startswith(f"p.pvl:{line}:"), done.stderr
        assert f"does not hold: {claim} [precondition]" in done.stderr


def test_a_script_of_the_first_release_says_how_to_generate_it_again(tmp_path):
    # This is how each of them begins.
    (file := tmp_path / "old.py").write_text(
        "import choreo_runtime as rt\nPROGRAM = rt.Program(globals())\n"
    )
    done = command(sys.executable, file)
    assert done.returncode == 2 and f"choreo-opt FILE.pvl -t python -o {file}" in done.stderr
