"""
Deals a choreography's statements and conjuncts out to the sorts that they concern, in one walk.

This is what the skip rules (EpAssignSkip, EpExprSkip, EpCommSkip for a bystander, EpChor) come
to: a statement that a sort would skip is never copied for it. So the work is linear in the size
of the output, however many endpoints there are.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from xdsl.dialects.builtin import SymbolRefAttr
from xdsl.ir import Block, Operation, Region, SSAValue
from xdsl.traits import is_side_effect_free

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, Copier, blame_of, inherit, new_block
from choreo_dialect.ir.formulas import Part, acts, blocks_of, parts
from choreo_dialect.ir.routines import declaration_of, method_of
from choreo_dialect.ir.trees import free_binders, roots
from choreo_dialect.support.names import NameSupply, name_of, set_name, symbol_for
from choreo_passes.ep.bounds import check_exists, needs_check
from choreo_passes.members import Members
from choreo_passes.participants import Participants, involves_everyone, participants_in, present_in

Shares = defaultdict[SSAValue, list[Operation]]
"""For each sort, its part of a block."""
Channels = dict[Operation, ep.ChannelOp | ep.MeshOp]
"""What each copy of a `communicate` travels on."""


def distribute(op: chor.ChoreographyOp) -> tuple[ep.SystemOp, Channels]:
    """A system whose programs still hold `chor`, and the channel of each `communicate` in it."""
    distribution = _Distribution(op)
    return distribution.system(), distribution.channels


@dataclass(frozen=True)
class _Scene:
    """Where a block stands."""

    present: Sequence[SSAValue]
    is_top: bool = False
    """Whether the block is the body of `run`."""
    repeats: bool = False
    """Whether it is in a `for` loop or a recursive method."""
    branch: Operation | None = None
    """The innermost one around it."""


class _Distribution:
    def __init__(self, op: chor.ChoreographyOp) -> None:
        self.op = op
        self.b = Builder(op.location)
        self.shared = Copier(self.b)
        """Copies for the system itself."""
        self.copiers: dict[SSAValue, Copier] = {}
        """Each sort has its own copy of each label, variable and counter."""
        self.channels = Channels()
        self.set_up: list[Operation] = []
        """What the system holds besides its programs."""
        self.present = {method: present_in(method) for method in op.methods}
        names = NameSupply()
        self.symbols = {
            (method, sort): symbol_for(names.fresh(f"{method.source_name}_{sorts.title_of(sort)}"))
            for method, present in self.present.items()
            for sort in present
        }
        self.routine: chor.RunOp | chor.MethodOp = op.run
        self.own: dict[SSAValue, Sequence[SSAValue]] = {}
        """The own indices of each sort, in the routine at hand."""
        self.participants: dict[Operation, Participants] = {}

    def system(self) -> ep.SystemOp:
        op, b, copier = self.op, self.b, self.shared
        block = copier.arguments(op.block)
        b.ops = self.set_up
        for clause in op.clauses:
            copier.statement(clause)
        for sort in op.sorts:
            kind = ep.FamilyOp if isinstance(sort, sorts.FamilyBase) else ep.EndpointOp
            copier.substitution[sort.value] = value = copier.operation(sort, kind).results[0]
            set_name(value, sort.source_name)
        self.copiers = {sort.value: Copier(b, copier.substitution) for sort in op.sorts}
        routines = [part for routine in op.routines for part in self.parts_of(routine)]
        block.add_ops([*self.set_up, *routines])
        system = ep.SystemOp.create(
            properties=op.properties, regions=[Region(block)], location=op.location
        )
        inherit(system, op)
        return system

    def parts_of(self, routine: chor.RunOp | chor.MethodOp) -> list[Operation]:
        """The program, or the method, of each sort that is present in a routine."""
        is_run = isinstance(routine, chor.RunOp)
        present = present_in(routine) if is_run else self.present[routine]
        self.routine, self.participants, blocks = routine, {}, dict[SSAValue, Block]()
        for sort in present:
            assert (declaration := sorts.sort_of(sort)) is not None
            indices, parameters = declaration.creation.block.args, routine.block.args
            block = blocks[sort] = new_block(
                *[(name_of(v), v.type) for v in (*indices, *parameters)]
            )
            self.own[sort] = block.args[: len(indices)]
            self.copiers[sort].substitution.update(
                zip(parameters, block.args[len(indices) :], strict=True)
            )
        contracts = self.formulas(routine.clauses, present)
        bodies = self.block(routine.body, _Scene(present, is_top=is_run, repeats=not is_run))
        made: list[Operation] = []
        for sort, block in blocks.items():
            body = pvl.BodyOp.create(regions=[_region(bodies[sort])], location=routine.location)
            block.add_ops([*contracts[sort], body])
            own = self.shared.value(sort)
            made.append(
                ep.ProgramOp(own, block)
                if is_run
                else ep.MethodOp(self.symbols[routine, sort], block, own)
            )
            made[-1].location = routine.location
            inherit(made[-1], routine)
            if isinstance(routine, chor.MethodOp):
                made[-1].attributes.setdefault(sorts.STANDS_FOR, routine.sym_name)
        return made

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

    def conjunction(self, copier: Copier, share: list[Part]) -> SSAValue:
        def conjunct(conditions: tuple[SSAValue, ...], value: SSAValue) -> SSAValue:
            if not conditions:
                return copier.value(value)
            condition = copier.value(conditions[0])
            return self.b.implies(condition, lambda: conjunct(conditions[1:], value))

        return self.b.all([partial(conjunct, *part) for part in share])

    def guard(self, copier: Copier, share: list[Part]) -> SSAValue:
        """Unlike a conjunction, this keeps a `true`, which says that everyone takes part."""
        first, *rest = [partial(copier.value, part.value) for part in share]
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
                formula = partial(self.conjunction, self.copiers[sort], share)
                self.give(
                    shares[sort], partial(self.b.formula, type(op), formula, blame=blame_of(op)), op
                )
        return shares

    # Statements

    def block(self, block: Block, scene: _Scene) -> Shares:
        shares = Shares(list)
        for op in roots(block):
            if isinstance(op, chor.StepOp):
                self.check_bounds(op, scene, shares)
            if isinstance(op, chor.ForOp):
                self.counted_loop(op, scene, shares)
            elif isinstance(op, chor.BranchOp):
                self.branch(op, scene, shares)
            elif isinstance(op, pvl.FormulaOp):
                self.formulas([op], scene.present, shares)
            elif isinstance(op, chor.CommunicateOp):
                channel = self.channel(op) if is_fixed(op) else self.mesh(op)
                for sort in dict.fromkeys(target.sort for target in acts(op)):
                    self.give(shares[sort], partial(self.communicate, sort, op, channel), op)
            elif isinstance(op, chor.AtOp):
                self.give(shares[op.sort], partial(self.copiers[op.sort].statement, op), op)
            elif isinstance(op, chor.CallOp):
                for sort in self.present[method_of(op)]:
                    self.give(shares[sort], partial(self.call, sort, op), op)
            else:
                _require_harmless(op, scene.present)
                for sort in scene.present:
                    self.give(shares[sort], partial(self.copiers[sort].statement, op), op)
                if scene.is_top and isinstance(op, chor.LetOp):
                    self.give(self.set_up, partial(self.shared_variable, op), op)
        return shares

    def shared_variable(self, op: chor.LetOp) -> None:
        """The system's checks may need a pure variable too."""
        variable = self.b.var(name_of(op.result), op.result.type, self.shared.value(op.value))
        self.shared.substitution[op.result] = partial(self.b.read, variable)

    def call(self, sort: SSAValue, op: chor.CallOp) -> None:
        callee = SymbolRefAttr(self.op.sym_name, [self.symbols[method_of(op), sort]])
        arguments = self.copiers[sort].values(op.arguments)
        self.b.op(ep.CallOp, [*self.own[sort], *arguments], callee=callee)

    def branch(self, op: chor.BranchOp, scene: _Scene, shares: Shares) -> None:
        guards = self.split(op.condition, scene.present)
        inside = scene.present if involves_everyone(op) else list(guards)
        inner = replace(scene, present=inside, is_top=False, branch=op)
        arms = [self.block(block, inner) for block in blocks_of(op)]
        contracts = self.formulas(op.invariants, inside) if isinstance(op, chor.WhileOp) else None

        def build(sort: SSAValue) -> None:
            regions = [] if contracts is None else [_region(contracts[sort])]
            regions.append(self.b.region(partial(self.guard, self.copiers[sort], guards[sort])))
            self.b.op(type(op), regions=[*regions, *(_region(arm[sort]) for arm in arms)])

        for sort in inside:
            self.give(shares[sort], partial(build, sort), op)

    def counted_loop(self, op: chor.ForOp, scene: _Scene, shares: Shares) -> None:
        blocks = {
            sort: [self.copiers[sort].arguments(region.block) for region in (op.contract, op.body)]
            for sort in scene.present
        }
        bodies = self.block(op.body.block, replace(scene, is_top=False, repeats=True, branch=op))
        contracts = self.formulas(op.invariants, scene.present)

        def build(sort: SSAValue) -> None:
            copier, (contract, body) = self.copiers[sort], blocks[sort]
            contract.add_ops(contracts[sort])
            body.add_ops(bodies[sort])
            regions = [
                Region(contract),
                copier.region(op.guard),
                Region(body),
                copier.region(op.step),
            ]
            self.b.op(chor.ForOp, [copier.value(op.start)], regions)

        for sort in scene.present:
            self.give(shares[sort], partial(build, sort), op)

    def link(
        self, copier: Copier, op: chor.CommunicateOp, content: Callable[[], None]
    ) -> tuple[list[SSAValue], list[Region]]:
        bounds = copier.values(op.bounds)
        with self.b.into(copier.arguments(op.content.block)) as block:
            content()
        return bounds, [Region(block), *map(copier.region, op.regions[1:])]

    def communicate(
        self, sort: SSAValue, op: chor.CommunicateOp, channel: ep.ChannelOp | ep.MeshOp
    ) -> None:
        copier = self.copiers[sort]

        def sides() -> None:
            copier.statement(op.sender)
            copier.statement(op.receiver)
            # A mesh has no invariant, since that may depend on the round.
            if op.invariant is not None and isinstance(channel, ep.MeshOp):
                copier.statement(op.invariant)

        self.channels[self.b.op(chor.CommunicateOp, *self.link(copier, op, sides))] = channel

    def channel(self, op: chor.CommunicateOp) -> ep.ChannelOp:
        b, copier = self.b, self.shared

        def content() -> None:
            for kind, side in ((ep.SenderOp, op.sender), (ep.ReceiverOp, op.receiver)):
                with b.at(side.location):
                    inherit(b.op(kind, copier.values(side.operands)), side)
            if op.invariant is not None:
                copier.operation(op.invariant, ep.ChannelInvariantOp)

        def build() -> None:
            b.op(ep.ChannelOp, *self.link(copier, op, content), [ep.ChannelType(op.message_type)])

        assert isinstance(channel := self.declare(op, build), ep.ChannelOp)
        return channel

    def mesh(self, op: chor.CommunicateOp) -> ep.MeshOp:
        ends = self.shared.values([op.sender.sort, op.receiver.sort])
        mesh = ep.MeshOp(op.message_type, *ends)
        self.declare(op, partial(self.b.put, mesh))
        return mesh

    def declare(self, op: chor.CommunicateOp, build: Callable[[], object]) -> Operation:
        self.give(self.set_up, build, op)
        names = [sorts.title_of(side.sort) for side in (op.sender, op.receiver)]
        set_name(self.set_up[-1].results[0], "_to_".join(names))
        return self.set_up[-1]

    # Bounds

    def check_bounds(self, op: Operation, scene: _Scene, shares: Shares) -> None:
        """
        An index out of bounds names no member, so another endpoint must check it: a singular one
        if the enclosing guard has one, or else all its members. Outside a branch, the system does.
        """
        for target in filter(needs_check, acts(op)):
            if (link := Members.written(target).link) is not None and is_fixed(link):
                continue  # Its sender finds out, when it looks up the channel.
            if scene.is_top:
                self.give(self.set_up, partial(check_exists, self.shared, target), target)
                continue
            singular = [sort for sort in scene.present if not sorts.rank(sort)]
            for sort in singular[:1] or scene.present:
                self.give(shares[sort], partial(self.witness, sort, scene, target), target)

    def witness(self, sort: SSAValue, scene: _Scene, target: sorts.TargetOp) -> None:
        """In what is repeated, a family that is all present leaves it to its first member."""
        b, check = self.b, partial(check_exists, self.copiers[sort], target)
        if not (self.own[sort] and scene.repeats and self.is_whole(sort, scene)):
            check()
            return
        b.if_(b.all([lambda i=index: b.eq(i, b.integer(0)) for index in self.own[sort]]), check)

    def is_whole(self, sort: SSAValue, scene: _Scene) -> bool:
        if scene.branch is None:
            return True
        self.participants = self.participants or participants_in(self.routine)
        return all(
            members.is_everyone for members in self.participants[scene.branch][sort].values()
        )


def is_fixed(op: sorts.LinkOp) -> bool:
    """Whether a table of channels can be laid out from the parameters alone."""
    values = [*op.bounds, *op.sender.indices, *op.receiver.indices]
    values += [op.invariant.formula] if op.invariant else []
    declarations = (declaration_of(binder) for value in values for binder in free_binders(value))
    return op.shape != "general" and not any(
        isinstance(declaration, chor.LetOp | chor.ForOp | chor.MethodOp)
        for declaration in declarations
    )


def _require_harmless(op: Operation, present: Sequence[SSAValue]) -> None:
    """A statement that names no endpoint goes to each. That must not repeat an effect."""
    is_alone = len(present) == 1 and isinstance(present[0].type, pvl.RefType)
    if not (isinstance(op, pvl.LabelOp | chor.LetOp) or is_alone or is_side_effect_free(op)):
        message = f"cannot infer which endpoint executes {op.name}"
        help = "put it inside a chor.at, before the assignment or call, or in an endpoint's method"
        raise error("no-endpoint", op, message, help=help)


def _region(ops: list[Operation]) -> Region:
    return Region(Block(ops))
