"""Proposes permissions: all of what is written, a share of what is read, none of the rest."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, conjuncts, fingerprint, holds_permission, walk
from choreo_passes.index_maps import takes_part
from choreo_passes.members import Members
from choreo_passes.participants import participants_in
from choreo_tools.inference.candidates import Candidate, Group, Holder, Indices, clauses_of, is_ours
from choreo_tools.inference.paths import (
    Footprint,
    Footprints,
    Path,
    Step,
    is_assigned,
    may_change,
    path_of,
)


class Permissions:
    def __init__(self, symbols: Symbols, footprints: Footprints) -> None:
        self.symbols = symbols
        self.footprints = footprints
        self.calls: dict[Operation, list[Operation]] = {}
        for op in walk(symbols.module):
            if isinstance(op, pvl.InvocationOp | chor.CallOp):
                self.calls.setdefault(symbols.callee(op), []).append(op)
        callables = [op for op in self.calls if isinstance(op, pvl.CallableOp)]
        entered = filter(self._has_outside_caller, callables)
        self.called = set(symbols.reachable(entered))
        """What some code outside its own cycle leads to, which will prove a precondition."""
        self._depths: dict[Operation, int] = {}
        self._participants = cache(participants_in)

    def _has_outside_caller(self, callee: pvl.CallableOp) -> bool:
        cycle = set(self.symbols.reachable([callee]))
        return any(cycle.isdisjoint(ancestors(call)) for call in self.calls[callee])

    def depth(self, op: Operation) -> int:
        """Each loop and call takes half of its caller's share, so the caller keeps the value."""
        if op not in self._depths:
            self._depths[op] = 0
            kinds = pvl.LoopOp | pvl.CallableOp | chor.RunOp
            uses = [op] if isinstance(op, pvl.LoopOp) else self.calls.get(op, [])
            around = (next((o for o in ancestors(u) if isinstance(o, kinds)), None) for u in uses)
            if not isinstance(op, pvl.ConstructorOp):
                depths = [self.depth(outer) + 1 for outer in around if outer and outer is not op]
                self._depths[op] = max(depths, default=0)
        return self._depths[op]

    def footprint(self, holder: Operation) -> Footprint:
        """What it uses of the locations that it can name at its start."""
        found = self.footprints.of(holder)
        if isinstance(holder, pvl.LoopOp):
            moving = {p.root for p in found if isinstance(p.root.owner, pvl.VarOp)}
            moving = {root for root in moving if is_assigned(root, holder)}
            return {path: written for path, written in found.items() if path.root not in moving}
        if isinstance(holder, pvl.CallableOp) and holder not in self.called:
            # Nobody would prove a precondition, so it must not say anything of other objects.
            own = [path for path in found if path.root is holder.this and not path.prefixes]
            return {} if self.may_gain(holder) else {path: found[path] for path in own}
        return found

    def may_gain(self, method: pvl.CallableOp) -> bool:
        """Whether it may get from elsewhere what we would give it, and so hold more than all."""
        reached = self.symbols.reachable([method])
        return any(_may_grant(op) for callee in reached for op in walk(callee))

    def stated(self, holder: Operation) -> set[Step]:
        """The fields, or `None` for cells, whose permissions the user has seen to."""
        clauses = clauses_of(holder)
        applied = [callee for clause in clauses for callee in self.symbols.callees(clause)]
        predicates = [p for p in self.symbols.reachable(applied) if isinstance(p, pvl.PredicateOp)]
        ops = (op for root in (*clauses, *predicates) for op in walk(root))
        places = [op.place.owner for op in ops if isinstance(op, pvl.PermOp)]
        return {self.symbols.field(p) if isinstance(p, pvl.FieldOfOp) else None for p in places}

    def proposed(self, holder: Holder) -> Iterator[Candidate]:
        if isinstance(holder, chor.CommunicateOp):
            yield from self.moved(holder)
            return
        stated, footprint = self.stated(holder), self.footprint(holder)
        if isinstance(holder, pvl.ConstructorOp):
            this = holder.block.args[0]
            footprint = {path: w for path, w in footprint.items() if path.root is not this}
            for path in (Path(this, steps) for steps in self.granted(holder, ())):
                if path.needs_permission and path.steps[-1] not in stated:
                    formula = partial(self.permission, holder, path, 0)
                    yield Candidate(holder, pvl.EnsuresOp, [formula], is_permission=True)
        for path, use in footprint.items():
            if not path.needs_permission or path.steps[-1] in stated:
                continue
            if self.is_choreographic(holder) and self.owner(holder, path) is None:
                continue
            depth = 0 if use else self.depth(holder) + isinstance(holder, pvl.ConstructorOp)
            formula = partial(self.permission, holder, path, depth)
            for kind in self.kinds(holder, any(may_change(footprint, p) for p in path.prefixes)):
                yield Candidate(holder, kind, [formula], is_permission=True)

    def kinds(self, holder: Operation, is_replaced: bool) -> Sequence[type[pvl.FormulaOp]]:
        """What lies behind a field that is written may be there only before, or only after."""
        if isinstance(holder, pvl.LoopOp):
            return [pvl.LoopInvariantOp]
        is_silent = isinstance(holder, chor.RunOp) and not holder.postconditions
        if is_silent or isinstance(holder, pvl.FunctionOp):
            return [pvl.RequiresOp]
        return [pvl.RequiresOp, pvl.EnsuresOp] if is_replaced else [pvl.ContextOp]

    def is_choreographic(self, holder: Operation) -> bool:
        return any(isinstance(outer, chor.ChoreographyOp) for outer in ancestors(holder))

    def owner(self, holder: Operation, path: Path) -> SSAValue | None:
        """A parameter's memory goes to the one singular endpoint that uses it."""
        if sorts.is_sort(path.root):
            return path.root
        users = {
            next((o.sort for o in ancestors(use.operation) if isinstance(o, sorts.TargetOp)), None)
            for use in path.root.uses
            if holder.is_ancestor(use.operation)
        }
        named = [sort for sort in users if sort is not None]
        return named[0] if len(named) == 1 and not sorts.rank(named[0]) else None

    def about(
        self, b: Builder, holder: Operation, path: Path, claim: Callable[[Indices], SSAValue]
    ) -> SSAValue:
        """`claim`, for whoever has the path. In a loop, only for the members that take part."""
        if not self.is_choreographic(holder):
            return claim(())
        assert (sort := self.owner(holder, path)) is not None
        groups = self.taking_part(holder, sort)

        def if_inside(indices: Indices) -> SSAValue:
            own = [partial(b.get, index) for index in indices]
            inside = [partial(takes_part, b, members, own) for members in groups]
            return b.implies(b.any(inside), partial(claim, indices))

        return Group(sort).each(b, if_inside if groups else claim)

    def taking_part(self, holder: Operation, sort: SSAValue) -> list[Members]:
        """Empty for all members, which is also who the user's claims in the loop may be about."""
        if not isinstance(holder, chor.WhileOp):
            return []
        claims = (op for op in walk(holder) if isinstance(op, pvl.FormulaOp) and not is_ours(op))
        if any(sort in inner.operands for claim in claims for inner in walk(claim)):
            return []
        routine = next(o for o in ancestors(holder) if isinstance(o, chor.RunOp | chor.MethodOp))
        groups = list(self._participants(routine)[holder].get(sort, {}).values())
        return [] if not groups or groups[0].is_everyone else groups

    def permission(
        self, holder: Operation, path: Path, depth: int, b: Builder, *_: SSAValue
    ) -> SSAValue:
        def amount() -> SSAValue:
            if isinstance(holder, pvl.FunctionOp):
                return b.wildcard()
            whole = b.integer(1)
            return b.binary(pvl.FractionOp, whole, b.integer(2**depth)) if depth else whole

        def held(place: Thunk) -> SSAValue:
            return b.perm(place(), amount())

        return self.about(b, holder, path, lambda indices: path.each(b, indices, held))

    def granted(
        self, constructor: pvl.CallableOp, seen: tuple[Operation, ...]
    ) -> Iterator[tuple[Step, ...]]:
        """The fields of the new object, and the memory of what the constructor makes for them."""
        this = constructor.block.args[0]
        yield from ((field,) for field in self.symbols.class_of(this.type).fields)
        found = dict[tuple[Step, ...], None]()
        for op in walk(constructor) if constructor not in seen else ():
            path = (
                path_of(self.symbols, op.place, constructor)
                if isinstance(op, pvl.WriteOp)
                else None
            )
            if path is None or path.root is not this:
                continue
            made = _origin(op.operands[1])
            if isinstance(made, pvl.NewArrayOp):
                found |= {(*path.steps, *[None] * (n + 1)): None for n in range(len(made.sizes))}
            elif isinstance(made, pvl.NewOp):
                inner = self.granted(self.symbols.callee(made), (*seen, constructor))
                found |= {(*path.steps, *steps): None for steps in inner}
        yield from found

    def moved(self, link: chor.CommunicateOp) -> Iterator[Candidate]:
        """An object that is sent takes along the memory that its receiver goes on to use."""
        routine = next(o for o in ancestors(link) if isinstance(o, chor.ChoreographyOp))
        place = path_of(self.symbols, link.destination, link)
        if link.invariant is not None or place is None or not pvl.is_reference(link.message_type):
            return
        used = [
            p for p in self.footprints.of(routine) if place in p.prefixes and p.needs_permission
        ]

        def formula(b: Builder, message: SSAValue, *_: SSAValue) -> SSAValue:
            paths = [Path(message, path.steps[len(place.steps) :]) for path in used]
            return b.all([partial(p.each, b, (), lambda at: b.perm(at())) for p in paths])

        if used:
            yield Candidate(link, chor.ChannelInvariantOp, [formula], is_permission=True)


def _may_grant(op: Operation) -> bool:
    """Whether this may hold a permission that no caller has given, or supply it on trust."""
    if isinstance(op, pvl.InhaleOp):
        return holds_permission(op.formula)
    if isinstance(op, pvl.CallableOp) and op.is_abstract:
        gained = _resources(op.postconditions) - _resources(op.preconditions)
        return isinstance(op, pvl.PredicateOp) or bool(gained)
    return isinstance(op, pvl.SyncOp | pvl.TokenOp)


def _resources(clauses: Sequence[pvl.ClauseOp]) -> Counter[object]:
    parts = (part for clause in clauses for part in conjuncts(clause.formula))
    return Counter(map(fingerprint, filter(holds_permission, parts)))


def _origin(value: SSAValue) -> object:
    """The operation that makes a value, looking through a variable."""
    op = value.owner
    if isinstance(op, pvl.ReadOp) and isinstance(variable := op.place.owner, pvl.VarOp):
        return variable.initial and variable.initial.owner
    return op
