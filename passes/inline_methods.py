"""Flattens a choreography into its `run` and its recursive methods, which the projections take."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, partial

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import error, inside_call
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.routines import calls_in, is_recursive, method_of, methods_reached, title_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import effects_of, tree, walk
from choreo_dialect.support.limits import MAX_EXPANSION, MAX_NESTING
from choreo_passes.base import ChoreoPass
from choreo_passes.contracts import Relabel, pre
from choreo_passes.roles import CastRoles
from choreo_passes.rules import Rule, apply_rules
from choreo_passes.substitution import defined


@dataclass(frozen=True)
class InlineMethodsPass(ChoreoPass):
    """Replaces each call of a choreography's method by its body, unless it is recursive."""

    name = "chor-inline-methods"

    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None:
        for choreography in choreographies(module):
            flatten(choreography, symbols)


def choreographies(module: ModuleOp) -> list[chor.ChoreographyOp]:
    return [op for op in module.ops if isinstance(op, chor.ChoreographyOp)]


def flatten(choreography: chor.ChoreographyOp, symbols: Symbols) -> None:
    """Afterwards only recursive methods are left, and no role and no `context_everywhere`."""
    run = choreography.run
    for method in choreography.methods:
        _spread_context(method)
    if choreography.methods:
        _cast_roles(run, symbols)
        recursive = [method for method in methods_reached(run) if is_recursive(method)]
        for routine in (*recursive, run):
            _check_size(routine, symbols, recursive)
            apply_rules(routine, [InlineMethod(symbols, recursive)])
        for method in choreography.methods:
            if method not in recursive:
                Builder().discard(method)
    _spread_context(run)
    for clause in reversed(choreography.clauses):
        if isinstance(clause, pvl.ContextEverywhereOp) and not symbols.reads_heap(clause.formula):
            for routine in choreography.routines:
                _insert_copy(clause, pvl.RequiresOp, InsertPoint.at_start(routine.block))


def _cast_roles(run: chor.RunOp, symbols: Symbols) -> None:
    rule, pending, seen = CastRoles(symbols), list[Operation]([run]), set[Operation]()
    while pending:
        if (routine := pending.pop()) not in seen:
            seen.add(routine)
            apply_rules(routine, [rule])
            pending += map(method_of, calls_in(routine))


def _insert_copy(clause: pvl.ClauseOp, kind: type[pvl.ClauseOp], where: InsertPoint) -> None:
    b = Builder()
    Copier(b).operation(clause, kind)
    Rewriter.insert_op(b.ops, where)


def _spread_context(routine: pvl.ContractedOp) -> None:
    clauses = [c for c in routine.clauses if isinstance(c, pvl.ContextEverywhereOp)]
    loops = [op for op in walk(routine) if isinstance(op, pvl.LoopOp)] if clauses else []
    for clause in reversed(clauses):
        for loop in loops:
            _insert_copy(clause, pvl.LoopInvariantOp, InsertPoint.at_start(loop.contract.block))
        _insert_copy(clause, pvl.ContextOp, InsertPoint.before(clause))
        Builder().discard(clause)


def _check_size(run: Operation, symbols: Symbols, recursive: Collection[Operation]) -> None:
    """Calls can multiply a body, and so can arguments that are passed on."""
    budget = MAX_EXPANSION + sum(1 for _ in walk(run))
    pending: list[tuple[Operation, dict[SSAValue, int], int]] = [(run, {}, 0)]
    while pending:
        routine, sizes, depth = pending.pop()

        def size(op: Operation) -> int:
            return 1 + sum(sizes.get(operand, 0) for operand in op.operands)

        for op in walk(routine):
            budget -= size(op)
            if isinstance(op, chor.CallOp) and symbols.callee(op) not in recursive:
                arguments = {
                    formal: sizes.get(value, 1) + sum(map(size, tree(value)))
                    for formal, value in symbols.bindings(op).items()
                }
                pending.append((symbols.callee(op), arguments, depth + 1))
        if budget < 0 or depth > MAX_NESTING:
            message = f"with its methods inlined, this grows by over {MAX_EXPANSION} operations"
            raise error("limit", run, message, help="use a loop for what is repeated")


@dataclass
class InlineMethod(Rule[chor.CallOp]):
    """`m(args);` becomes `assert pre; body; assert post;`, with `\\old` meaning the call."""

    KIND = chor.CallOp
    recursive: Collection[Operation] = ()

    def applies(self, op: chor.CallOp) -> bool:
        return self.symbols.callee(op) not in self.recursive

    def rewrite(self, op: chor.CallOp, b: Builder) -> None:
        method = self.symbols.callee(op)
        _assert_arguments(b, self.symbols, op)
        formulas = [inner.formula for inner in walk(method) if isinstance(inner, pvl.FormulaOp)]
        needs_label = any(self.symbols.has_old(formula) for formula in formulas)
        label = b.label(f"before_{title_of(method)}") if needs_label else None
        copier = Relabel(b, self.symbols, self.symbols.bindings(op), label)

        def assert_all(clauses: Sequence[pvl.ClauseOp], blame: str) -> None:
            """As one formula, so that their permissions add up."""
            formulas = [partial(copier.value, clause.formula) for clause in clauses]
            b.formula(pvl.AssertOp, partial(b.all, formulas), blame=blame)

        assert_all(method.preconditions, "precondition")
        start = len(b.ops)
        copier.statements(method.body)
        with b.at(next(iter(method.postconditions), method).location):
            assert_all(method.postconditions, "postcondition")
        located = cache(partial(inside_call, method=title_of(method), call=op.location))
        for inner in [inner for top in b.ops[start:] for inner in walk(top)]:
            inner.location = located(inner.location)


def assert_call_is_allowed(b: Builder, symbols: Symbols, op: chor.CallOp) -> None:
    """A call in which nobody takes part is skipped. It has its obligations all the same."""
    _assert_arguments(b, symbols, op)
    needed = partial(pre, b, symbols.callee(op), symbols.bindings(op))
    b.formula(pvl.AssertOp, needed, blame="precondition")


def _assert_arguments(b: Builder, symbols: Symbols, op: chor.CallOp) -> None:
    """Each is defined and fits its parameter, even if nothing uses it."""
    for formal, argument in symbols.bindings(op).items():
        if pvl.narrows(argument.type, formal.type):
            b.formula(pvl.AssertOp, lambda: defined(b, b.coerced(b.copy(argument), formal.type)))
        else:
            assert_defined(b, argument)


def assert_defined(b: Builder, value: SSAValue) -> None:
    """Keep the obligations of an expression whose value may go unused."""
    if effects_of(value) & pvl.FAILS:
        b.formula(pvl.AssertOp, lambda: b.eq(b.copy(value), b.copy(value)))
