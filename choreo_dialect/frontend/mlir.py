"""Reads IR as text. Operations without a location get their place in the file."""

from xdsl.context import Context
from xdsl.dialects.builtin import FileLineColLoc, ModuleOp, StringAttr, UnknownLoc
from xdsl.ir import Operation
from xdsl.parser import Parser
from xdsl.utils.exceptions import DiagnosticException, ParseError, VerifyException

from choreo_dialect.diagnostics import error, too_deep
from choreo_dialect.frontend.source import Source
from choreo_dialect.ir.builder import int_attr
from choreo_dialect.support.limits import MAX_NESTING


class _LocatingParser(Parser):
    def __init__(self, context: Context, source: Source) -> None:
        super().__init__(context, source.text, source.name)
        self.source = source
        self.file = StringAttr(source.name)
        self.depth = 0

    def parse_operation(self) -> Operation:
        at = self.source.position(self.pos)
        if self.depth > MAX_NESTING + 20:
            raise too_deep(at)
        self.depth += 1
        try:
            op = super().parse_operation()
        except RecursionError:
            raise too_deep(at) from None
        except (VerifyException, ValueError) as problem:
            raise error("invalid-ir", at, str(problem)) from None
        self.depth -= 1
        if isinstance(op.location, UnknownLoc):
            op.location = FileLineColLoc(self.file, int_attr(at.line), int_attr(at.column))
        return op


def parse_ir(context: Context, source: Source, implicit_module: bool = True) -> ModuleOp:
    try:
        return _LocatingParser(context, source).parse_module(implicit_module)
    except ParseError as problem:
        raise error("syntax", source.position(problem.span.start), problem.msg) from None


def verify_ir(op: Operation) -> None:
    """Run the verifiers of an operation and all within it, and locate the first failure."""
    # Definitions and children come first, because a verifier may rely on theirs.
    for region in op.regions:
        for block in region.blocks:
            for child in block.ops:
                verify_ir(child)
    try:
        op.verify(verify_nested_ops=False)
        for block in [b for region in op.regions for b in region.blocks if b.is_empty]:
            block.verify()
    except DiagnosticException as problem:
        raise error("invalid-ir", op, f"{op.name}: {problem}") from None
