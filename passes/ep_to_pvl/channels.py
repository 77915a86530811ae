"""
Channels as PVL classes: a buffer of one message under a lock, whose invariant holds the
channel's. One slot is enough, since a sender only waits for an earlier step to finish.
"""

from __future__ import annotations

from functools import partial

from xdsl.dialects.builtin import UnitAttr
from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Substitution, Thunk, extended, int_attr
from choreo_dialect.ir.trees import free_binders
from choreo_passes.contracts import channel_invariant, endpoint_of
from choreo_passes.endpoints import stands_for
from choreo_passes.ep_to_pvl.knowledge import Knowledge, Record
from choreo_passes.ep_to_pvl.meshes import MeshClass


class Channels:
    """The channel table. Channels with no invariant share a class if their types agree."""

    def __init__(self, knowledge: Knowledge) -> None:
        self.knowledge = knowledge
        self._shared: dict[object, ChannelClass] = {}
        self._class: dict[ep.ChannelOp, ChannelClass] = {}
        for op in knowledge.system.channels:
            ends = [sorts.member_type(side.sort) for side in (op.sender, op.receiver)]
            key = op if op.invariant is not None else (op.message_type, *ends)
            if key not in self._shared:
                self._shared[key] = ChannelClass(op, knowledge)
            self._class[op] = self._shared[key]
        self.meshes: dict[pvl.DataType, MeshClass] = {}
        """The class of the meshes for each type of message."""
        for mesh in knowledge.system.meshes:
            if (type := mesh.message_type) not in self.meshes:
                self.meshes[type] = MeshClass(Builder(mesh.location), knowledge.symbols, type)

    def __getitem__(self, op: ep.ChannelOp) -> ChannelClass:
        return self._class[op]

    def classes(self) -> list[pvl.ClassOp]:
        return [kind.record.op for kind in (*self._shared.values(), *self.meshes.values())]

    def type_of(self, value: SSAValue) -> pvl.DataType:
        """The PVL type of a parameter, an endpoint or a channel."""
        op, type = value.owner, value.type
        if isinstance(op, ep.ChannelOp):
            return pvl.SeqType(self[op].record.type) if op.bounds else self[op].record.type
        if isinstance(op, ep.MeshOp):
            return self.meshes[op.message_type].record.type
        assert isinstance(type, pvl.DataType)
        return type

    def is_open(
        self, b: Builder, op: ep.ChannelOp, channel: Thunk, names: Substitution
    ) -> SSAValue:
        """One channel object is ready for use, and is about these values."""
        facts: list[Thunk] = [
            lambda: b.non_null(channel()),
            lambda: b.value(pvl.CommittedOp, pvl.BOOL, [channel()]),
        ]
        return b.all([*facts, *self[op].record.holds(b, channel, names)])

    def facts(self, b: Builder, op: ep.ChannelOp | ep.MeshOp, names: Substitution) -> SSAValue:
        table = partial(b.copy, op.result, names)
        if isinstance(op, ep.MeshOp):
            return b.and_(b.non_null(table()), lambda: b.put(pvl.CommittedOp(table())).result)
        if not op.bounds:
            return self.is_open(b, op, table, names)

        def entry(j: SSAValue) -> SSAValue:
            return self.is_open(b, op, lambda: b.index(table(), j), extended(names, {op.binder: j}))

        return b.and_(
            b.eq(b.size(table()), b.size(b.copy(op.ranged_side.sort, names))),
            lambda: b.forall("j", lambda: b.integer(0), lambda: b.size(table()), entry),
        )


class ChannelClass:
    def __init__(self, op: ep.ChannelOp, knowledge: Knowledge) -> None:
        self.op = op
        self.knowledge = knowledge
        self.b = b = Builder(op.location)
        self.captured: list[SSAValue] = []
        if op.invariant is not None:
            self.captured = knowledge.shared([*free_binders(op.invariant.formula), *ends_of(op)])
        kept = {value: value.type for value in (*self.captured, *self.keys())}
        self.record = Record(b, knowledge.symbols, "Channel", kept)
        self.slot = self.record.field("slot", op.message_type)
        self.full = self.record.field("full", pvl.BOOL)
        self.state = self._state()
        with b.into(self.record.op.content.block):
            b.formula(pvl.LockInvariantOp, partial(b.apply, self.state), ("this", self.record.type))
        self.constructor = self.record.constructor(self._committed, self._commit)
        self.write = self._write()
        self.read = self._read()
        knowledge.symbols.index(self.record.op)

    def keys(self) -> list[SSAValue]:
        return list(self.op.content.block.args) if self.op.invariant is not None else []

    def _committed(self, this: SSAValue) -> SSAValue:
        return self.b.value(pvl.CommittedOp, pvl.BOOL, [this])

    def _commit(self, this: SSAValue) -> None:
        self.b.write(self.b.field(this, self.full), self.b.boolean(False))
        self.b.op(pvl.CommitOp, [this])

    def _well_defined(self, names: Substitution) -> list[Thunk]:
        """What the invariant needs in order to make sense: its endpoints exist."""
        b, op = self.b, self.op
        if op.invariant is None:
            return []
        facts = self.knowledge.facts(b, self.captured, names)
        if op.bounds:
            lo, key, hi = (
                partial(b.copy, v, names) for v in (op.bounds[0], op.binder, op.bounds[1])
            )
            facts.append(lambda: b.between(lo, key, hi))
        for side in (op.sender, op.receiver):
            if side.index is not None:
                index, family = (partial(b.copy, v, names) for v in (side.index, side.sort))
                facts.append(partial(b.in_bounds, index, family))
        return facts

    def _state(self) -> pvl.CallableOp:
        b, op = self.b, self.record.member(pvl.PredicateOp, "state", inline=UnitAttr())
        this = op.block.args[0]
        names = self.record.reads(b, lambda: this)

        def carried() -> SSAValue:
            message = partial(
                channel_invariant, b, self.op, lambda: b.read(b.field(this, self.slot))
            )
            return b.all([*self._well_defined(names), partial(message, names)])

        parts: list[Thunk] = [lambda f=f: b.perm(b.field(this, f)) for f in (self.slot, self.full)]
        if self.op.invariant is not None:
            parts.append(lambda: b.implies(b.read(b.field(this, self.full)), carried))
        with b.into(op.block):
            b.formula(pvl.DefinitionOp, lambda: b.all(parts))
        return op

    def _transfer(
        self, name: str, *binders: tuple[str, pvl.DataType], **result: pvl.DataType
    ) -> pvl.CallableOp:
        """The signature and precondition that `writeValue` and `readValue` share."""
        b, link = self.b, self.op
        sides = {"sender": link.sender, "receiver": link.receiver}
        ghosts = [(word, sorts.member_type(side.sort)) for word, side in sides.items()]
        op = self.record.member(
            pvl.MethodOp, name, [*binders, *ghosts], given_count=int_attr(2), **result
        )
        stands_for(op, "the channel")
        this = op.block.args[0]
        names = self.record.reads(b, lambda: this)
        with b.into(op.block):
            b.formula(pvl.RequiresOp, lambda: self._committed(this))
            b.formula(
                pvl.RequiresOp, lambda: b.all(self._well_defined(names)), blame="out-of-bounds"
            )
            for ghost, side in zip(op.given, sides.values(), strict=True):
                if link.invariant is not None:
                    b.formula(pvl.RequiresOp, lambda: b.eq(ghost, endpoint_of(b, side, names)))
        return op

    def _invariant(self, op: pvl.CallableOp, message: SSAValue) -> SSAValue:
        b, invariant = self.b, self.op.invariant
        if invariant is None:
            return b.boolean(True)
        placeholders = zip(invariant.body.block.args, [message, *op.given], strict=True)
        names = self.record.reads(b, lambda: op.block.args[0])
        return b.copy(invariant.formula, {**names, **dict(placeholders)})

    def _await(self, this: SSAValue, full: bool) -> None:
        """Take the lock, and wait until the slot is full, or empty."""
        b = self.b

        def invariant() -> SSAValue:
            held = b.value(pvl.HeldOp, pvl.RESOURCE, [this])
            return b.and_(held, lambda: b.apply(self.state, this))

        def not_yet() -> SSAValue:
            is_full = b.read(b.field(this, self.full))
            return b.not_(is_full) if full else is_full

        b.op(pvl.LockOp, [this])
        b.while_(
            lambda: b.formula(pvl.LoopInvariantOp, invariant),
            not_yet,
            lambda: b.op(pvl.WaitOp, [this]),
        )

    def _release(self, this: SSAValue, full: bool) -> None:
        self.b.write(self.b.field(this, self.full), self.b.boolean(full))
        self.b.op(pvl.NotifyOp, [this])
        self.b.op(pvl.UnlockOp, [this])

    def _write(self) -> pvl.CallableOp:
        b, op = self.b, self._transfer("writeValue", ("msg", self.op.message_type))
        this, message = op.block.args[:2]

        def body() -> None:
            self._await(this, full=False)
            b.write(b.field(this, self.slot), message)
            self._release(this, full=True)

        with b.into(op.block):
            b.formula(
                pvl.RequiresOp, lambda: self._invariant(op, message), blame="channel-invariant"
            )
            b.body(body)
        return op

    def _read(self) -> pvl.CallableOp:
        b, type = self.b, self.op.message_type
        op = self._transfer("readValue", result_type=type)
        this = op.block.args[0]

        def body() -> None:
            self._await(this, full=True)
            message = b.var("msg", type, b.read(b.field(this, self.slot)))
            self._release(this, full=False)
            b.op(pvl.ReturnOp, [b.read(message)])

        with b.into(op.block):
            b.formula(pvl.EnsuresOp, partial(self._invariant, op), ("result", type))
            b.body(body)
        return op


def ends_of(op: ep.ChannelOp) -> list[SSAValue]:
    """The values that it takes to say who is at the ends of a channel."""
    values = [*op.bounds, *op.sender.operands, *op.receiver.operands]
    return [binder for value in values for binder in free_binders(value)]
