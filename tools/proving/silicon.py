"""Runs Silicon in a process of its own, which can be killed, and which serves many proofs."""

from __future__ import annotations

import json
import os
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self

from choreo_dialect.diagnostics import Diagnostic, ToolError
from choreo_tools.proving.memory import Memory
from choreo_tools.proving.toolchain import Notify, Toolchain, find_toolchain, tool_error
from choreo_tools.proving.trace import Failure, Trace

__all__ = ["Cancelled", "Failure", "Prover", "cause_of_stop", "timed_out"]

_TICK_SECONDS = 0.2
_CANCEL_SECONDS = 20
_JVM_OPTIONS = ["-Xss128m", "-XX:+UseSerialGC", "-Xms512m", "--enable-native-access=ALL-UNNAMED"]
_FATAL_HEADINGS = (
    "A fatal error has been detected",
    "Error occurred during initialization",
    "There is insufficient memory",
)


class Cancelled(BaseException):
    """A prover's `tick` raises it to give up the proof. The JVM stays for the next one."""


def _to_stderr(message: str) -> None:
    print(f"choreo: {message}", file=sys.stderr, flush=True)


class Prover:
    """
    One JVM for any number of proofs. It starts on first use. Use it in a `with`.

    It calls `tick` a few times a second while it waits for Silicon. `activity()` then says what
    that is working on. With `remember`, a proof skips the methods that an earlier one has proved.
    """

    def __init__(
        self,
        notify: Notify = _to_stderr,
        tick: Callable[[], None] | None = None,
        remember: bool = False,
    ) -> None:
        self.memory = Memory() if remember else None
        self._notify = notify
        self._tick = tick
        self._toolchain: Toolchain | None = None
        self._process: subprocess.Popen[str] | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._answers = queue.SimpleQueue[str]()
        self._has_proved = False
        self._owes_answer = False
        """Whether the worker has yet to answer a proof that was given up."""
        self.activity: Callable[[], str] = str

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, raised: BaseException | None, traceback: object) -> None:
        self._has_proved &= raised is None
        self.close()

    def close(self) -> None:
        """Stop the JVM and the provers."""
        has_proved = self._has_proved
        self._kill()
        if has_proved:
            self._make_archive()
        if self._folder is not None:
            self._folder.cleanup()
            self._folder = None

    def save_start_up(self) -> None:
        """What `close` does for the next start, for a prover that only a signal will end."""
        if self._has_proved:
            self._make_archive()

    def _make_archive(self) -> None:
        classes, toolchain = self._path("classes"), self._toolchain
        if toolchain and classes.exists() and not toolchain.sound_archive():
            self._notify("preparing Silicon to start faster next time")
            # The JVM may be in the middle of a line.
            whole = self._path("whole-classes")
            whole.write_text(classes.read_text().rpartition("\n")[0] + "\n")
            classes.unlink()
            toolchain.make_archive(whole)

    def _path(self, name: str) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="choreo-")
        return Path(self._folder.name, name)

    def _kill(self) -> None:
        process, self._process, self._has_proved = self._process, None, False
        self._owes_answer = False
        if process is not None:
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
            process.wait()
            with suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()

    def set_up(self) -> Toolchain:
        self._toolchain = self._toolchain or find_toolchain(self._notify)
        return self._toolchain

    def _start(self, toolchain: Toolchain) -> subprocess.Popen[str]:
        options = list(_JVM_OPTIONS)
        if (archive := toolchain.sound_archive()) is None:
            options.append(f"-XX:DumpLoadedClassList={self._path('classes')}")
        elif archive.stat().st_size:
            options.append(f"-XX:SharedArchiveFile={archive}")
        worker = Path(__file__).with_name("worker.py")
        with self._path("log").open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", worker, toolchain.jvm_library, toolchain.jar, *options],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._path(""),
                text=True,
                start_new_session=True,
            )
        self._answers = queue.SimpleQueue[str]()
        threading.Thread(target=_relay, args=(process.stdout, self._answers), daemon=True).start()
        return process

    def run(
        self,
        program: str,
        timeout: float,
        options: Sequence[str] = (),
        trace: Trace | None = None,
        go_on: bool = False,
    ) -> list[Failure]:
        """
        Empty only if Silicon reports success. Raises `ToolError` if it gives no verdict. With
        `go_on` it assumes a claim that fails, and does not stop at a method's first failure.
        """
        toolchain, trace = self.set_up(), trace or Trace()
        arguments = ["--z3Exe", str(toolchain.z3), "--logLevel", "OFF", "--disableDefaultPlugins"]
        # Saturation only guesses at what may be needed later, and with quantifiers it is slow.
        arguments += ["--proverSaturationTimeout", "0"]
        arguments += ["--numberOfErrorsToReport", "0" if go_on else "1"]
        # Silicon gives Z3 only 10 ms to find a permission. This asks again, with no limit.
        arguments += ["--exhaleMode", "2"]
        source = self._path("program.vpr")
        try:
            self._await_given_up()
            deadline = time.monotonic() + timeout
            self._process = self._process or self._start(toolchain)
            source.write_text(program, encoding="ascii")
            arguments += [*self._without_unused_axioms(program), *options, str(source)]
            self._send(json.dumps({"arguments": arguments, "steps": trace.has_steps}))
            self._owes_answer = True
            answer = self._answer(deadline, trace)
            failures = [Failure(**error) for error in answer["errors"]] if answer else []
            if answer is not None and not failures and answer["success"] is not True:
                raise tool_error("Silicon gave no verdict")
        except Cancelled:
            self._send("cancel")
            raise
        except BaseException:
            self._kill()
            raise
        if answer is None:
            self._send("cancel")
            raise timed_out(timeout)
        self._has_proved = True
        return failures

    def _without_unused_axioms(self, program: str) -> Iterator[str]:
        """Silicon would parse its axioms for these types in each call, which is slow."""
        for type, parameters in (("Map", "K, V"), ("Multiset", "E")):
            if not re.search(rf"\b{type}\b", program):
                (path := self._path(f"{type}.vpr")).write_text(f"domain ${type}[{parameters}] {{}}")
                yield from (f"--{type.lower()}AxiomatizationFile", str(path))

    def _send(self, line: str) -> None:
        if self._process is not None:
            with suppress(BrokenPipeError):
                print(line, file=self._process.stdin, flush=True)

    def _await_given_up(self) -> None:
        """The answer to an abandoned proof must never be taken for that to the next."""
        for line in self._lines(time.monotonic() + _CANCEL_SECONDS) if self._owes_answer else ():
            if not line:
                break
            if not Trace().record(json.loads(line)):
                self._owes_answer = False
                break
        if self._owes_answer:
            self._kill()

    def _lines(self, deadline: float) -> Iterator[str]:
        """What the worker says until then. An empty line means that it has ended."""
        while (left := deadline - time.monotonic()) > 0:
            if self._tick is not None:
                self._tick()
            with suppress(queue.Empty):
                yield self._answers.get(timeout=min(left, _TICK_SECONDS))

    def _answer(self, deadline: float, trace: Trace) -> dict[str, Any] | None:
        for line in self._lines(deadline):
            if not line:
                assert self._process is not None
                log = self._path("log").read_text(errors="replace")
                raise tool_error(f"Silicon stopped: {cause_of_stop(self._process.wait(), log)}")
            if not trace.record(answer := json.loads(line)):
                if "crash" in answer:
                    raise tool_error(f"Silicon crashed: {answer['crash'].splitlines()[0]}")
                self._owes_answer = False
                return answer
        return None


def timed_out(seconds: float) -> ToolError:
    message = f"the proof timed out after {seconds:g} seconds"
    return ToolError([Diagnostic("timeout", message, help="allow more with --timeout")])


def cause_of_stop(status: int, log: str) -> str:
    """Why the JVM's process ended. Most of what it logs is harmless, even at its end."""
    lines = [line.strip("# ") for line in log.splitlines() if line.strip("# ")]
    for number, line in enumerate(lines):
        if line.startswith(_FATAL_HEADINGS):
            return " ".join(lines[number : number + 2])
    if errors := [line for line in lines if re.match(r"[\w.]*(Error|Exception)\b", line)]:
        return errors[-1]
    if status == -signal.SIGKILL:
        return "it was killed (SIGKILL), as happens when the machine runs out of memory"
    if status < 0:
        return f"it was ended by a signal: {signal.strsignal(-status)}"
    return f"it exited with status {status}"


def _relay(stream: IO[str], answers: queue.SimpleQueue[str]) -> None:
    with stream:
        for line in stream:
            answers.put(line)
    answers.put("")
