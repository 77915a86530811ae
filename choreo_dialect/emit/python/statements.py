"""Writes statements as Python."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.emit.python.expressions import Expressions
from choreo_dialect.emit.python.names import PythonNames, default
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.execution import Ghosts
from choreo_dialect.ir.trees import effects_of, expression_of

Line = tuple[str, Operation | None]
_WIDTH = 100


class Statements(Expressions):
    def __init__(self, names: PythonNames, declaration: pvl.ContractedOp, indent: int = 0) -> None:
        super().__init__(names, declaration)
        self.declaration = declaration
        self.ghosts = Ghosts(self.symbols, declaration)
        self.lines: list[Line] = []
        self.indent = indent
        self.statement_rule = by_class(self.statement_rules())

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [
            (pvl.VarOp, self.variable),
            (pvl.WriteOp, lambda op: self.assign(op, op.place, op.value)),
            (pvl.ReturnOp, self.return_),
            (pvl.IfOp, self.if_),
            (pvl.WhileOp, self.while_),
            (pvl.ParOp, self.par),
            (pvl.ForkOp, self.fork),
            (pvl.JoinOp, self.join),
            (pvl.InvocationOp, lambda op: self.line(op, self.invocation(op))),
            (pvl.NewArrayOp, lambda op: self.line(op, self.new_array(op)[0])),
            (Operation, self.refuse),
        ]

    def line(self, op: Operation | None, text: str) -> None:
        self.lines.append(("    " * self.indent + text if text else "", op))

    def listing(self, op: Operation, head: str, items: Sequence[str], tail: str) -> None:
        """Items between brackets, on one line if they fit and else on one each."""
        if 4 * self.indent + len(text := head + ", ".join(items) + tail) <= _WIDTH:
            self.line(op, text)
            return
        for line in (head, *(f"    {item}," for item in items), tail):
            self.line(op, line)

    @contextmanager
    def indented(self, op: Operation) -> Generator[None]:
        start, self.indent = len(self.lines), self.indent + 1
        try:
            yield
            if len(self.lines) == start:
                self.line(op, "pass")
        finally:
            self.indent -= 1

    def suite(self, op: Operation, header: str) -> AbstractContextManager[None]:
        self.line(op, header + ":")
        return self.indented(op)

    def definition(
        self, op: Operation, head: str, parameters: Sequence[str], result: str = "None"
    ) -> AbstractContextManager[None]:
        self.listing(op, head + "(", parameters, f") -> {result}:")
        return self.indented(op)

    def parameters(self, values: Sequence[SSAValue]) -> list[str]:
        return [f"{self.locals.declare(v)}: {self.globals.annotation(v.type)}" for v in values]

    def block(self, block: Block) -> None:
        for op in self.ghosts.executed(block):
            self.statement_rule(type(op))(op)

    def real(self, op: Operation, value: SSAValue) -> str:
        self.ghosts.require_real(op, value)
        return self.text(value)

    def variable(self, op: pvl.VarOp) -> None:
        type = op.result.type.element
        value = self.text(op.initial) if op.initial else default(type)
        self.line(
            op, f"{self.locals.declare(op.result)}: {self.globals.annotation(type)} = {value}"
        )

    def assign(self, op: Operation, place: SSAValue, value: SSAValue) -> None:
        holder = expression_of(place)
        if holder is None or not (effects_of(value) | effects_of(place)) & pvl.MUTATES:
            self.line(op, f"{self.text(place)} = {self.text(value)}")
            return
        # Python would evaluate the value first, and PVL starts on the left.
        parts: list[str] = []
        for operand in holder.operands:
            parts.append(self.receiver(operand))
            if effects_of(operand) & ~pvl.READS_LOCAL and not parts[-1].isidentifier():
                name = self.locals.fresh("target")
                self.line(op, f"{name} = {parts[-1]}")
                parts[-1] = name
        if isinstance(holder, pvl.FieldOfOp):
            target = f"{parts[0]}.{self.globals[self.symbols.field(holder)]}"
        else:
            target = f"{parts[0]}[{parts[1]}]"
        self.line(op, f"{target} = {self.text(value)}")

    def return_(self, op: pvl.ReturnOp) -> None:
        owner = self.declaration
        if isinstance(owner, pvl.ConstructorOp) and self.globals[owner] != "__init__":
            self.line(op, "return self")
        else:
            self.line(op, f"return {self.text(op.value)}" if op.value else "return")

    def condition(self, op: pvl.IfOp) -> str:
        return self.text(op.condition)

    def if_(self, op: pvl.IfOp) -> None:
        header = f"if {self.condition(op)}"
        while True:
            with self.suite(op, header):
                self.block(op.then.block)
            rest = self.ghosts.executed(op.otherwise.block)
            if len(rest) != 1 or not isinstance(rest[0], pvl.IfOp):
                break
            op = rest[0]
            header = f"elif {self.text(op.condition)}"
        if rest:
            with self.suite(op, "else"):
                self.block(op.otherwise.block)

    def while_(self, op: pvl.WhileOp) -> None:
        with self.suite(op, f"while {self.text(op.condition)}"):
            self.block(op.body.block)

    def par(self, op: pvl.ParOp) -> None:
        """The threads share nothing that they write, so one after another is a valid schedule."""
        ranges = [(binder, self.call("range", bounds)[0]) for binder, *bounds in op.ranges()]
        for position, (binder, text) in enumerate(ranges) if len(ranges) > 1 else ():
            ranges[position] = binder, self.locals.fresh("indices")
            self.line(op, f"{ranges[position][1]} = {text}")
        with ExitStack() as loops:
            for binder, text in ranges:
                loops.enter_context(self.suite(op, f"for {self.locals.declare(binder)} in {text}"))
            self.block(op.body)

    def fork(self, op: pvl.ForkOp) -> None:
        """The thread runs to its end at once, which is one of its schedules."""
        run = self.symbols.class_of(op.subject.type).thread
        assert run is not None
        self.invoked.append(run)
        self.line(op, f"{self.receiver(op.subject)}.{self.globals[run]}()")

    def join(self, op: pvl.JoinOp) -> None:
        if effects_of(op.subject) & pvl.MUTATES:
            self.line(op, self.text(op.subject))
