"""
Finds out whether the owner of each location follows from the location. Then an endpoint's marker
always has the same amount as the permission beside it, and a proof can do without markers.
"""

from collections import defaultdict
from collections.abc import Iterable, Set

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import ORIGIN, text_attribute
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import same, tree, walk
from choreo_passes.cp.ownership import PROTOCOL, identity_of, lock_taken_by


class _Unsettled(Exception):
    """Permissions may pass in a way that this analysis does not follow."""


def owners_are_settled(module: ModuleOp, symbols: Symbols) -> bool:
    """
    Each field must be used only by the endpoint whose field it is, or only by one singular
    endpoint. The cells of each type of array must be used by one singular endpoint. Confined
    code must come from `cp-rules`, so that different endpoints are different objects.
    """
    uses = _Uses(symbols)
    try:
        for method in module.ops:
            if PROTOCOL in method.attributes or text_attribute(method, ORIGIN) == "run":
                uses.visit(method, None)
            elif any(isinstance(op, chor.ConfinedOp) for op in walk(method)):
                return False
    except _Unsettled:
        return False
    owners = [uses.users[kind] for kind in uses.foreign]
    return all(len(users) == 1 and None not in users for users in owners)


class _Uses:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.users = defaultdict[object, set[object]](set)
        """For each field or type of array, the singular endpoints that use it, or `None`."""
        self.foreign = set[object]()
        """Those that are used on some object other than the user itself."""
        self._followed = set[object]()

    def visit(self, op: Operation, owner: chor.ConfinedOp | None) -> None:
        if owner is None:
            self.unconfined(op)
        else:
            self.confined(op, owner, {v for v in op.operands if _is_owner(v, owner)})
        if isinstance(op, chor.ConfinedOp | chor.GlobalOp):
            owner = op if isinstance(op, chor.ConfinedOp) else None
        for region in op.regions:
            for inner in [inner for block in region.blocks for inner in block.ops]:
                self.visit(inner, owner)

    def unconfined(self, op: Operation) -> None:
        """It may read anything, but it must not move a permission."""
        if isinstance(op, pvl.CallOp) and PROTOCOL in self.symbols.callee(op).attributes:
            return
        is_resource = bool(op.results) and op.results[0].type == pvl.RESOURCE
        if isinstance(op, pvl.CallOp | pvl.NewOp | pvl.NewArrayOp | pvl.SyncOp) or (
            is_resource and self.symbols.touches_heap(op)
        ):
            raise _Unsettled

    def confined(self, op: Operation, owner: chor.ConfinedOp, own: Set[SSAValue]) -> None:
        """`own` are values that are the owner's object."""
        if isinstance(op, pvl.UnfoldingOp | pvl.TokenOp | pvl.SyncOp | pvl.FoldOp | pvl.UnfoldOp):
            raise _Unsettled
        if isinstance(op, pvl.FieldOfOp) and not self.symbols.is_final(op.result):
            self.note(op.field, owner, op.receiver in own)
        elif isinstance(op, pvl.CellOp):
            self.note(op.array.type, owner, False)
        elif isinstance(op, pvl.NewArrayOp):
            type = op.result.type
            while isinstance(type, pvl.ArrayType):
                self.note(type, owner, False)
                type = type.element
        elif isinstance(op, pvl.InvocationOp) and self.symbols.touches_heap(op):
            bindings = self.symbols.bindings(op).items()
            self.follow(op, owner, frozenset(f for f, value in bindings if value in own))

    def follow(self, op: pvl.InvocationOp, owner: chor.ConfinedOp, own: Set[SSAValue]) -> None:
        """A callee touches only what its contract gives it, or its definition if it is inlined."""
        callee, definition = self.symbols.callee(op), self.symbols.inlined(op)
        if (key := (callee, own, _singular(owner))) in self._followed:
            return
        self._followed.add(key)
        is_folded = definition is None and isinstance(callee, pvl.PredicateOp)
        if is_folded or lock_taken_by(self.symbols, callee) is not None:
            raise _Unsettled
        clauses = [inner for clause in callee.clauses for inner in walk(clause)]
        parts: Iterable[Operation] = clauses if definition is None else tree(definition)
        for part in parts:
            self.confined(part, owner, own)

    def note(self, kind: object, owner: chor.ConfinedOp, is_own: bool) -> None:
        self.users[kind].add(_singular(owner))
        if not is_own:
            self.foreign.add(kind)


def _singular(owner: chor.ConfinedOp) -> object:
    return None if owner.indices else identity_of(owner.sort)


def _is_owner(value: SSAValue, owner: chor.ConfinedOp) -> bool:
    for index in reversed(owner.indices):
        if not (isinstance(op := value.owner, pvl.IndexOp) and same(op.rhs, index)):
            return False
        value = op.lhs
    return value is owner.sort
