"""Lowers `ep.send_to` and `ep.receive_from` to calls on a mesh."""

from collections.abc import Sequence
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.ir.builder import Copier, Substitution, Thunk, extended
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, expression_of, inputs
from choreo_passes.contracts import pre
from choreo_passes.ep_to_pvl.loops import count
from choreo_passes.ep_to_pvl.meshes import MeshClass, address
from choreo_passes.points import Point, Points


def hoist(copier: Copier, symbols: Symbols, value: SSAValue, *binders: SSAValue) -> None:
    """Put in variables the parts of a place that read the heap, and do not use the binders."""
    op = expression_of(value)
    if op is None or not symbols.reads_heap(value):
        return
    if isinstance(value.type, pvl.DataType) and not depends_on(value, *binders):
        variable = copier.b.var("target", value.type, copier.value(value))
        copier.substitution[value] = partial(copier.b.read, variable)
    else:
        for part in inputs(op):
            hoist(copier, symbols, part, *binders)


class Exchange:
    def __init__(
        self,
        copier: Copier,
        symbols: Symbols,
        op: ep.ExchangeOp,
        kind: MeshClass,
        own: Sequence[SSAValue],
    ) -> None:
        self.b, self.copier, self.symbols = copier.b, copier, symbols
        self.op, self.kind = op, kind
        self.own = [partial(copier.value, index) for index in own]
        self.points = Points(self.b, op.ranges, copier.substitution)

    def ends(self, point: Point) -> list[Sequence[Thunk]]:
        """The indices of the sender, and those of the receiver."""
        peer = self.points.all_at(point, self.op.peer.indices)
        return [self.own, peer] if isinstance(self.op, ep.SendToOp) else [peer, self.own]

    def call(self, method: pvl.CallableOp, point: Point, *message: Thunk) -> pvl.InvocationOp:
        b, (sender, receiver) = self.b, self.ends(point)
        mesh, where = self.copier.value(self.op.channel), address(b, [*sender, *receiver])
        return b.invoke(method, [mesh, where, *(value() for value in message)])

    def invariant(self, message: Thunk, point: Point) -> SSAValue:
        b, invariant = self.b, self.op.invariant
        if invariant is None:
            return b.boolean(True)

        def endpoint(sort: SSAValue, indices: Sequence[Thunk]) -> SSAValue:
            return b.member(self.copier.value(sort), indices)

        ends = map(partial, [endpoint] * 2, self.op.mesh.operands, self.ends(point))
        placeholders: Substitution = dict(
            zip(invariant.body.block.args, [message, *ends], strict=True)
        )
        return b.copy(invariant.formula, extended(self.points.names(point), placeholders))

    def state(self, kind: type[pvl.FormulaOp], formula: Thunk) -> None:
        if self.op.invariant is not None:
            self.b.formula(kind, formula, blame="channel-invariant")

    # Sending

    def send(self) -> None:
        b, points, payload = self.b, self.points, self.op.payload
        if not self.op.bounds:
            self.send_one(())
        elif isinstance(call := payload.owner, pvl.CallOp | pvl.NewOp):
            points.par(partial(self.calling_thread, call))
        else:
            # All messages are fixed before the first one takes any permission away.
            label = b.label("before") if self.symbols.reads_heap(payload) else None

            def message(point: Point) -> SSAValue:
                value = partial(points.at, point, payload)
                return b.old(label, value) if label else value()

            def given(point: Point) -> SSAValue:
                return self.invariant(partial(message, point), point)

            def thread(point: Point) -> None:
                write = partial(self.call, self.kind.write, point, partial(message, point))
                b.body(partial(points.only_if_passing, point, write))

            self.state(pvl.ExhaleOp, partial(points.each, given))
            points.par(thread)

    def send_one(self, point: Point) -> None:
        b = self.b
        message: Thunk = partial(self.points.at, point, self.op.payload)
        if self.op.invariant is not None:
            message = partial(b.read, b.var("msg", self.op.mesh.message_type, message()))
        self.state(pvl.ExhaleOp, partial(self.invariant, message, point))
        self.call(self.kind.write, point, message)

    def calling_thread(self, call: pvl.InvocationOp, point: Point) -> None:
        b, points = self.b, self.points
        arguments = {
            f: partial(points.at, point, v) for f, v in self.symbols.bindings(call).items()
        }
        needed = partial(pre, b, self.symbols.callee(call), arguments)
        points.clause(pvl.RequiresOp, point, needed, blame="precondition")
        b.body(partial(points.only_if_passing, point, partial(self.send_one, point)))

    # Receiving

    def receive(self) -> None:
        if not self.op.bounds:
            self.receive_one(())
        elif self.op.ranges.used_in(self.op.payload):
            self.b.if_(self.points.are_filled(), self.receive_all)
        else:
            self.receive_if_found()

    def incoming(self, point: Point) -> SSAValue:
        return self.call(self.kind.read, point).results[0]

    def receive_one(self, point: Point) -> None:
        b = self.b
        message = partial(b.read, b.var("msg", self.op.mesh.message_type, self.incoming(point)))
        self.state(pvl.InhaleOp, partial(self.invariant, message, point))
        b.write(self.points.at(point, self.op.payload), message())

    def receive_all(self) -> None:
        """The invariants come before any write, so a sequence foretells the messages."""
        b, points, type = self.b, self.points, self.op.mesh.message_type
        binders = self.op.ranges.binders
        foretold = points.table("messages", type, binders) if self.op.invariant else None

        def gained(point: Point) -> SSAValue:
            assert foretold is not None
            return self.invariant(partial(foretold, point), point)

        def is_stored(place: Thunk, point: Point) -> SSAValue:
            assert foretold is not None
            return b.eq(b.read(place()), foretold(point))

        def thread(point: Point) -> None:
            place = partial(points.at, point, self.op.payload)
            points.clause(pvl.ContextOp, point, lambda: b.perm(place()), blame="write")
            if foretold:
                points.clause(pvl.EnsuresOp, point, partial(is_stored, place, point))
            b.body(partial(points.only_if_passing, point, partial(store, place, point)))

        def store(place: Thunk, point: Point) -> None:
            b.write(place(), self.incoming(point))
            if foretold:
                b.formula(pvl.AssumeOp, partial(is_stored, place, point))

        self.state(pvl.InhaleOp, partial(points.each, gained))
        hoist(self.copier, self.symbols, self.op.payload, *binders)
        points.par(thread)

    def receive_if_found(self) -> None:
        """All messages have one place, so there must be at most one. Search for it."""
        b, points = self.b, self.points
        points.assert_injective([], self.op.ranges.binders)
        found = b.var("found", pvl.BOOL, b.boolean(False))
        variables = [b.var(name, pvl.INT, b.integer(0)) for name, _ in points.titles]
        source = [partial(b.read, variable) for variable in variables]

        def is_right() -> SSAValue:
            return b.implies(b.read(found), partial(points.contains, source))

        def keep(point: Sequence[Thunk]) -> None:
            b.write(found, b.boolean(True))
            for variable, index in zip(variables, point, strict=True):
                b.write(variable, index())

        def search(*chosen: Thunk) -> None:
            if len(chosen) == len(variables):
                points.only_if_passing(chosen, partial(keep, chosen))
                return
            lo, hi = points.bounds(len(chosen))
            invariants = partial(b.formula, pvl.LoopInvariantOp, is_right)
            count(b, lo, hi, lambda _: invariants(), partial(search, *chosen))

        search()
        b.if_(b.read(found), partial(self.receive_one, source))
