"""Writes out that fields start at zero, and passes what constructors ensure on to `run`."""

from collections.abc import Iterator, Set
from functools import partial

from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.arrays import default_value
from choreo_dialect.ir.builder import Builder, Substitution, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, fingerprint, free_binders, tree, walk
from choreo_tools.inference.candidates import Candidate, Group, Indices
from choreo_tools.inference.paths import Footprint


def start_at_zero(symbols: Symbols, op: pvl.ConstructorOp, relevant: Set[object]) -> None:
    """A run does this anyway. Written as assignments, it is there for Silicon to see."""
    this, b = op.block.args[0], Builder(op.location)
    for field in symbols.class_of(this.type).fields:
        uses = [u for u in walk(op) if isinstance(u, pvl.FieldOfOp) and symbols.field(u) is field]
        writes = [u for u in uses if isinstance(u.result.get_user_of_unique_use(), pvl.WriteOp)]
        writes = [write for write in writes if write.receiver is this]
        is_set = bool(writes) and (field.final is not None or _is_first_step(op, writes[0], uses))
        has_zero = not pvl.holds(field.type, pvl.AdtType | pvl.FracType)
        if field in relevant and has_zero and not is_set:
            b.write(b.field(this, field), default_value(b, field.type))
    if b.ops and op.implicit is not None:
        del op.properties["implicit"]
        for clause in op.clauses:
            Rewriter.erase_op(clause)
        op.block.add_op(body := pvl.BodyOp([]))
        body.location = op.location
    if b.ops and op.statements is not None:
        Rewriter.insert_op(b.ops, InsertPoint.at_start(op.body))


def _is_first_step(op: pvl.ConstructorOp, write: Operation, uses: list[pvl.FieldOfOp]) -> bool:
    """Whether this assignment always runs, and nothing can have read the field before."""
    escapes = any(isinstance(inner, pvl.ReturnOp | pvl.InvocationOp) for inner in walk(op))
    in_body = [use for use in uses if op.body.is_ancestor(use)]
    return write.parent is op.body and in_body == [write] and not escapes


def known_at_start(
    symbols: Symbols, op: chor.ChoreographyOp, footprint: Footprint, stated: Set[object]
) -> Iterator[Candidate]:
    """What each constructor says of the fields that `run` has a permission to."""
    for sort in op.sorts:
        constructor = symbols.callee(sort.new)
        held = {step for path in footprint if path.root is sort.value for step in path.steps}
        arguments = symbols.bindings(sort.new)
        unknown = [formal for formal, value in arguments.items() if symbols.reads_heap(value)]
        parts = [p for clause in constructor.postconditions for p in conjuncts(clause.formula)]
        for part in {fingerprint(part): part for part in parts}.values():
            places = [inner for inner in tree(part) if isinstance(inner, pvl.HeapPlaceOp)]
            steps = {symbols.field(p) if isinstance(p, pvl.FieldOfOp) else None for p in places}
            is_folded = part.type == pvl.RESOURCE and not places
            is_fact = part.type == pvl.BOOL and steps <= held
            if symbols.has_old(part) or {*free_binders(part)} & {*unknown}:
                continue
            if is_fact or (is_folded and not stated):
                formula = partial(_of_members, symbols, sort, part)
                yield Candidate(op.run, pvl.RequiresOp, [formula], is_permission=is_folded)


def _of_members(symbols: Symbols, sort: sorts.SortOp, claim: SSAValue, b: Builder) -> SSAValue:
    def member(at: Indices) -> SSAValue:
        indices: Substitution = dict(zip(sort.creation.block.args, at, strict=True))
        names: dict[SSAValue, Thunk] = {
            formal: partial(b.copy, value, indices)
            for formal, value in symbols.bindings(sort.new).items()
        }
        names[symbols.callee(sort.new).block.args[0]] = partial(b.member, sort.value, at)
        return b.copy(claim, names)

    return Group(sort.value).each(b, member)
