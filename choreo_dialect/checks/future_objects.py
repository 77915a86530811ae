"""
Refuses a quantifier that could speak of objects that are not made yet. A proof takes final fields
and lengths as fixed for all time, so also before `new`, which could then contradict it.
"""

from collections.abc import Iterator
from functools import cached_property

from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Errors, note
from choreo_dialect.ir.execution import domains
from choreo_dialect.ir.polarity import claimed_by
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, free_binders, guards_of, tree, walk
from choreo_dialect.support.names import name_of


def evaluated(symbols: Symbols, value: SSAValue) -> Iterator[Operation]:
    """The operations of an expression, and of the declarations that it applies."""
    applied: list[pvl.CallableOp] = []
    for op in tree(value):
        yield op
        if isinstance(op, pvl.ApplyOp):
            applied.append(symbols.callee(op))
    for callee in symbols.reachable(applied):
        yield from walk(callee)


def holds_references(type: Attribute) -> bool:
    return pvl.holds(type, pvl.RefType | pvl.ArrayType)


def _is_bounded(binder: SSAValue, op: pvl.QuantifierOp) -> bool:
    """Whether a guard takes the binder's values from what exists: `o \\in xs` or `o == e`."""
    binders = op.body.block.args
    undecided = [b for b in binders[binders.index(binder) :] if holds_references(b.type)]
    for guard in guards_of(op):
        test = guard.owner
        if isinstance(test, pvl.MemberOp | pvl.EqOp):
            sides = [(test.lhs, test.rhs), (test.rhs, test.lhs)][: 1 + isinstance(test, pvl.EqOp)]
            if any(own is binder and not depends_on(other, *undecided) for own, other in sides):
                return True
    return False


def _may_name_any_object(binder: SSAValue, op: pvl.QuantifierOp, symbols: Symbols) -> bool:
    """An abstract function can lead from endlessly many values of any type to objects."""
    if holds_references(binder.type):
        return not _is_bounded(binder, op)
    uses = [part for part in tree(pvl.yielded(op.body)) if isinstance(part, pvl.ApplyOp)]
    # A `\let` or an inner quantifier may pass the binder's value on.
    inner = [value for part in walk(op) for r in part.regions for value in r.block.args]
    carriers = [value for value in inner if value is binder or value not in op.body.block.args]
    applied = [symbols.callee(use) for use in uses if depends_on(use.results[0], *carriers)]
    results = [f.result_type for f in symbols.reachable(applied) if f.is_abstract and f.result_type]
    return any(map(holds_references, results)) and domains(op) is None


def _defined_function(op: pvl.ForallOp, symbols: Symbols) -> pvl.CallableOp | None:
    """
    The abstract `f` of `(\\forall xs; G ==> f(xs) == e)`, where `e` depends on `xs` alone. Some `f`
    meets that whatever the objects hold, so it says nothing of them.
    """
    leaf = pvl.yielded(op.body)
    while isinstance(leaf.owner, pvl.ImpliesOp):
        leaf = leaf.owner.right
    if not isinstance(equation := leaf.owner, pvl.EqOp) or claimed_by(op.result) is None:
        return None
    use = equation.lhs.owner
    use = use.operands[0].owner if isinstance(use, pvl.TriggerOp) else use
    if not isinstance(use, pvl.ApplyOp) or tuple(use.arguments) != tuple(op.body.block.args):
        return None
    function = symbols.callee(use)
    others = [part for part in evaluated(symbols, op.result) if isinstance(part, pvl.ApplyOp)]
    is_recursive = any(symbols.callee(other) is function for other in others if other is not use)
    is_closed = not free_binders(op.result) and not symbols.reads_heap(op.result)
    is_free = function.is_abstract and not function.postconditions
    fits = function.result_type == equation.rhs.type
    return function if is_free and fits and is_closed and not is_recursive else None


class FutureObjects:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols

    @cached_property
    def _definitions(self) -> dict[pvl.CallableOp, pvl.ForallOp]:
        """The first for each function. Anywhere else, the function counts as a fixed fact."""
        found: dict[pvl.CallableOp, pvl.ForallOp] = {}
        for op in [op for op in walk(self.symbols.module) if isinstance(op, pvl.ForallOp)]:
            function = _defined_function(op, self.symbols)
            if function is not None and self._fixed_fact(op, {}) is not None:
                found.setdefault(function, op)
        return found

    def _fixed_fact(
        self, op: pvl.QuantifierOp, definitions: dict[pvl.CallableOp, pvl.ForallOp]
    ) -> Operation | None:
        """A part of the quantifier that is the same before and after its object is made."""
        for part in evaluated(self.symbols, pvl.yielded(op.body)):
            if isinstance(part, pvl.FieldOfOp) and self.symbols.is_final(part.result):
                return part
            if isinstance(part, pvl.LengthOp | pvl.CellOp | pvl.CommittedOp):
                return part
            if isinstance(part, pvl.ApplyOp) and self.symbols.callee(part) in definitions:
                return part
        return None

    def _is_definition(self, op: pvl.QuantifierOp) -> bool:
        """One that uses another defined function could close a cycle."""
        uses = [
            part for part in evaluated(self.symbols, op.result) if isinstance(part, pvl.ApplyOp)
        ]
        used = {self._definitions.get(self.symbols.callee(use)) for use in uses}
        return used - {None} == {op}

    def check(self, op: pvl.QuantifierOp, errors: Errors) -> None:
        binders = (b for b in op.body.block.args if _may_name_any_object(b, op, self.symbols))
        if (binder := next(binders, None)) is None or self._is_definition(op):
            return
        lead = f"`{name_of(binder)}` can lead to objects that are not made yet"
        help = f"bound it, as in `{name_of(binder)} \\in objects`"
        if (part := self._fixed_fact(op, self._definitions)) is not None:
            code = "final-field" if isinstance(part, pvl.FieldOfOp | pvl.ApplyOp) else "misplaced"
            message = f"{lead}, so a proof cannot read their final fields, lengths or locks"
            errors.add(code, op, message, note(part, "that happens here"), help=help)
        elif pvl.yielded(op.body).type == pvl.RESOURCE:
            errors.add("misplaced", op, f"{lead}, to which nobody can hold a permission", help=help)
