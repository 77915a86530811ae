"""
What the layers above add to the dialects, as MLIR's external models do. It needs all three
dialects and the builder, so `choreo_dialect/__init__.py` fills it in.
"""

from collections.abc import Callable

from xdsl.dialects.builtin import ModuleOp
from xdsl.pattern_rewriter import RewritePattern
from xdsl.traits import HasCanonicalizationPatternsTrait

PROGRAM_VERIFIERS: list[Callable[[ModuleOp], None]] = []
"""`module.verify()` runs these once it has verified each of our declarations."""
SIMPLIFICATIONS: list[RewritePattern] = []


class Simplifies(HasCanonicalizationPatternsTrait):
    @classmethod
    def get_canonicalization_patterns(cls) -> tuple[RewritePattern, ...]:
        return tuple(SIMPLIFICATIONS)
