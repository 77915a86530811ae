"""Warns of what a proof that has succeeded did not look at."""

from collections.abc import Iterator
from functools import cache, partial
from typing import TypeGuard

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks import checked_copy
from choreo_dialect.diagnostics import Diagnostic, position_of
from choreo_dialect.diagnostics.codes import Code
from choreo_dialect.ir.execution import Ghosts
from choreo_dialect.ir.formulas import mentions, parts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, depends_on, walk
from choreo_passes.inline_methods import choreographies, flatten

_NO_CLAIMS = pvl.AssumeOp | pvl.InhaleOp | pvl.DecreasesOp


def left_out(module: ModuleOp) -> list[Diagnostic]:
    """Warnings about what a proof of the module does not look at."""
    symbols, warnings = Symbols(module), list[Diagnostic]()

    def warn(code: Code, op: Operation, message: str, help: str | None = None) -> None:
        warnings.append(Diagnostic(code, message, position_of(op), help=help, severity="warning"))

    for loop in _ghost_loops(module):
        message = "a run leaves out this ghost loop, and it is not proved that it ends"
        warn("not-covered", loop, message, "give it a `decreases`")
    for op in choreographies(module):
        called = set(symbols.reachable(symbols.callees(op.run)))
        for method in op.methods:
            if method not in called:
                message = f"`run` never calls `{method.source_name}`, so it was not proved"
                warn("unused-method", method, message)
        for step in [s for used in symbols.reachable(symbols.callees(op)) for s in walk(used)]:
            if isinstance(step, pvl.LockOp | pvl.WaitOp):
                message = "it is not proved that endpoints get this lock, nor in which order"
                warn("not-covered", step, message, "let endpoints `communicate` instead")
        for claim in _claims_of_whoever_is_there(op, symbols):
            message = "each endpoint proves this in its own memory, and there may be no endpoint"
            help = "write `(\\endpoint F[i := 0 .. N]; ...)` if that is meant, or use `\\chor`"
            warn("not-covered", claim, message, help)
        everywhere = [c for c in op.clauses if isinstance(c, pvl.ContextEverywhereOp)]
        for clause in everywhere if any(isinstance(o, pvl.LoopOp) for o in walk(op)) else ():
            if symbols.reads_heap(clause.formula):
                message = "this uses memory, so it is proved at the end, and not in the loops"
                warn("not-covered", clause, message, "state it on `run`, for its endpoint")
    return list(dict.fromkeys(warnings))


def _claims_of_whoever_is_there(op: chor.ChoreographyOp, symbols: Symbols) -> Iterator[Operation]:
    """A fact about memory that names nobody is read as `(\\endpoint F[i := 0 .. |F|]; fact)`."""
    if not all(sorts.rank(sort.value) for sort in op.sorts):
        return
    claims = (inner for routine in op.routines for inner in walk(routine))
    for claim in claims:
        if isinstance(claim, pvl.FormulaOp) and not isinstance(claim, _NO_CLAIMS):
            for target in filter(None, (part.target for part in parts(claim.formula))):
                fact, binders = pvl.yielded(target.body), target.ranges.binders
                is_about_nobody = not (mentions(fact) or depends_on(fact, *binders))
                is_plain = fact.type == pvl.BOOL and symbols.reads_heap(fact)
                if is_about_nobody and is_plain and _is_measured(target):
                    yield target


def _is_measured(target: chor.ExprOp) -> bool:
    ends = [end.owner for _, end in target.ranges.bounds]
    return any(isinstance(end, pvl.SizeOp) and end.value is target.sort for end in ends)


def _has_no_measure(op: Operation) -> TypeGuard[pvl.LoopOp]:
    return isinstance(op, pvl.WhileOp | chor.WhileOp) and not op.measure


def _ghost_loops(module: ModuleOp) -> Iterator[Operation]:
    """An argument can make a loop ghost, so it looks at a copy with the methods inlined."""
    if not any(map(_has_no_measure, walk(module))):
        return
    symbols = Symbols(module := checked_copy(module))
    ghosts = cache(partial(Ghosts, symbols))
    for op in choreographies(module):
        flatten(op, symbols)
    for loop in filter(_has_no_measure, walk(module)):
        around = (o for o in ancestors(loop) if isinstance(o, pvl.ContractedOp))
        if ghosts(next(o for o in around if not isinstance(o, pvl.ParOp))).may_skip(loop):
            yield loop
