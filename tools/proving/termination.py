"""Settles a measure for each cycle of functions, by asking Viper's termination plugin."""

from collections.abc import Sequence, Set

from xdsl.dialects.builtin import ModuleOp, SymbolRefAttr
from xdsl.rewriter import Rewriter

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.cycles import FunctionGraph
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_passes.proof import use_induction
from choreo_passes.proof.descent import AssertMeasureFalls
from choreo_passes.proof.measures import Cycle, proposals, set_measure
from choreo_passes.rules import apply_rules
from choreo_passes.substitution import defined
from choreo_tools.proving.session import Outcome, Session
from choreo_tools.proving.silicon import Failure

_Clause = tuple[SymbolRefAttr, int]
"""A function, and the number of one of its postconditions."""
_PATIENCE = 2_000
"""Milliseconds for each query about a measure that is only our guess."""


def settle_measures(module: ModuleOp, session: Session) -> list[Cycle]:
    """
    Give each cycle a measure that falls, and return those for which none is found. Raises
    `ProofError` if the user's own does not fall.
    """
    symbols = Symbols(module)
    cycles = FunctionGraph(symbols).cycles()
    guesses = {f: proposals(symbols, f, c) for c in cycles for f in c if not f.measure}
    pending, unshown, attempt = list(cycles), list[Cycle](), 0
    while pending:
        guessed = [function for cycle in pending for function in cycle if function in guesses]
        for function in guessed:
            set_measure(function, guesses[function][min(attempt, len(guesses[function]) - 1)])
        attempt += 1
        outcome = _prove_descent(module, cycles, session, _PATIENCE if guessed else None)
        for cycle in list(pending):
            failures = _failures_in(outcome, cycle)
            choices = max(len(guesses.get(function, ())) for function in cycle)
            if failures and not guessed:
                raise outcome.error(failures)
            if failures and (attempt < choices or not choices):
                continue
            pending.remove(cycle)
            if failures:
                unshown.append(cycle)
                for function in cycle:
                    set_measure(function, [])
    for cycle in cycles:
        if cycle not in unshown:
            use_induction(symbols, cycle)
    return unshown


def _prove_descent(
    module: ModuleOp, cycles: Sequence[Cycle], session: Session, patience: int | None
) -> Outcome:
    """
    Silicon stops at a function's first failure, which may hide a call. A postcondition is proved
    later, so one that fails here is no longer claimed, and the proof is repeated.
    """
    doubted = set[_Clause]()
    while True:
        outcome = session.run(_only_functions(module, cycles, doubted), patience)
        failing = {
            _name(op)
            for failure in outcome.failures
            if failure.id.startswith("postcondition.violated")
            for op in outcome.around(failure)
            if isinstance(op, pvl.EnsuresOp)
        }
        if failing <= doubted:
            return outcome
        doubted |= failing


def _name(clause: pvl.EnsuresOp) -> _Clause:
    assert isinstance(function := clause.parent_op(), pvl.CallableOp)
    return function.reference(), function.postconditions.index(clause)


def _claim_nothing(clause: pvl.EnsuresOp) -> None:
    """The formula is still evaluated, since it may hold a recursive call."""
    b = Builder(clause.location)
    copier = Copier(b)
    region = copier.computed(clause.body, lambda formula: defined(b, copier.value(formula)))
    Rewriter.replace_op(clause, b.op(pvl.EnsuresOp, regions=[region]))


def _only_functions(module: ModuleOp, cycles: Sequence[Cycle], doubted: Set[_Clause]) -> ModuleOp:
    """
    A copy with no methods. An axiom about a recursive function is left out too: it could unfold
    the definition, and so prove termination from a contradiction in that very definition.
    """
    copy, recursive = module.clone(), {f.reference() for cycle in cycles for f in cycle}
    graph = FunctionGraph(Symbols(copy))
    for op in list(walk(copy)):
        if isinstance(op, pvl.MethodOp | pvl.ConstructorOp | pvl.RunOp | pvl.LockInvariantOp) or (
            isinstance(op, pvl.AxiomOp)
            and any(function.reference() in recursive for function in graph.reached_from([op]))
        ):
            Rewriter.erase_op(op)
    for op in list(walk(copy)) if doubted else ():
        if isinstance(op, pvl.EnsuresOp) and _name(op) in doubted:
            _claim_nothing(op)
    symbols = Symbols(copy)
    apply_rules(copy, [AssertMeasureFalls(symbols)])
    for cycle in FunctionGraph(symbols).cycles():
        if all(function.measure for function in cycle):
            use_induction(symbols, cycle)
    return copy


def _failures_in(outcome: Outcome, cycle: Cycle) -> list[Failure]:
    """Any failure may hide a call."""
    names = {function.reference() for function in cycle}
    return [
        failure
        for failure in outcome.failures
        if any(
            isinstance(op, pvl.FunctionOp) and op.reference() in names
            for op in outcome.around(failure)
        )
    ]
