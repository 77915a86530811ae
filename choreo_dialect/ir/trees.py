"""
Reads SSA values as expression trees.

The leaves of a tree are binders: block arguments, and the results of operations that are not
expressions, such as variables and endpoints. `tree_form` makes this reading valid.
"""

from collections.abc import Iterator

from xdsl.ir import Block, Operation, SSAValue
from xdsl.rewriter import InsertPoint

from choreo_dialect import pvl
from choreo_dialect.pvl.operands import depends_on, expression_of, inputs, values_in

__all__ = [
    "Permission", "ancestors", "before_statement", "conjuncts", "depends_on", "effects_of",
    "expression_of", "fingerprint", "free_binders", "guards_of", "holds_permission", "inputs",
    "is_false", "is_root", "is_true", "permissions_in", "predicate_instance", "range_guard",
    "roots", "same", "tree", "values_in", "walk",
]  # fmt: skip

Permission = pvl.PermOp | pvl.ApplyOp | pvl.TokenOp
"""A resource that has no parts."""


def is_root(op: Operation) -> bool:
    """Whether an operation stands by itself, and not as a part of its user."""
    if not isinstance(op, pvl.Expression) or not op.results:
        return True
    return bool(op.EFFECTS & pvl.MUTATES) and op.results[0].first_use is None


def roots(block: Block) -> list[Operation]:
    return [op for op in block.ops if is_root(op)]


def before_statement(op: Operation) -> InsertPoint:
    """In front of a statement and of the expressions that are its operands."""
    while (earlier := op.prev_op) is not None and not is_root(earlier):
        op = earlier
    return InsertPoint.before(op)


def walk(root: Operation) -> Iterator[Operation]:
    """Like `Operation.walk`, at a cost that does not grow with the depth."""
    stack = [root]
    while stack:
        op = stack.pop()
        yield op
        for region in reversed(op.regions):
            for block in reversed(region.blocks):
                child = block.last_op
                while child is not None:
                    stack.append(child)
                    child = child.prev_op


def ancestors(op: Operation) -> Iterator[Operation]:
    while (parent := op.parent_op()) is not None:
        yield parent
        op = parent


def tree(value: SSAValue) -> Iterator[pvl.Expression]:
    """The operations of an expression."""
    for part in values_in(value):
        if (op := expression_of(part)) is not None:
            yield op


def free_binders(value: SSAValue) -> list[SSAValue]:
    """The binders that an expression uses and does not bind, in order of first use."""
    bound, free = set[SSAValue](), list[SSAValue]()
    for part in values_in(value):
        if (op := expression_of(part)) is not None:
            for region in op.regions:
                bound.update(region.block.args)
        elif part not in bound:
            free.append(part)
    return free


def effects_of(value: SSAValue) -> int:
    """All that evaluating an expression may do."""
    effects = 0
    for op in tree(value):
        effects |= op.effects()
    return effects


def conjuncts(value: SSAValue) -> list[SSAValue]:
    """The operands of a chain of `&&` and `**`, in order."""
    stack, found = [value], list[SSAValue]()
    while stack:
        current = stack.pop()
        if isinstance(op := current.owner, pvl.AndOp):
            stack += (op.right, op.lhs)
        else:
            found.append(current)
    return found


def permissions_in(formula: SSAValue) -> Iterator[Permission]:
    """From left to right."""
    pending = [formula]
    while pending:
        op = expression_of(value := pending.pop())
        if op is None or value.type != pvl.RESOURCE:
            continue
        if isinstance(op, Permission):
            yield op
        else:
            pending += reversed(inputs(op))


def holds_permission(formula: SSAValue) -> bool:
    """`**` makes a resource of any two booleans, so the type does not tell."""
    return next(permissions_in(formula), None) is not None


def fingerprint(value: SSAValue, aliases: dict[SSAValue, object] | None = None) -> object:
    """
    A key that is equal for expressions that are written alike, whatever their bound variables
    are called. `aliases` gives the keys that stand for some free binders.
    """
    known = dict(aliases or {})
    key: list[object] = []
    stack = [value]
    while stack:
        current = stack.pop()
        op = expression_of(current)
        if current in known:
            alias = known[current]
            key += alias if isinstance(alias, _Key) else [alias]
        elif op is None:
            key.append(current)
        elif isinstance(op, pvl.TriggerOp):
            stack.append(op.value)
        else:
            parts = inputs(op)
            for region in op.regions:
                for argument in region.block.args:
                    known[argument] = ("bound", len(key), argument.index, argument.type)
            key.append((op.name, *op.properties.values(), current.type, len(parts)))
            stack += reversed(parts)
    return _Key(key)


class _Key(tuple[object, ...]):
    """A tree in prefix order. It is flat, so comparing two never recurses."""


def same(left: SSAValue, right: SSAValue) -> bool:
    return left is right or fingerprint(left) == fingerprint(right)


def is_true(value: SSAValue) -> bool:
    return value.type == pvl.BOOL and pvl.constant_of(value) == 1


def is_false(value: SSAValue) -> bool:
    return value.type == pvl.BOOL and pvl.constant_of(value) == 0


def range_guard(value: SSAValue, binder: SSAValue) -> tuple[SSAValue, SSAValue] | None:
    """The bounds, if `value` is `binder \\in {lo .. hi}`."""
    op = value.owner
    if isinstance(op, pvl.MemberOp) and op.lhs is binder:
        bounds = op.rhs.owner
        if isinstance(bounds, pvl.RangeOp):
            return bounds.lhs, bounds.rhs
    return None


def guards_of(op: pvl.QuantifierOp) -> list[SSAValue]:
    """The conditions that a value of the binders has to meet in order to count."""
    body, found = pvl.yielded(op.body), list[SSAValue]()
    if isinstance(op, pvl.ExistsOp):
        return conjuncts(body)
    while isinstance(implication := body.owner, pvl.ImpliesOp):
        found, body = found + conjuncts(implication.lhs), implication.right
    return found


def predicate_instance(value: SSAValue) -> pvl.ApplyOp | None:
    """The application in `P(x)` or `[p]P(x)`."""
    op = value.owner
    while isinstance(op, pvl.ScaleOp):
        op = op.resource.owner
    return op if isinstance(op, pvl.ApplyOp) and op.result.type == pvl.RESOURCE else None
