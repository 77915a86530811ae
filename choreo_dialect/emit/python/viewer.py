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
        mention, own = as_mention(value), self.program.own_index
        if mention is None or mention.sort is not self.program.sort:
            return False
        if mention.index is None or mention.index is own:
            return True
        assert isinstance(value.owner, Operation)
        tests = [part.owner for guard in _guards_around(value.owner) for part in conjuncts(guard)]
        return any(
            isinstance(test, pvl.EqOp) and test.lhs is own and same(test.rhs, mention.index)
            for test in tests
        )

    def is_other(self, value: SSAValue) -> bool:
        """An endpoint of another sort, or for `F[i]`, `F[i + c]` with a constant `c`."""
        if (mention := as_mention(value)) is None:
            return False
        if mention.sort is not self.program.sort:
            return True
        step = mention.index and mention.index.owner
        if not isinstance(step, pvl.AddOp | pvl.SubOp):
            return False
        return step.lhs is self.program.own_index and bool(pvl.constant_of(step.rhs))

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
            f"{whose if mention.index is None else f'a member of {whose}'}, which is another "
            "endpoint's memory, and nothing gives it that permission"
        )

    @cached_property
    def _obtainable(self) -> set[pvl.FieldOp]:
        """The fields of others to which the precondition or a message may give permission."""
        invariants = [channel.invariant for channel in self.system.channels if channel.invariant]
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
