"""Lowers an endpoint's program to a method that takes all that it uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended, inherit
from choreo_dialect.ir.families import extents
from choreo_dialect.ir.trees import walk
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import channel_invariant, endpoint_of, pre
from choreo_passes.counted_loops import as_while
from choreo_passes.endpoints import stands_for
from choreo_passes.ep_to_pvl.channels import Channels, ends_of
from choreo_passes.ep_to_pvl.exchanges import Exchange, hoist
from choreo_passes.ep_to_pvl.loops import collect, count, lasting_post
from choreo_passes.members import box_exists


class Program:
    """A sort's program, and its part in each recursive method."""

    def __init__(self, op: ep.ProgramOp, channels: Channels) -> None:
        self.op = op
        self.channels = channels
        self.knowledge = channels.knowledge
        routines = [*(m for m in self.knowledge.methods if m.sort is op.sort), op]
        self.values = self.knowledge.shared(self._used(routines))
        """The parameters, endpoints and channels that each method takes, after its own."""
        self.methods = {routine: self._declare(routine) for routine in routines}
        self.method = self.methods[op]
        for routine, method in self.methods.items():
            self._fill(routine, method)

    def _used(self, routines: list[ep.Routine]) -> list[SSAValue]:
        inner = (op for routine in routines for op in walk(routine))
        used = dict.fromkeys(operand for op in inner for operand in op.operands)
        for value in list(used):
            if isinstance(mesh := value.owner, ep.MeshOp):
                used.update(dict.fromkeys(mesh.operands))
            if isinstance(link := value.owner, ep.ChannelOp):
                used.update(dict.fromkeys([*ends_of(link), *self.channels[link].captured]))
        return list(used)

    def assumptions(self, b: Builder, names: Substitution) -> None:
        """Require what is always true of the values that the program takes."""
        links = [v.owner for v in self.values if isinstance(v.owner, ep.ChannelOp | ep.MeshOp)]
        facts = self.knowledge.facts(b, self.values, names)
        for fact in (*facts, *(partial(self.channels.facts, b, link, names) for link in links)):
            b.formula(pvl.RequiresOp, fact)

    def _declare(self, op: ep.Routine) -> pvl.MethodOp:
        symbols, title = self.knowledge.symbols, op.declaration.source_name
        binders = [(name_of(argument), argument.type) for argument in op.block.args]
        binders += [(sorts.title_of(value), self.channels.type_of(value)) for value in self.values]
        name = op.source_name if isinstance(op, ep.MethodOp) else title
        symbol = symbols.fresh(f"{self.knowledge.system.source_name}_{name}")
        method = Builder(op.location).declare(pvl.MethodOp, symbol, binders)
        stands_for(method, f"the program of `{title}`")
        inherit(method, op)
        symbols.index(method)
        return method

    def _fill(self, op: ep.Routine, method: pvl.MethodOp) -> None:
        b = Builder(op.location)
        names = dict(zip([*op.block.args, *self.values], method.block.args, strict=True))
        with b.into(method.block):
            self.assumptions(b, names)
            for index, end in zip(op.own, extents(b, op.sort, names), strict=True):
                b.formula(
                    pvl.RequiresOp, partial(b.between, partial(b.integer, 0), names[index], end)
                )
            _Lowering(b, names, self, op.own).statements(op.block)


class CheckLowering(Copier):
    """Lowers the statements that a system may hold too."""

    def __init__(self, b: Builder, names: Substitution) -> None:
        super().__init__(b, names)
        self.rules: dict[type[Operation], Callable[[Any], None]] = {
            ep.InBoundsOp: self.in_bounds,
            ep.ForOp: partial(as_while, self),
        }

    def statement(self, op: Operation) -> None:
        if rule := self.rules.get(type(op)):
            with self.b.at(op.location), self.b.replacing(op):
                rule(op)
        else:
            super().statement(op)

    def in_bounds(self, op: ep.InBoundsOp) -> None:
        claim = self.b.region(partial(box_exists, self.b, op.sort, op.dimensions))
        self.b.formula(pvl.AssertOp, partial(self.value, pvl.yielded(claim)), blame="out-of-bounds")
        claim.erase()


class _Lowering(CheckLowering):
    def __init__(
        self, b: Builder, names: Substitution, program: Program, own: Sequence[SSAValue]
    ) -> None:
        super().__init__(b, names)
        self.program = program
        self.channels = program.channels
        self.own = own
        self.symbols = program.knowledge.symbols
        self.rules |= {
            ep.SendOp: self.send,
            ep.ReceiveOp: self.receive,
            ep.ScatterOp: self.scatter,
            ep.GatherOp: self.gather,
            ep.FindSenderOp: self.find_sender,
            ep.SendToOp: lambda op: self.exchange(op).send(),
            ep.ReceiveFromOp: lambda op: self.exchange(op).receive(),
            ep.CallOp: self.call,
        }

    def exchange(self, op: ep.ExchangeOp) -> Exchange:
        return Exchange(
            self, self.symbols, op, self.channels.meshes[op.mesh.message_type], self.own
        )

    def call(self, op: ep.CallOp) -> None:
        assert isinstance(callee := self.symbols.callee(op), ep.MethodOp)
        arguments = self.values([*op.arguments, *self.program.values])
        self.b.invoke(self.program.methods[callee], arguments)

    def keyed(self, link: ep.ChannelOp, key: Thunk | None) -> Substitution:
        return extended(self.substitution, {link.binder: key}) if key else self.substitution

    def transfer(self, link: ep.ChannelOp, key: Thunk | None, message: Thunk | None) -> Operation:
        """`channel[key].writeValue(message)` or `.readValue()`, given both ends."""
        b, kind = self.b, self.channels[link]
        channel = self.value(link.result)
        arguments = [b.index(channel, key()) if key else channel, *([message()] if message else [])]
        own = link.sender if message else link.receiver
        for side in (link.sender, link.receiver):
            if side is own and self.own:
                arguments.append(b.index(self.value(side.sort), self.value(self.own[0])))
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
            hoist(self, self.symbols, place, binder)
            b.par(name_of(binder), lo, hi, content)

        b.if_(b.lt(lo(), hi()), store)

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
