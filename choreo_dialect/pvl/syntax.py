"""The parts of the custom syntax that the three dialects share."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar, cast

from xdsl.ir import BlockArgument
from xdsl.irdl import IRDLOperation, irdl_op_definition
from xdsl.parser import Parser
from xdsl.printer import Printer

if TYPE_CHECKING:
    from xdsl.irdl.declarative_assembly_format import FormatProgram

OpT = TypeVar("OpT", bound=IRDLOperation)


def assembly(shorthand: str) -> str:
    """
    An assembly format in which `%x` is an operand printed without its type, and `^x` is a
    region printed after its arguments. The attribute dictionary comes last.
    """
    text = re.sub(r"%(\w+)", r"custom<Untyped>($\1, type($\1))", shorthand)
    return re.sub(r"\^(\w+)", r"custom<Scope>($\1)", text) + " attr-dict"


def operation(kind: type[OpT]) -> type[OpT]:
    """
    `irdl_op_definition`, except that the assembly format is compiled when it is first used.
    Compiling all on import would slow every start, though most runs read and print no IR.
    """
    text = kind.assembly_format
    kind.assembly_format = None
    definition = irdl_op_definition(kind).get_irdl_definition()
    if text is None:
        return kind
    kind.assembly_format = definition.assembly_format = text
    definition.custom_directives = cast(Any, _DIRECTIVES)

    @cache
    def program() -> FormatProgram:
        from xdsl.irdl.declarative_assembly_format import FormatProgram

        return FormatProgram.from_str(text, definition)

    def parse(cls: type[OpT], parser: Parser) -> OpT:
        return program().parse(parser, cls)

    def print(self: OpT, printer: Printer) -> None:
        program().print(printer, self)

    for name, method in (("parse", classmethod(parse)), ("print", print)):
        setattr(kind, name, method)
    return kind


class _Directives(Mapping[str, Any]):
    """Our custom directives by name. Importing them imports all of xDSL's parser."""

    NAMES = ("Untyped", "Indices", "Windows", "Target", "Scope", "Filter")

    def __getitem__(self, name: str) -> Any:
        if name not in self.NAMES:
            raise KeyError(name)
        return getattr(import_module("choreo_dialect.pvl.directives"), name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.NAMES)

    def __len__(self) -> int:
        return len(self.NAMES)


_DIRECTIVES = _Directives()


def parse_arguments(parser: Parser) -> list[Parser.Argument]:
    def argument() -> Parser.Argument:
        parsed = parser.parse_argument()
        parsed.location = parser.parse_optional_location()
        return parsed

    return parser.parse_optional_comma_separated_list(parser.Delimiter.PAREN, argument) or []


def print_arguments(printer: Printer, arguments: Sequence[BlockArgument]) -> None:
    with printer.in_parens():
        printer.print_list(arguments, printer.print_block_argument)
