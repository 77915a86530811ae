"""
The Python API: `parse`, `project`, `emit`, `verify`, `test`, `run` and `build`. See `docs/api.md`.

No function changes the module that it is given. Each raises a `ChoreoError`, whose
`diagnostics` say what is wrong and where.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from io import StringIO
from os import PathLike, fspath
from typing import Any, Literal

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.checks import checked_copy, validate
from choreo_dialect.diagnostics import (
    ChoreoError,
    CompileError,
    Diagnostic,
    ToolError,
    UsageError,
    in_source_order,
)
from choreo_dialect.frontend.source import load_source
from choreo_passes.cp import CpProjectPass
from choreo_passes.inline_methods import choreographies
from choreo_runtime.engines import Request
from choreo_tools.attempts import Attempts, ProofOptions
from choreo_tools.plugin import UNIVERSE
from choreo_tools.proving.gaps import left_out
from choreo_tools.proving.silicon import Prover
from choreo_tools.proving.verdict import Proof, ProofError
from choreo_tools.reading import parse_sources, read_sources
from choreo_tools.running import Engine, RunError, build_executable, execute
from choreo_tools.targets import apply_pass

__all__ = [
    "ChoreoError", "CompileError", "Diagnostic", "Proof", "ProofError", "Prover", "RunError",
    "ToolError", "UsageError", "build", "emit", "parse", "parse_text", "project", "run", "test",
    "verify",
]  # fmt: skip

DEFAULT_TIMEOUT = 300.0
DEFAULT_SEARCH = 20.0


def parse(path: str | PathLike[str], *more: str | PathLike[str]) -> ModuleOp:
    """Read and check one program from `.pvl` files, or from `.mlir` files."""
    return parse_sources(read_sources([path, *more]))


def parse_text(text: str | bytes, name: str = "<text>") -> ModuleOp:
    """Read and check PVL or IR. Diagnostics call it `name`."""
    return parse_sources([load_source(name, text)])


def project(
    module: ModuleOp,
    projection: Literal["cp", "ep"],
    *,
    generate_permissions: bool = False,
    unanimity: bool = True,
    confinement: bool = True,
) -> ModuleOp:
    """The choreographic projection, as `pvl`, or the endpoint projection, as `ep`."""
    if projection not in ("cp", "ep"):
        raise UsageError(f"there is no projection `{projection}`: choose cp or ep")
    result = checked_copy(module)
    if generate_permissions:
        apply_pass("generate-permissions", result)
    if projection == "cp":
        CpProjectPass(unanimity, confinement).apply(Context(), result)
    else:
        apply_pass("ep-project", result)
    return result


def emit(
    module: ModuleOp, target: Literal["pvl", "viper", "python", "mermaid", "mlir"] = "pvl"
) -> str:
    """The module as text, after whatever lowering the target needs."""
    if target == "mlir":
        validate(module)
        return str(module) + "\n"
    if target not in UNIVERSE.all_targets:
        raise UsageError(f"there is no target `{target}`")
    output = StringIO()
    UNIVERSE.all_targets[target]()().emit(Context(), module, output)
    return output.getvalue()


def verify(
    module: ModuleOp,
    *,
    infer: bool = False,
    endpoints: bool = False,
    generate_permissions: bool = False,
    unanimity: bool = True,
    confinement: bool = True,
    timeout: float = DEFAULT_TIMEOUT,
    prover: Prover | None = None,
    search: bool = True,
    impl: str | PathLike[str] | None = None,
) -> Proof:
    """
    Prove the choreographic projection or, with `endpoints`, the endpoint programs. It returns
    only if every obligation holds. With `infer`, it first finds what annotations it can. Pass a
    `Prover` to use one JVM for many proofs. With `search`, a failure or a time-out starts a
    search for further failures and for a counterexample, whose runs may call `impl`.
    """
    options = ProofOptions(endpoints, unanimity, confinement, all_failures=search)
    prepared = checked_copy(module)
    if generate_permissions:
        apply_pass("generate-permissions", prepared)
    with Prover() if prover is None else nullcontext(prover) as chosen:
        attempts = Attempts(options, chosen, timeout)
        try:
            if infer:
                from choreo_tools.inference import prove_with_inference

                proof = prove_with_inference(prepared, attempts)
            else:
                proof = attempts.prove(prepared)
        except (ProofError, ToolError) as error:
            if not search or (
                isinstance(error, ToolError) and error.diagnostics[0].code != "timeout"
            ):
                raise
            from choreo_tools.search.explaining import explained

            file = None if impl is None else fspath(impl)
            found = explained(
                error.diagnostics, module, attempts.spent, file, infer, generate_permissions
            )
            raise (ProofError if isinstance(error, ProofError) else ToolError)(found) from None
    return Proof(tuple(in_source_order([*left_out(module), *proof.warnings])))


def test(
    module: ModuleOp,
    *,
    impl: str | PathLike[str] | None = None,
    seed: int = 0,
    timeout: float = DEFAULT_SEARCH,
) -> str:
    """
    Search for arguments on which `reference` fails, or `local` ends in another way. Raises
    `RunError` with the counterexample, or else returns what was tried.
    """
    from choreo_tools.search.process import search
    from choreo_tools.search.reports import as_error, what_was_tried

    validate(module)
    if not choreographies(module):
        raise UsageError("there is no choreography to test")
    file = None if impl is None else fspath(impl)
    result = search(module, timeout, impl=file, compare=True, seed=seed)
    if result.finding is not None:
        raise RunError([as_error(module, result.finding, file)])
    if not result.runs:
        code = "missing-impl" if result.unsupplied else "timeout"
        raise ToolError([Diagnostic(code, f"nothing was tested: {what_was_tried(result)}")])
    return what_was_tried(result)


def run(
    module: ModuleOp,
    arguments: Mapping[str, Any] | None = None,
    *,
    impl: str | PathLike[str] | None = None,
    engine: Engine = "local",
    ranks: int | None = None,
    seed: int | None = None,
    choreography: str | None = None,
    trace: str | PathLike[str] | None = None,
    generate_permissions: bool = False,
) -> dict[str, Any] | None:
    """
    The final state by endpoint, as JSON data. `trace` names a file for a Mermaid picture of the
    messages. Under an `mpiexec` of your own, all ranks but the first get `None`.
    """
    module = checked_copy(module)
    if generate_permissions:
        apply_pass("generate-permissions", module)
    request = Request(choreography, arguments or {}, None if impl is None else fspath(impl))
    return execute(module, request, engine, ranks, seed, None if trace is None else fspath(trace))


def build(
    module: ModuleOp,
    output: str | PathLike[str],
    *,
    impl: str | PathLike[str] | None = None,
    choreography: str | None = None,
) -> None:
    """Write a native MPI program. `impl` names an `.mlir` file with the abstract methods."""
    kernels = None if impl is None else fspath(impl)
    build_executable(checked_copy(module), fspath(output), kernels, choreography)
