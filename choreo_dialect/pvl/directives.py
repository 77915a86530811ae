"""The custom directives of our assembly formats. Only reading or printing IR imports them."""

from xdsl.ir import Attribute
from xdsl.irdl import IRDLOperation
from xdsl.irdl.declarative_assembly_format import (
    CustomDirective,
    FormatDirective,
    ParsingState,
    PrintingState,
    RegionVariable,
    TypeDirective,
    VariableDirective,
    irdl_custom_directive,
)
from xdsl.parser import Parser, UnresolvedOperand
from xdsl.printer import Printer

from choreo_dialect.pvl.syntax import parse_arguments, print_arguments


def _variable(directive: FormatDirective) -> VariableDirective:
    assert isinstance(directive, VariableDirective)
    return directive


def _type_of(parser: Parser, operand: UnresolvedOperand) -> Attribute:
    values = parser.ssa_values.get(operand.operand_name, ())
    if operand.index >= len(values):
        parser.raise_error(f"%{operand.operand_name} is not defined here", operand.span)
    return values[operand.index].type


@irdl_custom_directive
class Untyped(CustomDirective):
    """Operands whose types are known from their definitions, which always come first."""

    operands: FormatDirective
    types: TypeDirective

    def parse(self, parser: Parser, state: ParsingState) -> None:
        self.operands.parse(parser, state)
        parsed = state.operands[_variable(self.operands).index] or ()
        self.types.set(state, [_type_of(parser, operand) for operand in parsed])

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        self.operands.print(printer, state, op)


@irdl_custom_directive
class Indices(CustomDirective):
    """Nothing, an index `[%i]` or a half-open range `[%lo to %hi]`."""

    operands: FormatDirective
    types: TypeDirective

    def parse(self, parser: Parser, state: ParsingState) -> None:
        parsed: list[UnresolvedOperand] = []
        while parser.parse_optional_punctuation("["):
            parsed.append(parser.parse_unresolved_operand())
            if parser.parse_optional_keyword("to"):
                parsed.append(parser.parse_unresolved_operand())
            parser.parse_punctuation("]")
        state.operands[_variable(self.operands).index] = parsed
        self.types.set(state, [_type_of(parser, operand) for operand in parsed])

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        values = getattr(op, _variable(self.operands).name)
        for start in range(0, len(values), 2):
            with printer.in_square_brackets():
                printer.print_list(values[start : start + 2], printer.print_ssa_value, " to ")


@irdl_custom_directive
class Scope(CustomDirective):
    """A single-block region: `(%i: !pvl.int) { ... }`, or `{ ... }` with no arguments."""

    region: RegionVariable

    def parse(self, parser: Parser, state: ParsingState) -> None:
        self.region.set(state, parser.parse_region(parse_arguments(parser)))

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        region = self.region.get(op)
        printer.print_string(" ")
        if region.block.args:
            print_arguments(printer, region.block.args)
            printer.print_string(" ")
        printer.print_region(region, print_entry_block_args=False, print_empty_block=False)
        state.should_emit_space, state.last_was_punctuation = True, False
