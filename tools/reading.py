"""Reads a program from files or standard input, as PVL or as IR."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from types import TracebackType
from typing import IO

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.universe import Universe
from xdsl.utils.frontend import Frontend

from choreo_dialect.checks import validate
from choreo_dialect.diagnostics import ChoreoError, Errors, UsageError
from choreo_dialect.frontend.mlir import parse_ir
from choreo_dialect.frontend.source import Source, load_source
from choreo_dialect.support.limits import MAX_FILE_BYTES, MAX_IR_FILE_BYTES, allow_deep_recursion

STDIN = "<stdin>"
_LOOKS_LIKE_IR = re.compile(r"""(?:\s++|//[^\n]*+)*+(?:[%"#!]|[\w]+\.[A-Za-z_]|module\s*[{@])""")


def _parse_pvl(sources: Sequence[Source]) -> ModuleOp:
    from choreo_dialect.frontend.pvl import parse_pvl

    return parse_pvl(sources)


@dataclass(frozen=True)
class PvlFrontend(Frontend):
    name = "pvl"

    def parse(self, ctx: Context, input: IO[bytes], input_name: str) -> ModuleOp:
        if Path(sys.argv[0]).stem == "xdsl-opt":
            sys.excepthook = _report_plainly
        return _parse_pvl([load_source(input_name, input.read(MAX_FILE_BYTES + 1))])


def _report_plainly(
    kind: type[BaseException], raised: BaseException, traceback: TracebackType | None
) -> None:
    """Stock `xdsl-opt` lets every error escape. One of ours says all that there is to say."""
    if isinstance(raised, ChoreoError):
        print(raised, file=sys.stderr)
    else:
        sys.__excepthook__(kind, raised, traceback)


def read_source(path: str | PathLike[str]) -> Source:
    """`-` is standard input. No more is read than the limit allows."""
    name = fspath(path)
    limit = MAX_FILE_BYTES if name.lower().endswith(".pvl") else MAX_IR_FILE_BYTES
    try:
        if name == "-":
            name, content = STDIN, sys.stdin.buffer.read(limit + 1)
        else:
            with open(name, "rb") as file:
                content = file.read(limit + 1)
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or str(problem)
        raise UsageError(f"cannot open {name}: {reason.lower()}") from None
    source = load_source(name, content, limit)
    return source if is_ir(source) or len(content) <= MAX_FILE_BYTES else load_source(name, content)


def read_sources(paths: Sequence[str | PathLike[str]]) -> list[Source]:
    errors, sources = Errors(), list[Source]()
    for path in paths or ["-"]:
        with errors:
            sources.append(read_source(path))
    errors.raise_if_any()
    return sources


def is_ir(source: Source) -> bool:
    """By its extension or, with neither `.pvl` nor `.mlir`, by how it begins."""
    name = source.name.lower()
    if name.endswith((".pvl", ".mlir")):
        return name.endswith(".mlir")
    return _LOOKS_LIKE_IR.match(source.text) is not None


def new_context() -> Context:
    context = Context()
    for name, factory in Universe.get_multiverse().all_dialects.items():
        context.register_dialect(name, factory)
    return context


def parse_sources(
    sources: Sequence[Source],
    context: Context | None = None,
    as_ir: bool | None = None,
    implicit_module: bool = True,
    checked: bool = True,
) -> ModuleOp:
    """One module from all the sources, with every check done."""
    kinds = {is_ir(source) if as_ir is None else as_ir for source in sources}
    if len(kinds) > 1:
        raise UsageError("PVL and IR files cannot be mixed in one program")
    if True not in kinds:
        return _parse_pvl(sources)
    allow_deep_recursion()
    context = context or new_context()
    module, *others = [parse_ir(context, source, implicit_module) for source in sources]
    for other in others:
        for op in list(other.ops):
            op.detach()
            module.body.block.add_op(op)
    if checked:
        validate(module)
    return module
