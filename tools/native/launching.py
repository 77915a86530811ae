"""Runs an executable on this machine, with a rank for each endpoint, and reads its answer."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from choreo_runtime.errors import Fault, Remark
from choreo_runtime.mpi.launcher import local_environment
from choreo_runtime.world import State
from choreo_tools.native.toolchain import excerpt, mpi_tool

_LINE = re.compile(r"(?:(.*?):(\d+):(\d+): )?(?:error|note): (.*?)(?: \[([a-z-]+)\])?")


def launch(program: Path, ranks: int, arguments: Mapping[str, Any]) -> State:
    """The arguments are JSON data, and are known to meet the precondition."""
    try:
        with tempfile.TemporaryDirectory(prefix="choreo-") as name:
            files = {part: Path(name, part) for part in ("args", "output", "errors")}
            lines = [f"{key}={json.dumps(value)}\n" for key, value in arguments.items()]
            files["args"].write_text("".join(lines), encoding="utf-8")
            flags = [word for part, file in files.items() for word in (f"--{part}", str(file))]
            command = [mpi_tool("mpiexec"), "-n", str(ranks), str(program), "--checked", *flags]
            status, log = _run(command)
            if files["errors"].exists():
                raise _fault(files["errors"].read_text(encoding="utf-8", errors="replace"))
            if status == 0 and files["output"].exists():
                sys.stderr.write(log)
                return json.loads(files["output"].read_bytes())
    except OSError as problem:
        raise Fault("tool", f"cannot run the ranks: {problem}") from None
    message = f"a rank died before the run ended (mpiexec gave status {status})"
    raise Fault("rank-died", message, None, [(None, note.message) for note in excerpt(log)])


def _run(command: list[str]) -> tuple[int, str]:
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env=local_environment() | {"CHOREO_PARENT": str(os.getpid())},
        start_new_session=True,
    ) as process:
        try:
            log = process.communicate()[0]
        finally:
            if process.poll() is None:
                process.terminate()  # mpiexec passes it on to the ranks.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(3)
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
    return process.returncode, log


def _fault(text: str) -> Fault:
    """The first of the errors that the ranks wrote."""
    lines = [_LINE.fullmatch(line) for line in text.partition("\n\n")[0].splitlines()]
    if not (found := [line for line in lines if line]):
        return Fault("rank-died", "a rank failed, and could not say why")
    remarks: list[Remark] = [
        ((line[1], int(line[2]), int(line[3])) if line[1] else None, line[4]) for line in found
    ]
    (where, message), *notes = remarks
    return Fault(found[0][5] or "rank-died", message, where, notes)
