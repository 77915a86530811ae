"""The threads of a lowered system, and the method that builds and starts everything."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended
from choreo_dialect.ir.families import extents, for_all_below
from choreo_dialect.ir.trees import conjuncts
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import pre
from choreo_passes.endpoints import clamped, declare_entry, stands_for, table_of
from choreo_passes.ep_to_pvl.channels import Channels
from choreo_passes.ep_to_pvl.knowledge import Knowledge, Record
from choreo_passes.ep_to_pvl.loops import collect, lasting_post
from choreo_passes.ep_to_pvl.programs import CheckLowering, Program
from choreo_passes.points import Index

Names = dict[SSAValue, SSAValue | Thunk]


class Thread(NamedTuple):
    op: pvl.ClassOp
    constructor: pvl.CallableOp


def thread_class(program: Program) -> Thread:
    """A thread that calls an endpoint's method or, in a `par` block, that of each member."""
    op, symbols, b = program.op, program.knowledge.symbols, Builder(program.op.location)
    kept = {value: program.channels.type_of(value) for value in program.values}
    record = Record(b, symbols, f"{program.method.source_name}_Thread", dict(kept))
    constructor = record.constructor(lambda this: b.value(pvl.IdleOp, pvl.RESOURCE, [this]), id)
    run = record.member(pvl.RunOp, "run")
    stands_for(run, "run")
    names = record.reads(b, lambda: run.block.args[0])

    def needs(*index: Index) -> SSAValue:
        return pre(b, op, {**names, **dict(zip(op.block.args, index, strict=True))})

    def gives(*index: Index) -> SSAValue:
        """Only the choreography's own postcondition needs this, and `join` forgets the past."""
        clauses = op.postconditions if program.knowledge.has_postcondition else []
        known = {**names, **dict(zip(op.block.args, index, strict=True))}
        claims = [part for clause in clauses for part in conjuncts(clause.formula)]
        return b.all([partial(b.copy, c, known) for c in claims if not symbols.has_old(c)])

    def call(*index: SSAValue) -> None:
        b.invoke(program.method, [*index, *(b.copy(value, names) for value in program.values)])

    def member(*indices: SSAValue) -> None:
        b.formula(pvl.RequiresOp, partial(needs, *indices))
        b.formula(pvl.EnsuresOp, partial(gives, *indices))
        b.body(partial(call, *indices))

    ends = extents(b, op.sort, names)

    def everyone() -> None:
        bounds = [bound for end in ends for bound in (b.integer(0), end())]
        b.op(pvl.ParOp, bounds, [b.region(member, *[(name_of(i), pvl.INT) for i in op.own])])

    def of_each(claim: Callable[..., SSAValue]) -> SSAValue:
        return for_all_below(b, ends, lambda indices: claim(*indices))

    with b.into(run.block):
        program.assumptions(b, names)
        if op.preconditions:
            b.formula(pvl.RequiresOp, partial(of_each, needs), blame="run-precondition")
        if op.postconditions and program.knowledge.has_postcondition:
            b.formula(pvl.EnsuresOp, partial(of_each, gives))
        b.body(everyone if op.own else call)
    symbols.index(record.op)
    return Thread(record.op, constructor)


def entry_method(
    channels: Channels, programs: Sequence[Program], threads: Sequence[Thread]
) -> pvl.MethodOp:
    knowledge = channels.knowledge
    system, b = knowledge.system, Builder(knowledge.system.location)
    method = declare_entry(b, knowledge.symbols, system)
    names: Names = dict(zip(system.parameters, method.block.args, strict=True))

    def body() -> None:
        for sort in system.sorts:
            with b.at(sort.location), b.replacing(sort):
                names[sort.value] = partial(b.read, _make_sort(b, knowledge, sort, names))
        lowering = CheckLowering(b, names)
        for check in system.checks:
            lowering.statement(check)
        for mesh in system.meshes:
            with b.at(mesh.location), b.replacing(mesh):
                made = b.apply(channels.meshes[mesh.message_type].constructor)
                names[mesh.result] = partial(b.read, b.var(name_of(mesh.result), made.type, made))
        for channel in system.channels:
            with b.at(channel.location), b.replacing(channel):
                names[channel.result] = partial(b.read, _make_channel(b, channels, channel, names))
        started: list[SSAValue] = []
        for program, thread in zip(programs, threads, strict=True):
            b.location = program.op.location
            made = b.apply(thread.constructor, *(b.copy(value, names) for value in program.values))
            started.append(b.var(f"{program.op.declaration.source_name}_thread", made.type, made))
        for kind in (pvl.ForkOp, pvl.JoinOp):
            for variable in started:
                b.op(kind, [b.read(variable)])

    with b.into(method.block):
        for clause in system.clauses:
            kind = pvl.ContextOp if isinstance(clause, pvl.ContextEverywhereOp) else None
            Copier(b, names).operation(clause, kind)
        b.body(body)
    return method


def _make_sort(b: Builder, knowledge: Knowledge, sort: sorts.SortOp, names: Names) -> SSAValue:
    symbols, identity = knowledge.symbols, partial(knowledge.identities.identity, b, sort)
    constructor, type = symbols.callee(sort.new), sort.new.result.type

    sizes = [partial(b.copy, size, names) for size in sort.sizes]

    def at(indices: Sequence[Thunk]) -> Substitution:
        return extended(names, dict(zip(sort.creation.block.args, indices, strict=True)))

    def arguments(indices: Sequence[Thunk]) -> Substitution:
        return {f: partial(b.copy, v, at(indices)) for f, v in symbols.bindings(sort.new).items()}

    def needs(*chosen: Thunk) -> SSAValue:
        """What it takes to make the member, or the row, with these first indices."""

        def of_member(further: Sequence[Thunk]) -> SSAValue:
            return pre(b, constructor, arguments([*chosen, *further]))

        return for_all_below(b, sizes[len(chosen) :], of_member)

    def gives(chosen: Sequence[Thunk], last: Thunk, part: Thunk) -> SSAValue:
        def of_member(further: Sequence[Thunk]) -> SSAValue:
            indices, member = [*chosen, last, *further], lambda: b.member(part(), further)
            ensured = partial(lasting_post, b, symbols, constructor, arguments(indices), member)
            return b.all([partial(identity, member, indices), ensured])

        lengths = [partial(clamped, b, size, names) for size in sort.sizes[len(chosen) + 1 :]]
        return table_of(b, part, lengths, of_member)

    def make(*chosen: Thunk) -> SSAValue:
        """The variable that holds the member, or the row, with these first indices."""
        depth = len(chosen)
        name = sort.source_name if not depth else "member" if depth == len(sizes) else "row"
        if depth == len(sizes):
            variable = b.var(name, type, b.copy(sort.new.result, at(chosen)))
            # The object is new, so nothing has been said about its role or position yet.
            b.formula(pvl.AssumeOp, partial(identity, partial(b.read, variable), chosen))
            return variable
        item, bounds = (
            sorts.nested(type, len(sizes) - depth - 1),
            (partial(b.integer, 0), sizes[depth]),
        )
        steps = (partial(make, *chosen), partial(needs, *chosen), partial(gives, chosen))
        return collect(b, name, item, bounds, *steps)[0]

    return make()


def _make_channel(b: Builder, channels: Channels, op: ep.ChannelOp, names: Names) -> SSAValue:
    kind = channels[op]

    def at(j: Thunk | None) -> Substitution:
        return extended(names, {op.binder: j}) if j else names

    def make(name: str, j: Thunk | None) -> SSAValue:
        known = at(j)
        arguments = [b.copy(value, known) for value in kind.record.fields]
        return b.var(name, kind.record.type, b.apply(kind.constructor, *arguments))

    if not op.bounds:
        return make(name_of(op.result), None)
    bounds = (partial(b.integer, 0), lambda: b.size(b.copy(op.ranged_side.sort, names)))
    return collect(
        b,
        name_of(op.result),
        kind.record.type,
        bounds,
        partial(make, "channel"),
        None,
        lambda j, channel: channels.is_open(b, op, channel, at(j)),
    )[0]
