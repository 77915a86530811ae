"""Writes the steps that send or receive a message for each point of some ranges."""

from collections.abc import Callable, Sequence

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.emit.python.expressions import AND
from choreo_dialect.emit.python.sorts import SortStatements
from choreo_dialect.ir.routines import declaration_of
from choreo_dialect.ir.trees import conjuncts, depends_on, free_binders
from choreo_dialect.sorts.ranges import Ranges


class Exchanges(SortStatements):
    own: Sequence[SSAValue] = ()
    """The member's own indices, in the routine at hand."""

    def note_race(self, op: pvl.FieldOfOp) -> None:
        raise NotImplementedError

    def send_all(self, op: Operation, point: str, loops: str, channel: str, message: str) -> None:
        """A message may take with it the permission to compute the next, so all come first."""
        messages = self.locals.fresh("messages")
        self.line(op, f"{messages} = {{{point}: {message} {loops}}}")
        with self.suite(op, f"for {point} in {messages}"):
            self.line(op, f"await {channel}.send({messages}[{point}])")

    def receive_all(
        self,
        op: ep.GatherOp | ep.ExchangeOp,
        point: str,
        loops: str,
        channel: str,
        place: SSAValue,
        sender: Sequence[SSAValue] | None = None,
    ) -> None:
        """`sender` has the indices of the sender, if they are not the point itself."""
        messages, function = self.locals.fresh("messages"), f"lambda {point.strip('()')}: "
        self.line(op, f"{messages} = {{{point}: await {channel}.receive() {loops}}}")
        assert isinstance(holder := place.owner, pvl.HeapPlaceOp)
        parts = [self.real(op, operand) for operand in holder.operands]
        if isinstance(holder, pvl.FieldOfOp):
            self.note_race(holder)
            parts.append(repr(self.globals[self.symbols.field(holder)]))
        arguments = [messages, f"{function}({', '.join(parts)})"]
        if sender is not None:
            arguments.append(f"{function}[{', '.join(map(self.text, sender))}]")
        self.listing(op, f"{self.name(op.channel)}.store(", arguments, ")")

    def exchange(self, op: ep.ExchangeOp) -> None:
        ranges, sends, peer = op.ranges, isinstance(op, ep.SendToOp), list(op.peer.indices)
        self.ghosts.require_real(op, *ranges.values, *peer)
        with self.locals.scope():
            point = _tuple([self.locals.declare(binder) for binder in ranges.binders])
            indices = [*self.own, *peer] if sends else [*peer, *self.own]
            channel = self.name(op.channel)
            channel += f"[{', '.join(map(self.text, indices))}]" if indices else ""
            if not ranges.binders:
                payload = self.real(op, op.payload)
                step = f"{channel}.send({payload})" if sends else f"{channel}.receive()"
                self.line(op, f"await {step}" if sends else f"{payload} = await {step}")
            elif sends:
                self.send_all(op, point, self.loops(op, point), channel, self.real(op, op.payload))
            else:
                sender = None if peer == list(ranges.binders) else peer
                self.receive_all(op, point, self.loops(op, point), channel, op.payload, sender)

    def loops(self, op: ep.ExchangeOp, point: str) -> str:
        """The clauses of a comprehension over the points."""
        ranges = op.ranges
        pairs = zip(ranges.binders, ranges.bounds, strict=True)
        loops = " ".join(
            f"for {self.name(b)} in {self.call('range', ends)[0]}" for b, ends in pairs
        )
        if ranges.filter is None:
            return loops
        for argument, binder in zip(ranges.filter.block.args, ranges.binders, strict=True):
            self.locals.alias(argument, self.name(binder))

        def filtered(conditions: Sequence[SSAValue]) -> str:
            return loops + "".join(f" if {self.text(part, AND)}" for part in conditions)

        conditions = conjuncts(pvl.yielded(ranges.filter))
        return self.shared_search(op, point, conditions, filtered) or filtered(conditions)

    def shared_search(
        self,
        op: ep.ExchangeOp,
        point: str,
        conditions: list[SSAValue],
        filtered: Callable[[Sequence[SSAValue]], str],
    ) -> str | None:
        """If a filter ends in `e(point) == own index`, all members look it up in one table."""
        shared, tests = list(conditions), list[pvl.EqOp]()
        while shared and isinstance(test := shared[-1].owner, pvl.EqOp) and test.rhs in self.own:
            tests.insert(0, test)
            shared.pop()
        keys = [test.lhs for test in tests]
        values = [*keys, *shared, *(end for ends in op.ranges.bounds for end in ends)]
        if not tests or any(depends_on(value, *self.own) for value in values):
            return None
        inputs = _varying(op.ranges, values)
        is_pure = not any(map(self.symbols.reads_heap, values))
        if not is_pure or any(_held(binder) not in (pvl.INT, pvl.BOOL) for binder in inputs):
            return None
        pairs = f"lambda: [({_tuple(list(map(self.text, keys)))}, {point}) {filtered(shared)}]"
        arguments = [_tuple([self.text(test.rhs) for test in tests]), pairs]
        points = self.locals.fresh("points")
        head = f"{points} = {self.name(op.channel)}.points_of("
        self.listing(op, head, [*arguments, *map(self.name, inputs)], ")")
        return f"for {point} in {points}"


def _varying(ranges: Ranges, values: Sequence[SSAValue]) -> list[SSAValue]:
    """The counters, variables and parameters of methods that the values depend on."""
    own = {*ranges.binders, *(ranges.filter.block.args if ranges.filter else ())}
    binders = dict.fromkeys(b for value in values for b in free_binders(value) if b not in own)
    makers = {binder: declaration_of(binder) for binder in binders}
    return [b for b, op in makers.items() if isinstance(op, ep.MethodOp | ep.ForOp | pvl.VarOp)]


def _held(binder: SSAValue) -> object:
    return binder.type.element if isinstance(binder.type, pvl.PlaceType) else binder.type


def _tuple(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"({', '.join(items)})"
