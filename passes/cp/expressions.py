"""The CP rules for endpoint expressions."""

from collections.abc import Sequence
from functools import partial

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import Builder, Copier, Thunk
from choreo_dialect.ir.formulas import as_mention
from choreo_dialect.ir.trees import ancestors, expression_of, same
from choreo_dialect.support.names import name_of
from choreo_passes.cp.targets import confined
from choreo_passes.index_maps import Share, takes_part
from choreo_passes.members import Members, exists
from choreo_passes.points import Points
from choreo_passes.rules import Rule
from choreo_passes.substitution import may_fail


def _owner(op: Operation) -> chor.ConfinedOp | None:
    """The endpoint that `op` is confined to."""
    nearest = next(
        (o for o in ancestors(op) if isinstance(o, chor.ConfinedOp | chor.GlobalOp)), None
    )
    return nearest if isinstance(nearest, chor.ConfinedOp) else None


def _is_free(op: Operation) -> bool:
    """Nobody confines `op`, and no endpoint expression around it is yet to do so."""
    kinds = chor.ConfinedOp | chor.GlobalOp | chor.ExprOp
    nearest = next((outer for outer in ancestors(op) if isinstance(outer, kinds)), None)
    return nearest is None or isinstance(nearest, chor.GlobalOp)


def _own_position(op: Operation, b: Builder) -> list[Thunk]:
    owner = _owner(op)
    assert owner is not None
    return [partial(b.copy, index) for index in owner.indices]


def _names_its_member(op: chor.ExprOp) -> bool:
    """Whether the body always evaluates `F[index]`, which shows that the member exists."""
    position, stack = op.position, [pvl.yielded(op.body)]
    while stack and position:
        if (part := expression_of(value := stack.pop())) is not None:
            mention = as_mention(value) if isinstance(part, pvl.IndexOp) else None
            if mention and mention.sort is op.sort and all(map(same, mention.indices, position)):
                return True
            stack += part.operands
    return not position


def _is_conjunct(op: Operation) -> bool:
    """Inside `\\chor` an endpoint expression may stand where `false` would help the proof."""
    while (user := op.results[0].get_user_of_unique_use()) is not None:
        in_region = isinstance(user, pvl.YieldOp)
        parent = user.parent_op() if in_region else user
        if isinstance(parent, pvl.FormulaOp):
            return True
        if not (isinstance(parent, pvl.AndOp) or (in_region and isinstance(parent, pvl.ImpliesOp))):
            break
        op = parent
    return False


def _maybe_unused(op: chor.ExprOp) -> list[SSAValue]:
    """The indices and bounds that may fail, and that the projected formula need not evaluate."""
    bounds = [end for index in op.dimensions if isinstance(index, tuple) for end in index]
    indices = [index for index in op.dimensions if not isinstance(index, tuple)]
    return list(filter(may_fail, [*bounds[2:], *([] if _names_its_member(op) else indices)]))


def _in_bounds_and(b: Builder, op: chor.ExprOp, formula: Thunk) -> SSAValue:
    """A formula about members that do not exist is false, not empty."""

    def after(values: Sequence[SSAValue]) -> SSAValue:
        if values:
            return b.let("defined", pvl.INT, b.copy(values[0]), lambda _: after(values[1:]))
        if _names_its_member(op) or not _is_conjunct(op):
            return formula()
        return b.all([lambda: exists(b, op), formula])

    return after(_maybe_unused(op))


class CpExpr(Rule[chor.ExprOp]):
    """`(\\endpoint r; E)` becomes `E`, confined to `r`."""

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return not op.is_range and _is_free(op)

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        return _in_bounds_and(
            b, op, lambda: confined(b, op.sort, op.indices, lambda: b.inline(op.body))
        )


class CpExprRange(Rule[chor.ExprOp]):
    """
    `(\\endpoint F[i := a .. b]; E)` becomes `(\\forall int i = a .. b; E)`, with `E` confined to
    `F[i]`. For a resource it is `\\forall*`. A filter becomes a condition, and further
    binders join the same quantifier.
    """

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return op.is_range and _is_free(op)

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        points, body = Points(b, op.ranges), pvl.yielded(op.body)
        binders = list(op.ranges.binders)
        if isinstance(inner := body.owner, pvl.ForallOp):
            body, binders = pvl.yielded(inner.body), [*binders, *inner.body.block.args]

        def member(*arguments: SSAValue) -> SSAValue:
            copier = Copier(b, dict(zip(binders, arguments, strict=True)))
            point = arguments[: len(op.ranges.binders)]
            position, claim = points.all_at(point, op.position), partial(copier.value, body)
            return points.for_point(point, partial(confined, b, op.sort, position, claim))

        named = [(name_of(binder), binder.type) for binder in binders]
        return _in_bounds_and(b, op, lambda: b.quantifier(pvl.ForallOp, member, *named))


class CpExprSkip(Rule[chor.ExprOp]):
    """Confined to `r`, `(\\endpoint α; E)` becomes `true` if `α` is of another sort."""

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return (owner := _owner(op)) is not None and owner.sort is not op.sort

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        return b.boolean(True)


class CpExprIndex(Rule[chor.ExprOp]):
    """Confined to `F[i]`, `(\\endpoint F[j := a .. b]; E)` becomes `a <= i && i < b ==> E(i)`."""

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return op.is_range and (owner := _owner(op)) is not None and owner.sort is op.sort

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        share = Share(b, Members.written(op), _own_position(op, b))
        return b.implies(share.condition(), partial(share.at, (), pvl.yielded(op.body)))


class CpExprMember(Rule[chor.ExprOp]):
    """
    Confined to `F[i]`, `(\\endpoint F[k]; E)` becomes `i == k ==> E`. Confined to `e`,
    `(\\endpoint e; E)` becomes `E`. The report lacks this rule.
    """

    KIND = chor.ExprOp

    def applies(self, op: chor.ExprOp) -> bool:
        return not op.is_range and (owner := _owner(op)) is not None and owner.sort is op.sort

    def rewrite(self, op: chor.ExprOp, b: Builder) -> SSAValue:
        if not op.indices:
            return b.inline(op.body)
        is_own = takes_part(b, Members.written(op), _own_position(op, b))
        return b.implies(is_own, lambda: b.inline(op.body))


class CpChor(Rule[chor.GlobalOp]):
    """`(\\chor E)` becomes `E`. Inside confined code it stays, to lift the confinement."""

    KIND = chor.GlobalOp

    def applies(self, op: chor.GlobalOp) -> bool:
        return _is_free(op)

    def rewrite(self, op: chor.GlobalOp, b: Builder) -> SSAValue:
        return b.inline(op.body)
