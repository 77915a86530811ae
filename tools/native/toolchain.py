"""Finds LLVM's tools and MPICH's, and runs them."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import NamedTuple

from choreo_dialect.diagnostics import Diagnostic, Note, ToolError

LLVM_VERSION = 22
INSTALL_LLVM = f"apt-get install mlir-{LLVM_VERSION}-tools llvm-{LLVM_VERSION}"
INSTALL_MPI = "pip install 'choreo-dialect[mpi]'"
_LINES_OF_LOG = 12


class Toolchain(NamedTuple):
    mlir_opt: str
    mlir_translate: str
    opt: str
    llc: str
    mpicc: str

    @property
    def fingerprint(self) -> str:
        """It changes when a tool does."""
        return repr([(os.path.realpath(tool), os.stat(tool).st_mtime_ns) for tool in self])


def _found(path: str | None, name: str, install: str) -> str:
    if path is None:
        message = f"native code needs `{name}`, which is missing"
        raise ToolError([Diagnostic("tool", message, help=f"install it with: {install}")])
    return path


def _llvm_tool(name: str) -> str:
    """All must be of one release, so a name without its number is only taken from CHOREO_LLVM."""
    numbered, folder = f"{name}-{LLVM_VERSION}", os.environ.get("CHOREO_LLVM")
    path = shutil.which(name, path=folder) if folder else shutil.which(numbered)
    return _found(path, os.path.join(folder, name) if folder else numbered, INSTALL_LLVM)


def mpi_tool(name: str) -> str:
    folder = os.environ.get("CHOREO_MPI")
    path = shutil.which(name, path=folder or sysconfig.get_path("scripts"))
    return _found(path if folder else path or shutil.which(name), name, INSTALL_MPI)


def find_toolchain() -> Toolchain:
    llvm = list(map(_llvm_tool, ("mlir-opt", "mlir-translate", "opt", "llc")))
    if not os.environ.get("CHOREO_MPI"):
        _found(
            shutil.which(os.environ.get("MPICH_CC", "cc")), "cc", "apt-get install gcc libc6-dev"
        )
    return Toolchain(*llvm, mpicc=mpi_tool("mpicc"))


def excerpt(log: str) -> tuple[Note, ...]:
    lines = [line.strip() for line in log.splitlines() if re.search(r"\w", line)]
    return tuple(Note(line, None) for line in lines[:_LINES_OF_LOG])


class ToolFailed(ToolError):
    def __init__(self, tool: str, log: str) -> None:
        super().__init__([Diagnostic("tool", f"`{Path(tool).name}` failed", None, excerpt(log))])
        self.log = log


def run_tool(tool: str, *arguments: str | Path, text: str = "") -> str:
    """What it prints, given `text` as its input."""
    try:
        done = subprocess.run(
            [tool, *arguments],
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as problem:
        raise ToolFailed(tool, str(problem)) from None
    if done.returncode:
        raise ToolFailed(tool, done.stderr)
    return done.stdout
