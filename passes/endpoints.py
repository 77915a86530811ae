"""What both projections know of endpoints: they exist, and they are all different objects."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.ir.builder import ENTRY, ORIGIN, Builder, Substitution, Thunk, inherit
from choreo_dialect.ir.families import for_all_below
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts
from choreo_dialect.support.names import name_of


class Identities:
    """
    Abstract functions tell endpoints apart: `role` numbers the sorts of one class, and `position`
    gives a member's index. That takes one fact for each sort, not for each pair.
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
        self, b: Builder, sort: sorts.SortOp, member: Thunk, indices: Sequence[Thunk]
    ) -> SSAValue:
        def has(function: str, value: Thunk) -> SSAValue:
            return b.eq(self._function(b, function, member()), value())

        facts: list[Thunk] = [lambda: b.non_null(member())]
        if self._sorts_of_class[sorts.member_type(sort.value)] > 1:
            facts.append(partial(has, "role", partial(b.integer, self._roles[sort])))
        for n, index in enumerate(indices):
            facts.append(partial(has, f"position{n + 1}" if n else "position", index))
        return b.all(facts)

    def facts(self, b: Builder, sort: sorts.SortOp, names: Substitution) -> SSAValue:
        """The sort has its size, and each member is its own."""
        table = partial(b.copy, sort.value, names)
        sizes = [partial(clamped, b, size, names) for size in sort.sizes]

        def member(indices: Sequence[Thunk]) -> SSAValue:
            return self.identity(b, sort, lambda: b.member(table(), indices), indices)

        return table_of(b, table, sizes, member)


def table_of(
    b: Builder, table: Thunk, sizes: Sequence[Thunk], entry: Callable[[Sequence[Thunk]], SSAValue]
) -> SSAValue:
    """Nested sequences have these sizes, and `entry` holds of each position in them."""
    ends = [lambda: b.size(table()), *sizes[1:]]

    def has_size(indices: Sequence[Thunk]) -> SSAValue:
        return b.eq(b.size(b.member(table(), indices)), sizes[len(indices)]())

    shape = [partial(for_all_below, b, ends[:depth], has_size) for depth in range(len(sizes))]
    return b.all([*shape, partial(for_all_below, b, ends[: len(sizes)], entry)])


def clamped(b: Builder, size: SSAValue, names: Substitution) -> SSAValue:
    """A negative size gives an empty family."""
    given, constant = b.copy(size, names), pvl.constant_of(size)
    if (constant is not None and constant >= 0) or isinstance(given.owner, pvl.SizeOp):
        return given
    return b.select(b.lt(given, b.integer(0)), partial(b.integer, 0), partial(b.copy, size, names))


def constant_facts(symbols: Symbols, protocol: pvl.CallableOp) -> list[SSAValue]:
    """The conjuncts of a protocol's precondition that no step can change."""
    return [
        conjunct
        for clause in protocol.preconditions
        for conjunct in conjuncts(clause.formula)
        if not symbols.reads_heap(conjunct)
    ]


def declare_entry(b: Builder, symbols: Symbols, protocol: pvl.CallableOp) -> pvl.MethodOp:
    """An empty method. It has the protocol's own name, unless a function or method has it too."""
    name = protocol.source_name
    clashes = any(
        isinstance(op, pvl.CallableOp) and op is not protocol and op.source_name == name
        for op in symbols.module.ops
    )
    symbol = symbols.fresh(name) if clashes else protocol.sym_name.data
    binders = [(name_of(parameter), parameter.type) for parameter in protocol.parameters]
    method = b.declare(pvl.MethodOp, symbol, binders)
    inherit(method, protocol)
    if any(clause.formula.type == pvl.RESOURCE for clause in protocol.preconditions):
        method.attributes[ENTRY] = UnitAttr()
    return method


def stands_for(op: Operation, origin: str) -> None:
    op.attributes[ORIGIN] = StringAttr(origin)
