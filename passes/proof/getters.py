"""
Where a function is applied, Silicon takes no permission away for its precondition. An `unfolding`
there would give the caller the predicate's body on top of the predicate, and so more than all.
"""

from collections.abc import Iterator
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk, holder_of
from choreo_dialect.ir.trees import ancestors
from choreo_dialect.support.names import name_of
from choreo_passes.endpoints import stands_for
from choreo_passes.rules import Rule


def _path(op: Operation) -> list[Operation]:
    """From the clause that holds an expression down to the expression itself."""
    path = [op]
    for outer in ancestors(op):
        path.insert(0, outer)
        if isinstance(outer, pvl.FormulaOp):
            break
    return path


def _known(copier: Copier, path: list[Operation]) -> Iterator[Thunk]:
    """What holds on the way down."""
    b = copier.b
    for outer, inner in zip(path[1:], path[2:], strict=False):
        if isinstance(outer, pvl.QuantifierOp):
            continue
        first = partial(copier.value, outer.operands[0])
        if isinstance(outer, pvl.LetOp):
            binder = outer.body.block.args[0]
            yield lambda binder=binder, value=first: b.eq(copier.value(binder), value())
        elif isinstance(outer, pvl.OrOp) or inner.parent_region() is not outer.regions[0]:
            yield lambda test=first: b.not_(test())
        else:
            yield first


class OutlineUnfolding(Rule[pvl.UnfoldingOp]):
    """
    In a function's precondition, `unfolding P in E` becomes `g(xs)`. The new function `g` has that
    as its definition, and requires all that comes before it.
    """

    KIND = pvl.UnfoldingOp

    def applies(self, op: pvl.UnfoldingOp) -> bool:
        clause = _path(op)[0]
        is_required = isinstance(clause, pvl.ClauseOp) and clause.BEFORE
        return is_required and isinstance(clause.parent_op(), pvl.FunctionOp)

    def rewrite(self, op: pvl.UnfoldingOp, b: Builder) -> SSAValue:
        path, type = _path(op), op.result.type
        assert isinstance(function := path[0].parent_op(), pvl.FunctionOp)
        blocks = [inner.parent for inner in path[2:] if inner.parent]
        values = [*function.formals, *(binder for block in blocks for binder in block.args)]
        getter = b.declare(
            pvl.FunctionOp,
            self.symbols.fresh(f"{function.source_name}_unfolded"),
            [("self" if v is function.this else name_of(v), v.type) for v in values],
            result_type=holder_of(type),
        )
        stands_for(getter, f"`{function.source_name}`")
        own = Builder(op.location)
        copier = Copier(own, dict(zip(values, getter.block.args, strict=True)))
        with own.into(getter.block):
            if function.this is not None:
                own.formula(pvl.RequiresOp, partial(own.non_null, getter.block.args[0]))
            for clause in function.preconditions:
                if clause is path[0]:
                    break
                copier.operation(clause, pvl.RequiresOp)
            for fact in _known(copier, path):
                own.formula(pvl.RequiresOp, fact)
            own.formula(pvl.DefinitionOp, partial(copier.value, op.result))
        b.add_declaration(self.symbols.module, getter)
        self.symbols.index(getter)
        value = b.apply(getter, *values)
        sole = b.sole_value(type)
        return b.let("defined", value.type, value, lambda _: sole()) if sole else value
