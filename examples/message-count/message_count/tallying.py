"""A transforming pass: each receiver counts its messages in a new field, `received`."""

from dataclasses import dataclass, field

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue
from xdsl.passes import ModulePass
from xdsl.pattern_rewriter import (
    PatternRewriter,
    PatternRewriteWalker,
    RewritePattern,
    op_type_rewrite_pattern,
)
from xdsl.rewriter import InsertPoint

from choreo_dialect import chor, pvl
from choreo_dialect.checks import check
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors


@dataclass
class TallyMessage(RewritePattern):
    """After `communicate ... -> r: ...;` comes `r: r.received := r.received + 1;`."""

    symbols: Symbols
    granted: set[tuple[Operation, SSAValue]] = field(
        default_factory=set[tuple[Operation, SSAValue]]
    )

    @op_type_rewrite_pattern
    def match_and_rewrite(self, op: chor.CommunicateOp, rewriter: PatternRewriter) -> None:
        receiver = op.receiver
        if receiver.indices:
            return
        counter = self.counter_of(self.symbols.class_of(receiver.sort.type), rewriter)
        b = Builder(op.location, rewriter)

        def increment() -> None:
            place = b.field(receiver.sort, counter)
            b.write(place, b.add(b.read(b.field(receiver.sort, counter)), b.integer(1)))

        b.put(chor.AtOp(receiver.sort, [], b.statements(increment)))
        rewriter.insert(b.ops, InsertPoint.after(op))
        for outer in ancestors(op):
            self.grant(outer, receiver.sort, counter, rewriter)

    def counter_of(self, owner: pvl.ClassOp, rewriter: PatternRewriter) -> pvl.FieldOp:
        """The field. If it is new, each constructor hands out the permission to it."""
        for known in owner.fields:
            if known.source_name == "received":
                return known
        start = InsertPoint.at_start(owner.content.block)
        counter = rewriter.insert(pvl.FieldOp("received", pvl.INT), start)
        for member in owner.content.block.ops:
            if isinstance(member, pvl.ConstructorOp):
                b, this = Builder(member.location, rewriter), member.content.block.args[0]
                b.formula(pvl.EnsuresOp, lambda: b.perm(b.field(this, counter)))
                rewriter.insert(b.ops, InsertPoint.at_start(member.content.block))
        return counter

    def grant(
        self, op: Operation, endpoint: SSAValue, counter: pvl.FieldOp, rewriter: PatternRewriter
    ) -> None:
        """`run`, and each loop around the message, lets the receiver own its counter."""
        if not isinstance(op, chor.RunOp | pvl.LoopOp) or (op, endpoint) in self.granted:
            return
        self.granted.add((op, endpoint))
        b, is_run = Builder(op.location, rewriter), isinstance(op, chor.RunOp)

        def owned() -> SSAValue:
            permission = b.region(lambda: b.perm(b.field(endpoint, counter)))
            return b.put(chor.ExprOp(endpoint, [], permission)).result

        b.formula(pvl.ContextOp if is_run else pvl.LoopInvariantOp, owned)
        rewriter.insert(b.ops, InsertPoint.at_start(op.regions[0].block))


@dataclass(frozen=True)
class TallyMessagesPass(ModulePass):
    name = "tally-messages"

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        pattern = TallyMessage(check(op))
        PatternRewriteWalker(pattern, apply_recursively=False).rewrite_module(op)
