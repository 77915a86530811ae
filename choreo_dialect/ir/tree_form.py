"""
Brings IR into tree form: evaluating each root's operands as trees, left to right, does just
what the operations do in block order. Emitters and passes rely on it.

The front end and our passes build tree form, and xDSL's `cse` keeps it. Other IR may use a
value after a write has changed it, or not at all. Such values get a variable or a `pvl.let`.
"""

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Block, Operation, Region, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Builder, new_block
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import expression_of, is_root, walk
from choreo_dialect.support.limits import MAX_CHAIN
from choreo_dialect.support.names import name_of

_STATE = pvl.READS_LOCAL | pvl.READS_HEAP | pvl.MUTATES
_MAX_SHARED_SIZE = 4 * MAX_CHAIN
"""Sharing can make a tree exponentially larger than its IR. Past this size it gets a name."""


def ensure_tree_form(module: ModuleOp, symbols: Symbols) -> None:
    form = _TreeForm(symbols)
    for op in module.ops:
        if isinstance(op, pvl.ChoreoOp) and not _is_postfix(op):
            form.regions(op)


def is_plainly_tree_form(module: ModuleOp) -> bool:
    """If so, `ensure_tree_form` has nothing to do."""
    return all(_is_postfix(op) for op in module.ops if isinstance(op, pvl.ChoreoOp))


def _is_postfix(root: Operation) -> bool:
    """
    The usual case, which is quick to see: each block reads as code for a stack machine, and the
    stack is empty after each root.
    """
    blocks = [block for region in root.regions for block in region.blocks]
    while blocks:
        stack: list[Operation] = []
        op = blocks.pop().first_op
        while op is not None:
            for value in reversed(tuple(op.operands)):
                if (operand := expression_of(value)) is None:
                    # A call that yields into a variable may race with a read of it.
                    if isinstance(op, pvl.CallOp) and isinstance(value.type, pvl.PlaceType):
                        return False
                elif not stack or stack.pop() is not operand:
                    return False
            if not is_root(op):
                stack.append(op)
            elif stack:
                return False
            for region in op.regions:
                blocks += region.blocks
            op = op.next_op
        if stack:
            return False
    return True


class _TreeForm:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.own: dict[Operation, int] = {}
        """The effects of an expression and its regions."""
        self.total: dict[Operation, int] = {}
        """The same, with those of its operands."""
        self.size: dict[Operation, int] = {}

    def regions(self, op: Operation) -> None:
        for region in op.regions:
            self.block(region.block)

    def block(self, block: Block) -> None:
        segments: list[list[Operation]] = [[]]
        for op in block.ops:
            segments[-1].append(op)
            if isinstance(op, pvl.ChoreoOp):
                self.regions(op)
            if isinstance(op, pvl.Expression):
                self.measure(op)
            if is_root(op):
                segments.append([])
        for segment in segments:
            if segment and not self.is_tree(segment):
                self.name_values(block, segment)

    def measure(self, op: pvl.Expression) -> None:
        own, size = op.effects(), 1
        if isinstance(op, pvl.ApplyOp) and not self.symbols.touches_heap(op):
            own = pvl.FAILS
        for region in op.regions:
            last = region.block.last_op
            for value in last.operands if last is not None else ():
                if (inner := expression_of(value)) is not None:
                    own |= self.total.get(inner, _STATE)
                    size += self.size.get(inner, 1)
        total = own
        for value in op.operands:
            if (inner := expression_of(value)) is not None:
                total |= self.total.get(inner, pvl.READS_LOCAL)
                size += self.size.get(inner, 1)
        self.own[op], self.total[op], self.size[op] = own, total, size

    def is_tree(self, segment: list[Operation]) -> bool:
        """Whether the segment's last operation evaluates all the others as they stand."""
        root, members = segment[-1], set(segment)
        parts = segment[:-1] if is_root(root) else segment
        for op in parts:
            result = op.results[0]
            if self.size[op] > _MAX_SHARED_SIZE and result.has_more_than_one_use():
                return False
            if self.total[op] & _STATE and not self.stays_in(op, members):
                return False
        active = [op for op in parts if self.own[op] & ~pvl.READS_LOCAL]
        if not active:
            return True
        if not is_root(root):
            return False
        evaluated = self.evaluation_order(root, members)
        if any(self.own[op] & pvl.MUTATES for op in active):
            shared = any(op.results[0].has_more_than_one_use() for op in active)
            return evaluated == active and not shared and not self.races_on_locals(parts)
        return set(evaluated) == set(active)

    def races_on_locals(self, parts: list[Operation]) -> bool:
        """A call with `yields` writes variables, which an earlier part may have read."""
        for position, op in enumerate(parts):
            if isinstance(op, pvl.CallOp) and self.symbols.callee(op).yields:
                for earlier in parts[:position]:
                    if self.total[earlier] & pvl.READS_LOCAL and any(
                        use.operation not in parts[: position + 1]
                        for use in earlier.results[0].uses
                    ):
                        return True
        return False

    def stays_in(self, op: Operation, members: set[Operation]) -> bool:
        """Whether each use of a value that depends on the state sees the same state."""
        mutates = self.total[op] & pvl.MUTATES
        if mutates and op.results[0].has_more_than_one_use():
            return False
        for use in op.results[0].uses:
            user = use.operation
            while user not in members:
                parent = user.parent_op()
                if not isinstance(parent, pvl.Expression) or mutates:
                    return False
                changes = isinstance(parent, pvl.OldOp | pvl.UnfoldingOp | sorts.TargetOp)
                if changes or self.own.get(parent, 0) & pvl.MUTATES:
                    return False
                user = parent
        return True

    def evaluation_order(self, root: Operation, members: set[Operation]) -> list[Operation]:
        order: list[Operation] = []
        stack = [(value, False) for value in reversed(root.operands)]
        while stack:
            value, done = stack.pop()
            op = expression_of(value)
            if op is None or op not in members or not self.total[op] & ~pvl.READS_LOCAL:
                continue
            if not done:
                stack.append((value, True))
                stack += [(operand, False) for operand in reversed(op.operands)]
            elif self.own[op] & ~pvl.READS_LOCAL:
                order.append(op)
        return order

    def name_values(self, block: Block, segment: list[Operation]) -> None:
        """Evaluate, each in its place, the values whose place matters."""
        in_expression = isinstance(block.last_op, pvl.YieldOp)
        named: list[Operation] = []
        for op in segment:
            if is_root(op) or not (self.own[op] or self.size[op] > _MAX_SHARED_SIZE):
                continue
            if op.next_op is segment[-1] is op.results[0].get_user_of_unique_use():
                continue
            if isinstance(op.results[0].type, pvl.DataType):
                named.append(op)
            elif op.results[0].type == pvl.RESOURCE:
                raise _not_a_tree(op)
        # A `let` takes in all that follows it, so the last comes first.
        for op in reversed(named) if in_expression else named:
            if not _may_name_values(block):
                raise _not_a_tree(op)
            (_bind if in_expression else _store)(op)


def _may_name_values(block: Block) -> bool:
    """Choreographies and declarations have no variables, and a place cannot be bound."""
    parent, last = block.parent_op(), block.last_op
    assert parent is not None
    if isinstance(last, pvl.YieldOp):
        if isinstance(parent, sorts.SortOp) or isinstance(last.operands[0].type, pvl.PlaceType):
            return False
        return not any(
            isinstance(op, chor.ExprOp | chor.GlobalOp) for top in block.ops for op in walk(top)
        )
    if not isinstance(parent, pvl.BodyOp | pvl.IfOp | pvl.WhileOp | ep.ForOp | chor.ConfinedOp):
        return False
    if isinstance(parent, pvl.LoopOp) and block is parent.contract.block:
        return False
    return not isinstance(parent.parent_op(), chor.RunOp | chor.MethodOp)


def _not_a_tree(op: Operation) -> Exception:
    return error(
        "invalid-ir",
        op,
        f"the value of this {op.name} is unused, or used where it may have changed",
        help="nothing can hold it here: compute it just before each operation that uses it",
    )


def _store(op: Operation) -> None:
    value = op.results[0]
    uses = list(value.uses)
    b = Builder(op.location)
    variable = b.var(name_of(value, "t"), value.type, value)
    Rewriter.insert_op(b.ops, InsertPoint.after(op))
    for use in uses:
        b = Builder(op.location)
        user = use.operation
        user.operands[use.index] = b.read(variable)
        Rewriter.insert_op(b.ops, InsertPoint.before(user))


def _bind(op: Operation) -> None:
    value = op.results[0]
    outer = op.parent
    assert outer is not None
    inner = new_block((name_of(value, "t"), value.type))
    value.replace_all_uses_with(inner.args[0])
    while (following := op.next_op) is not None:
        following.detach()
        inner.add_op(following)
    region = Region(inner)
    b = Builder(op.location)
    result: SSAValue = b.value(pvl.LetOp, pvl.yielded(region).type, [value], [region])
    b.op(pvl.YieldOp, [result])
    outer.add_ops(b.ops)
