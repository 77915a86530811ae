"""Runs the verifier of each operation, and turns a failure into a located error."""

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, OpResult
from xdsl.utils.exceptions import DiagnosticException

from choreo_dialect.diagnostics import CompileError, Errors, error

_MOST_FAILURES = 10
"""xDSL prints the whole module for each."""


def verify_operations(module: ModuleOp, errors: Errors) -> None:
    """Reports the first failure in each declaration."""
    earlier = len(errors.found)
    for op in module.ops:
        if len(errors.found) - earlier < _MOST_FAILURES:
            with errors:
                _verify(op)
    if len(errors.found) == earlier:
        with errors:
            _verify_one(module)


def _verify(op: Operation) -> None:
    # Definitions and children come first, because a verifier may rely on theirs.
    for region in op.regions:
        for block in region.blocks:
            for child in block.ops:
                _verify(child)
    _verify_one(op)


def _verify_one(op: Operation) -> None:
    for operand in op.operands:
        if isinstance(operand, OpResult) and operand.op.parent is None:
            message = f"{op.name} uses the result of a {operand.op.name} that was never inserted"
            help = "insert each operation, or make it with `Builder.put`"
            raise error("invalid-ir", op, message, help=help)
    try:
        op.verify(verify_nested_ops=False)
        for block in [b for region in op.regions for b in region.blocks if b.is_empty]:
            block.verify()
    except CompileError:
        raise
    except (DiagnosticException, ValueError) as problem:
        raise error("invalid-ir", op, f"{op.name}: {problem}") from None
    except (AssertionError, LookupError, AttributeError):
        # A verifier may look at a parent or a later declaration, which is yet to be verified.
        raise error("invalid-ir", op, f"{op.name} stands in or names something malformed") from None
