"""Registers everything with xDSL's tools. Nothing is imported until it is asked for."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from xdsl.universe import Universe


def _lazy(path: str) -> Callable[[], Any]:
    module, _, name = path.partition(":")
    return lambda: getattr(import_module(module), name)


UNIVERSE = Universe(
    all_dialects={
        "pvl": _lazy("choreo_dialect.pvl:PVL"),
        "chor": _lazy("choreo_dialect.chor:CHOR"),
        "ep": _lazy("choreo_dialect.ep:EP"),
    },
    all_passes={
        "chor-inline-methods": _lazy("choreo_passes.inline_methods:InlineMethodsPass"),
        "generate-permissions": _lazy("choreo_passes.generate_permissions:GeneratePermissionsPass"),
        "infer-annotations": _lazy("choreo_tools.inference:InferAnnotationsPass"),
        "isolate-arithmetic": _lazy("choreo_passes.arithmetic:IsolateArithmeticPass"),
        "cp-project": _lazy("choreo_passes.cp:CpProjectPass"),
        "cp-rules": _lazy("choreo_passes.cp:CpRulesPass"),
        "cp-confine": _lazy("choreo_passes.cp:CpConfinePass"),
        "ep-project": _lazy("choreo_passes.ep:EpProjectPass"),
        "ep-to-pvl": _lazy("choreo_passes.ep_to_pvl:EpToPvlPass"),
        "convert-pvl-to-std": _lazy("choreo_passes.to_std:ConvertPvlToStdPass"),
        "convert-ep-to-mpi": _lazy("choreo_passes.to_mpi:ConvertEpToMpiPass"),
        "convert-while-to-cf": _lazy("choreo_passes.to_std.while_loops:ConvertWhileToCfPass"),
        "prepare-proof": _lazy("choreo_passes.proof:PrepareProofPass"),
    },
    all_targets={
        "pvl": _lazy("choreo_tools.targets:PvlTarget"),
        "viper": _lazy("choreo_tools.targets:ViperTarget"),
        "python": _lazy("choreo_tools.targets:PythonTarget"),
        "mermaid": _lazy("choreo_tools.targets:MermaidTarget"),
    },
    all_frontends={"pvl": _lazy("choreo_tools.reading:PvlFrontend")},
)
