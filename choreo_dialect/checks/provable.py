"""
Refuses what no proof could make sense of. Such a program can still be read, printed and run, so
only `choreo check` and the prover ask.
"""

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import pvl
from choreo_dialect.checks.future_objects import FutureObjects, evaluated, holds_references
from choreo_dialect.diagnostics import Errors, note
from choreo_dialect.ir.cycles import FunctionGraph
from choreo_dialect.ir.polarity import is_positive, mentions_commit, uses_commits
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, depends_on, predicate_instance, walk
from choreo_dialect.support.names import name_of


def check_provable(module: ModuleOp, symbols: Symbols) -> None:
    errors, graph = Errors(), FunctionGraph(symbols, through_unfolding=False)
    has_commits, objects = uses_commits(module), FutureObjects(symbols)
    for op in walk(module):
        if isinstance(op, pvl.FunctionOp):
            _check_self_reference(op, graph, errors)
            _check_measure(op, symbols, errors)
        elif isinstance(op, pvl.MethodOp):
            _check_yields(op, errors)
        elif isinstance(op, pvl.AxiomOp):
            _check_axiom(op, symbols, errors)
        elif isinstance(op, pvl.QuantifierOp):
            objects.check(op, errors)
            _check_binder_types(op, symbols, errors)
        elif has_commits and mentions_commit(symbols, op):
            _check_commit(op, errors)
    errors.raise_if_any()


def _check_self_reference(op: pvl.FunctionOp, graph: FunctionGraph, errors: Errors) -> None:
    for clause in (*op.preconditions, *op.measure):
        if op in graph.reached_from([clause]):
            what = "measure" if isinstance(clause, pvl.DecreasesOp) else "precondition"
            message = f"the {what} of `{op.source_name}` depends on `{op.source_name}` itself"
            errors.add("recursion", clause, message, help="state it without the function")


def _check_measure(op: pvl.FunctionOp, symbols: Symbols, errors: Errors) -> None:
    for part in op.measure:
        instance = predicate_instance(part.formula)
        if instance is not None and symbols.callee(instance).inline is not None:
            message = "an inline predicate is never folded, so it cannot be a measure"
            errors.add("misplaced", part, message, help="name the predicate that is unfolded")


def _check_yields(op: pvl.MethodOp, errors: Errors) -> None:
    for output in op.yields:
        for clause in op.preconditions:
            if depends_on(clause.formula, output):
                message = f"`{name_of(output)}` is yielded, so it has no value in a precondition"
                errors.add("misplaced", clause, message, help="use `given` for a ghost input")


def _check_axiom(axiom: pvl.AxiomOp, symbols: Symbols, errors: Errors) -> None:
    for op in evaluated(symbols, axiom.formula):
        has_obligations = isinstance(op, pvl.ApplyOp) and _has_obligations(symbols.callee(op))
        if has_obligations or symbols.touches_heap(op) or isinstance(op, pvl.UnfoldingOp):
            message = "an axiom cannot use the heap, or a function with a contract to be proved"
            notes = [] if axiom.is_ancestor(op) else [note(axiom, "this axiom leads there")]
            errors.add("cannot-emit", op, message, *notes)
            return


def _has_obligations(function: pvl.CallableOp) -> bool:
    """Silicon knows the contract of what an axiom uses from the start, so it would prove itself."""
    if isinstance(function.container, pvl.AdtOp):
        return False
    fractions = (pvl.FRAC, pvl.ZFRAC)
    requires = function.preconditions or any(f.type in fractions for f in function.formals)
    ensures = function.postconditions or function.result_type in fractions
    return bool(requires or function.this is not None or (ensures and not function.is_abstract))


def _check_binder_types(op: pvl.QuantifierOp, symbols: Symbols, errors: Errors) -> None:
    """Viper has one type for all fractions and one for all objects, so it would try too many."""
    for binder in op.body.block.args:
        name, leaves = name_of(binder), set(pvl.leaves_of(binder.type))
        if pvl.parts_of(binder.type) and leaves & {pvl.FRAC, pvl.ZFRAC}:
            message = f"a proof cannot let `{name}` range over {pvl.spell(binder.type)}"
            errors.add("misplaced", op, message, help="use `rational`, and state the range")
        if not holds_references(binder.type):
            continue
        for part in evaluated(symbols, pvl.yielded(op.body)):
            classes = {type for type in part.operand_types if isinstance(type, pvl.RefType)}
            if isinstance(part, pvl.EqualityOp) and len(classes) > 1 and classes & leaves:
                message = f"a proof cannot compare `{name}` with an object of another class"
                errors.add("misplaced", op, message, note(part, "they are never the same"))


def _check_commit(op: Operation, errors: Errors) -> None:
    """In a method's specification, a conjunct that doubts a commit is merely never proved."""
    around = list(ancestors(op))
    in_definition = any(isinstance(o, pvl.FunctionOp | pvl.PredicateOp | pvl.AdtOp) for o in around)
    formula = next((o for o in around if isinstance(o, pvl.FormulaOp)), None)
    is_stated = formula is not None and not isinstance(formula, pvl.DecreasesOp)
    is_instance = isinstance(formula, pvl.FoldOp | pvl.UnfoldOp)
    is_harmless = is_stated and is_positive(op.results[0])
    if (in_definition or is_instance or not is_stated) and not is_harmless:
        errors.add(
            "misplaced",
            op,
            "a proof can only know that a lock is committed, and this could tell that it is not",
            help="use `committed` as a conjunct of a specification",
        )
