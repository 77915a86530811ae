"""
A mesh as a PVL class: one list of messages under a lock, each with the indices of its two ends.
It carries only data. Each end states the channel invariant itself, with its own pure values.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from xdsl.dialects.builtin import UnitAttr
from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.endpoints import stands_for
from choreo_passes.ep_to_pvl.knowledge import Record

ADDRESS = pvl.SeqType(pvl.INT)


def address(b: Builder, indices: Sequence[Thunk]) -> SSAValue:
    return b.put(pvl.CollectionOp([index() for index in indices], ADDRESS)).result


class MeshClass:
    def __init__(self, b: Builder, symbols: Symbols, message: pvl.DataType) -> None:
        self.b = b
        self.message = message
        self.record = Record(b, symbols, "Mesh", {})
        self.addresses = self.record.field("addresses", pvl.SeqType(ADDRESS))
        self.messages = self.record.field("messages", pvl.SeqType(message))
        self.state = self._state()
        with b.into(self.record.op.content.block):
            b.formula(pvl.LockInvariantOp, partial(b.apply, self.state), ("this", self.record.type))
        self.constructor = self.record.constructor(self._committed, self._commit)
        self.write = self._write()
        self.read = self._read()
        symbols.index(self.record.op)

    def _committed(self, this: SSAValue) -> SSAValue:
        return self.b.put(pvl.CommittedOp(this)).result

    def _list(self, this: SSAValue, field: pvl.FieldOp) -> SSAValue:
        return self.b.read(self.b.field(this, field))

    def _commit(self, this: SSAValue) -> None:
        for field in (self.addresses, self.messages):
            self.b.write(self.b.field(this, field), self.b.value(pvl.CollectionOp, field.type))
        self.b.put(pvl.CommitOp(this))

    def _state(self) -> pvl.CallableOp:
        b, op = self.b, self.record.member(pvl.PredicateOp, "state", inline=UnitAttr())
        this, fields = op.block.args[0], (self.addresses, self.messages)

        def match() -> SSAValue:
            return b.eq(*[b.size(self._list(this, field)) for field in fields])

        parts: list[Thunk] = [lambda f=field: b.perm(b.field(this, f)) for field in fields]
        with b.into(op.block):
            b.formula(pvl.DefinitionOp, partial(b.all, [*parts, match]))
        return op

    def _transfer(
        self, name: str, *binders: tuple[str, pvl.DataType], **result: pvl.DataType
    ) -> pvl.CallableOp:
        op = self.record.member(pvl.MethodOp, name, [("address", ADDRESS), *binders], **result)
        stands_for(op, "the channel")
        with self.b.into(op.block):
            self.b.formula(pvl.RequiresOp, partial(self._committed, op.block.args[0]))
        return op

    def _write(self) -> pvl.CallableOp:
        b, op = self.b, self._transfer("writeValue", ("msg", self.message))
        this, *entry = op.block.args

        def body() -> None:
            b.put(pvl.LockOp(this))
            for field, value in zip((self.addresses, self.messages), entry, strict=True):
                place, earlier = b.field(this, field), self._list(this, field)
                b.write(place, b.add(earlier, b.value(pvl.CollectionOp, field.type, [value])))
            b.put(pvl.UnlockOp(this))

        with b.into(op.block):
            b.body(body)
        return op

    def _read(self) -> pvl.CallableOp:
        b, op = self.b, self._transfer("readValue", result_type=self.message)
        this, wanted = op.block.args

        def body() -> None:
            b.put(pvl.LockOp(this))
            j = partial(b.read, self._find(this, wanted))
            message = b.var("msg", self.message, b.index(self._list(this, self.messages), j()))
            for field in (self.addresses, self.messages):
                place, before = (
                    b.field(this, field),
                    b.binary(pvl.TakeOp, self._list(this, field), j()),
                )
                after = b.binary(pvl.DropOp, self._list(this, field), b.add(j(), b.integer(1)))
                b.write(place, b.add(before, after))
            b.put(pvl.UnlockOp(this))
            b.put(pvl.ReturnOp(b.read(message)))

        with b.into(op.block):
            b.body(body)
        return op

    def _find(self, this: SSAValue, wanted: SSAValue) -> SSAValue:
        """
        Search for the oldest message with this address, letting go of the lock after each miss.
        `notify` wakes only one of the endpoints that would wait, so nobody waits.
        """
        b = self.b
        variable = b.var("j", pvl.INT, b.integer(0))
        j, addresses = partial(b.read, variable), partial(self._list, this, self.addresses)

        def invariant() -> SSAValue:
            held = b.put(pvl.HeldOp(this)).result
            locked = b.and_(held, partial(b.apply, self.state, this))
            return b.and_(locked, lambda: b.le(b.integer(0), j()))

        def is_at_end() -> SSAValue:
            return b.le(b.size(addresses()), j())

        def start_again() -> None:
            b.put(pvl.UnlockOp(this))
            b.put(pvl.LockOp(this))
            b.write(variable, b.integer(0))

        b.while_(
            partial(b.formula, pvl.LoopInvariantOp, invariant),
            partial(b.any, [is_at_end, lambda: b.ne(b.index(addresses(), j()), wanted)]),
            lambda: b.if_(is_at_end(), start_again, partial(_increment, b, variable)),
        )
        return variable


def _increment(b: Builder, variable: SSAValue) -> None:
    b.write(variable, b.add(b.read(variable), b.integer(1)))
