"""Flattens a choreography into its `run`, which is all that the projections look at."""

from dataclasses import dataclass

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import effects_of, tree, walk
from choreo_dialect.support.limits import MAX_EXPANSION, MAX_NESTING
from choreo_passes.base import ChoreoPass
from choreo_passes.contracts import Relabel
from choreo_passes.rules import Rule, apply_rules
from choreo_passes.substitution import defined


@dataclass(frozen=True)
class InlineMethodsPass(ChoreoPass):
    """Replaces each call of a choreography's method by its body, between its contract."""

    name = "chor-inline-methods"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        for choreography in choreographies(module):
            flatten(choreography, symbols)


def choreographies(module: ModuleOp) -> list[chor.ChoreographyOp]:
    return [op for op in module.ops if isinstance(op, chor.ChoreographyOp)]


def flatten(choreography: chor.ChoreographyOp, symbols: Symbols) -> None:
    """Afterwards there are no methods, and no `context_everywhere`."""
    run, methods = choreography.run, choreography.methods
    for clause in reversed(choreography.clauses):
        if isinstance(clause, pvl.ContextEverywhereOp) and not symbols.reads_heap(clause.formula):
            _insert_copy(clause, pvl.RequiresOp, InsertPoint.at_start(run.block))
    if methods:
        _check_size(run, symbols)
    for routine in methods:
        _spread_context(routine)
    if methods:
        apply_rules(run, [InlineMethod(symbols)])
    _spread_context(run)
    for method in methods:
        Builder().discard(method)


def _insert_copy(clause: pvl.ClauseOp, kind: type[pvl.ClauseOp], where: InsertPoint) -> None:
    b = Builder()
    Copier(b).operation(clause, kind)
    Rewriter.insert_op(b.ops, where)


def _spread_context(routine: pvl.ContractedOp) -> None:
    clauses = [c for c in routine.clauses if isinstance(c, pvl.ContextEverywhereOp)]
    loops = [op for op in walk(routine) if isinstance(op, chor.WhileOp)] if clauses else []
    for clause in reversed(clauses):
        for loop in loops:
            _insert_copy(clause, pvl.LoopInvariantOp, InsertPoint.at_start(loop.contract.block))
        _insert_copy(clause, pvl.ContextOp, InsertPoint.before(clause))
        Builder().discard(clause)


def _check_size(run: chor.RunOp, symbols: Symbols) -> None:
    """Calls can multiply a body, and so can arguments that are passed on."""
    budget = MAX_EXPANSION + sum(1 for _ in walk(run))
    pending: list[tuple[Operation, dict[SSAValue, int], int]] = [(run, {}, 0)]
    while pending:
        routine, sizes, depth = pending.pop()

        def size(op: Operation) -> int:
            return 1 + sum(sizes.get(operand, 0) for operand in op.operands)

        for op in walk(routine):
            budget -= size(op)
            if isinstance(op, chor.CallOp):
                arguments = {
                    formal: sizes.get(value, 1) + sum(map(size, tree(value)))
                    for formal, value in symbols.bindings(op).items()
                }
                pending.append((symbols.callee(op), arguments, depth + 1))
        if budget < 0 or depth > MAX_NESTING:
            message = f"with its methods inlined, this grows by over {MAX_EXPANSION} operations"
            raise error("limit", run, message, help="use a loop for what is repeated")


class InlineMethod(Rule[chor.CallOp]):
    """`m(args);` becomes `assert pre; body; assert post;`, with `\\old` meaning the call."""

    KIND = chor.CallOp

    def rewrite(self, op: chor.CallOp, b: Builder) -> None:
        method = self.symbols.callee(op)
        for formal, argument in self.symbols.bindings(op).items():
            if pvl.narrows(argument.type, formal.type):
                b.formula(
                    pvl.AssertOp, lambda: defined(b, b.coerced(b.copy(argument), formal.type))
                )
            else:
                assert_defined(b, argument)
        formulas = [inner.formula for inner in walk(method) if isinstance(inner, pvl.FormulaOp)]
        needs_label = any(self.symbols.has_old(formula) for formula in formulas)
        label = b.label(f"before_{method.source_name}") if needs_label else None
        copier = Relabel(b, self.symbols, self.symbols.bindings(op), label)
        for clause in method.preconditions:
            b.formula(pvl.AssertOp, lambda: copier.value(clause.formula), blame="precondition")
        copier.statements(method.body)
        for clause in method.postconditions:
            with b.at(clause.location):
                b.formula(pvl.AssertOp, lambda: copier.value(clause.formula), blame="postcondition")


def assert_defined(b: Builder, value: SSAValue) -> None:
    """Keep the obligations of an expression whose value may go unused."""
    if effects_of(value) & pvl.FAILS:
        b.formula(pvl.AssertOp, lambda: b.eq(b.copy(value), b.copy(value)))
