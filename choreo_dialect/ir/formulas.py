"""How a choreography's formulas and statements fall apart by endpoint."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import Position, position_of
from choreo_dialect.ir.trees import conjuncts, expression_of, inputs, tree, values_in


class Part(NamedTuple):
    """A conjunct, and the conditions of the `==>` that it stands under."""

    conditions: tuple[SSAValue, ...]
    value: SSAValue

    @property
    def target(self) -> chor.ExprOp | None:
        op = self.value.owner
        return op if isinstance(op, chor.ExprOp) else None

    @property
    def is_global(self) -> bool:
        return isinstance(self.value.owner, chor.GlobalOp)

    @property
    def is_shared(self) -> bool:
        """It names no endpoint, so it belongs to everyone present."""
        return self.target is None and not self.is_global


def is_choreographic(value: SSAValue) -> bool:
    return any(isinstance(op, chor.ExprOp | chor.GlobalOp) for op in tree(value))


def parts(formula: SSAValue, conditions: tuple[SSAValue, ...] = ()) -> list[Part]:
    found: list[Part] = []
    for value in conjuncts(formula):
        op = value.owner
        if isinstance(op, pvl.ImpliesOp) and is_choreographic(op.right):
            found += parts(op.right, (*conditions, op.lhs))
        else:
            found.append(Part(conditions, value))
    return found


@dataclass(frozen=True)
class Mention:
    """An endpoint that an expression names: `e`, `F[index]` or `G[row][column]`."""

    sort: SSAValue
    indices: tuple[SSAValue, ...]


def as_mention(value: SSAValue) -> Mention | None:
    if isinstance(op := value.owner, chor.ExprOp):
        return Mention(op.sort, op.position)
    if not isinstance(value.type, pvl.RefType):
        return None
    indices: tuple[SSAValue, ...] = ()
    while isinstance(op := value.owner, pvl.IndexOp):
        value, indices = op.lhs, (op.rhs, *indices)
    return Mention(value, indices) if sorts.is_sort(value) else None


def mentions(value: SSAValue) -> list[Mention]:
    """The endpoints that an expression names, in order. `|F|` names none."""
    found: list[Mention] = []
    stack = [value]
    while stack:
        current = stack.pop()
        if (mention := as_mention(current)) is not None:
            found.append(mention)
        elif (op := expression_of(current)) is not None:
            stack += reversed(inputs(op))
    return found


def uses_endpoints(value: SSAValue) -> bool:
    """Whether an expression needs more of an endpoint or family than the family's size."""
    return sorts.is_sort(value) or any(
        sorts.is_sort(operand)
        for op in tree(value)
        if not isinstance(op, pvl.SizeOp)
        for operand in inputs(op)
    )


def blocks_of(op: Operation) -> list[Block]:
    """The statement blocks of a choreographic `if`, `while` or `for`."""
    if isinstance(op, chor.IfOp):
        return [op.then.block, op.otherwise.block]
    return [op.body.block] if isinstance(op, chor.WhileOp | chor.ForOp) else []


def acts(op: Operation) -> Iterator[sorts.TargetOp]:
    """
    The targets that take part in a statement, leaving aside the statements inside it. One that
    is only asserted about does not take part: that is no step of a run.
    """
    if isinstance(op, chor.AtOp):
        yield op
    elif isinstance(op, chor.CommunicateOp):
        yield from (op.sender, op.receiver)
    elif isinstance(op, chor.BranchOp):
        yield from (part.target for part in parts(op.condition) if part.target is not None)
    elif isinstance(op, pvl.InhaleOp | pvl.ExhaleOp):
        yield from (part.target for part in parts(op.formula) if part.target is not None)


def start_of(value: SSAValue, fallback: Operation | None = None) -> Position | None:
    """Where the text of an expression begins."""
    own = position_of(expression_of(value) or fallback)
    found = [position_of(expression_of(part)) for part in values_in(value)]
    near = [p for p in found if p and own and p.file == own.file and own.line - p.line < 3]
    return min(near, default=own)
