"""Writes an endpoint program."""

from collections.abc import Callable, Sequence
from typing import Any

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.emit.python.exchanges import Exchanges
from choreo_dialect.emit.python.expressions import ATOM, Written
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.viewer import Viewer
from choreo_dialect.ir.execution import Ghosts
from choreo_dialect.ir.routines import title_of
from choreo_dialect.ir.trees import ancestors, effects_of, free_binders, tree, walk

_SMALL = 3
"""A condition of this many operations is as quick to evaluate as to remember."""


class Program(Exchanges):
    def __init__(
        self, names: PythonNames, system: ep.SystemOp, op: ep.ProgramOp, methods: list[ep.MethodOp]
    ) -> None:
        super().__init__(names, op)
        self.op = op
        self.viewer = Viewer(self.symbols, system, op)
        self.races: list[tuple[Operation, str]] = []
        """The uses of another endpoint's fields that no proof could allow."""
        self.searched = set[ep.ChannelOp]()
        """The channels whose receivers search for their sender."""
        self.hoisted: dict[Operation, str] = {}
        """The statements of which a part was worked out before their loop, and its variable."""
        self.put_off: dict[SSAValue, ep.FindSenderOp] = {}
        self.methods: dict[ep.MethodOp, str] = {}

        self.function = names.fresh_global(f"{system.source_name}_{op.declaration.source_name}")
        self.outer = self.write(system, [method for method in methods if method.sort is op.sort])
        """The system's values that the function takes, after the world, itself and its index."""

    def write(self, system: ep.SystemOp, methods: list[ep.MethodOp]) -> list[SSAValue]:
        op = self.op
        bodies = [routine.block.last_op or routine for routine in (*methods, op)]
        operands = (v for body in bodies for inner in walk(body) for v in inner.operands)
        direct = [v for v in dict.fromkeys(operands) if _is_in(system, v)]
        free = [binder for value in direct for binder in free_binders(value)]
        outer = list(dict.fromkeys([op.sort, *system.parameters, *free]))
        for value in (*op.block.args, *outer):
            self.locals.declare(value)
        self.me = self.locals[op.sort] if op.own_index is None else self.locals.fresh("me")
        self.indent = 1
        self.methods = {method: self.locals.fresh(title_of(method)) for method in methods}
        for method in methods:
            self.method(method)
        self.routine(op)
        if not self.lines:
            self.line(op, "pass")
        body, self.lines, self.indent = self.lines, [], 0

        outer = [value for value in outer if value in self.used]
        own = f"{self.me}: {self.globals.annotation(sorts.member_type(op.sort))}"
        others = [self.parameter(value) for value in (*op.block.args, *outer)]
        parameters = ["world: rt.World", own, *others]
        self.listing(op, f"async def {self.function}(", parameters, ") -> None:")
        self.lines += body
        return outer

    def routine(self, op: ep.Routine) -> None:
        self.own, self.ghosts = op.own, Ghosts(self.symbols, op)
        self.block(op.body)

    def method(self, op: ep.MethodOp) -> None:
        """It is nested in the program, so that it has the same member, channels and parameters."""
        for index, same in zip(op.own, self.op.own, strict=True):
            self.locals.alias(index, self.locals[same])
        with self.locals.scope():
            parameters = self.parameters(op.parameters[len(op.own) :])
            self.line(op, "@rt.recursive")
            with self.definition(op, f"async def {self.methods[op]}", parameters):
                self.routine(op)
        self.line(None, "")

    def call_method(self, op: ep.CallOp) -> None:
        assert isinstance(callee := self.symbols.callee(op), ep.MethodOp)
        self.line(op, f"await {self.call(self.methods[callee], op.arguments[len(self.own) :])[0]}")

    def parameter(self, value: SSAValue) -> str:
        if isinstance(link := value.owner, ep.ChannelOp | ep.MeshOp):
            kind = "Channel" if is_single(link) else "Link"
            return f"{self.locals[value]}: rt.{kind}[{self.globals.annotation(link.message_type)}]"
        if (sort := sorts.sort_of(value)) is not None:
            kind = "Family" if isinstance(sort, sorts.FamilyBase) else "Endpoint"
            member = self.globals.annotation(sorts.member_type(value))
            return f"{self.locals[value]}: rt.{kind}[{member}]"
        return f"{self.locals[value]}: {self.globals.annotation(value.type)}"

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [
            (ep.SendOp, self.send),
            (ep.ReceiveOp, self.receive),
            (ep.ScatterOp, self.scatter),
            (ep.GatherOp, self.gather),
            (ep.FindSenderOp, self.find_sender),
            (ep.ExchangeOp, self.exchange),
            (ep.CallOp, self.call_method),
            *super().statement_rules(),
        ]

    # Expressions

    def written(self, value: SSAValue) -> Written:
        if self.viewer.is_self(value):
            return self.me, ATOM
        if (search := self.put_off.get(value)) is not None:
            return self.search(search), ATOM
        return super().written(value)

    def field(self, op: pvl.FieldOfOp) -> Written:
        self.note_race(op)
        return super().field(op)

    def note_race(self, op: pvl.FieldOfOp) -> None:
        if (reason := self.viewer.race(op)) is not None:
            self.races.append((op, reason))

    # Loops

    def while_(self, op: pvl.WhileOp) -> None:
        if self.is_repeatable(op.condition):
            self.hoist(op, op, self.text(op.condition), op.body.block)
        with self.suite(op, f"while {self.text(op.condition)}"):
            self.round(op)

    def round(self, op: pvl.LoopOp) -> None:
        super().round(op)
        # A loop that never has to wait would keep the other endpoints from running.
        if not any(isinstance(step, ep.TransferOp) for step in op.body.block.ops):
            self.line(op, "await world.pause()")

    def hoist(self, loop: pvl.WhileOp, op: Operation, condition: str, block: Block) -> None:
        """
        Write the checks, channels and conditions of a block that are the same in each round of
        the loop. They stay under the block's condition, so only what the first round would
        evaluate is evaluated.
        """
        start, checks = len(self.lines), set[str]()
        self.line(op, f"if {condition}:" + "  # Once for all rounds." * (op is loop))
        self.indent += 1
        for step in self.ghosts.executed(block):
            if isinstance(step, ep.InBoundsOp) and self.is_fixed(loop, *step.indices):
                self.hoisted[step] = check = self.bounds_check(step)
                if check not in checks:
                    checks.add(check)
                    self.line(step, check)
            elif isinstance(step, ep.TransferOp):
                if not is_single(step.link) and self.is_fixed(loop, *step.key):
                    name = "outbox" if isinstance(step, ep.SendOp) else "inbox"
                    self.remember(step, name, self.channel(step))
            elif isinstance(step, pvl.IfOp) and self.is_fixed(loop, step.condition):
                if len(list(tree(step.condition))) > _SMALL:
                    self.remember(step, _name_for(step), self.text(step.condition))
                self.hoist(loop, step, self.condition(step), step.then.block)
        self.indent -= 1
        if len(self.lines) == start + 1:
            self.lines.pop()

    def remember(self, op: Operation, name: str, text: str) -> None:
        self.hoisted[op] = name = self.locals.fresh(name)
        self.line(op, f"{name} = {text}")

    def is_repeatable(self, value: SSAValue) -> bool:
        """Whether nobody can tell how often it is evaluated. `--impl` code could."""
        applied = [self.symbols.callee(op) for op in tree(value) if isinstance(op, pvl.ApplyOp)]
        is_supplied = any(callee.is_abstract for callee in self.symbols.reachable(applied))
        return not (is_supplied or effects_of(value) & pvl.MUTATES)

    def is_fixed(self, loop: pvl.WhileOp, *values: SSAValue) -> bool:
        """Whether these values are the same in each round of the loop."""
        if any(self.symbols.reads_state(v) or not self.is_repeatable(v) for v in values):
            return False
        owners = [binder.owner for value in values for binder in free_binders(value)]
        makers = [o if isinstance(o, Operation) else o.parent_op() for o in owners]
        return all(op is not None and loop not in (op, *ancestors(op)) for op in makers)

    def condition(self, op: pvl.IfOp) -> str:
        return self.hoisted.get(op) or self.text(op.condition)

    def in_bounds(self, op: ep.InBoundsOp) -> None:
        if op not in self.hoisted:
            super().in_bounds(op)

    # Channels

    def channel(self, op: ep.ChannelUseOp, key: SSAValue | None = None) -> str:
        """The channel of one message. `key` is the value of the link's binder."""
        if op in self.hoisted:
            return self.hoisted[op]
        link = op.link
        if isinstance(op, ep.TransferOp) and op.key:
            key = op.key[0]
        own = link.sender if isinstance(op, ep.SendOp | ep.ScatterOp) else link.receiver
        indices: list[str] = []
        with self.substituting({link.binder: key} if key else {}):
            for side in (link.sender, link.receiver):
                index = next(iter(self.own), None) if side is own else side.index
                indices += [] if index is None else [self.real(op, index)]
        return self.name(link.result) + (f"[{', '.join(indices)}]" if indices else "")

    def send(self, op: ep.SendOp) -> None:
        self.line(op, f"await {self.channel(op)}.send({self.real(op, pvl.yielded(op.message))})")

    def receive(self, op: ep.ReceiveOp) -> None:
        place = self.real(op, pvl.yielded(op.destination))
        self.line(op, f"{place} = await {self.channel(op)}.receive()")

    def scatter(self, op: ep.ScatterOp) -> None:
        with self.locals.scope():
            self.send_all(op, *self.each_key(op), self.real(op, pvl.yielded(op.message)))

    def gather(self, op: ep.GatherOp) -> None:
        with self.locals.scope():
            self.receive_all(op, *self.each_key(op), pvl.yielded(op.destination))

    def each_key(self, op: ep.ChannelUseOp) -> tuple[str, str, str]:
        """The key's name, the clause that goes over its values, and its channel."""
        self.ghosts.require_real(op, *op.link.bounds)
        key = self.locals.declare(binder := op.regions[0].block.args[0])
        loop = f"for {key} in {self.call('range', op.link.bounds)[0]}"
        return key, loop, self.channel(op, binder)

    def find_sender(self, op: ep.FindSenderOp) -> None:
        """The search is written where its result is used, so that it stays under those guards."""
        if op.receiver in self.own:
            self.put_off[op.result] = op
        else:
            self.line(op, f"{self.locals.declare(op.result)}: int = {self.search(op)}")

    def search(self, op: ep.FindSenderOp) -> str:
        self.searched.add(op.link)
        return f"{self.name(op.channel)}.sender_of({self.text(op.receiver)})"


def is_single(link: ep.ChannelOp | ep.MeshOp) -> bool:
    """Whether both ends are singular endpoints, so that there is just one channel."""
    return not any(map(sorts.rank, ends_of(link)))


def ends_of(link: ep.ChannelOp | ep.MeshOp) -> Sequence[SSAValue]:
    """The sorts of the senders and of the receivers."""
    return link.operands if isinstance(link, ep.MeshOp) else (link.sender.sort, link.receiver.sort)


def _name_for(op: pvl.IfOp) -> str:
    """What to call a condition, after what it guards."""
    last = op.then.block.last_op
    if isinstance(last, ep.SendOp | ep.ScatterOp):
        return "sends"
    return "receives" if isinstance(last, ep.ReceiveOp | ep.GatherOp) else "takes_part"


def _is_in(system: ep.SystemOp, value: SSAValue) -> bool:
    owner = value.owner
    return owner is system.block or (isinstance(owner, Operation) and owner.parent is system.block)
