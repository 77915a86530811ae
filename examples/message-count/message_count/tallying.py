"""A transforming pass: each receiver counts its messages in a new field, `received`."""

from dataclasses import dataclass

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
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


@dataclass
class TallyMessage(RewritePattern):
    """After `communicate ... -> r: ...;` comes `r: r.received := r.received + 1;`."""

    symbols: Symbols

    @op_type_rewrite_pattern
    def match_and_rewrite(self, op: chor.CommunicateOp, rewriter: PatternRewriter) -> None:
        receiver = op.receiver
        if receiver.indices:
            return
        field = self.counter_of(self.symbols.class_of(receiver.sort.type), rewriter)
        b = Builder(op.location, rewriter)

        def increment() -> None:
            place = b.field(receiver.sort, field)
            b.write(place, b.add(b.read(b.field(receiver.sort, field)), b.integer(1)))

        b.put(chor.AtOp(receiver.sort, [], b.statements(increment)))
        rewriter.insert(b.ops, InsertPoint.after(op))

    def counter_of(self, owner: pvl.ClassOp, rewriter: PatternRewriter) -> pvl.FieldOp:
        for field in owner.fields:
            if field.source_name == "received":
                return field
        start = InsertPoint.at_start(owner.content.block)
        return rewriter.insert(pvl.FieldOp("received", pvl.INT), start)


@dataclass(frozen=True)
class TallyMessagesPass(ModulePass):
    name = "tally-messages"

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        pattern = TallyMessage(check(op))
        PatternRewriteWalker(pattern, apply_recursively=False).rewrite_module(op)
