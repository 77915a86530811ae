"""The custom directives of our assembly formats. Only reading or printing IR imports them."""

from collections.abc import Sequence
from typing import Any, cast

from xdsl.dialects.builtin import DenseArrayBase, i64
from xdsl.ir import Attribute, Region, SSAValue
from xdsl.irdl import IRDLOperation
from xdsl.irdl.declarative_assembly_format import (
    AttributeVariable,
    CustomDirective,
    FormatDirective,
    OptionalRegionVariable,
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


def _parse_brackets(
    parser: Parser, state: ParsingState, operands: FormatDirective, types: TypeDirective
) -> list[bool]:
    """Reads any number of `[%i]` and `[%lo to %hi]`, and returns which were ranges."""
    parsed, are_ranges = list[UnresolvedOperand](), list[bool]()
    while parser.parse_optional_punctuation("["):
        parsed.append(parser.parse_unresolved_operand())
        are_ranges.append(parser.parse_optional_keyword("to") is not None)
        if are_ranges[-1]:
            parsed.append(parser.parse_unresolved_operand())
        parser.parse_punctuation("]")
    state.operands[_variable(operands).index] = parsed
    types.set(state, [_type_of(parser, operand) for operand in parsed])
    return are_ranges


def _print_brackets(printer: Printer, values: Sequence[SSAValue]) -> None:
    with printer.in_square_brackets():
        printer.print_list(values, printer.print_ssa_value, " to ")


def _print_ranges(printer: Printer, op: IRDLOperation, operands: FormatDirective) -> None:
    values = getattr(op, _variable(operands).name)
    for start in range(0, len(values), 2):
        _print_brackets(printer, values[start : start + 2])


@irdl_custom_directive
class Indices(CustomDirective):
    """Nothing, an index `[%i]`, or half-open ranges `[%lo to %hi]`."""

    operands: FormatDirective
    types: TypeDirective

    def parse(self, parser: Parser, state: ParsingState) -> None:
        _parse_brackets(parser, state, self.operands, self.types)

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        _print_ranges(printer, op, self.operands)


@irdl_custom_directive
class Windows(CustomDirective):
    """Nothing, or `within` and some ranges."""

    operands: FormatDirective
    types: TypeDirective

    def parse(self, parser: Parser, state: ParsingState) -> None:
        parser.parse_optional_keyword("within")
        _parse_brackets(parser, state, self.operands, self.types)

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        if getattr(op, _variable(self.operands).name):
            printer.print_string(" within ")
            _print_ranges(printer, op, self.operands)


@irdl_custom_directive
class Target(CustomDirective):
    """For each index of a family, a value `[%i]` or a range `[%lo to %hi]`."""

    operands: FormatDirective
    types: TypeDirective
    ranged: AttributeVariable

    def parse(self, parser: Parser, state: ParsingState) -> None:
        are_ranges = _parse_brackets(parser, state, self.operands, self.types)
        if len(are_ranges) > 1 and any(are_ranges):
            positions = [n for n, is_range in enumerate(are_ranges) if is_range]
            self.ranged.set(state, DenseArrayBase.from_list(i64, positions))

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        dimensions: list[SSAValue | tuple[SSAValue, SSAValue]] = cast(Any, op).dimensions
        for index in dimensions:
            _print_brackets(printer, index if isinstance(index, tuple) else [index])


def _print_scope(printer: Printer, state: PrintingState, region: Region) -> None:
    printer.print_string(" ")
    if region.block.args:
        print_arguments(printer, region.block.args)
        printer.print_string(" ")
    printer.print_region(region, print_entry_block_args=False, print_empty_block=False)
    state.should_emit_space, state.last_was_punctuation = True, False


@irdl_custom_directive
class Scope(CustomDirective):
    """A single-block region: `(%i: !pvl.int) { ... }`, or `{ ... }` with no arguments."""

    region: RegionVariable

    def parse(self, parser: Parser, state: ParsingState) -> None:
        self.region.set(state, parser.parse_region(parse_arguments(parser)))

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        _print_scope(printer, state, self.region.get(op))


@irdl_custom_directive
class Filter(CustomDirective):
    """Nothing, or `where` and a `Scope`."""

    region: OptionalRegionVariable

    def parse(self, parser: Parser, state: ParsingState) -> None:
        is_given = parser.parse_optional_keyword("where") is not None
        self.region.set(state, parser.parse_region(parse_arguments(parser)) if is_given else None)

    def print(self, printer: Printer, state: PrintingState, op: IRDLOperation) -> None:
        if (region := self.region.get(op)) is not None:
            printer.print_string(" where")
            _print_scope(printer, state, region)
