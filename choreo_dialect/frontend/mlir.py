"""Reads IR as text. Operations without a location get their place in the file."""

from contextlib import suppress

from xdsl.context import Context
from xdsl.dialects.builtin import (
    BytesAttr,
    FileLineColLoc,
    ModuleOp,
    StringAttr,
    SymbolRefAttr,
    UnknownLoc,
)
from xdsl.ir import Attribute, Operation
from xdsl.parser import Parser
from xdsl.utils.exceptions import ParseError, VerifyException

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, too_deep
from choreo_dialect.frontend.source import Source
from choreo_dialect.ir.builder import int_attr
from choreo_dialect.pvl.references import lookup
from choreo_dialect.support.limits import MAX_NESTING


class _LocatingParser(Parser):
    def __init__(self, context: Context, source: Source) -> None:
        super().__init__(context, source.text, source.name)
        self.source = source
        self.file = StringAttr(source.name)
        self.depth = 0

    def _parse_optional_builtin_attr(self) -> Attribute | None:
        """xDSL prints a string that is not ASCII with escapes, and takes that for bytes."""
        attribute = super()._parse_optional_builtin_attr()
        if isinstance(attribute, BytesAttr):
            with suppress(UnicodeError):
                return StringAttr(attribute.data.decode())
        return attribute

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
        module = _LocatingParser(context, source).parse_module(implicit_module)
    except ParseError as problem:
        raise error("syntax", source.position(problem.span.start), problem.msg) from None
    _hoist_foreign_symbols(module)
    return module


def _hoist_foreign_symbols(module: ModuleOp) -> None:
    """
    A `func.func` may stand in a class, and stored IR may call it there. Such a name is looked up
    in the module, so the declaration moves there, unless the module has that name already.
    """
    for owner in [op for op in module.ops if isinstance(op, pvl.ContainerOp)]:
        for member in owner.children():
            name = member.get_attr_or_prop("sym_name")
            if isinstance(member, pvl.ChoreoOp) or not isinstance(name, StringAttr):
                continue
            if lookup(module, SymbolRefAttr(name)) is None:
                member.detach()
                module.body.block.insert_op_before(member, owner)
