"""Adds full permission to all that is reachable, for programs that state none."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Block, Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, Substitution, Thunk
from choreo_dialect.ir.families import of_each
from choreo_dialect.ir.routines import methods_reached
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_dialect.support.limits import MAX_EXPANSION
from choreo_passes.base import ChoreoPass
from choreo_passes.index_maps import takes_part
from choreo_passes.inline_methods import flatten
from choreo_passes.members import Members
from choreo_passes.participants import participants_in


@dataclass(frozen=True)
class GeneratePermissionsPass(ChoreoPass):
    """Puts generated permissions in front of contracts, loop invariants and channel invariants."""

    name = "generate-permissions"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        generator = _Generator(symbols)
        for declaration in symbols.declarations():
            if isinstance(declaration, chor.ChoreographyOp):
                generator.choreography(declaration)
            elif isinstance(declaration, _SEQUENTIAL) and declaration.implicit is None:
                generator.callable(declaration)


_SEQUENTIAL = pvl.FunctionOp | pvl.MethodOp | pvl.ConstructorOp | pvl.RunOp


def _field_of(b: Builder, holder: Thunk, field: pvl.FieldOp) -> SSAValue:
    return b.field(holder(), field)


def _locations(formulas: Iterable[Operation]) -> set[Attribute]:
    """The fields, and the types of the cells, that permissions are stated for."""
    places = [op.place for root in formulas for op in walk(root) if isinstance(op, pvl.PermOp)]
    return {p.owner.field if isinstance(p.owner, pvl.FieldOfOp) else p.type for p in places}


def _concerned(op: Operation) -> set[SSAValue]:
    """The sorts that are named in `op`, or in a method that it calls."""
    everything = (inner for routine in (op, *methods_reached(op)) for inner in walk(routine))
    return {
        value
        for inner in everything
        if not isinstance(inner, pvl.SizeOp)
        for value in inner.operands
        if sorts.is_sort(value)
    }


class _Generator:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.b = Builder()
        self.budget = MAX_EXPANSION
        self.current: Operation | None = None

    def permissions(
        self, value: Thunk, type: Attribute, path: tuple[Attribute, ...], for_a_run: bool = False
    ) -> Iterator[Thunk]:
        """
        One conjunct for each location reachable from a value. `path` are the classes so far.
        A run checks no permission, so it has to be told that an object is not null.
        """
        b = self.b
        self.budget -= 3 + 2 * len(path)
        if self.budget < 0:
            message = f"the generated permissions come to more than {MAX_EXPANSION} operations"
            raise error("limit", self.current, message, help="write the permissions yourself")
        if isinstance(type, pvl.ArrayType):
            yield lambda: b.non_null(value())

            def cell(i: SSAValue) -> SSAValue:
                within = self.permissions(
                    lambda: b.read(b.cell(value(), i)), type.element, path, for_a_run
                )
                return b.all([lambda: b.perm(b.cell(value(), i)), *within])

            yield lambda: b.forall("i", lambda: b.integer(0), lambda: b.length(value()), cell)
        elif isinstance(type, pvl.RefType) and type not in path:
            fields = self.symbols.class_of(type).fields
            # A permission says that its object exists, but a final field has none.
            if fields and (for_a_run or all(field.final is not None for field in fields)):
                yield lambda: b.non_null(value())
            for field in sorted(fields, key=lambda field: field.final is not None):
                place = partial(_field_of, b, value, field)
                if field.final is None:
                    yield lambda place=place: b.perm(place())
                yield from self.permissions(
                    lambda place=place: b.read(place()), field.type, (*path, type), for_a_run
                )

    def of(self, values: Iterable[SSAValue], for_a_run: bool = False) -> SSAValue:
        return self.b.all(
            [
                part
                for v in values
                for part in self.permissions(lambda v=v: v, v.type, (), for_a_run)
            ]
        )

    def prepend(
        self, op: Operation, block: Block, kind: type[pvl.ClauseOp], formula: Thunk
    ) -> None:
        self.current, self.b.location, self.b.ops = op, op.location, []
        self.b.formula(kind, formula)
        Rewriter.insert_op(self.b.ops, InsertPoint.at_start(block))

    def callable(self, op: pvl.CallableOp) -> None:
        if isinstance(op.parent_op(), pvl.AdtOp):
            return
        b = self.b
        held = [*([op.this] if op.this else []), *op.parameters]
        if isinstance(op, pvl.FunctionOp):
            self.prepend(op, op.block, pvl.RequiresOp, lambda: self.of(held))
            return
        types = [value.type for value in held] + ([op.result_type] if op.result_type else [])
        if op.is_abstract and self.is_stated(op, op.postconditions, types):
            return
        if isinstance(op, pvl.ConstructorOp):
            held = held[:1]
            self.prepend(op, op.block, pvl.EnsuresOp, lambda: self.of(held))
            held += self.lend_to_constructor(op)
        else:
            if op.result_type is not None:
                self.current, b.location, b.ops = op, op.location, []

                def of_result(result: SSAValue) -> SSAValue:
                    return self.of([result])

                b.formula(pvl.EnsuresOp, of_result, ("result", op.result_type))
                Rewriter.insert_op(b.ops, InsertPoint.at_start(op.block))
            self.prepend(op, op.block, pvl.ContextOp, lambda: self.of(held))
        for loop in list(walk(op)):
            if isinstance(loop, pvl.WhileOp):
                self.prepend(loop, loop.contract.block, pvl.LoopInvariantOp, lambda: self.of(held))

    def is_stated(
        self, op: Operation, clauses: Sequence[pvl.ClauseOp], types: Sequence[Attribute]
    ) -> bool:
        """
        Whether these clauses name a field or cell that we would name for these types. Where
        nobody has to prove the sum, it could come to more than the whole permission.
        """
        b, self.current = self.b, op
        ours = b.region(lambda *values: self.of(values), *[("value", type) for type in types])
        holders = self.holders(clauses)
        # A running thread holds permissions, which `join` would add to ours.
        if any(isinstance(o, pvl.RunningOp) for part in holders for o in walk(part)):
            return True
        return not _locations(ours.block.ops).isdisjoint(_locations(holders))

    def holders(self, clauses: Sequence[Operation]) -> list[Operation]:
        """The clauses, their predicates, and the invariants of the locks that they let one take."""
        found, symbols = list(clauses), self.symbols
        for holder in found:
            callees = list(symbols.reachable(symbols.callees(holder)))
            more: list[Operation] = [p for p in callees if isinstance(p, pvl.PredicateOp)]
            for op in (op for part in (holder, *callees) for op in walk(part)):
                if isinstance(op, pvl.CommittedOp):
                    more += symbols.class_of(op.subject.type).lock_invariants
            found += [op for op in dict.fromkeys(more) if op not in found]
        return found

    def lend_to_constructor(self, op: pvl.ConstructorOp) -> list[SSAValue]:
        """It keeps an argument that it stores, and gives back one that it only looks into."""
        borrowed: list[SSAValue] = []
        for parameter in reversed(op.parameters):
            users = [use.operation for use in parameter.uses]
            if any(isinstance(user, pvl.WriteOp) for user in users):
                self.prepend(op, op.block, pvl.RequiresOp, lambda: self.of([parameter]))
            elif any(isinstance(user, pvl.HeapPlaceOp | pvl.CallOp) for user in users):
                self.prepend(op, op.block, pvl.ContextOp, lambda: self.of([parameter]))
                borrowed.append(parameter)
        return borrowed

    def choreography(self, op: chor.ChoreographyOp) -> None:
        # Who takes part in a method's loop depends on the call.
        flatten(op, self.symbols)
        unstated = [p for p in op.parameters if not self.is_stated(op, op.preconditions, [p.type])]
        self.prepend(op, op.block, pvl.RequiresOp, lambda: self.of(unstated, for_a_run=True))
        for routine in op.routines:
            self.routine(routine, [sort.value for sort in op.sorts])

    def routine(self, op: chor.RunOp | chor.MethodOp, everyone: list[SSAValue]) -> None:
        """A `for` loop and a method get only the sorts that they concern. The rest stays known."""

        def hold(holder: Operation, block: Block, groups: dict[SSAValue, list[Members]]) -> None:
            kind = pvl.ContextOp if holder is op else pvl.LoopInvariantOp
            owned = [partial(self.owned, *group) for group in groups.items()]
            self.prepend(holder, block, kind, partial(self.b.all, owned))

        concerned = everyone if isinstance(op, chor.RunOp) else _concerned(op)
        whole = {sort: [Members(sort)] for sort in everyone if sort in concerned}
        for loop, taking_part in participants_in(op).items():
            groups = {sort: list(found.values()) for sort, found in taking_part.items()}
            if isinstance(loop, chor.ForOp):
                concerned = _concerned(loop)
                groups = {sort: found for sort, found in groups.items() if sort in concerned}
            if isinstance(loop, pvl.LoopOp):
                hold(loop, loop.contract.block, groups)
        hold(op, op.block, whole)
        for link in list(walk(op)):
            if isinstance(link, chor.CommunicateOp):
                self.channel(link)

    def owned(self, sort: SSAValue, groups: list[Members]) -> SSAValue:
        """Each of these endpoints owns all that it reaches."""
        b, type = self.b, sorts.member_type(sort)
        if not any(True for _ in self.permissions(lambda: sort, type, ())):
            return b.boolean(True)
        if isinstance(sort.type, pvl.RefType):
            return b.value(chor.ExprOp, pvl.RESOURCE, [sort], [b.region(lambda: self.of([sort]))])

        def member(*indices: SSAValue) -> SSAValue:
            def formula() -> SSAValue:
                return b.all(self.permissions(partial(b.member, sort, indices), type, ()))

            if groups[0].is_everyone:
                return formula()
            own = [partial(b.copy, index) for index in indices]
            return b.implies(b.any([partial(takes_part, b, m, own) for m in groups]), formula)

        assert (family := sorts.sort_of(sort)) is not None
        return of_each(b, sort, member, [partial(b.copy, size) for size in family.sizes])

    def channel(self, link: chor.CommunicateOp) -> None:
        b, old = self.b, link.invariant
        if not isinstance(link.message_type, pvl.RefType | pvl.ArrayType):
            return

        def formula(*arguments: SSAValue) -> SSAValue:
            stated: list[Thunk] = []
            if old is not None:
                names: Substitution = dict(zip(old.body.block.args, arguments, strict=True))
                stated.append(partial(b.copy, old.formula, names))
            return b.all([lambda: self.of(arguments[:1]), *stated])

        types = [
            link.message_type,
            *(sorts.member_type(s.sort) for s in (link.sender, link.receiver)),
        ]
        self.current, b.location, b.ops = link, (old or link).location, []
        b.formula(
            chor.ChannelInvariantOp,
            formula,
            *zip(("msg", "sender", "receiver"), types, strict=True),
        )
        if old is not None:
            link.content.block.erase_op(old)
        link.content.block.add_ops(b.ops)
