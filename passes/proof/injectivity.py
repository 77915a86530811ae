"""
Silicon wants the locations of a quantified permission shown to differ even where it is given
them. This states that fact beside the permission, so that a contract carries it along.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import CHECK, ENTRY, ORIGIN, Builder, Copier, Thunk, text_attribute
from choreo_dialect.ir.trees import (
    Permission,
    ancestors,
    depends_on,
    fingerprint,
    holds_permission,
    walk,
)
from choreo_dialect.support.names import name_of
from choreo_passes.proof.clauses import Clause
from choreo_passes.proof.permissions import (
    DONE,
    done,
    is_wildcard,
    known_amount,
)
from choreo_passes.rules import Rule


def _numbered_sequences(declaration: Operation) -> set[object]:
    """The `xs` of each `position(xs[i]) == i`, which is how the members of a family differ."""
    found = set[object]()
    for op in walk(declaration):
        if isinstance(op, pvl.EqOp) and isinstance(position := op.lhs.owner, pvl.ApplyOp):
            element = position.arguments[0].owner if len(position.arguments) == 1 else None
            if isinstance(element, pvl.IndexOp) and element.rhs is op.rhs:
                found.add(fingerprint(element.lhs))
    return found


@dataclass
class StateInjectivity(Rule[pvl.ForallOp]):
    """
    `(\\forall* i; G(i) ==> Perm(l(i), p(i)))` gets the conjunct in front that `l(i)` and `l(j)`
    differ, for any two `i` and `j` that meet `G` and have a positive `p`.

    In a contract or invariant, whoever gives the permissions away proves it. Where nobody does,
    it is added only if `p` is over a half, or the same was just given away.
    """

    KIND = pvl.ForallOp
    _numbered: dict[Operation, set[object]] = field(default_factory=dict[Operation, set[object]])

    def applies(self, op: pvl.ForallOp) -> bool:
        clause = Clause.of(op)
        permission = clause.leaf.owner
        if not isinstance(permission, pvl.PermOp) or DONE in permission.attributes:
            return False
        if not all(depends_on(permission.place, binder) for binder in clause.binders):
            return False
        return (
            not _is_shown(op)
            and self._may_state(op, permission)
            and not self._is_evident(op, permission)
        )

    def _may_state(self, op: pvl.ForallOp, permission: pvl.PermOp) -> bool:
        root = next(o for o in ancestors(op) if isinstance(o, pvl.FormulaOp | pvl.BodyOp))
        is_contract = isinstance(root, pvl.ClauseOp | pvl.LockInvariantOp)
        if isinstance(root.parent_op(), pvl.FunctionOp):
            return False
        if isinstance(root, pvl.InhaleOp) or (is_contract and self._is_trusted(root)):
            is_exclusive = (known_amount(permission.amount) or 0) > Fraction(1, 2)
            return is_exclusive or text_attribute(root, CHECK) == "thread-precondition"
        return is_contract

    def _is_trusted(self, root: Operation) -> bool:
        """Whether the clause is a protocol's precondition, or what something abstract ensures."""
        owner = root.parent_op()
        if not isinstance(root, pvl.ClauseOp) or not isinstance(owner, pvl.CallableOp):
            return False
        if ENTRY in owner.attributes:
            return root.BEFORE
        # The caller has proved it of a `context` that names the same locations in every state.
        reads = (inner for inner in walk(root) if isinstance(inner, pvl.ReadOp | pvl.ApplyOp))
        is_kept = root.BEFORE and not any(self.symbols.reads_heap(read.result) for read in reads)
        return owner.is_abstract and ORIGIN not in owner.attributes and root.AFTER and not is_kept

    def _is_evident(self, op: pvl.ForallOp, permission: pvl.PermOp) -> bool:
        """The cells of one array differ, and so do the members of a family."""
        place, binders = permission.place.owner, op.body.block.args
        if isinstance(place, pvl.CellOp):
            return not depends_on(place.array, *binders)
        assert isinstance(place, pvl.FieldOfOp)
        element = place.receiver.owner
        if isinstance(element, pvl.IndexOp) and not depends_on(element.lhs, *binders):
            owner = next(o for o in ancestors(op) if isinstance(o, pvl.SymbolOp))
            if owner not in self._numbered:
                self._numbered[owner] = _numbered_sequences(owner)
            return fingerprint(element.lhs) in self._numbered[owner]
        return False

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        assert isinstance(permission := clause.leaf.owner, pvl.PermOp)
        return b.and_(_differ(b, clause), lambda: done(b, op.result, permission))


class GuardInjectivity(Rule[pvl.ForallOp]):
    """
    In a function, a predicate or an `asserting`, `(\\forall* i; G ==> R)` becomes
    `D ** (\\forall* i; D && G ==> R)`, where `D` says that the locations differ.

    An expression can evaluate these under a condition. Silicon then takes the locations to
    differ even where that condition is false, which with `D` inside is true.
    """

    KIND = pvl.ForallOp

    def applies(self, op: pvl.ForallOp) -> bool:
        clause, kinds = Clause.of(op), pvl.FunctionOp | pvl.PredicateOp
        leaf = clause.leaf.owner
        if not isinstance(leaf, Permission | pvl.ScaleOp) or not holds_permission(clause.leaf):
            return False
        is_evaluated = _is_shown(op) or any(isinstance(outer, kinds) for outer in ancestors(op))
        return (
            is_evaluated
            and DONE not in op.attributes
            and not set(clause.binders) <= set(_subject(clause.leaf)[0].operands)
        )

    def rewrite(self, op: pvl.ForallOp, b: Builder) -> SSAValue:
        clause = Clause.of(op)
        draft = clause.draft()
        draft.conditions.insert(0, lambda _: _differ(b, clause))

        def guarded() -> SSAValue:
            result = draft.build(b)
            b.ops[-1].attributes[DONE] = UnitAttr()
            return result

        differ = _differ(b, clause)
        if any(isinstance(outer, pvl.PredicateOp) for outer in ancestors(op)):
            # A trusted contract can grant an instance that nobody has folded, so prove `D` here.
            differ = b.asserting(differ)
        return b.and_(differ, guarded)


def _is_shown(op: Operation) -> bool:
    """Whether a resource is a part of what an `asserting` shows."""
    user: Operation | None = op
    while user is not None and user.results and user.results[0].type == pvl.RESOURCE:
        user = user.results[0].get_user_of_unique_use()
        if isinstance(user, pvl.AssertingOp):
            return True
        user = user.parent_op() if isinstance(user, pvl.YieldOp) else user
    return False


def _subject(leaf: SSAValue) -> tuple[Operation, list[SSAValue]]:
    """The location, instance or token that a resource is about, and the factors of its amount."""
    op, amounts = leaf.owner, list[SSAValue]()
    while isinstance(op, pvl.ScaleOp | pvl.PermOp):
        amounts.append(op.amount)
        op = (op.place if isinstance(op, pvl.PermOp) else op.resource).owner
    assert isinstance(op, Operation)
    return op, amounts


def _differ(b: Builder, clause: Clause) -> SSAValue:
    """No two instances that hold some permission are about the same location."""
    count, (subject, amounts) = len(clause.binders), _subject(clause.leaf)
    unsure = [a for a in amounts if not is_wildcard(a) and (known_amount(a) or 0) <= 0]

    def holds_some(copier: Copier) -> list[Thunk]:
        conditions: list[Thunk] = [partial(copier.value, c) for c in clause.conditions]
        return conditions + [lambda a=a: b.lt(b.integer(0), copier.value(a)) for a in unsure]

    def pair(*arguments: SSAValue) -> SSAValue:
        halves = arguments[:count], arguments[count:]
        sides = [Copier(b, dict(zip(clause.binders, half, strict=True))) for half in halves]

        def agree(value: SSAValue) -> SSAValue:
            return b.eq(sides[0].value(value), sides[1].value(value))

        def collide() -> SSAValue:
            if not isinstance(subject, pvl.HeapPlaceOp):
                return b.all([partial(agree, operand) for operand in subject.operands])
            places = [side.value(subject.result) for side in sides]
            return b.value(pvl.SamePlaceOp, pvl.BOOL, places)

        def are_one() -> SSAValue:
            equal = b.all([partial(b.eq, i, j) for i, j in zip(*halves, strict=True)])
            b.ops[-1].attributes[CHECK] = StringAttr("qp.not.injective")
            return equal

        return b.implies(b.all([*holds_some(sides[0]), *holds_some(sides[1]), collide]), are_one)

    binders = [(name_of(binder), binder.type) for binder in clause.binders]
    assert isinstance(leaf := clause.leaf.owner, Operation)
    with b.at(leaf.location):
        return b.quantifier(pvl.ForallOp, pair, *binders, *binders)
