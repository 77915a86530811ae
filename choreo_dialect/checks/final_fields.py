"""
Checks that a final field has one value for ever. A proof reads it with no permission, so a
second assignment, or a look before the first, would let it prove anything.
"""

from xdsl.ir import Block, Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError, Errors, error, note
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk


def final_write(where: Operation, field: pvl.FieldOp) -> CompileError:
    return error(
        "final-field",
        where,
        f"`{field.source_name}` is final: only its own object's constructor may assign it",
        note(field, "it is declared here"),
    )


def check_final_fields(owner: pvl.ClassOp, symbols: Symbols, errors: Errors) -> None:
    if any(field.final is not None for field in owner.fields):
        for member in owner.children():
            if isinstance(member, pvl.ConstructorOp) and member.statements is not None:
                _Constructor(member, symbols, errors).block(member.body, {})
    for member in owner.children():
        if isinstance(member, pvl.ConstructorOp):
            _check_precondition(member, errors)


def _check_precondition(constructor: pvl.ConstructorOp, errors: Errors) -> None:
    for clause in constructor.preconditions:
        for op in walk(clause):
            if constructor.this in op.operands:
                message = (
                    "a constructor's precondition cannot mention the object: there is none yet"
                )
                errors.add("misplaced", op, message)


_Fixed = dict[pvl.FieldOp | None, Operation]
"""Where each field may have been read or assigned. `None` is all of them: `this` was used."""


class _Constructor:
    def __init__(self, constructor: pvl.ConstructorOp, symbols: Symbols, errors: Errors) -> None:
        self.this = constructor.this
        self.symbols = symbols
        self.errors = errors

    def block(self, block: Block, fixed: _Fixed) -> None:
        for op in block.ops:
            if isinstance(op, pvl.IfOp):
                branches = [dict(fixed), dict(fixed)]
                for region, branch in zip(op.regions, branches, strict=True):
                    self.block(region.block, branch)
                fixed |= branches[0] | branches[1]
                continue
            # What a loop or a `par` block does, it may do twice.
            for _ in range(2 if isinstance(op, pvl.WhileOp | pvl.ParOp) else 1):
                for inner in walk(op):
                    self.operation(inner, fixed)

    def operation(self, op: Operation, fixed: _Fixed) -> None:
        if self.this in op.operands and not isinstance(op, pvl.FieldOfOp):
            fixed.setdefault(None, op)
        if not isinstance(op, pvl.ReadOp | pvl.WriteOp):
            return
        place = op.place.owner
        if not isinstance(place, pvl.FieldOfOp) or place.receiver is not self.this:
            return
        field = self.symbols.field(place)
        earlier = fixed.get(field) or fixed.get(None)
        if isinstance(op, pvl.WriteOp) and field.final is not None and earlier is not None:
            self.errors.add(
                "final-field",
                op,
                f"the final field `{field.source_name}` may already have been assigned or seen",
                note(earlier, "that may happen here"),
                help="assign each final field once, outside loops, before using it or `this`",
            )
        fixed.setdefault(field, op)
