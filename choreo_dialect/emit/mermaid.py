"""Draws a choreography, or the messages of a run, as a Mermaid sequence diagram."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, ep, pvl
from choreo_dialect.checks.refusals import cannot_emit, refuse_foreign
from choreo_dialect.diagnostics import error
from choreo_dialect.emit.layout import Doc, flat, group
from choreo_dialect.emit.pvl.expressions import ExpressionPrinter
from choreo_dialect.ir.formulas import as_mention, parts
from choreo_dialect.ir.routines import method_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import roots
from choreo_dialect.support.limits import MAX_EXPANSION

MOST_CHARACTERS = 50_000
"""Mermaid's default `maxTextSize`. It does not render a longer text."""


def _escaped(text: str) -> str:
    """Users' text stays text: all that Mermaid or HTML could act on becomes an entity."""
    text = re.sub(r"[^A-Za-z0-9_ .,()\[\]=+\-*/|!?']", lambda m: f"#{ord(m.group())};", text)
    return re.sub(r"^(?=[\[ ])", "#8203;", text) or "#8203;"


class _Diagram:
    def __init__(self) -> None:
        self.lines = ["sequenceDiagram"]
        self.depth = 1

    def line(self, head: str, *texts: str) -> None:
        self.lines.append("  " * self.depth + head + "<br/>".join(map(_escaped, texts)))

    def text(self) -> str:
        return "\n".join(self.lines) + "\n"


def draw_trace(
    endpoints: Sequence[str], messages: Iterable[tuple[str, str, str]], left_out: int
) -> str:
    """
    Each message is a sender, a receiver and a value. It draws as many of the first as fit in
    what Mermaid renders, and counts the rest.
    """
    given = list(messages)

    def with_first(count: int) -> str:
        return _trace(endpoints, given[:count], left_out + len(given) - count)

    if len(whole := with_first(len(given))) <= MOST_CHARACTERS:
        return whole
    fitting = bisect_right(range(len(given)), MOST_CHARACTERS, key=lambda n: len(with_first(n)))
    return with_first(max(fitting - 1, 0))


def _trace(endpoints: Sequence[str], shown: list[tuple[str, str, str]], left_out: int) -> str:
    diagram = _Diagram()
    talkers = {name for sender, receiver, _ in shown for name in (sender, receiver)}
    names = [name for name in endpoints if name in talkers or len(endpoints) <= 20]
    keys = {name: f"p{number}" for number, name in enumerate(names)}
    for name, key in keys.items():
        diagram.line(f"participant {key} as ", name)
    for sender, receiver, value in shown:
        diagram.line(f"{keys[sender]}->>{keys[receiver]}: ", value)
    if left_out and names:
        diagram.line("Note over p0: ", f"and {left_out} more messages")
    return diagram.text()


def print_mermaid(module: ModuleOp, symbols: Symbols) -> str:
    """One diagram, with a box for each choreography if there are several."""
    refuse_foreign(module, "Mermaid")
    for op in module.ops:
        if isinstance(op, ep.SystemOp):
            raise cannot_emit(op, "Mermaid", "draw the choreography before it is projected")
    choreographies = [op for op in module.ops if isinstance(op, chor.ChoreographyOp)]
    if not choreographies:
        raise error("cannot-emit", None, "there is no choreography to draw")
    drawing = _Drawing(symbols)
    for op in choreographies:
        drawing.participants(op, boxed=len(choreographies) > 1)
    for op in choreographies:
        drawing.everyone = [sort.value for sort in op.sorts]
        drawing.block(op.run.body)
    return drawing.text()


class _Drawing(_Diagram):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__()
        self.symbols = symbols
        self.printer = ExpressionPrinter(symbols)
        self.keys: dict[SSAValue, str] = {}
        self.everyone: list[SSAValue] = []
        self.calling: list[chor.MethodOp] = []

    def show(self, value: SSAValue) -> str:
        return flat(self.printer.doc(value))

    def participants(self, op: chor.ChoreographyOp, boxed: bool) -> None:
        if boxed and op.sorts:
            self.line("box transparent ", op.source_name)
        for sort in op.sorts:
            self.keys[sort.value] = key = f"p{len(self.keys)}"
            size = "".join(f"[0 .. {self.show(size)}]" for size in sort.sizes)
            self.line(f"participant {key} as ", sort.source_name + size)
        if boxed and op.sorts:
            self.line("end")

    def block(self, block: Block) -> None:
        for op in roots(block) if self.everyone else ():
            if len(self.lines) > MAX_EXPANSION // 10:
                raise error("limit", op, "with its methods drawn out, this is too large to draw")
            if isinstance(op, chor.LetOp):
                name = self.printer.names.declare(op.result)
                self.note_over_all(f"{name} = {self.show(op.value)}")
            with self.printer.names.scope():
                self.statement(op)

    def note_over_all(self, text: str) -> None:
        ends = dict.fromkeys(self.keys[sort] for sort in (self.everyone[0], self.everyone[-1]))
        self.line(f"Note over {','.join(ends)}: ", text)

    def section(self, keyword: str, labels: list[str], block: Block) -> None:
        self.line(keyword + (" " if labels else ""), *labels)
        self.depth += 1
        start = len(self.lines)
        self.block(block)
        if len(self.lines) == start:
            self.line(f"Note over {self.keys[self.everyone[0]]}: ", "nothing")
        self.depth -= 1

    def guard(self, condition: SSAValue) -> list[str]:
        lines: list[str] = []
        for part in parts(condition):
            with self.printer.names.scope():
                op, prefix = part.target, "and " if lines else ""
                if op is not None and op.is_range:
                    # On a line of its own, since Mermaid does not widen a box for its title.
                    lines.append(f"{prefix}all {flat(self.printer.target(op))}:")
                    prefix = ""
                lines.append(prefix + self.show(pvl.yielded(op.body) if op else part.value))
        return lines

    def statement(self, op: Operation) -> None:
        if isinstance(op, chor.CommunicateOp):
            self.communicate(op)
        elif isinstance(op, chor.AtOp):
            self.step(op)
        elif isinstance(op, chor.IfOp):
            has_else = any(isinstance(inner, chor.StepOp) for inner in op.otherwise.block.ops)
            self.section("alt" if has_else else "opt", self.guard(op.condition), op.then.block)
            if has_else:
                self.section("else", [], op.otherwise.block)
            self.line("end")
        elif isinstance(op, chor.WhileOp):
            self.section("loop", self.guard(op.condition), op.body.block)
            self.line("end")
        elif isinstance(op, chor.ForOp):
            self.section("loop", [self.counting(op)], op.body.block)
            self.line("end")
        elif isinstance(op, chor.CallOp):
            self.call(op)

    def counting(self, op: chor.ForOp) -> str:
        start, count = self.show(op.start), op.count
        name = self.printer.names.declare(op.counter)
        for counter in op.counters:
            self.printer.names.alias(counter, name)
        if count and count.direction > 0 and not count.includes_limit:
            return f"{name} = {start} .. {self.show(count.limit)}"
        step, guard = self.show(op.following), self.show(op.condition)
        return f"{name} = {start}, then {step}, while {guard}"

    def call(self, op: chor.CallOp) -> None:
        """A method is drawn in place. Where it calls itself, there is just the note."""
        method, text = method_of(op), flat(self.printer.invocation(op)[0])
        if method in self.calling:
            self.note_over_all(text)
            return
        self.line("rect rgba(128, 128, 128, 0.1)")
        self.depth += 1
        self.note_over_all(text)
        for role in method.roles:
            assert (actor := as_mention(op.arguments[role.index])) is not None
            self.keys[role] = self.keys[actor.sort]
        self.calling.append(method)
        self.block(method.body)
        self.calling.pop()
        self.depth -= 1
        self.line("end")

    def step(self, op: chor.AtOp) -> None:
        action, labels = op.action, [f"each {flat(self.printer.target(op))}"] if op.is_range else []
        text: Doc
        if isinstance(action, pvl.WriteOp):
            text = group(self.printer.doc(action.place), " := ", self.printer.doc(action.value))
        else:
            text = self.printer.call(action)
        self.line(f"Note over {self.keys[op.sort]}: ", *labels, flat(text))

    def communicate(self, op: chor.CommunicateOp) -> None:
        labels: list[str] = []
        if op.bounds:
            sides = [s for s in (op.sender, op.receiver) if {*s.indices} & {*op.ranges.binders}]
            sides = [op.ranged_side] if op.shape != "general" else sides
            labels.append(f"each {' to '.join(map(flat, self.printer.targets(op.ranges, sides)))}")
        labels.append(f"{self.show(op.message)} → {self.show(op.destination)}")
        self.line(f"{self.keys[op.sender.sort]}->>{self.keys[op.receiver.sort]}: ", *labels)
