"""Takes the annotations out of a program."""

from xdsl.rewriter import Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_tools import api


def bare(text):
    """Only what a choreography requires is left, and the code that a run can reach."""
    module = api.parse_text(text)
    for op in list(walk(module)):
        is_kept = isinstance(op.parent_op(), chor.ChoreographyOp) and getattr(op, "BEFORE", False)
        is_implicit = getattr(op.parent_op(), "implicit", None) is not None
        kinds = pvl.ClauseOp | pvl.DecreasesOp | pvl.AssertOp | sorts.InvariantBase
        if isinstance(op, kinds) and not (is_kept or is_implicit):
            Rewriter.erase_op(op)
    symbols = Symbols(module)
    used = set(symbols.reachable(op for op in module.ops if isinstance(op, chor.ChoreographyOp)))
    for op in symbols.declarations():
        if isinstance(op, pvl.FunctionOp | pvl.PredicateOp) and op not in used:
            Rewriter.erase_op(op)
    return api.emit(module)
