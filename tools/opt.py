"""`choreo-opt`: xDSL's optimizer driver, with our flags, several inputs and our diagnostics."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any, ClassVar, NoReturn

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.passes import ModulePass
from xdsl.utils.exceptions import ArgSpecParseError, DiagnosticException, ShrinkException
from xdsl.xdsl_opt_main import xDSLOptMain

from choreo_dialect.checks import validate
from choreo_dialect.checks.records import forget
from choreo_dialect.diagnostics import (
    ChoreoError,
    CompileError,
    Diagnostic,
    Note,
    ToolError,
    UsageError,
    error,
)
from choreo_dialect.frontend.source import Source
from choreo_tools import __version__
from choreo_tools.console import add_projection_flags, report, run_command, write_file
from choreo_tools.plugin import UNIVERSE
from choreo_tools.reading import parse_sources, read_sources


def _apply(step: ModulePass, context: Context, module: ModuleOp) -> None:
    try:
        step.apply(context, module)
    except (ChoreoError, ShrinkException, MemoryError):
        raise
    except DiagnosticException as problem:
        raise error("invalid-ir", None, f"in the pass `{step.name}`: {problem}") from None
    except Exception as problem:
        if step.name in UNIVERSE.all_passes or os.environ.get("CHOREO_TRACEBACK"):
            raise
        message = f"the pass `{step.name}` crashed: {type(problem).__name__}: {problem}"
        help = "set CHOREO_TRACEBACK=1 to see where"
        raise ToolError([Diagnostic("pass", message, help=help)]) from None


def _validate_after(step: ModulePass, module: ModuleOp) -> None:
    try:
        validate(module)
    except CompileError as problem:
        remark = Note(f"the pass `{step.name}` left the IR like this", None)
        raise CompileError(
            replace(d, notes=(*d.notes, remark)) for d in problem.diagnostics
        ) from None


class ChoreoOptMain(xDSLOptMain):
    version_format: ClassVar[str] = f"choreo-opt {__version__}, on xDSL {{xdsl_version}}"

    def register_all_arguments(self, arg_parser: argparse.ArgumentParser) -> None:
        super().register_all_arguments(arg_parser)
        arg_parser.add_argument("more_files", nargs="*", help="further files of the same program")
        group = arg_parser.add_argument_group(
            "passes, in the order given", conflict_handler="resolve"
        )
        group.add_argument(
            "-p",
            "--passes",
            dest="steps",
            action="append",
            metavar="PASSES",
            help=f"a list of passes: any of xdsl-opt's, or {', '.join(UNIVERSE.all_passes)}",
        )
        for name in ("cp-project", "ep-project"):
            group.add_argument(
                f"--{name}", dest="steps", action="append_const", const=name, help=f"-p {name}"
            )
        add_projection_flags(arg_parser)
        # Files may stand between the flags.
        vars(arg_parser)["parse_args"] = arg_parser.parse_intermixed_args

    def setup_pipeline(self) -> None:
        args = self.args
        steps = ["generate-permissions"] * args.generate_permissions + (args.steps or [])
        if args.target == "viper" and (args.no_branch_unanimity or args.no_confinement):
            steps.append("cp-project")
        args.passes = ",".join(filter(None, steps))
        # We verify by ourselves, to report a failure at its line.
        self.verifies, args.disable_verify = not args.disable_verify, True
        try:
            super().setup_pipeline()
        except (ValueError, ArgSpecParseError) as problem:
            raise UsageError(f"wrong passes: {getattr(problem, 'msg', problem)}") from None
        self.pipeline = replace(
            self.pipeline, passes=tuple(map(self.with_flags, self.pipeline.passes))
        )

    def apply_passes(self, prog: ModuleOp) -> None:
        """As xDSL does, but what goes wrong in or after a pass is told with that pass's name."""
        steps, between = self.pipeline.passes, self.pipeline.callback
        for before, step in zip((None, *steps), (*steps, None), strict=True):
            if between is not None:
                between(before, prog, step)
            if step is not None:
                _apply(step, self.ctx, prog)
                if step is steps[-1] and self.args.target not in UNIVERSE.all_targets:
                    forget(prog)  # IR that leaves as text is not taken on trust, even our own.
                if self.verifies:
                    _validate_after(step, prog)

    def with_flags(self, step: ModulePass) -> ModulePass:
        off = {"unanimity": self.args.no_branch_unanimity, "confinement": self.args.no_confinement}
        changes: dict[str, Any] = {name: False for name in off if off[name] and hasattr(step, name)}
        return replace(step, **changes) if step.name in UNIVERSE.all_passes else step

    def parse(self, sources: Sequence[Source]) -> ModuleOp:
        frontend = self.args.frontend or Path(sources[0].name).suffix[1:]
        if frontend.partition("{")[0] in self.available_frontends.keys() - {"pvl", "mlir"}:
            module = self.parse_chunk(BytesIO(sources[0].text.encode()), frontend)
            return module or ModuleOp([])
        as_ir = self.args.frontend.startswith("mlir") if self.args.frontend else None
        return parse_sources(
            sources, self.ctx, as_ir, not self.args.no_implicit_module, self.verifies
        )

    def compile(self, sources: Sequence[Source]) -> str:
        module = self.parse(sources)
        try:
            self.apply_passes(module)
            if self.args.target not in UNIVERSE.all_targets:
                return self.output_resulting_program(module)
        except ChoreoError:
            raise
        except DiagnosticException as problem:
            raise error("invalid-ir", None, str(problem)) from None
        target: Any = UNIVERSE.all_targets[self.args.target]()()
        return target.consume(module)

    def status(self) -> int:
        args = self.args
        sources = read_sources([*filter(None, [args.input_file]), *args.more_files])
        if args.split_input_file and len(sources) > 1:
            raise UsageError("--split-input-file takes one file")
        programs = (
            [[chunk] for chunk in sources[0].chunks()] if args.split_input_file else [sources]
        )
        outputs, status = list[str](), 0
        for program in programs:
            try:
                outputs.append(self.compile(program))
            except CompileError as problem:
                is_syntax = problem.diagnostics[0].code == "syntax"
                if args.parsing_diagnostics if is_syntax else args.verify_diagnostics:
                    outputs.append(f"{problem}\n")
                else:
                    report(problem.diagnostics)
                    outputs.append("")
                    status = problem.status
        text = "// -----\n".join(outputs)
        if args.output_file in (None, "-"):
            sys.stdout.write(text)
        elif status == 0:
            write_file(args.output_file, text)
        return status

    def run(self) -> NoReturn:
        sys.exit(self.outcome())

    def outcome(self) -> int:
        try:
            return self.status() or int(self.args.shrink)
        except ShrinkException:
            print("Success, can shrink")
            return 0


def main() -> NoReturn:
    run_command(lambda: ChoreoOptMain("Compiles PVL choreographies.").outcome())


if __name__ == "__main__":
    main()
