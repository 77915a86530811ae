"""The base of our passes."""

from abc import abstractmethod

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.passes import ModulePass

from choreo_dialect.checks import check, trust_operations
from choreo_dialect.ir.symbols import Symbols


class ChoreoPass(ModulePass):
    """A pass that takes only valid IR, in tree form."""

    @abstractmethod
    def rewrite(self, module: ModuleOp, symbols: Symbols) -> None: ...

    def apply(self, ctx: Context, op: ModuleOp) -> None:
        self.rewrite(op, check(op))
        trust_operations(op)
