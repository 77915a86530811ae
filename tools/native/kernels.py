"""Reads the `.mlir` file that supplies abstract methods, and checks it against their types."""

import re
from collections.abc import Sequence
from pathlib import Path

from xdsl.dialects import func
from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.diagnostics import (
    CompileError,
    Diagnostic,
    Note,
    Position,
    UsageError,
    position_of,
    remember_source,
)
from choreo_passes.to_std.unit import RESERVED
from choreo_tools.native.toolchain import Toolchain, ToolFailed, run_tool

_DEFINITION = re.compile(
    r'^  "func\.func"\(\) <\{.*?function_type = (.*?), '
    r'(?:\w+(?: = .*)?, )?sym_name = "(.*?)".*\(\{\n(?!  \})',
    re.MULTILINE,
)
"""A function with a body, at the top of a module, in the generic form that `mlir-opt` prints."""


def abstract_functions(module: ModuleOp) -> list[func.FuncOp]:
    functions = [op for op in module.ops if isinstance(op, func.FuncOp)]
    return [
        op for op in functions if op.is_declaration and not op.sym_name.data.startswith(RESERVED)
    ]


def read_kernels(path: str | None) -> str:
    if path is None:
        return ""
    if Path(path).suffix != ".mlir":
        raise UsageError("for native code, --impl takes an .mlir file")
    try:
        text = Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError as problem:
        raise UsageError(f"cannot read {path}: {(problem.strerror or 'error').lower()}") from None
    remember_source(path, text)
    return text


def blame_file(problem: ToolFailed, path: str) -> Exception:
    """MLIR's complaint about its standard input, as an error in the user's file."""
    found = re.search(r"^<stdin>:(\d+):(\d+): error: (.*)", problem.log, re.MULTILINE)
    if found is None:
        return problem
    position = Position(path, max(int(found[1]), 1), max(int(found[2]), 1))
    return CompileError([Diagnostic("impl", found[3], position)])


def check_kernels(tools: Toolchain, text: str, wanted: Sequence[func.FuncOp]) -> None:
    """The linker compares no types. MLIR reads the file, as it knows more dialects than xDSL."""
    generic = run_tool(tools.mlir_opt, "--mlir-print-op-generic", text=text) if text else ""
    types = {name: type for type, name in _DEFINITION.findall(generic)}
    errors: list[Diagnostic] = []
    for op in wanted:
        name, type, where = op.sym_name.data, str(op.function_type), position_of(op)
        if name not in types:
            way = f"define `func.func @{name}`, of the type {type}, in an .mlir file for --impl"
            message = f"`{name}` is abstract, and has no implementation"
            errors.append(Diagnostic("missing-impl", message, where, (Note(way, None),)))
        elif types[name] != type:
            message = f"`@{name}` must have the type {type}, and has {types[name]}"
            errors.append(Diagnostic("impl", message, where))
    if errors:
        raise CompileError(errors)


def renamed(llvm: str, kernels: Sequence[func.FuncOp]) -> str:
    """Keeps a kernel such as `exp` apart from the C library's, which LLVM knows by its name."""
    for op in kernels:
        name = op.sym_name.data
        llvm = re.sub(rf'@("?){re.escape(name)}\1(?![\w.$-])', lambda _: f'@"kernel.{name}"', llvm)
    return llvm
