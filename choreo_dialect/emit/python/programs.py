"""Writes the body of an endpoint program: channels, and loops that are quick to go round."""

from collections.abc import Callable
from typing import Any

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.emit.python.expressions import NOT, SUM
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
        self.unset: dict[str, list[str]] = {}
        """That loop's variables, by what they hold until a round sets them."""
        self.pacers = set[Operation]()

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
        has_messages = any(isinstance(inner, ep.TransferOp) for inner in walk(op))
        with self.suite(op, f"while {True if has_messages else self.text(op.condition)}"):
            if has_messages:
                # Python 3.11 is slow to compare if a long jump follows, as it would in the header.
                with self.suite(op, f"if not {self.text(op.condition, NOT)}"):
                    self.line(op, "break")
            pacer = self.pacer(op.body.block)
            self.pacers.update([pacer] if pacer else [])
            self.block(op.body.block)
            if pacer is None:
                self.pause(op, "if")
        if self.loop is op:
            for value, names in self.unset.items():
                self.line(op, " = ".join([*names, value]))
                self.lines.insert(start, self.lines.pop())
            self.loop, self.unset = None, {}

    def pacer(self, block: Block) -> Operation | None:
        """
        A round must receive or count towards a pause, or else it could keep the other endpoints
        from running and fill a channel without end. This is a `receive` that spares us the
        counting, or else an `if` around one, which leaves the counting to its empty `else`.
        """
        guarded = (
            op
            for op in self.ghosts.executed(block)
            if isinstance(op, pvl.IfOp)
            and not self.ghosts.executed(op.otherwise.block)
            and self.batched_receive(op.then.block)
        )
        return self.batched_receive(block) or next(guarded, None)

    def batched_receive(self, block: Block) -> ep.ReceiveOp | None:
        receives = (op for op in self.ghosts.executed(block) if isinstance(op, ep.ReceiveOp))
        return next((op for op in receives if self.is_fixed(*op.key)), None)

    def if_(self, op: pvl.IfOp) -> None:
        super().if_(op)
        if op in self.pacers:
            self.pause(op, "elif")

    def pause(self, op: Operation, keyword: str) -> None:
        with self.suite(op, f"{keyword} next(world.pause_due)"):
            self.line(op, "await world.pause()")

    def is_fixed(self, *values: SSAValue) -> bool:
        """Whether we are in a loop, and these values are the same in each round."""
        if self.loop is None or any(effects_of(value) & ~pvl.FAILS for value in values):
            return False
        owners = [binder.owner for value in values for binder in free_binders(value)]
        makers = [o if isinstance(o, Operation) else o.parent_op() for o in owners]
        return all(op is not None and self.loop not in (op, *ancestors(op)) for op in makers)

    def remembered(self, name: str, unset: str = "None") -> str:
        """A variable that the first round to need it sets: before the loop, that could fail."""
        self.unset.setdefault(unset, []).append(name := self.locals.fresh(name))
        return name

    def condition(self, op: pvl.IfOp) -> str:
        text = self.text(op.condition)
        if self.is_fixed(op.condition) and len(list(tree(op.condition))) > _SMALL:
            name = self.remembered("applies")
            return f"{name} or {name} is None and ({name} := {text})"
        return text

    def channel(self, op: ep.TransferOp) -> str:
        return f"{self.text(op.channel)}[{self.text(op.key[0]) if op.key else 0}]"

    def send(self, op: ep.SendOp) -> None:
        channel, message = self.channel(op), self.real(op, pvl.yielded(op.message))
        if not self.is_fixed(*op.key):
            self.line(op, f"await {channel}.send({message})")
            return
        outbox = self.remembered("outbox", "rt.NO_CHANNEL")
        with self.suite(op, f"if {outbox}.tail is not None"):
            self.line(op, f"{outbox}.tail.append({message})")
        with self.suite(op, "else"):
            self.line(op, f"{outbox} = {outbox} or {channel}")
            self.line(op, f"await {outbox}.send({message})")

    def receive(self, op: ep.ReceiveOp) -> None:
        channel, place = self.channel(op), self.real(op, pvl.yielded(op.destination))
        if not self.is_fixed(*op.key):
            self.line(op, f"{place} = await {channel}.receive()")
            return
        inbox = self.remembered("inbox", "rt.NO_CHANNEL")
        self.line(op, f"for {place} in {inbox}.batch:  # The next message, if one is at hand.")
        self.line(op, "    break")
        with self.suite(op, "else"):
            self.line(op, f"{inbox} = {inbox} or {channel}")
            self.line(op, f"{place} = await {inbox}.receive()")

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
            with self.suite(op, f"if not {(checked := self.remembered('checked'))}"):
                self.line(op, f"{checked} = {bounds_check(self, op)}")
        else:
            self.line(op, bounds_check(self, op))


def bounds_check(s: Statements, op: ep.InBoundsOp) -> str:
    lo = s.real(op, op.indices[0])
    hi = s.real(op, op.indices[1]) if op.is_range else f"{s.text(op.indices[0], SUM)} + 1"
    return f"world.in_bounds({op.declaration.source_name!a}, len({s.locals[op.sort]}), {lo}, {hi})"
