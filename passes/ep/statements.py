"""The EP rules for assignments, calls, variables and control flow."""

from choreo_dialect import chor, ep, pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_passes.ep.viewpoint import EpRule, Viewpoint
from choreo_passes.members import Members
from choreo_passes.participants import involves_everyone
from choreo_passes.variables import LetRule


def _own_step(view: Viewpoint, op: chor.AtOp, b: Builder) -> None:
    def step() -> None:
        if op.is_range:
            Copier(b, view.binders_of(op)).statements(op.body.block)
        else:
            b.take(op.body.block)

    view.if_among(b, [Members.of(op)], step)


class EpAssign(EpRule[chor.AtOp]):
    """`r: l := v;` becomes `l = v;`, for a member under the condition on its index."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return isinstance(op.action, pvl.WriteOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        _own_step(self.view, op, b)


class EpMethodCall(EpRule[chor.AtOp]):
    """`r: o.m(args);` becomes `o.m(args);`, likewise. The report lacks this rule."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return isinstance(op.action, pvl.CallOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        _own_step(self.view, op, b)


def _taking_part(view: Viewpoint, op: chor.BranchOp) -> list[Members]:
    """The members of the own family that take part. Empty if all who get here do."""
    if not view.own or involves_everyone(op):
        return []
    return list(view.participants[op][view.program.sort].values())


class EpIf(EpRule[chor.IfOp]):
    """`if (H) S else T` keeps its shape. A member that takes no part skips it."""

    KIND = chor.IfOp

    def rewrite(self, op: chor.IfOp, b: Builder) -> None:
        def branch() -> None:
            b.put(pvl.IfOp(b.inline(op.guard), b.move(op.then), b.move(op.otherwise)))

        self.view.if_among(b, _taking_part(self.view, op), branch)


class EpWhile(EpRule[chor.WhileOp]):
    """`loop_invariant R; while (H) S` keeps its shape. A member that takes no part skips it."""

    KIND = chor.WhileOp

    def rewrite(self, op: chor.WhileOp, b: Builder) -> None:
        def loop() -> None:
            b.put(pvl.WhileOp(b.move(op.guard), b.move(op.body), b.move(op.contract)))

        self.view.if_among(b, _taking_part(self.view, op), loop)


class EpFor(EpRule[chor.ForOp]):
    """`for (int k = a; G; k = s) S` keeps its shape. Everyone present counts for itself."""

    KIND = chor.ForOp

    def rewrite(self, op: chor.ForOp, b: Builder) -> None:
        b.op(ep.ForOp, [b.copy(op.start)], [b.move(region) for region in op.regions])


class EpLet(LetRule):
    """`T x = v;` becomes a variable of each endpoint that is present."""


CONTROL_FLOW = (EpIf, EpWhile, EpFor)
STEPS = (EpAssign, EpMethodCall)
