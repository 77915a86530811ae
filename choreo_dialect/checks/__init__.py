"""
The static checks that need a whole program. They run on the IR, so that PVL and hand-written
`.mlir` get the same ones. What one operation can check about itself is in its verifier.
"""

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor, pvl
from choreo_dialect.checks.choreographies import check_choreography
from choreo_dialect.checks.contexts import check_contexts
from choreo_dialect.checks.final_fields import check_final_fields
from choreo_dialect.checks.structure import check_structure
from choreo_dialect.diagnostics import Errors
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.tree_form import ensure_tree_form
from choreo_dialect.support.limits import allow_deep_recursion


def check(module: ModuleOp, errors: Errors | None = None) -> Symbols:
    """
    Run every check and bring the module into tree form. Each pass and target starts here.
    Raises `CompileError` with all that is wrong, after the errors that `errors` already holds.
    """
    allow_deep_recursion()
    errors = errors or Errors()
    symbols = Symbols(module)
    earlier = len(errors.found)
    check_structure(module, symbols, errors)
    if len(errors.found) == earlier:
        with errors:
            ensure_tree_form(module, symbols)
            check_contexts(module, symbols, errors)
            for op in module.ops:
                if isinstance(op, chor.ChoreographyOp):
                    check_choreography(op, symbols, errors)
                elif isinstance(op, pvl.ClassOp):
                    check_final_fields(op, symbols, errors)
    errors.raise_if_any()
    return symbols
