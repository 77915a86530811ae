"""The base of the projections' rewrite rules, and the one walk that applies them."""

from abc import abstractmethod
from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Any, ClassVar, Generic, TypeVar, cast

from xdsl.ir import Block, Operation, SSAValue
from xdsl.pattern_rewriter import PatternRewriter, RewritePattern

from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.symbols import Symbols

OpT = TypeVar("OpT", bound=Operation)


@dataclass
class Rule(RewritePattern, Generic[OpT]):
    """A pattern that replaces an operation with whatever `rewrite` builds."""

    KIND: ClassVar[type[Operation] | UnionType]
    symbols: Symbols

    def applies(self, op: OpT) -> bool:
        """The rule's side condition."""
        return True

    @abstractmethod
    def rewrite(self, op: OpT, b: Builder) -> SSAValue | None:
        """Build the replacement. For an expression, return its value."""

    def match_and_rewrite(self, op: Operation, rewriter: PatternRewriter, /) -> None:
        if not isinstance(op, self.KIND) or not self.applies(cast(OpT, op)):
            return
        b = Builder(op.location, rewriter)
        with b.replacing(op):
            value = self.rewrite(cast(OpT, op), b)
        b.replace(op, value)


def _first_built(
    block: Block, following: Operation | None, inserted: Set[Operation]
) -> Operation | None:
    """Where a replacement begins. A rule may also have inserted something further on."""
    first, earlier = following, block.last_op if following is None else following.prev_op
    while earlier is not None and earlier in inserted:
        first, earlier = earlier, earlier.prev_op
    return first


def apply_rules(root: Operation, rules: Sequence[Rule[Any]]) -> None:
    """
    Apply rules from the outside in, and again to what they build. xDSL's `PatternRewriteWalker`
    gives the same result, but walks everything once more after any change.
    """

    @cache
    def candidates(kind: type[Operation]) -> list[Rule[Any]]:
        return [rule for rule in rules if issubclass(kind, rule.KIND)]

    def visit(block: Block) -> None:
        op = block.first_op
        while op is not None:
            if found := candidates(type(op)):
                rewriter, inserted = PatternRewriter(op), set[Operation]()
                rewriter.operation_insertion_handler.append(inserted.add)
                following = op.next_op
                for rule in found:
                    rule.match_and_rewrite(op, rewriter)
                    if rewriter.has_done_action:
                        break
                if rewriter.has_done_action:
                    op = _first_built(block, following, inserted)
                    continue
            for region in op.regions:
                for inner in region.blocks:
                    visit(inner)
            op = op.next_op

    for region in root.regions:
        visit(region.block)
