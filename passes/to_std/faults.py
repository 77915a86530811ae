"""Builds calls of the runtime, and the checks that stop a run at a PVL line."""

from xdsl.dialects import func
from xdsl.dialects.builtin import StringAttr, i64
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect.diagnostics import Position, calls_leading_to, position_of
from choreo_dialect.diagnostics.codes import Code as ErrorCode
from choreo_passes.to_std.code import Code, Integer
from choreo_passes.to_std.unit import Unit

_HOLE = "\x01"
"""Stands for a number in a message. Unlike `{}`, it is in no name."""


def _line(position: Position | None, text: str) -> str:
    return f"{position.file}:{position.line}:{position.column}: {text}" if position else text


class Faults(Code):
    def __init__(self, unit: Unit, source: Operation) -> None:
        super().__init__(source)
        self.unit = unit
        self.symbols = unit.symbols

    def tell(self, name: str, *arguments: Integer, gives: Attribute | None = None) -> func.CallOp:
        """Call the runtime's `choreo_<name>`."""
        operands, outputs = list(map(self.integer, arguments)), [] if gives is None else [gives]
        self.unit.declare(f"choreo_{name}", [value.type for value in operands], outputs)
        return self.put(func.CallOp(f"choreo_{name}", operands, outputs))

    def ask(self, name: str, *arguments: Integer, gives: Attribute = i64) -> SSAValue:
        return self.tell(name, *arguments, gives=gives).results[0]

    def site(self, code: ErrorCode, message: str) -> int:
        """An error at the operation in hand, for the runtime to print. `{}` is for a number."""
        head = f"error: {message.replace('{}', _HOLE)} [{code}]"
        notes = [_line(n.position, f"note: {n.message}") for n in calls_leading_to(self.source)]
        return self.unit.text("\n".join([_line(position_of(self.source), head), *notes]))

    def fail(self, code: ErrorCode, message: str, first: Integer = 0, second: Integer = 0) -> None:
        call = self.tell("fail", self.site(code, message), first, second)
        call.attributes["choreo.fault"] = StringAttr(code)

    def fail_if(self, is_wrong: SSAValue, code: ErrorCode, message: str, *numbers: Integer) -> None:
        with self.when(is_wrong):
            self.fail(code, message, *numbers)
