"""The command-line contract."""

import json
import os
import pty
import signal
import subprocess
import uuid

import pytest
from support import ENVIRONMENT, EXAMPLES, command, eventually, processes_with, started

RING, SWAP = EXAMPLES / "ring_sum.pvl", EXAMPLES / "swap.pvl"
BAD = "void f() {\n\tint x = y;\n}\n"


def test_an_error_has_a_place_a_line_and_a_caret(tmp_path):
    (tmp_path / "bad é.pvl").write_text(BAD)
    done = command("choreo", "check", "bad é.pvl", cwd=tmp_path, env={"LC_ALL": "C"})
    assert done.returncode == 1
    assert done.stderr.splitlines()[:3] == [
        "bad é.pvl:2:10: error: unknown name `y` [unknown-name]",
        "  \tint x = y;",
        "  \t        ^",
    ]


@pytest.mark.parametrize(("setting", "coloured"), [("", True), ("1", False)])
def test_colour_on_a_terminal(setting, coloured):
    ours, theirs = pty.openpty()
    env = ENVIRONMENT | {"NO_COLOR": setting, "TERM": "xterm"}
    subprocess.run(["choreo", "check"], input=BAD.encode(), stderr=theirs, env=env)
    assert (b"\x1b[" in os.read(ours, 4096)) == coloured


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["choreo-opt", "nothing.pvl"], 2, "cannot open nothing.pvl"),
        (["choreo-opt", EXAMPLES], 2, "is a directory"),
        (["choreo-opt", SWAP, "-p", "no-such-pass"], 2, "no-such-pass"),
        (["choreo-opt", SWAP, "-t", "no-such-target"], 2, "invalid choice"),
        (["choreo-opt", SWAP, "-o", "/no/such/folder/x"], 2, "cannot write"),
        (["choreo-opt", SWAP, "--ep-project", "-t", "mermaid"], 1, "ep.system cannot be written"),
        (["choreo"], 2, "usage"),
        (["choreo", "run", SWAP, "--arg", "x=1"], 2, "`y` is missing"),
        (["choreo", "run", SWAP, "--arg", "x=1", "--arg", "y=true"], 2, "expected int"),
        (["choreo", "run", SWAP, "--arg", "x=1", "--arg", "y=one"], 2, "not JSON"),
        (["choreo", "run", RING, "--arg", "N=3", "--arg", "values=[1]"], 1, "|values| = 1, N = 3"),
    ],
)
def test_exit_status(arguments, status, message):
    done = command(*arguments)
    assert (done.returncode, message in done.stderr) == (status, True), done.stderr


def test_a_failure_leaves_the_output_file_alone(tmp_path):
    (output := tmp_path / "out.pvl").write_text("precious")
    assert command("choreo-opt", "-o", output, input=BAD).returncode == 1
    assert output.read_text() == "precious"


def test_files_are_one_program_and_may_stand_between_flags(tmp_path):
    (first := tmp_path / "a.pvl").write_text("void f() { g(); }")
    (second := tmp_path / "b.pvl").write_text("void g();")
    assert "void g();" in command("choreo-opt", first, "-t", "pvl", second).stdout
    assert command("choreo", "check", first, "--no-confinement", second).returncode == 0


@pytest.mark.parametrize(
    ("text", "options", "env", "verdict", "status"),
    [
        ("void f() { assert 1 < 2; }", [], {}, "verified", 0),
        ("void f() { assert 1 > 2; }", [], {}, "failed", 1),
        (BAD, [], {}, "rejected", 1),
        ("void f() {}", ["--timeout", "0.01"], {}, "unknown", 3),
        ("void f() {}", [], {"CHOREO_SILICON": "/no/such.jar"}, "unknown", 3),
        ("void f() {}", [], {"CHOREO_SILICON": str(SWAP)}, "unknown", 3),
        ("void f() {}", [], {"CHOREO_Z3": "/bin/false"}, "unknown", 3),
    ],
)
def test_verdicts_as_json(text, options, env, verdict, status):
    done = command("choreo", "verify", "--json", *options, input=text, env=env)
    answer = json.loads(done.stdout)
    assert (answer["verdict"], done.returncode, bool(answer["errors"])) == (
        verdict,
        status,
        status != 0,
    )
    assert all(
        set(error) == {"code", "file", "line", "column", "message"} for error in answer["errors"]
    )


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_prover_is_left_behind(how):
    mark = uuid.uuid4().hex
    with started("choreo", "verify", RING, env={"MARK": mark}) as process:
        assert eventually(lambda: len(processes_with(mark)) > 2, 200)
        process.send_signal(how)
        assert process.wait(30) != 0
    assert eventually(lambda: not processes_with(mark), 10)
