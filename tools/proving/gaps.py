"""Warns of what a proof that has succeeded did not look at."""

from collections.abc import Iterator
from functools import cache, partial

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import chor, pvl
from choreo_dialect.checks import checked_copy
from choreo_dialect.diagnostics import Diagnostic, position_of
from choreo_dialect.diagnostics.codes import Code
from choreo_dialect.ir.execution import Ghosts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, walk
from choreo_passes.inline_methods import choreographies, flatten


def left_out(module: ModuleOp) -> list[Diagnostic]:
    """Warnings about what a proof of the module does not look at."""
    symbols, warnings = Symbols(module), list[Diagnostic]()

    def warn(code: Code, op: Operation, message: str, help: str | None = None) -> None:
        warnings.append(Diagnostic(code, message, position_of(op), help=help, severity="warning"))

    for loop in _ghost_loops(checked_copy(module)):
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
        everywhere = [c for c in op.clauses if isinstance(c, pvl.ContextEverywhereOp)]
        for clause in everywhere if any(isinstance(o, pvl.LoopOp) for o in walk(op)) else ():
            if symbols.reads_heap(clause.formula):
                message = "this uses memory, so it is proved at the end, and not in the loops"
                warn("not-covered", clause, message, "state it on `run`, for its endpoint")
    return list(dict.fromkeys(warnings))


def _ghost_loops(module: ModuleOp) -> Iterator[Operation]:
    """It uses up the module: an argument can make a loop ghost, so methods are inlined first."""
    symbols = Symbols(module)
    ghosts = cache(partial(Ghosts, symbols))
    for op in choreographies(module):
        flatten(op, symbols)
    for loop in walk(module):
        if isinstance(loop, pvl.WhileOp | chor.WhileOp) and not loop.measure:
            around = (o for o in ancestors(loop) if isinstance(o, pvl.ContractedOp))
            if ghosts(next(o for o in around if not isinstance(o, pvl.ParOp))).may_skip(loop):
                yield loop
