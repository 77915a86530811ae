"""`choreo`: check, verify, test, run, build, and the language server."""

import argparse
import json
import math
import sys
from collections.abc import Iterable
from contextlib import nullcontext, redirect_stdout
from functools import partial
from importlib.util import find_spec
from typing import Any, NoReturn, get_args

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.checks.provable import check_provable
from choreo_dialect.diagnostics import CompileError, Diagnostic, UsageError
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.support.limits import MAX_IR_FILE_BYTES
from choreo_runtime.command import add_run_options, format_state, parse_arguments
from choreo_runtime.errors import Fault
from choreo_runtime.mpi import as_rank
from choreo_runtime.world import State
from choreo_tools import __version__, api
from choreo_tools.console import add_projection_flags, as_choreo_error, report, run_command
from choreo_tools.running import Engine, TraceError
from choreo_tools.status_line import StatusLine
from choreo_tools.targets import apply_pass
from choreo_tools.watching import watch

_VERDICTS: dict[type[Exception], str] = {
    api.ProofError: "failed",
    api.RunError: "failed",
    CompileError: "rejected",
}


def _seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a positive number of seconds, found {text!r}")


def _parser(command: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "choreo", description="Checks, proves and runs PVL choreographies."
    )
    parser.add_argument("--version", action="version", version=f"choreo {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, action, help in (
        ("check", _check, "report every static error"),
        ("verify", _verify, "prove the program, for all sizes of its families"),
        ("test", _test, "search for arguments on which a run fails, with no proof"),
        ("run", _run, "run the endpoints and print their final state"),
        ("build", _build, "compile the endpoints to a native MPI program"),
    ):
        own = commands.add_parser(name, help=help, description=help)
        own.set_defaults(action=action)
        own.add_argument(
            "files", nargs="*", metavar="FILE", help="one program (default: standard input)"
        )
        add_projection_flags(own)
    verify, run = commands.choices["verify"], commands.choices["run"]
    help = "serve an editor on standard input and output"
    lsp = commands.add_parser("lsp", help=help, description=help)
    lsp.set_defaults(action=_lsp, files=[])
    lsp.add_argument("--stdio", action="store_true", help="the default; some editors pass it")
    add_projection_flags(lsp)
    for proving in (verify, lsp):
        proving.add_argument(
            "--endpoints", action="store_true", help="prove the endpoint programs instead"
        )
        proving.add_argument("--infer", action="store_true", help="find the routine annotations")
        proving.add_argument(
            "--timeout", type=_seconds, default=api.DEFAULT_TIMEOUT, metavar="SECONDS"
        )
    verify.add_argument("--json", action="store_true", help="print the verdict and errors as JSON")
    verify.add_argument("--watch", action="store_true", help="prove again on each save")
    test = commands.choices["test"]
    test.add_argument("--timeout", type=_seconds, default=api.DEFAULT_SEARCH, metavar="SECONDS")
    test.add_argument("--seed", type=int, default=0, help="try other arguments")
    test.add_argument("--json", action="store_true", help="print the verdict and errors as JSON")
    for own in (verify, test, lsp):
        own.add_argument("--impl", metavar="FILE.py", help="Python for what is abstract")
    add_run_options(run, get_args(Engine))
    run.add_argument("--trace", metavar="FILE", help="draw the messages as a Mermaid diagram")
    add = commands.choices["build"].add_argument
    add("-o", dest="output", required=True, metavar="PROGRAM", help="the executable to write")
    add("--impl", metavar="FILE.mlir", help="a func.func for each abstract method")
    add("--choreography", metavar="NAME", help="which one to build, if there are several")
    return commands.choices.get(command or "", parser)


def _check(options: argparse.Namespace) -> int:
    _check_module(options, api.parse(*options.files))
    return 0


def _check_module(options: argparse.Namespace, module: ModuleOp) -> None:
    if options.generate_permissions:
        apply_pass("generate-permissions", module)
    apply_pass("chor-inline-methods", module)
    check_provable(module, Symbols(module))


def _lsp(options: argparse.Namespace) -> int:
    if find_spec("pygls") is None:
        help = "install the extra `lsp`: in a checkout, `pip install '.[lsp]'`"
        raise api.ToolError([Diagnostic("tool", "the language server is not installed", help=help)])
    from choreo_tools.lsp.server import serve

    serve(partial(_check_module, options), _proof_options(options))


def _as_json(diagnostics: Iterable[Diagnostic]) -> list[dict[str, object]]:
    def entry(diagnostic: Diagnostic) -> dict[str, object]:
        place = zip(("file", "line", "column"), diagnostic.position or (None,) * 3, strict=True)
        found: dict[str, object] = {"code": diagnostic.code, **dict(place)}
        found["message"] = diagnostic.message
        if diagnostic.counterexample is not None:
            found["counterexample"] = {"arguments": diagnostic.counterexample}
        return found

    return [entry(diagnostic) for diagnostic in diagnostics]


def _proof_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `api.verify`, for a single proof, `--watch` and the language server."""
    return {
        "infer": options.infer,
        "impl": options.impl,
        "endpoints": options.endpoints,
        "generate_permissions": options.generate_permissions,
        "unanimity": not options.no_branch_unanimity,
        "confinement": not options.no_confinement,
        "timeout": options.timeout,
    }


def _verify(options: argparse.Namespace) -> int:
    if options.watch:
        watch(options.files, partial(_prove, options))
    progress = StatusLine()
    with api.Prover(progress.notify, lambda: progress.tick(prover.activity())) as prover:
        return _prove(options, prover, progress)


def _prove(options: argparse.Namespace, prover: api.Prover, progress: StatusLine) -> int:
    errors, warnings, verdict, status = (
        tuple[Diagnostic, ...](),
        tuple[Diagnostic, ...](),
        "verified",
        0,
    )
    try:
        module = api.parse(*options.files)
        warnings = api.verify(module, prover=prover, **_proof_options(options)).warnings
    except UsageError:
        raise
    except Exception as problem:
        error = as_choreo_error(problem)
        errors, status = error.diagnostics, error.status
        verdict = _VERDICTS.get(type(error), "unknown")
    finally:
        progress.clear()
    report((*errors, *warnings))
    answer = {"verdict": verdict, "errors": _as_json(errors)}
    answer |= {"warnings": _as_json(warnings)} if warnings else {}
    print(json.dumps(answer) if options.json else verdict, flush=True)
    return status


def _test(options: argparse.Namespace) -> int:
    try:
        module = api.parse(*options.files)
        tried = api.test(module, impl=options.impl, seed=options.seed, timeout=options.timeout)
    except (api.RunError, api.ToolError, CompileError) as error:
        report(error.diagnostics)
        verdict = _VERDICTS.get(type(error), "unknown")
        answer = {"verdict": verdict, "errors": _as_json(error.diagnostics)}
        print(json.dumps(answer) if options.json else verdict)
        return error.status
    answer = {"verdict": "passed", "errors": list[object](), "tried": tried}
    print(json.dumps(answer) if options.json else f"passed: {tried}")
    return 0


def _run(options: argparse.Namespace) -> int:
    reads_input = not {"-", "/dev/stdin"}.isdisjoint(options.files)
    input_bytes = MAX_IR_FILE_BYTES + 1 if reads_input else 0
    try:
        with as_rank(input_bytes) if options.engine == "mpi" else nullcontext():
            state = _final_state(options)
    except TraceError as error:
        sys.stdout.write(format_state(error.state, options.json))
        raise
    if state is not None:
        sys.stdout.write(format_state(state, options.json))
    return 0


def _final_state(options: argparse.Namespace) -> State | None:
    try:
        arguments = parse_arguments(options.arg)
    except Fault as fault:
        raise UsageError(fault.message) from None
    # What `--impl` code prints must not get into the JSON.
    with redirect_stdout(sys.stderr if options.json else sys.stdout):
        return api.run(
            api.parse(*options.files),
            arguments,
            impl=options.impl,
            engine=options.engine,
            ranks=options.ranks,
            seed=options.seed,
            choreography=options.choreography,
            trace=options.trace,
            generate_permissions=options.generate_permissions,
        )


def _build(options: argparse.Namespace) -> int:
    module = api.parse(*options.files)
    api.build(module, options.output, impl=options.impl, choreography=options.choreography)
    return 0


def _dispatch() -> int:
    command, *rest = sys.argv[1:] or [""]
    parser = _parser(command)
    if parser.prog == "choreo":
        parser.parse_args()
    # A subcommand's own parser lets files stand between the flags.
    options = parser.parse_intermixed_args(rest)
    options.files = options.files or ["-"]
    return options.action(options)


def main() -> NoReturn:
    run_command(_dispatch)


if __name__ == "__main__":
    main()
