"""The base of the projections' rewrite rules, and the one walk that applies them."""

from abc import abstractmethod
from collections.abc import Sequence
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
                rewriter, inserted = PatternRewriter(op), list[Operation]()
                rewriter.operation_insertion_handler.append(inserted.append)
                following = op.next_op
                for rule in found:
                    rule.match_and_rewrite(op, rewriter)
                    if rewriter.has_done_action:
                        break
                if rewriter.has_done_action:
                    op = next((new for new in inserted if new.parent is block), following)
                    continue
            for region in op.regions:
                for inner in region.blocks:
                    visit(inner)
            op = op.next_op

    for region in root.regions:
        visit(region.block)
