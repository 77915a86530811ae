"""Tells whether a program's mention of an endpoint is of itself, or of another."""

from functools import cached_property

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.formulas import as_mention
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, same, walk


class Viewer:
    """The endpoint that runs a program."""

    def __init__(self, symbols: Symbols, system: ep.SystemOp, program: ep.ProgramOp) -> None:
        self.symbols = symbols
        self.system = system
        self.program = program

    def is_self(self, value: SSAValue) -> bool:
        """`a` for `a`. For `F[i]`, that, or `F[k]` in a place that is only reached if `i == k`."""
        if (mention := as_mention(value)) is None or mention.sort is not self.program.sort:
            return False
        unsure = [(index, own) for index, own in self._paired(value) if index is not own]
        if not unsure:
            return True
        # What a guard has said of such an index may be stale.
        if any(self.symbols.reads_state(index) for index, _ in unsure):
            return False
        assert isinstance(value.owner, Operation)
        parts = [part.owner for guard in _guards_around(value.owner) for part in conjuncts(guard)]
        tests = [test for test in parts if isinstance(test, pvl.EqOp)]
        return all(any(t.lhs is own and same(t.rhs, index) for t in tests) for index, own in unsure)

    def is_other(self, value: SSAValue) -> bool:
        """An endpoint of another sort, or for `F[i]`, `F[i + c]` with a constant `c`."""
        if (mention := as_mention(value)) is None:
            return False
        return mention.sort is not self.program.sort or any(
            isinstance(step := index.owner, pvl.AddOp | pvl.SubOp)
            and step.lhs is own
            and pvl.constant_of(step.rhs)
            for index, own in self._paired(value)
        )

    def _paired(self, member: SSAValue) -> list[tuple[SSAValue, SSAValue]]:
        """Each index of a member of the own sort, with the own index."""
        assert (mention := as_mention(member)) is not None
        routine = ep.routine_of(member.owner) if isinstance(member.owner, Operation) else None
        return list(zip(mention.indices, (routine or self.program).own, strict=True))

    def race(self, op: pvl.FieldOfOp) -> str | None:
        """Why no proof could allow this use of a field, if that is plain to see."""
        field = self.symbols.field(op)
        if field.final is not None or not self.is_other(op.receiver) or field in self._obtainable:
            return None
        mention = as_mention(op.receiver)
        assert mention is not None and (other := sorts.sort_of(mention.sort)) is not None
        whose = f"`{other.source_name}`"
        return (
            f"`{self.program.declaration.source_name}` touches the field `{field.source_name}` of "
            f"{f'a member of {whose}' if mention.indices else whose}, which is another "
            "endpoint's memory, and nothing gives it that permission"
        )

    @cached_property
    def _obtainable(self) -> set[pvl.FieldOp]:
        """The fields of others to which the precondition or a message may give permission."""
        invariants = [channel.invariant for channel in self.system.channels if channel.invariant]
        exchanges = [op for op in walk(self.system) if isinstance(op, ep.ExchangeOp)]
        invariants += [exchange.invariant for exchange in exchanges if exchange.invariant]
        clauses: list[Operation] = [*self.program.preconditions, *invariants]
        applied = [callee for clause in clauses for callee in self.symbols.callees(clause)]
        clauses += [op for op in self.symbols.reachable(applied) if isinstance(op, pvl.PredicateOp)]
        permissions = [
            op for clause in clauses for op in walk(clause) if isinstance(op, pvl.PermOp)
        ]
        return {
            self.symbols.field(place)
            for place in (op.place.owner for op in permissions)
            if isinstance(place, pvl.FieldOfOp) and not self.is_self(place.receiver)
        }


def _guards_around(op: Operation) -> list[SSAValue]:
    """The conditions that have held on the way to an operation."""
    guards: list[SSAValue] = []
    while (parent := op.parent_op()) is not None:
        if isinstance(parent, pvl.IfOp | pvl.SelectOp) and op.parent_region() is parent.then:
            guards.append(parent.condition)
        elif isinstance(parent, pvl.AndOp | pvl.ImpliesOp):
            guards.append(parent.lhs)
        op = parent
    return guards
