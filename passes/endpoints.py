"""What both projections know of endpoints: they exist, and they are all different objects."""

from collections import Counter
from collections.abc import Sequence

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import ORIGIN, Builder, Substitution, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts


class Identities:
    """
    Two abstract functions tell endpoints apart: `role` numbers the sorts of one class, and
    `position` gives a member's index. That takes one fact for each sort, not for each pair.
    """

    def __init__(self, symbols: Symbols, declarations: Sequence[sorts.SortOp]) -> None:
        self.symbols = symbols
        self.functions: dict[tuple[str, Attribute], pvl.FunctionOp] = {}
        self._roles = {sort: number for number, sort in enumerate(declarations)}
        self._sorts_of_class = Counter(sorts.member_type(sort.value) for sort in declarations)

    def _function(self, b: Builder, name: str, member: SSAValue) -> SSAValue:
        key = (name, member.type)
        if key not in self.functions:
            symbol = self.symbols.fresh(name)
            op = b.declare(pvl.FunctionOp, symbol, [("member", member.type)], result_type=pvl.INT)
            self.symbols.index(op)
            self.functions[key] = op
        return b.apply(self.functions[key], member)

    def identity(
        self, b: Builder, sort: sorts.SortOp, member: Thunk, index: Thunk | None
    ) -> SSAValue:
        facts: list[Thunk] = [lambda: b.non_null(member())]
        if self._sorts_of_class[sorts.member_type(sort.value)] > 1:
            role = self._roles[sort]
            facts.append(lambda: b.eq(self._function(b, "role", member()), b.integer(role)))
        if index is not None:
            facts.append(lambda: b.eq(self._function(b, "position", member()), index()))
        return b.all(facts)

    def facts(self, b: Builder, sort: sorts.SortOp, names: Substitution) -> SSAValue:
        def value() -> SSAValue:
            return b.copy(sort.value, names)

        if not isinstance(sort, sorts.FamilyBase):
            return self.identity(b, sort, value, None)

        def size() -> SSAValue:
            given = b.copy(sort.size, names)
            if (constant := pvl.constant_of(given)) is not None and constant >= 0:
                return given
            if isinstance(given.owner, pvl.SizeOp):
                return given
            negative = b.lt(given, b.integer(0))
            return b.select(negative, lambda: b.integer(0), lambda: b.copy(sort.size, names))

        def member(i: SSAValue) -> SSAValue:
            return self.identity(b, sort, lambda: b.index(value(), i), lambda: i)

        return b.and_(
            b.eq(b.size(value()), size()),
            lambda: b.forall("i", lambda: b.integer(0), lambda: b.size(value()), member),
        )


def constant_facts(symbols: Symbols, protocol: pvl.CallableOp) -> list[SSAValue]:
    """The conjuncts of a protocol's precondition that no step can change."""
    return [
        conjunct
        for clause in protocol.preconditions
        for conjunct in conjuncts(clause.formula)
        if not symbols.reads_heap(conjunct)
    ]


def entry_symbol(symbols: Symbols, protocol: pvl.CallableOp) -> str:
    """The protocol's own name, unless a function or method has it too."""
    name = protocol.source_name
    clashes = any(
        isinstance(op, pvl.CallableOp) and op is not protocol and op.source_name == name
        for op in symbols.module.ops
    )
    return symbols.fresh(name) if clashes else protocol.sym_name.data


def stands_for(op: Operation, origin: str) -> None:
    op.attributes[ORIGIN] = StringAttr(origin)
