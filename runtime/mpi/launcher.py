"""Starts the ranks on this machine, waits for their answer, and leaves none behind."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from choreo_runtime.engines import Request
from choreo_runtime.errors import Fault
from choreo_runtime.mpi import INSTALL
from choreo_runtime.mpi.output import Relay
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State

# All ranks are on this machine, so nothing needs to listen beyond it.
_LOOPBACK = {
    "HYDRA_IFACE": "lo",
    "FI_TCP_IFACE": "lo",
    "FI_SOCKETS_IFACE": "lo",
    "UCX_TLS": "self,sm",
}
_DEFAULTS = {
    # One thread at a time calls MPI, which spares it a lock in each call.
    "MPI4PY_RC_THREAD_LEVEL": "serialized",
    # Open MPI 4 and 5 refuse more ranks than cores without these.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_LINES_OF_LOG = 12


def _mpiexec() -> str:
    found = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
    if found is None:
        raise Fault("tool", "mpiexec is missing", None, [(None, INSTALL)])
    return found


def local_environment() -> dict[str, str]:
    """For a launcher whose ranks are all on this machine."""
    return _DEFAULTS | (_LOOPBACK if sys.platform == "linux" else {}) | dict(os.environ)


def launch(text: str, request: Request, ranks: int, trace: Trace | None) -> State:
    try:
        with tempfile.TemporaryDirectory(prefix="choreo-") as name:
            folder = Path(name)
            (folder / "job").write_bytes(pickle.dumps((os.getpid(), text, request, trace)))
            status = _run_ranks(folder, ranks)
            state, recorded = pickle.loads(_result(folder, status))
    except OSError as problem:
        raise Fault("tool", f"cannot run the ranks: {problem}") from None
    if trace is not None:
        trace.merge([recorded])
    return state


def _run_ranks(folder: Path, ranks: int) -> int:
    """The ranks print through pipes of their own, so all that mpiexec prints is its own."""
    rank = [sys.executable, "-P", "-u", "-m", "choreo_runtime.mpi.rank", str(folder)]
    with closing(Relay(folder, ranks)) as relay, (folder / "log").open("wb") as log:
        process = subprocess.Popen(
            [_mpiexec(), "-n", str(ranks), *rank],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=local_environment(),
            start_new_session=True,
        )
        try:
            while process.poll() is None and not (folder / "failure").exists():
                relay.forward(0.005)
        finally:
            _stop(process, folder)
            relay.drain()
    return process.returncode


def _result(folder: Path, status: int) -> bytes:
    if (folder / "failure").exists():
        raise pickle.loads((folder / "failure").read_bytes())
    if (folder / "result").exists():
        return (folder / "result").read_bytes()
    if any(_pids(folder)):
        raise Fault("rank-died", f"a rank died before the run ended (mpiexec gave status {status})")
    lines = (folder / "log").read_text(errors="replace").splitlines()
    said = [(None, line.strip()) for line in lines if line.strip("-= ")][:_LINES_OF_LOG]
    raise Fault("tool", f"mpiexec could not start the ranks (status {status})", None, said)


def _pids(folder: Path) -> Iterator[int]:
    return (int(path.suffix[1:]) for path in folder.glob("pid.*"))


def _stop(process: subprocess.Popen[bytes], folder: Path) -> None:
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
