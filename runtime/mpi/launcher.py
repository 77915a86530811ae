"""Starts the ranks on this machine, waits for their answer, and leaves none behind."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from choreo_runtime.engines import Request
from choreo_runtime.errors import Fault
from choreo_runtime.mpi import INSTALL
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State

# All ranks are on this machine, so nothing needs to listen beyond it.
_LOOPBACK = {
    "HYDRA_IFACE": "lo",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "UCX_TLS": "self,sm",
}
_ONE_THREAD = {"MPI4PY_RC_THREAD_LEVEL": "funneled"}
"""Only the main thread calls MPI, which spares it a lock in each call."""


def _mpiexec() -> str:
    found = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
    if found is None:
        raise Fault("tool", "mpiexec is missing", None, [(None, INSTALL)])
    return found


def _forward(stream: IO[str], to: IO[str], stopping: threading.Event) -> None:
    """Pass on what `--impl` code prints, but not the banner with which mpiexec ends."""
    with stream:
        for line in stream:
            if line.startswith("=" * 60):
                stopping.set()
            if not stopping.is_set():
                to.write(line)


def _pids(folder: Path) -> Iterator[int]:
    return (int(path.suffix[1:]) for path in folder.glob("pid.*"))


def launch(text: str, request: Request, ranks: int, trace: Trace | None) -> State:
    with tempfile.TemporaryDirectory(prefix="choreo-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps((os.getpid(), text, request, trace)))
        command = [
            _mpiexec(),
            "-n",
            str(ranks),
            sys.executable,
            "-P",
            "-m",
            "choreo_runtime.mpi.rank",
            name,
        ]
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=_ONE_THREAD | (_LOOPBACK if sys.platform == "linux" else {}) | dict(os.environ),
            text=True,
            errors="replace",
            start_new_session=True,
        )
        stopping, failure = threading.Event(), folder / "failure"
        relay = threading.Thread(
            target=_forward, args=(process.stdout, sys.stdout, stopping), daemon=True
        )
        relay.start()
        try:
            while process.poll() is None and not failure.exists():
                time.sleep(0.005)
            # The last of their output is still on its way.
            relay.join(0.1 if failure.exists() else 2)
        finally:
            stopping.set()
            _stop(process, folder)
        if failure.exists():
            raise pickle.loads(failure.read_bytes())
        if not (folder / "result").exists():
            if not any(_pids(folder)):
                raise Fault(
                    "tool", f"mpiexec could not start the ranks (status {process.returncode})"
                )
            message = f"a rank died before the run ended (mpiexec gave status {process.returncode})"
            raise Fault("rank-died", message)
        state, recorded = pickle.loads((folder / "result").read_bytes())
        if trace is not None:
            trace.merge([recorded])
        return state


def _stop(process: subprocess.Popen[str], folder: Path) -> None:
    if process.poll() is not None:
        return
    # mpiexec puts each rank in a group of its own, and collects the ranks that we kill.
    for pid in _pids(folder):
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(3)
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
