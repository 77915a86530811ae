"""Lowers an endpoint's program to a method that takes all that it uses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended, inherit
from choreo_dialect.ir.trees import depends_on, expression_of, inputs, walk
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import channel_invariant, endpoint_of, pre
from choreo_passes.endpoints import stands_for
from choreo_passes.ep_to_pvl.channels import Channels, ends_of
from choreo_passes.ep_to_pvl.knowledge import name_for
from choreo_passes.ep_to_pvl.loops import collect, count, lasting_post
from choreo_passes.participants import exists


class Program:
    def __init__(self, op: ep.ProgramOp, channels: Channels) -> None:
        self.op = op
        self.channels = channels
        self.knowledge = channels.knowledge
        self.values = self.knowledge.shared(self._used())
        """The parameters, endpoints and channels that the method takes, after its own index."""
        self.method = self._method()

    def _used(self) -> list[SSAValue]:
        used = dict.fromkeys(operand for op in walk(self.op) for operand in op.operands)
        for value in list(used):
            if isinstance(link := value.owner, ep.ChannelOp):
                used.update(dict.fromkeys([*ends_of(link), *self.channels[link].captured]))
        return list(used)

    def assumptions(self, b: Builder, names: Substitution) -> None:
        """Require what is always true of the values that the program takes."""
        links = [value.owner for value in self.values if isinstance(value.owner, ep.ChannelOp)]
        facts = self.knowledge.facts(b, self.values, names)
        for fact in (*facts, *(partial(self.channels.facts, b, link, names) for link in links)):
            b.formula(pvl.RequiresOp, fact)

    def _method(self) -> pvl.MethodOp:
        op, symbols, b = self.op, self.knowledge.symbols, Builder(self.op.location)
        title, own = op.declaration.source_name, op.block.args
        binders = [(name_of(index), pvl.INT) for index in own]
        binders += [(name_for(value), self.channels.type_of(value)) for value in self.values]
        symbol = symbols.fresh(f"{self.knowledge.system.source_name}_{title}")
        method = b.declare(pvl.MethodOp, symbol, binders)
        stands_for(method, f"the program of `{title}`")
        inherit(method, op)
        names = dict(zip([*own, *self.values], method.block.args, strict=True))
        with b.into(method.block):
            self.assumptions(b, names)
            for index in own:
                b.formula(pvl.RequiresOp, lambda: b.in_bounds(names[index], names[op.sort]))
            _Lowering(b, names, self.channels, op.own_index).statements(op.block)
        symbols.index(method)
        return method


def assert_in_bounds(copier: Copier, op: ep.InBoundsOp) -> None:
    b = copier.b
    with b.at(op.location):
        claim = b.region(partial(exists, b, op.sort, op.indices))
        b.formula(pvl.AssertOp, partial(copier.value, pvl.yielded(claim)), blame="out-of-bounds")
    claim.erase()


class _Lowering(Copier):
    def __init__(
        self, b: Builder, names: Substitution, channels: Channels, own_index: SSAValue | None
    ) -> None:
        super().__init__(b, names)
        self.channels = channels
        self.own_index = own_index
        self.symbols = channels.knowledge.symbols
        self.rules: dict[type[Operation], Callable[[Any], None]] = {
            ep.SendOp: self.send,
            ep.ReceiveOp: self.receive,
            ep.ScatterOp: self.scatter,
            ep.GatherOp: self.gather,
            ep.FindSenderOp: self.find_sender,
            ep.InBoundsOp: lambda op: assert_in_bounds(self, op),
        }

    def statement(self, op: Operation) -> None:
        if rule := self.rules.get(type(op)):
            with self.b.at(op.location), self.b.replacing(op):
                rule(op)
        else:
            super().statement(op)

    def keyed(self, link: ep.ChannelOp, key: Thunk | None) -> Substitution:
        return extended(self.substitution, {link.binder: key}) if key else self.substitution

    def transfer(self, link: ep.ChannelOp, key: Thunk | None, message: Thunk | None) -> Operation:
        """`channel[key].writeValue(message)` or `.readValue()`, given both ends."""
        b, kind = self.b, self.channels[link]
        channel = self.value(link.result)
        arguments = [b.index(channel, key()) if key else channel, *([message()] if message else [])]
        own = link.sender if message else link.receiver
        for side in (link.sender, link.receiver):
            if side is own and self.own_index is not None:
                arguments.append(b.index(self.value(side.sort), self.value(self.own_index)))
            else:
                arguments.append(endpoint_of(b, side, self.keyed(link, key)))
        return b.invoke(kind.write if message else kind.read, arguments)

    def key_of(self, op: ep.TransferOp) -> Thunk | None:
        return partial(self.value, op.key[0]) if op.key else None

    def send(self, op: ep.SendOp) -> None:
        self.transfer(op.link, self.key_of(op), partial(self.value, pvl.yielded(op.message)))

    def receive(self, op: ep.ReceiveOp) -> None:
        b, place = self.b, pvl.yielded(op.destination)

        def message() -> SSAValue:
            return self.transfer(op.link, self.key_of(op), None).results[0]

        if self.symbols.reads_heap(place):
            # The message may bring the permission that it takes to find the place.
            variable = b.var("msg", op.link.message_type, message())
            b.write(self.value(place), b.read(variable))
        else:
            b.write(self.value(place), message())

    def bounds(self, link: ep.ChannelOp) -> tuple[Thunk, Thunk]:
        return partial(self.value, link.bounds[0]), partial(self.value, link.bounds[1])

    def at(self, value: SSAValue, binder: SSAValue, key: Thunk) -> SSAValue:
        return self.b.copy(value, extended(self.substitution, {binder: key}))

    def scatter(self, op: ep.ScatterOp) -> None:
        b, link = self.b, op.link
        message = self.messages(op)

        def content(j: SSAValue) -> None:
            outgoing = partial(message, lambda: j)
            b.formula(
                pvl.RequiresOp,
                lambda: channel_invariant(b, link, outgoing, self.keyed(link, lambda: j)),
                blame="channel-invariant",
            )
            b.body(lambda: self.transfer(link, lambda: j, outgoing))

        b.par(name_of(link.binder), *self.bounds(link), content)

    def messages(self, op: ep.ScatterOp) -> Callable[[Thunk], SSAValue]:
        """Fix all messages before the first one takes any permission away."""
        b, symbols, binder = self.b, self.symbols, op.message.block.args[0]
        value = pvl.yielded(op.message)
        if not isinstance(call := value.owner, pvl.CallOp | pvl.NewOp):
            if not symbols.reads_heap(value):
                return partial(self.at, value, binder)
            label = b.label("before")
            return lambda j: b.old(label, lambda: self.at(value, binder, j))
        callee, type = symbols.callee(call), op.link.message_type

        def arguments(j: Thunk) -> Substitution:
            return {f: partial(self.at, v, binder, j) for f, v in symbols.bindings(call).items()}

        return collect(
            b,
            "outgoing",
            type,
            self.bounds(op.link),
            lambda j: b.var("msg", type, self.at(value, binder, j)),
            lambda j: pre(b, callee, arguments(j)),
            lambda j, item: lasting_post(b, symbols, callee, arguments(j), item),
        )[1]

    def gather(self, op: ep.GatherOp) -> None:
        b, link, binder = self.b, op.link, op.destination.block.args[0]
        place, type, (lo, hi) = pvl.yielded(op.destination), link.message_type, self.bounds(link)
        _, received = collect(
            b,
            "incoming",
            type,
            (lo, hi),
            lambda j: b.var("msg", type, self.transfer(link, j, None).results[0]),
            None,
            lambda j, item: channel_invariant(b, link, item, self.keyed(link, j)),
        )

        def content(j: SSAValue) -> None:
            where, message = (
                partial(self.at, place, binder, lambda: j),
                partial(received, lambda: j),
            )
            b.formula(pvl.ContextOp, lambda: b.perm(where()))
            b.formula(pvl.EnsuresOp, lambda: b.eq(b.read(where()), message()))
            b.body(lambda: b.write(where(), message()))

        def store() -> None:
            self.hoist(place, binder)
            b.par(name_of(binder), lo, hi, content)

        b.if_(b.lt(lo(), hi()), store)

    def hoist(self, value: SSAValue, binder: SSAValue) -> None:
        """Put in variables the parts that read the heap. None of them depends on the binder."""
        op = expression_of(value)
        if op is None or not self.symbols.reads_heap(value):
            return
        if isinstance(value.type, pvl.DataType) and not depends_on(value, binder):
            variable = self.b.var("target", value.type, self.value(value))
            self.substitution[value] = partial(self.b.read, variable)
        else:
            for part in inputs(op):
                self.hoist(part, binder)

    def find_sender(self, op: ep.FindSenderOp) -> None:
        b, link = self.b, op.link
        index = link.receiver.index
        assert index is not None
        found = b.var(name_of(op.result), pvl.INT, b.integer(-1))

        def step(j: Thunk) -> None:
            sends_here = b.eq(self.at(index, link.binder, j), self.value(op.receiver))
            b.if_(sends_here, lambda: b.write(found, j()))

        count(b, *self.bounds(link), lambda _: None, step)
        self.substitution[op.result] = partial(b.read, found)
