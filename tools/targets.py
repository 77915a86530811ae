"""The xDSL targets. Each runs the lowering that it needs, and imports only what it uses."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import IO

from xdsl.context import Context
from xdsl.dialects.builtin import ModuleOp
from xdsl.utils.target import Target

from choreo_dialect import chor
from choreo_dialect.checks import check, checked_copy, validate
from choreo_dialect.ir.trees import walk
from choreo_tools.plugin import UNIVERSE


def _holds(module: ModuleOp, name: str) -> bool:
    return any(op.name == name for op in module.ops)


def apply_pass(name: str, module: ModuleOp) -> None:
    UNIVERSE.all_passes[name]()().apply(Context(), module)


def lowering_to_pvl(module: ModuleOp) -> list[str]:
    """The passes that finish a projection that has been started."""
    is_confined = any(isinstance(op, chor.ConfinedOp) for op in walk(module))
    return ["cp-confine"] * is_confined + ["ep-to-pvl"] * _holds(module, "ep.system")


@dataclass(frozen=True)
class ChoreoTarget(Target):
    def lowering(self, module: ModuleOp) -> list[str]:
        return []

    @abstractmethod
    def text(self, module: ModuleOp) -> str:
        """The text of a module that needs no more lowering."""

    def consume(self, module: ModuleOp) -> str:
        """The text, from a module that may be changed on the way."""
        for name in self.lowering(module):
            apply_pass(name, module)
        return self.text(module)

    def emit(self, ctx: Context, module: ModuleOp, output: IO[str]) -> None:
        is_ready = validate(module) and not self.lowering(module)
        output.write(self.text(module) if is_ready else self.consume(checked_copy(module)))


@dataclass(frozen=True)
class PvlTarget(ChoreoTarget):
    name = "pvl"

    def lowering(self, module: ModuleOp) -> list[str]:
        return lowering_to_pvl(module)

    def text(self, module: ModuleOp) -> str:
        from choreo_dialect.emit.pvl import print_pvl

        return print_pvl(module, check(module))


@dataclass(frozen=True)
class ViperTarget(ChoreoTarget):
    name = "viper"

    def lowering(self, module: ModuleOp) -> list[str]:
        projection = ["cp-project"] * _holds(module, "chor.choreography")
        return [*projection, *lowering_to_pvl(module), "prepare-proof"]

    def text(self, module: ModuleOp) -> str:
        from choreo_dialect.emit.viper import translate

        return str(translate(module, check(module)))


@dataclass(frozen=True)
class PythonTarget(ChoreoTarget):
    name = "python"

    def lowering(self, module: ModuleOp) -> list[str]:
        return ["ep-project"] * _holds(module, "chor.choreography")

    def text(self, module: ModuleOp) -> str:
        from choreo_dialect.emit.python import print_python

        return print_python(module, check(module))


@dataclass(frozen=True)
class MermaidTarget(ChoreoTarget):
    name = "mermaid"

    def text(self, module: ModuleOp) -> str:
        from choreo_dialect.emit.mermaid import print_mermaid

        return print_mermaid(module, check(module))
