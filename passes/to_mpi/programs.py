"""Lowers an endpoint program, or one of its recursive methods, to a function."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from xdsl.dialects import func
from xdsl.dialects.builtin import FunctionType, i64
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.routines import title_of
from choreo_dialect.sorts.ranges import Ranges
from choreo_passes.to_mpi.layout import Layout
from choreo_passes.to_mpi.transport import POINTER, RECEIVE, SEND
from choreo_passes.to_std.statements import RETURNED, may_return
from choreo_passes.to_std.types import Cells, lowered, type_code
from choreo_passes.to_std.unit import Unit

Link = ep.ChannelOp | ep.MeshOp
Points = Callable[[], AbstractContextManager[None]]
"""Makes a loop over the messages of one statement."""
_HEAD_WORDS = 2


class Programs:
    """The functions of one system."""

    def __init__(self, unit: Unit, system: ep.SystemOp) -> None:
        self.unit = unit
        self.system = system
        self.tags = {op: tag for tag, op in enumerate([*system.channels, *system.meshes])}
        self.functions: dict[ep.Routine, func.FuncOp] = {}

    def function(self, op: ep.Routine) -> func.FuncOp:
        if op not in self.functions:
            Program(self, op).define_routine(op)
        return self.functions[op]


class Program(Layout):
    def __init__(self, programs: Programs, op: ep.Routine) -> None:
        super().__init__(programs.unit, programs.system, op)
        self.programs = programs
        self.put_off: dict[SSAValue, ep.FindSenderOp] = {}

    def define_routine(self, op: ep.Routine) -> None:
        system, shared, own = self.system, self.system.parameters, op.own
        name = f"{system.source_name}.{op.declaration.source_name}"
        if isinstance(op, ep.MethodOp):
            name, own = f"{name}.{title_of(op)}", op.parameters
        types = [lowered(value.type, system) for value in shared]
        types += [i64 for sort in system.sorts for _ in sort.sizes]
        types += [lowered(value.type, op) for value in own]
        type = FunctionType.from_lists(types, [])
        self.programs.functions[op] = self.begin(self.unit.fresh(name), type)

        arguments = iter(self.block.args)
        self.bind(shared, list(islice(arguments, len(shared))))
        self.extents = {s.value: list(islice(arguments, len(s.sizes))) for s in system.sorts}
        self.bind(own, list(arguments))
        self.sort, self.own = op.sort, [self.binders[index] for index in op.own]
        if may_return(op):
            self.variables[RETURNED] = self.boolean(False)
        with self.counting_depth(isinstance(op, ep.MethodOp)):
            self.statements(op.body)
        self.put(func.ReturnOp())

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [
            (ep.SendOp, self.send),
            (ep.ReceiveOp, self.receive),
            (ep.ScatterOp, self.scatter),
            (ep.GatherOp, self.gather),
            (ep.SendToOp, self.send_to),
            (ep.ReceiveFromOp, self.receive_from),
            (ep.FindSenderOp, self.find_sender),
            (ep.CallOp, self.call_method),
            *super().statement_rules(),
        ]

    def allocates(self, op: Operation) -> bool:
        if isinstance(op, ep.ReceiveOp | ep.GatherOp | ep.ReceiveFromOp):
            return isinstance(_link(op).message_type, Cells) or bool(self.unit.shared_arrays)
        return super().allocates(op)

    def call_method(self, op: ep.CallOp) -> None:
        assert isinstance(callee := self.symbols.callee(op), ep.MethodOp)
        pairs = zip(op.arguments, callee.parameters, strict=True)
        arguments = [self.value(value, parameter.type) for value, parameter in pairs]
        self.call(self.programs.function(callee), [*self.context, *arguments])

    # One message

    def peer(self, side: sorts.SideOp) -> SSAValue:
        return self.rank_of(side.sort, list(map(self.real, side.indices)))

    def word_of(self, link: Link, message: SSAValue) -> SSAValue:
        return self.to_word(self.real(message, link.message_type), link.message_type)

    def put_message(self, link: Link, peer: SSAValue, word: SSAValue) -> None:
        """The head is one transfer. Cells, and writes to shared arrays, need a body as well."""
        type, tag = link.message_type, self.integer(self.programs.tags[link])

        def transfer(buffer: SSAValue, words: SSAValue) -> None:
            self.put(func.CallOp(SEND, [buffer, words, peer, tag], []))

        site = self.site("limit", "this message of {} words is too large")
        words = self.ask("pack", site, type_code(type, link), word, peer, tag)
        transfer(self.ask("head", words, word, gives=POINTER), self.integer(_HEAD_WORDS))
        with self.when(self.compare(words, "ne", 0)):
            transfer(self.ask("body", gives=POINTER), words)

    def take_message(self, link: Link, peer: SSAValue) -> SSAValue:
        """The message, as a word."""
        site = self.site("deadlock", "deadlock: this message is waited for, and is never sent")
        route = [peer, self.integer(self.programs.tags[link]), self.integer(site)]
        words = self.result(func.CallOp(RECEIVE, [self.integer(_HEAD_WORDS), *route], [i64]))
        with self.when(self.compare(words, "ne", 0)):
            self.put(func.CallOp(RECEIVE, [words, *route], [i64]))
        return self.ask("unpack", type_code(link.message_type, link), words, peer)

    def receive_one(self, link: Link, peer: SSAValue, place: SSAValue) -> None:
        message = self.from_word(self.take_message(link, peer), link.message_type)
        self.ghosts.require_real(self.source, place)
        self.assign(self.place(place), message)

    def use_key(self, op: ep.TransferOp) -> None:
        for key in op.key:
            self.binders[op.link.binder] = self.real(key)

    def send(self, op: ep.SendOp) -> None:
        self.use_key(op)
        peer = self.peer(op.link.receiver)
        self.put_message(op.link, peer, self.word_of(op.link, pvl.yielded(op.message)))

    def receive(self, op: ep.ReceiveOp) -> None:
        self.use_key(op)
        self.receive_one(op.link, self.peer(op.link.sender), pvl.yielded(op.destination))

    # A message for each point of some ranges

    @contextmanager
    def each_point(self, ranges: Ranges) -> Generator[None]:
        with ExitStack() as nest:
            for binder, (lo, hi) in zip(ranges.binders, ranges.bounds, strict=True):
                self.binders[binder] = nest.enter_context(self.each(self.real(lo), self.real(hi)))
            if ranges.filter is not None:
                point = [self.binders[binder] for binder in ranges.binders]
                self.binders.update(zip(ranges.filter.block.args, point, strict=True))
                nest.enter_context(self.when(self.real(pvl.yielded(ranges.filter))))
            yield

    def send_all(self, link: Link, points: Points, peer: sorts.SideOp, message: SSAValue) -> None:
        """A later message may still write to what an earlier one hands over, so all come first."""
        with points():
            self.tell("enqueue", self.word_of(link, message))
        with points():
            self.put_message(link, self.peer(peer), self.ask("dequeue"))

    def receive_all(self, link: Link, points: Points, peer: sorts.SideOp, place: SSAValue) -> None:
        """A place may depend on what any message hands over, but not on what one writes."""
        self.ghosts.require_real(self.source, place)
        with points():
            self.tell("enqueue", self.take_message(link, self.peer(peer)))
        with points():
            self.check_place(cell := self.place(place), to_write=True)
            code = type_code(link.message_type, link)
            self.tell("hold", code, self.address(cell.cells), cell.slot, self.ask("dequeue"))
        message = "two senders for one location; the map is not injective"
        self.tell("store_held", self.site("not-injective", message))

    @contextmanager
    def each_key(self, link: ep.ChannelOp, key: SSAValue) -> Generator[None]:
        with self.each_point(link.ranges):
            self.binders[key] = self.binders[link.binder]
            yield

    def scatter(self, op: ep.ScatterOp) -> None:
        points = partial(self.each_key, op.link, op.message.block.args[0])
        self.send_all(op.link, points, op.link.receiver, pvl.yielded(op.message))

    def gather(self, op: ep.GatherOp) -> None:
        points = partial(self.each_key, op.link, op.destination.block.args[0])
        self.receive_all(op.link, points, op.link.sender, pvl.yielded(op.destination))

    def send_to(self, op: ep.SendToOp) -> None:
        if op.bounds:
            self.send_all(op.mesh, partial(self.each_point, op.ranges), op.peer, op.payload)
        else:
            self.put_message(op.mesh, self.peer(op.peer), self.word_of(op.mesh, op.payload))

    def receive_from(self, op: ep.ReceiveFromOp) -> None:
        if op.bounds:
            self.receive_all(op.mesh, partial(self.each_point, op.ranges), op.peer, op.payload)
        else:
            self.receive_one(op.mesh, self.peer(op.peer), op.payload)

    # The search for a sender

    def find_sender(self, op: ep.FindSenderOp) -> None:
        """The search is made where its result is used, so that it stays under those guards."""
        if self.binders.get(op.receiver) in self.own:
            self.put_off[op.result] = op
        else:
            self.binders[op.result] = self.search(op)

    def value(self, value: SSAValue, wanted: Attribute | None = None) -> SSAValue:
        if value in self.put_off:
            return self.search(self.put_off[value])
        return super().value(value, wanted)

    def search(self, op: ep.FindSenderOp) -> SSAValue:
        link, receiver = op.link, self.real(op.receiver)
        lo, hi = map(self.real, link.bounds)
        end, outer = self.least(hi, self.extents[link.sender.sort][0]), dict(self.binders)

        def sends_here(sender: SSAValue) -> SSAValue:
            self.binders[link.binder] = sender
            return self.compare(self.real(link.receiver.indices[0]), "eq", receiver)

        found = self.first(self.at_least_zero(lo), end, sends_here)
        self.binders = outer
        return self.pick(self.compare(found, "slt", end), found, -1)


def _link(op: ep.ChannelUseOp | ep.ExchangeOp) -> Link:
    return op.mesh if isinstance(op, ep.ExchangeOp) else op.link
