"""
Deals a choreography's statements and conjuncts out to the sorts that they concern, in one walk.

This is what the skip rules (EpAssignSkip, EpExprSkip, EpCommSkip for a bystander, EpChor) come
to: a statement that a sort would skip is never copied for it. So the work is linear in the size
of the output, however many endpoints there are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from xdsl.ir import Block, Operation, Region, SSAValue
from xdsl.traits import is_side_effect_free

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, Copier, blame_of, inherit, new_block
from choreo_dialect.ir.formulas import Part, acts, blocks_of, parts
from choreo_dialect.ir.trees import roots
from choreo_dialect.support.names import name_of, set_name
from choreo_passes.participants import involves_everyone, is_whole_family

Shares = defaultdict[SSAValue, list[Operation]]
"""For each sort, its part of a block."""


def distribute(op: chor.ChoreographyOp) -> tuple[ep.SystemOp, dict[Operation, ep.ChannelOp]]:
    """A system whose programs still hold `chor`, and the channel of each `communicate` in it."""
    distribution = _Distribution(op)
    return distribution.system(), distribution.channels


class _Distribution:
    def __init__(self, op: chor.ChoreographyOp) -> None:
        self.op = op
        self.b = Builder(op.location)
        self.copier = Copier(self.b)
        self.everyone = [sort.value for sort in op.sorts]
        self.channels: dict[Operation, ep.ChannelOp] = {}
        self.set_up: list[Operation] = []
        """What the system holds besides its programs."""
        self.copies = defaultdict[SSAValue, dict[SSAValue, SSAValue]](dict)
        """For each sort, its own copy of each label, or other result of a shared statement."""

    def system(self) -> ep.SystemOp:
        op, b, copier = self.op, self.b, self.copier
        block = copier.arguments(op.block)
        b.ops = self.set_up
        for clause in op.clauses:
            copier.statement(clause)
        for sort in op.sorts:
            kind = ep.FamilyOp if isinstance(sort, sorts.FamilyBase) else ep.EndpointOp
            copier.substitution[sort.value] = value = copier.operation(sort, kind).results[0]
            set_name(value, sort.source_name)
        contracts = self.formulas(op.run.clauses, self.everyone)
        bodies = self.block(op.run.body, None)
        b.ops, b.location = self.set_up, op.run.location
        for sort in op.sorts:
            content = new_block(*[(name_of(i), pvl.INT) for i in sort.creation.block.args])
            body = pvl.BodyOp.create(regions=[_region(bodies[sort.value])], location=b.location)
            content.add_ops([*contracts[sort.value], body])
            inherit(b.put(ep.ProgramOp(copier.value(sort.value), content)), op.run)
        block.add_ops(self.set_up)
        system = ep.SystemOp.create(
            properties=op.properties, regions=[Region(block)], location=op.location
        )
        inherit(system, op)
        return system

    def give(self, to: list[Operation], build: Callable[[], object], at: Operation) -> None:
        """Add to `to` what `build` makes in the place of `at`."""
        outer, self.b.ops = self.b.ops, to
        count = len(to)
        with self.b.at(at.location):
            build()
        if len(to) > count:
            inherit(to[-1], at)
        self.b.ops = outer

    # Formulas

    def split(self, formula: SSAValue, present: Sequence[SSAValue]) -> dict[SSAValue, list[Part]]:
        found: dict[SSAValue, list[Part]] = defaultdict(list)
        for part in parts(formula):
            for sort in present if part.is_shared else [part.target.sort] if part.target else []:
                found[sort].append(part)
        return found

    def conjunction(self, share: list[Part]) -> SSAValue:
        def conjunct(conditions: tuple[SSAValue, ...], value: SSAValue) -> SSAValue:
            if not conditions:
                return self.copier.value(value)
            condition = self.copier.value(conditions[0])
            return self.b.implies(condition, lambda: conjunct(conditions[1:], value))

        return self.b.all([partial(conjunct, *part) for part in share])

    def guard(self, share: list[Part]) -> SSAValue:
        """Unlike a conjunction, this keeps a `true`, which says that everyone takes part."""
        first, *rest = [partial(self.copier.value, part.value) for part in share]
        result = first()
        for part in rest:
            result = self.b.and_(result, part)
        return result

    def formulas(
        self,
        ops: Iterable[pvl.FormulaOp],
        present: Sequence[SSAValue],
        shares: Shares | None = None,
    ) -> Shares:
        shares = Shares(list) if shares is None else shares
        for op in ops:
            for sort, share in self.split(op.formula, present).items():
                self.copier.substitution.update(self.copies[sort])
                formula = partial(self.conjunction, share)
                self.give(
                    shares[sort], partial(self.b.formula, type(op), formula, blame=blame_of(op)), op
                )
        return shares

    # Statements

    def block(self, block: Block, present: list[SSAValue] | None) -> Shares:
        """`present` are the sorts of the enclosing guard, or `None` at the top."""
        shares, here = Shares(list), self.everyone if present is None else present
        for op in roots(block):
            if isinstance(op, chor.StepOp):
                self.check_bounds(op, present, shares)
            if isinstance(op, chor.BranchOp):
                self.branch(op, here, shares)
            elif isinstance(op, pvl.FormulaOp):
                self.formulas([op], here, shares)
            elif isinstance(op, chor.CommunicateOp):
                channel = self.channel(op)
                for sort in dict.fromkeys(target.sort for target in acts(op)):
                    self.give(shares[sort], partial(self.communicate, op, channel), op)
            elif isinstance(op, chor.AtOp):
                self.give(shares[op.sort], partial(self.copier.statement, op), op)
            else:
                _require_harmless(op, here)
                for sort in here:
                    self.copier.substitution.update(self.copies[sort])
                    self.give(shares[sort], partial(self.copier.statement, op), op)
                    self.copies[sort].update(zip(op.results, shares[sort][-1].results, strict=True))
        return shares

    def branch(self, op: chor.BranchOp, present: list[SSAValue], shares: Shares) -> None:
        guards = self.split(op.condition, present)
        inside = present if involves_everyone(op) else list(guards)
        arms = [self.block(block, inside) for block in blocks_of(op)]
        contracts = self.formulas(op.invariants, inside) if isinstance(op, chor.WhileOp) else None

        def build(sort: SSAValue) -> None:
            regions = [] if contracts is None else [_region(contracts[sort])]
            regions.append(self.b.region(lambda: self.guard(guards[sort])))
            self.b.op(type(op), regions=[*regions, *(_region(arm[sort]) for arm in arms)])

        for sort in inside:
            self.give(shares[sort], partial(build, sort), op)

    def link(
        self, op: chor.CommunicateOp, content: Callable[[], None]
    ) -> tuple[list[SSAValue], list[Region]]:
        bounds = self.copier.values(op.bounds)
        with self.b.into(self.copier.arguments(op.content.block)) as block:
            content()
        return bounds, [Region(block)]

    def communicate(self, op: chor.CommunicateOp, channel: ep.ChannelOp) -> None:
        def sides() -> None:
            self.copier.statement(op.sender)
            self.copier.statement(op.receiver)

        self.channels[self.b.op(chor.CommunicateOp, *self.link(op, sides))] = channel

    def channel(self, op: chor.CommunicateOp) -> ep.ChannelOp:
        b, copier = self.b, self.copier

        def content() -> None:
            for kind, side in ((ep.SenderOp, op.sender), (ep.ReceiverOp, op.receiver)):
                with b.at(side.location):
                    inherit(b.op(kind, copier.values(side.operands)), side)
            if op.invariant is not None:
                copier.operation(op.invariant, ep.ChannelInvariantOp)

        type = ep.ChannelType(op.message_type)
        self.give(self.set_up, lambda: b.op(ep.ChannelOp, *self.link(op, content), [type]), op)
        channel = self.set_up[-1]
        assert isinstance(channel, ep.ChannelOp)
        names = [side.declaration.source_name for side in (op.sender, op.receiver)]
        set_name(channel.result, "_to_".join(names))
        return channel

    def check_bounds(self, op: Operation, present: list[SSAValue] | None, shares: Shares) -> None:
        """
        An index out of bounds names no member, so another endpoint must check it: a singular one
        if the enclosing guard has one, or else all its members. Outside a branch, the system does.
        """
        for target in acts(op):
            indices = target.indices
            if isinstance(op, chor.CommunicateOp) and isinstance(target, sorts.SideOp):
                if op.varies(target) and target.index is not op.binder:
                    continue  # Its sender finds out, when it looks up the channel.
                indices = op.bounds if op.varies(target) else indices
            if not indices or (len(indices) == 2 and is_whole_family(target.sort, indices)):
                continue
            witnesses = [self.set_up]
            if present is not None:
                singular = next((s for s in present if isinstance(s.type, pvl.RefType)), None)
                witnesses = [shares[sort] for sort in ([singular] if singular else present)]
            for witness in witnesses:
                self.give(
                    witness,
                    lambda: self.b.op(ep.InBoundsOp, self.copier.values([target.sort, *indices])),
                    target,
                )


def _require_harmless(op: Operation, present: Sequence[SSAValue]) -> None:
    """A statement that names no endpoint goes to each. That must not repeat an effect."""
    is_alone = len(present) == 1 and isinstance(present[0].type, pvl.RefType)
    if not (isinstance(op, pvl.LabelOp) or is_alone or is_side_effect_free(op)):
        message = f"cannot infer which endpoint executes {op.name}"
        help = "put it inside a chor.at, before the assignment or call, or in an endpoint's method"
        raise error("no-endpoint", op, message, help=help)


def _region(ops: list[Operation]) -> Region:
    return Region(Block(ops))
