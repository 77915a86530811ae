"""
Prepares a choreography for a proof of its endpoint programs. EP gives each claim only to the
endpoints that it concerns and that are there to hear it, so some would reach nobody. Those are
restated here where somebody has to prove them. What no single endpoint can prove gets a warning.
"""

from collections.abc import Iterator
from functools import partial

from xdsl.dialects.builtin import ModuleOp, StringAttr, UnitAttr
from xdsl.ir import Block, Operation, Region, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks import check
from choreo_dialect.diagnostics import Diagnostic, position_of
from choreo_dialect.ir.builder import Builder, Copier, Thunk, blame_of
from choreo_dialect.ir.families import is_inhabited
from choreo_dialect.ir.formulas import Part, acts, blocks_of, parts
from choreo_dialect.ir.routines import acting_sorts, declaration_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import before_statement, free_binders, roots, walk
from choreo_dialect.support.names import set_name
from choreo_passes.endpoints import stands_for
from choreo_passes.ep.distribution import is_fixed
from choreo_passes.index_maps import assert_one_sender_each, takes_part
from choreo_passes.inline_methods import assert_call_is_allowed, choreographies, flatten
from choreo_passes.members import Members, exists
from choreo_passes.participants import (
    Participants,
    involves_everyone,
    may_disagree,
    participants_in,
    present_in,
)
from choreo_passes.substitution import defined, may_fail

_CLAIMS = pvl.EnsuresOp | pvl.ContextOp | pvl.AssertOp | pvl.ExhaleOp | pvl.LoopInvariantOp
_BYSTANDER = "an endpoint that takes no part here does not prove this"
_UNCHECKED = "an endpoint that takes no part here does not check that this is defined"


def cover_claims(module: ModuleOp, unanimity: bool = True) -> list[Diagnostic]:
    """Returns the warnings."""
    symbols, warnings = check(module), list[Diagnostic]()
    for op in choreographies(module):
        flatten(op, symbols)
        for call in [inner for inner in walk(op) if isinstance(inner, chor.CallOp)]:
            if all(map(sorts.rank, acting_sorts(call))):
                assert_call_is_allowed(b := Builder(call.location), symbols, call)
                Rewriter.insert_op(b.ops, before_statement(call))
        if any(_doubtful_guards(participants_in(routine)) for routine in op.routines):
            warnings += _on_rounds(op)
        for routine in op.routines:
            warnings += _cover(routine, unanimity)
        if all(isinstance(sort, sorts.FamilyBase) for sort in op.sorts):
            _skip_if_nobody(op)
            _add_witness(op, symbols)
    return list(dict.fromkeys(warnings))


def _cover(routine: chor.RunOp | chor.MethodOp, unanimity: bool) -> list[Diagnostic]:
    participants = participants_in(routine)
    warnings = list(_uncovered(routine, participants if unanimity else {}))
    for inner in list(walk(routine)):
        if isinstance(inner, pvl.FormulaOp) and not isinstance(inner, sorts.InvariantBase):
            _state_members_exist(inner)
        elif isinstance(inner, chor.StepOp):
            b = Builder(inner.location)
            for target in acts(inner):
                b.formula(pvl.AssertOp, partial(_is_defined, b, target))
            if isinstance(inner, chor.CommunicateOp):
                assert_one_sender_each(b, inner)
            Rewriter.insert_op(b.ops, before_statement(inner))
    # The innermost come first, so that a claim can leave several branches.
    for branch in reversed([inner for inner in walk(routine) if inner in participants]):
        assert isinstance(branch, chor.BranchOp)
        if not involves_everyone(branch):
            warnings += _hoist_claims(branch, participants[branch])
    return warnings


def _warning(op: Operation, message: str) -> Diagnostic:
    help = "a proof without --endpoints covers it"
    return Diagnostic("not-covered", message, position_of(op), help=help, severity="warning")


def _uncovered(
    routine: chor.RunOp | chor.MethodOp, participants: dict[Operation, Participants]
) -> Iterator[Diagnostic]:
    present = set(present_in(routine))
    is_idle = not present and isinstance(routine, chor.MethodOp)
    for inner in walk(routine):
        if isinstance(inner, chor.GlobalOp):
            yield _warning(inner, "no endpoint can prove a `\\chor` formula, so it is left out")
        elif isinstance(inner, pvl.DecreasesOp):
            yield _warning(inner, "no endpoint can prove this measure, so it is left out")
        elif is_idle and isinstance(inner, _CLAIMS) and blame_of(inner) is None:
            yield _warning(inner, "nobody acts in this method, so no endpoint proves this")
        elif isinstance(inner, chor.ExprOp) and inner.sort not in present:
            yield _warning(inner, _BYSTANDER)
    for branch in _doubtful_guards(participants):
        yield _warning(branch, "it is not proved that the endpoints agree on this guard")


def _doubtful_guards(participants: dict[Operation, Participants]) -> list[chor.BranchOp]:
    return [
        branch
        for branch, taking_part in participants.items()
        if isinstance(branch, chor.BranchOp) and may_disagree(branch, taking_part)
    ]


def _on_rounds(op: chor.ChoreographyOp) -> Iterator[Diagnostic]:
    """Endpoints that disagree on a guard may send in one round, and receive in another."""
    message = "the receiver relies on this, which holds only if the endpoints agree on each guard"
    for link in walk(op):
        if isinstance(link, chor.CommunicateOp) and link.invariant and not is_fixed(link):
            yield _warning(link.invariant, message)


def _under(b: Builder, conditions: tuple[SSAValue, ...], claim: Thunk) -> SSAValue:
    if not conditions:
        return claim()
    return b.implies(b.copy(conditions[0]), partial(_under, b, conditions[1:], claim))


def _is_defined(b: Builder, target: sorts.TargetOp) -> SSAValue:
    """Where one range is empty, no endpoint has to evaluate the others. A run does."""
    return _all_defined(b, Members.written(target).hidden_parts)


def _all_defined(b: Builder, values: list[SSAValue]) -> SSAValue:
    risks = filter(may_fail, values)
    return b.all([lambda value=value: defined(b, b.copy(value)) for value in risks])


def _state_members_exist(op: pvl.FormulaOp) -> None:
    """
    A claim about a member that does not exist would be nobody's to prove. An assumption grants
    that it exists, but its conditions and bounds still have to be defined.
    """
    if isinstance(op, pvl.DecreasesOp):
        return
    for part in parts(op.formula):
        if (target := part.target) is not None and target.indices:
            b = Builder(target.location)
            is_there = partial(b.all, [partial(f, b, target) for f in (_is_defined, exists)])
            if isinstance(op, pvl.AssumeOp | pvl.InhaleOp):
                is_there = partial(_all_defined, b, Members.written(target).fixed_parts)
            claim = partial(_under, b, part.conditions, is_there)
            kind = pvl.AssertOp if isinstance(op, pvl.ProofStepOp) else type(op)
            b.formula(kind, claim, blame="out-of-bounds")
            # After the formula, whose earlier conjuncts may be what makes an index defined.
            Rewriter.insert_op(b.ops, InsertPoint.after(op))


def _claims_within(
    op: Operation, outermost: Operation, conditions: tuple[Thunk, ...], b: Builder
) -> Iterator[tuple[pvl.FormulaOp, tuple[Thunk, ...]]]:
    """Assertions, assumptions and invariants, each with the pure guards that it stands under."""
    if isinstance(op, pvl.LoopOp):
        yield from ((clause, conditions) for clause in op.invariants)
    assert isinstance(op, chor.BranchOp)
    is_pure = all(part.is_shared for part in parts(op.condition))
    is_pure = is_pure and not _is_local(outermost, op.condition)
    holds = partial(b.copy, op.condition)
    for block, guard in zip(blocks_of(op), (holds, lambda: b.not_(holds())), strict=False):
        inside = (*conditions, guard) if is_pure else conditions
        for step in roots(block):
            if isinstance(step, pvl.AssertOp | pvl.AssumeOp):
                yield step, inside
            elif isinstance(step, chor.BranchOp) and involves_everyone(step):
                yield from _claims_within(step, outermost, inside, b)


def _is_local(branch: Operation, *values: SSAValue) -> bool:
    """Whether they use a label, a variable or a counter that is declared inside a branch."""
    declarations = (declaration_of(binder) for value in values for binder in free_binders(value))
    return any(op is not None and branch.is_ancestor(op) for op in declarations)


def _hoist_claims(op: chor.BranchOp, taking_part: Participants) -> Iterator[Diagnostic]:
    """A bystander's state does not change during a branch, so it proves its part beforehand."""
    b = Builder(op.location)
    # The permissions of one assertion add up, and so do those of one loop's invariants.
    claims: dict[object, tuple[pvl.FormulaOp, list[Thunk]]] = {}
    for claim, guards in list(_claims_within(op, op, (), b)):
        whole = claim.parent if isinstance(claim, pvl.LoopInvariantOp) else claim
        for part in parts(claim.formula):
            groups = list(taking_part.get(part.target.sort, {}).values()) if part.target else []
            is_on_entry = part.is_shared and claim.parent is op.regions[0].block
            if not is_on_entry and (part.target is None or (groups and groups[0].is_everyone)):
                continue
            if isinstance(claim, pvl.AssumeOp):
                own = part.target and Members.of(part.target).key()
                is_present = any(members.key() == own for members in groups)
                if not is_present and any(map(may_fail, (*part.conditions, part.value))):
                    yield _warning(claim, _UNCHECKED)
                continue
            if _is_local(op, *part.conditions, part.value):
                yield _warning(claim, _BYSTANDER)
                continue
            formula = partial(_under, b, part.conditions, partial(_of_bystanders, b, part, groups))
            for guard in reversed(guards):
                formula = partial(_implied, b, guard, formula)
            claims.setdefault(whole, (claim, []))[1].append(formula)
    for claim, formulas in claims.values():
        with b.at(claim.location):
            b.formula(pvl.AssertOp, partial(b.all, formulas), blame=blame_of(claim))
    Rewriter.insert_op(b.ops, before_statement(op))


def _implied(b: Builder, guard: Thunk, formula: Thunk) -> SSAValue:
    return b.implies(guard(), formula)


def _of_bystanders(b: Builder, part: Part, groups: list[Members]) -> SSAValue:
    target = part.target
    if target is None or not groups:
        return b.copy(part.value)
    copier = Copier(b)
    position = [partial(copier.value, index) for index in target.position]

    def unless_taking_part(body: SSAValue) -> SSAValue:
        inside = b.any([partial(takes_part, b, members, position) for members in groups])
        return b.implies(b.not_(inside), partial(copier.value, body))

    operands = copier.values(target.operands)
    region = copier.computed(target.body, unless_taking_part)
    regions = [region, *map(copier.region, target.regions[1:])]
    return b.value(chor.ExprOp, target.result.type, operands, regions, **target.properties)


def _skip_if_nobody(op: chor.ChoreographyOp) -> None:
    """With no endpoint a run skips each branch, so the witness must not learn from one."""
    b = Builder(op.location)
    anyone = partial(b.any, [partial(is_inhabited, b, sort.value) for sort in op.sorts])
    for step in roots(op.run.body):
        if not isinstance(step, chor.BranchOp) or not involves_everyone(step):
            continue
        with b.at(step.location):
            if isinstance(step, chor.WhileOp):
                holds = partial(b.copy, step.condition)
                guard = b.region(lambda: b.and_(anyone(), holds))
                b.op(chor.WhileOp, regions=[b.move(step.contract), guard, b.move(step.body)])
            else:
                arms = [b.statements(partial(Copier(b).statement, step)), Region(Block())]
                b.op(chor.IfOp, regions=[b.region(anyone), *arms])
        Rewriter.insert_op(b.ops, InsertPoint.before(step))
        b.ops = []
        b.discard(step)


def _add_witness(op: chor.ChoreographyOp, symbols: Symbols) -> None:
    """Families may all be empty. One more endpoint then proves the claims that name nobody."""
    b = Builder(op.location)
    owner = b.declare(pvl.ClassOp, symbols.fresh("Witness"))
    stands_for(owner, "a witness")
    constructor = b.declare(
        pvl.ConstructorOp, "constructor", [("this", owner.type)], implicit=UnitAttr()
    )
    owner.content.block.add_op(constructor)
    Rewriter.insert_op(owner, InsertPoint.before(op))
    symbols.index(owner)
    title = "witness"
    while any(sort.source_name == title for sort in op.sorts):
        title += "_"
    creation = b.region(partial(b.apply, constructor))
    set_name(b.value(chor.EndpointOp, owner.type, [], [creation], title=StringAttr(title)), title)
    Rewriter.insert_op(b.ops, InsertPoint.before(op.run))
