"""The prover as a tool: its processes, its cache, and what it says when it has no answer."""

import os
import shutil
import signal
import uuid

import pytest
from support import command, eventually, processes_with

from choreo_passes.proof import reshape
from choreo_tools import api
from choreo_tools.proving.session import Session
from choreo_tools.proving.silicon import cause_of_stop

TRUE = "void f() { assert 1 < 2; }"


def test_a_shared_prover_keeps_no_z3_and_names_what_stopped_it(monkeypatch):
    monkeypatch.setenv("MARK", mark := uuid.uuid4().hex)
    with api.Prover() as prover:
        for _ in range(3):
            api.verify(api.parse_text(TRUE), prover=prover)
        assert eventually(lambda: len(processes_with(mark)) == 1, 10)
        os.kill(processes_with(mark)[0], signal.SIGKILL)
        with pytest.raises(api.ToolError, match="Silicon stopped: it was killed"):
            api.verify(api.parse_text(TRUE), prover=prover)


@pytest.mark.parametrize(
    ("status", "log", "cause"),
    [
        (-signal.SIGSEGV, "WARNING: a restricted method was called\n", "Segmentation fault"),
        (1, "WARNING: harmless\n", "status 1"),
        (1, "java.lang.OutOfMemoryError: heap\n  at x\nWARNING: harmless", "OutOfMemoryError"),
        (1, "Error occurred during initialization of VM\nToo small a heap\n", "Too small a heap"),
        (-6, "#\n# A fatal error has been detected:\n#\n#  SIGBUS at pc\n# see a file", "SIGBUS"),
    ],
)
def test_the_cause_of_a_stop_is_not_a_harmless_line(status, log, cause):
    assert cause in cause_of_stop(status, log)


def test_z3_running_out_of_time_is_no_failure(prover):
    holes = range(11)
    parameters = ", ".join(f"int a{i}" for i in holes)
    inside = " && ".join(f"0 <= a{i} && a{i} < 10" for i in holes)
    shared = " || ".join(f"a{i} == a{j}" for j in holes for i in range(j))
    module = api.parse_text(f"requires {inside}; void f({parameters}) {{\nassert {shared}; }}")
    reshape(module)
    outcome = Session(prover, 120).run(module, patience=50)
    error = outcome.error(outcome.failures)
    assert isinstance(error, api.ToolError)
    assert [(d.code, d.position.line) for d in error.diagnostics] == [("timeout", 2)]


def test_a_damaged_class_archive_is_rebuilt(prover, tmp_path):
    toolchain = prover.set_up()
    env = {"CHOREO_CACHE": str(tmp_path), "CHOREO_SILICON": str(toolchain.jar)}
    if (made := toolchain.sound_archive()) is not None:
        shutil.copy(made, tmp_path)
    else:
        assert command("choreo", "verify", input=TRUE, env=env).returncode == 0
    (archive,) = tmp_path.glob("*.jsa")
    content = archive.read_bytes()
    archive.write_bytes(damaged := content[:4096] + bytes(len(content) // 2))
    done = command("choreo", "verify", input=TRUE, env=env)
    assert (done.stdout, "preparing" in done.stderr) == ("verified\n", True), done.stderr
    (rebuilt,) = tmp_path.glob("*.jsa")
    assert rebuilt.read_bytes() != damaged


def test_the_axioms_about_remainders_are_true(prover):
    """Viper proves each of them of `%` itself."""
    viper = api.emit(api.parse_text("int f(int a, int n) { return a % n; }"), "viper")
    axiom = viper.partition("{mod$(a$, n$)}")[2].partition("}")[0]
    claim = f"method m(a$: Int, n$: Int) requires n$ != 0 {{ assert {axiom} }}"
    assert prover.run(claim.replace("mod$(a$, n$)", "(a$ % n$)"), 60) == []
    assert prover.run(claim.replace("mod$(a$, n$)", "(a$ % n$ + 1)"), 60) != []
