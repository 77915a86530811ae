"""`convert-while-to-cf`: the one part of `scf` that xDSL's `convert-scf-to-cf` leaves."""

from dataclasses import dataclass

from xdsl.context import Context
from xdsl.dialects import cf, scf
from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation
from xdsl.passes import ModulePass
from xdsl.pattern_rewriter import (
    GreedyRewritePatternApplier,
    PatternRewriter,
    PatternRewriteWalker,
    RewritePattern,
    op_type_rewrite_pattern,
)
from xdsl.rewriter import BlockInsertPoint, InsertPoint
from xdsl.transforms.convert_scf_to_cf import ForLowering, IfLowering, SwitchLowering

from choreo_dialect.ir.trees import ancestors


class WhileLowering(RewritePattern):
    """The guard branches to the body or past the loop, and the body back to the guard."""

    @op_type_rewrite_pattern
    def match_and_rewrite(self, op: scf.WhileOp, rewriter: PatternRewriter, /) -> None:
        start, guard, body = op.parent, op.before_region.first_block, op.after_region.first_block
        assert start is not None and guard is not None and body is not None
        rest = start.split_before(op, arg_types=op.result_types)
        for region in op.regions:
            for end in [block.last_op for block in region.blocks]:
                if isinstance(end, scf.ConditionOp):
                    jump = cf.ConditionalBranchOp(end.condition, body, end.args, rest, end.args)
                    rewriter.replace(end, jump)
                elif isinstance(end, scf.YieldOp):
                    rewriter.replace(end, cf.BranchOp(guard, *end.operands))
            rewriter.inline_region(region, BlockInsertPoint.before(rest))
        rewriter.insert(cf.BranchOp(guard, *op.operands), InsertPoint.at_end(start))
        rewriter.replace(op, (), rest.args)


@dataclass
class Only(RewritePattern):
    """Applies a pattern to these operations alone."""

    chosen: set[Operation]
    pattern: RewritePattern

    def match_and_rewrite(self, op: Operation, rewriter: PatternRewriter, /) -> None:
        if op in self.chosen:
            self.pattern.match_and_rewrite(op, rewriter)


@dataclass(frozen=True)
class ConvertWhileToCfPass(ModulePass):
    """A region of `scf` has one block, so what stands around a loop is lowered with it."""

    name = "convert-while-to-cf"

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        loops = [inner for inner in op.walk() if isinstance(inner, scf.WhileOp)]
        around = {outer for loop in loops for outer in ancestors(loop)}
        upstream = [Only(around, rule()) for rule in (SwitchLowering, IfLowering, ForLowering)]
        patterns = GreedyRewritePatternApplier([WhileLowering(), *upstream], dce_enabled=False)
        PatternRewriteWalker(patterns).rewrite_module(op)
