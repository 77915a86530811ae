"""The CP rules for statements of a single endpoint, and for a single message."""

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder
from choreo_passes.contracts import channel_invariant
from choreo_passes.cp.targets import assert_exists, confined, confined_steps
from choreo_passes.rules import Rule


def _confine_step(op: chor.AtOp, b: Builder) -> None:
    assert_exists(b, op)
    confined_steps(b, op.sort, op.indices, lambda: b.take(op.body.block))


class CpAssign(Rule[chor.AtOp]):
    """`r: l := v;` becomes `l = v;`, confined to `r`."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return not op.is_range and isinstance(op.action, pvl.WriteOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        _confine_step(op, b)


class CpMethodCall(Rule[chor.AtOp]):
    """`r: o.m(args);` becomes `o.m(args);`, confined to `r`."""

    KIND = chor.AtOp

    def applies(self, op: chor.AtOp) -> bool:
        return not op.is_range and isinstance(op.action, pvl.CallOp)

    def rewrite(self, op: chor.AtOp, b: Builder) -> None:
        _confine_step(op, b)


class CpComm(Rule[chor.CommunicateOp]):
    """
    `communicate r: m -> p: l;` becomes `T msg = m; exhale I; inhale I; l = msg;`, with the first
    two confined to `r` and the last two to `p`.
    """

    KIND = chor.CommunicateOp

    def applies(self, op: chor.CommunicateOp) -> bool:
        return not op.bounds

    def rewrite(self, op: chor.CommunicateOp, b: Builder) -> None:
        r, p = op.sender, op.receiver
        for side in (r, p):
            assert_exists(b, side)
        if r.sort is p.sort and not r.indices:
            b.formula(pvl.AssertOp, lambda: b.ne(r.sort, p.sort), blame="self-send")
        with b.replacing(r):
            message = confined(b, r.sort, r.indices, lambda: b.copy(op.message))
            variable = b.var("msg", op.message_type, message)

        def invariant(side: sorts.SideOp) -> SSAValue:
            return confined(
                b,
                side.sort,
                side.indices,
                lambda: channel_invariant(b, op, lambda: b.read(variable)),
            )

        if op.invariant is not None:
            with b.replacing(op.invariant):
                b.formula(pvl.ExhaleOp, lambda: invariant(r), blame="channel-invariant")
                b.formula(pvl.InhaleOp, lambda: invariant(p))
        with b.at(p.location), b.replacing(p):
            confined_steps(
                b, p.sort, p.indices, lambda: b.write(b.copy(op.destination), b.read(variable))
            )
