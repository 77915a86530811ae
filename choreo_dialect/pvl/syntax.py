"""The parts of the custom syntax that the three dialects share."""

import re
from collections.abc import Sequence

from xdsl.ir import BlockArgument
from xdsl.parser import Parser
from xdsl.printer import Printer


def assembly(shorthand: str) -> str:
    """
    An assembly format in which `%x` is an operand printed without its type, and `^x` is a
    region printed after its arguments. The attribute dictionary comes last.
    """
    text = re.sub(r"%(\w+)", r"custom<Untyped>($\1, type($\1))", shorthand)
    return re.sub(r"\^(\w+)", r"custom<Scope>($\1)", text) + " attr-dict"


def parse_arguments(parser: Parser) -> list[Parser.Argument]:
    def argument() -> Parser.Argument:
        parsed = parser.parse_argument()
        parsed.location = parser.parse_optional_location()
        return parsed

    return parser.parse_optional_comma_separated_list(parser.Delimiter.PAREN, argument) or []


def print_arguments(printer: Printer, arguments: Sequence[BlockArgument]) -> None:
    with printer.in_parens():
        printer.print_list(arguments, printer.print_block_argument)
