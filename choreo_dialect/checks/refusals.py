"""What a target cannot write, it refuses by name."""

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError, Errors, error
from choreo_dialect.ir.trees import walk


def cannot_emit(op: Operation, target: str, help: str | None = None) -> CompileError:
    name = getattr(getattr(op, "op_name", None), "data", op.name)
    return error(
        "cannot-emit", op, f"the operation {name} cannot be written as {target}", help=help
    )


def refuse_foreign(module: ModuleOp, target: str) -> None:
    """Nothing is dropped in silence: each operation of another dialect is an error."""
    errors = Errors()
    for top in module.ops:
        for op in walk(top):
            parent = op.parent_op()
            is_outermost = parent is module or isinstance(parent, pvl.ChoreoOp)
            if is_outermost and not isinstance(op, pvl.ChoreoOp):
                errors.found += cannot_emit(op, target, "lower or remove it first").diagnostics
    errors.raise_if_any()
