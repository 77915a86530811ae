"""Writes the body of an endpoint program: channels, and loops that are quick to go round."""

from collections.abc import Callable
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.emit.python.expressions import SUM
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.statements import Statements
from choreo_dialect.ir.trees import ancestors, effects_of, free_binders, tree, walk

_SMALL = 3
"""A condition of this many operations is as quick to evaluate as to remember."""


class Program(Statements):
    def __init__(self, names: PythonNames, declaration: ep.ProgramOp) -> None:
        super().__init__(names, declaration)
        self.loop: pvl.WhileOp | None = None
        """The outermost loop around what is being written."""
        self.remembered: list[str] = []

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [
            (ep.SendOp, self.send),
            (ep.ReceiveOp, self.receive),
            (ep.ScatterOp, self.scatter),
            (ep.GatherOp, self.gather),
            (ep.FindSenderOp, self.find_sender),
            (ep.InBoundsOp, self.in_bounds),
            *super().statement_rules(),
        ]

    def while_(self, op: pvl.WhileOp) -> None:
        start, self.loop = len(self.lines), self.loop or op
        with self.suite(op, f"while {self.text(op.condition)}"):
            self.block(op.body.block)
            if not any(isinstance(inner, ep.ChannelUseOp) for inner in walk(op)):
                self.line(op, "await world.pause()")
        if self.loop is op:
            if self.remembered:
                self.line(op, " = ".join([*self.remembered, "None"]))
                self.lines.insert(start, self.lines.pop())
            self.loop, self.remembered = None, []

    def is_fixed(self, *values: SSAValue) -> bool:
        """Whether we are in a loop, and these values are the same in each round."""
        if self.loop is None or any(effects_of(value) & ~pvl.FAILS for value in values):
            return False
        owners = [binder.owner for value in values for binder in free_binders(value)]
        makers = [o if isinstance(o, Operation) else o.parent_op() for o in owners]
        return all(op is not None and self.loop not in (op, *ancestors(op)) for op in makers)

    def remember(self, op: Operation, name: str, text: str, **attributes: str) -> list[str]:
        """
        Variables for `text` and for some of its attributes. They are set in the first round that
        needs them: before the loop, that could fail.
        """
        names = [self.locals.fresh(wanted) for wanted in (name, *attributes)]
        self.remembered.append(first := names[0])
        with self.suite(op, f"if {first} is None"):
            self.line(op, f"{first} = {text}")
            for variable, attribute in zip(names[1:], attributes.values(), strict=True):
                self.line(op, f"{variable} = {first}.{attribute}")
        return names

    def condition(self, op: pvl.IfOp) -> str:
        text = self.text(op.condition)
        if self.is_fixed(op.condition) and len(list(tree(op.condition))) > _SMALL:
            return self.remember(op, "applies", text)[0]
        return text

    def channel(self, op: ep.TransferOp) -> str:
        return f"{self.text(op.channel)}[{self.text(op.key[0]) if op.key else 0}]"

    def send(self, op: ep.SendOp) -> None:
        channel, message = self.channel(op), self.real(op, pvl.yielded(op.message))
        if not self.is_fixed(*op.key):
            self.line(op, f"await {channel}.send({message})")
            return
        outbox, queued, post = self.remember(op, "outbox", channel, queued="unread", post="post")
        with self.suite(op, f"if len({queued}) < {outbox}.room"):
            self.line(op, f"{post}({message})")
        with self.suite(op, "else"):
            self.line(op, f"await {outbox}.send({message})")

    def receive(self, op: ep.ReceiveOp) -> None:
        place = self.real(op, pvl.yielded(op.destination))
        if not self.is_fixed(*op.key):
            self.line(op, f"{place} = await {self.channel(op)}.receive()")
            return
        inbox, unread = self.remember(op, "inbox", self.channel(op), unread="unread")
        self.line(op, f"{place} = {unread}.popleft() if {unread} else await {inbox}.receive()")

    def scatter(self, op: ep.ScatterOp) -> None:
        message = self.function_of(
            op.message.block.args, lambda: self.real(op, pvl.yielded(op.message))
        )
        self.line(op, f"await {self.text(op.channel)}.scatter({message})")

    def gather(self, op: ep.GatherOp) -> None:
        def place() -> str:
            holder = pvl.yielded(op.destination).owner
            assert isinstance(holder, pvl.HeapPlaceOp)
            parts = [self.real(op, operand) for operand in holder.operands]
            if isinstance(holder, pvl.FieldOfOp):
                parts.append(repr(self.globals[self.symbols.field(holder)]))
            return f"({', '.join(parts)})"

        function = self.function_of(op.destination.block.args, place)
        self.line(op, f"await {self.text(op.channel)}.gather({function})")

    def find_sender(self, op: ep.FindSenderOp) -> None:
        search = f"{self.text(op.channel)}.sender_of({self.text(op.receiver)})"
        self.line(op, f"{self.locals.declare(op.result)}: int = {search}")

    def in_bounds(self, op: ep.InBoundsOp) -> None:
        if self.is_fixed(*op.indices):
            self.remember(op, "checked", bounds_check(self, op))
        else:
            self.line(op, bounds_check(self, op))


def bounds_check(s: Statements, op: ep.InBoundsOp) -> str:
    lo = s.real(op, op.indices[0])
    hi = s.real(op, op.indices[1]) if op.is_range else f"{s.text(op.indices[0], SUM)} + 1"
    return f"world.in_bounds({op.declaration.source_name!a}, len({s.locals[op.sort]}), {lo}, {hi})"
