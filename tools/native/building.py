"""Takes a module through MLIR and LLVM to an executable, which is kept in the cache."""

import hashlib
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.transforms.lower_mpi import LowerMPIPass

from choreo_dialect import chor
from choreo_dialect.diagnostics import Diagnostic, ToolError
from choreo_dialect.support.cache import cache_directory
from choreo_tools.native import kernels
from choreo_tools.native.toolchain import Toolchain, ToolFailed, find_toolchain, run_tool
from choreo_tools.targets import apply_pass

RUNTIME = Path(__file__).with_name("runtime")
_TO_LLVM = [
    "--convert-linalg-to-loops",
    "--expand-strided-metadata",
    "--lower-affine",
    "--convert-vector-to-scf",
    "--convert-scf-to-cf",
    "--convert-to-llvm",
    "--reconcile-unrealized-casts",
]
_OPTIMIZE = [
    # Once the fields are private, LLVM knows that no array overlaps them.
    "-passes=internalize,default<O2>",
    # Splits a loop so that its main part needs no bounds checks.
    "-passes-ep-scalar-optimizer-late=irce",
]


def executable(module: ModuleOp, impl: str | None) -> Path:
    """It uses up the module, which has one choreography."""
    supplied = kernels.read_kernels(impl)
    if any(isinstance(op, chor.ChoreographyOp) for op in module.ops):
        apply_pass("ep-project", module)
    apply_pass("convert-ep-to-mpi", module)
    return link(module, supplied, impl)


def link(module: ModuleOp, supplied: str = "", impl: str | None = None) -> Path:
    """From the result of `convert-ep-to-mpi`, and the text of the file of kernels."""
    tools, wanted = find_toolchain(), kernels.abstract_functions(module)
    LowerMPIPass().apply(Context(), module)
    program, runtime = str(module), _runtime(tools)

    def compile(text: str, exported: list[str], output: Path) -> Path:
        lowered = run_tool(tools.mlir_opt, *_TO_LLVM, text=text)
        llvm = kernels.renamed(
            run_tool(tools.mlir_translate, "--mlir-to-llvmir", text=lowered), wanted
        )
        keep = f"-internalize-public-api-list={','.join(exported)}"
        llvm = run_tool(tools.opt, "-S", *_OPTIMIZE, keep, _triple(tools), text=llvm)
        run_tool(
            tools.llc, "-O2", "-filetype=obj", "-relocation-model=pic", "-o", output, text=llvm
        )
        return output

    def make(output: Path) -> None:
        objects = [runtime]
        try:
            kernels.check_kernels(tools, supplied, wanted)
            if wanted:
                names = [f"kernel.{op.sym_name.data}" for op in wanted]
                objects.append(compile(supplied, names, output.with_name("kernels.o")))
        except ToolFailed as problem:
            raise kernels.blame_file(problem, impl or "") from None
        objects.append(compile(program, ["main", "choreo_text"], output.with_name("program.o")))
        run_tool(tools.mpicc, *objects, "-Wl,--wrap=main", "-lm", "-o", output)

    return _cached(make, runtime.name, program, supplied, *_TO_LLVM, *_OPTIMIZE)


def _triple(tools: Toolchain) -> str:
    """Without a target, `opt` knows no costs and no vectors."""
    found = re.search(r"Default target: (\S+)", run_tool(tools.llc, "--version"))
    return f"-mtriple={found[1] if found else ''}"


def _runtime(tools: Toolchain) -> Path:
    """The C runtime, as one object file."""
    files = sorted(RUNTIME.glob("*.[ch]"))

    def make(output: Path) -> None:
        source = "".join(f'#include "{file.name}"\n' for file in files if file.suffix == ".c")
        flags = ["-O2", "-fPIC", "-fno-strict-aliasing", f"-I{RUNTIME}"]
        run_tool(tools.mpicc, *flags, "-c", "-x", "c", "-", "-o", output, text=source)

    texts = [file.read_text(encoding="utf-8") for file in files]
    return _cached(make, tools.fingerprint, *texts)


def _cached(make: Callable[[Path], None], *inputs: str) -> Path:
    """The file that `make` writes, which depends on the inputs alone. It appears whole."""
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]
    path = cache_directory().absolute() / "native" / key
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                make(draft := Path(folder, "output"))
                draft.replace(path)
    except OSError as problem:
        message = (
            f"cannot write to the cache {path.parent}: {(problem.strerror or 'error').lower()}"
        )
        raise ToolError([Diagnostic("tool", message, help="set CHOREO_CACHE")]) from None
    return path
