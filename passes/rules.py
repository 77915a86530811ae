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
from choreo_dialect.ir.trees import erase_unused, tree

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
        b, operands = Builder(op.location), list(op.operands)
        if rewriter.operation_removal_handler:
            # Under xDSL's own walker: the builder erases without telling its work list.
            for part in (op, *(part for operand in operands for part in tree(operand))):
                rewriter.handle_operation_removal(part)
        value = self.rewrite(cast(OpT, op), b)
        rewriter.insert(b.ops)
        if value is not None:
            hint = value.name_hint
            rewriter.replace_all_uses_with(op.results[0], value)
            value.name_hint = hint
        rewriter.erase(op)
        # An operand that may fail is not dead to xDSL, but the replacement has its own copy.
        erase_unused(operands)


def apply_rules(root: Operation, rules: Sequence[Rule[Any]]) -> None:
    """
    Apply rules from the outside in, and again to what they build. xDSL's walker does the same,
    but walks everything once more after any change.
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
                    op = inserted[0] if inserted else following
                    continue
            for region in op.regions:
                for inner in region.blocks:
                    visit(inner)
            op = op.next_op

    for region in root.regions:
        visit(region.block)
