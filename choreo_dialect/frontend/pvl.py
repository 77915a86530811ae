"""Reads PVL: parses each file, builds one module from them all, and checks it."""

from collections.abc import Sequence

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.checks import check, trust_operations
from choreo_dialect.diagnostics import Errors
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.declarations import build_module
from choreo_dialect.frontend.parser import parse
from choreo_dialect.frontend.source import Source
from choreo_dialect.support.limits import allow_deep_recursion


def parse_pvl(sources: Sequence[Source]) -> ModuleOp:
    """Raises `CompileError` with all syntax errors or, if there are none, all other errors."""
    allow_deep_recursion()
    errors = Errors()
    declarations: list[ast.Declaration] = []
    for source in sources:
        with errors:
            declarations += parse(source)
    errors.raise_if_any()
    module = build_module(declarations, errors)
    trust_operations(module)
    check(module, errors)
    return module
