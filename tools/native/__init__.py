"""The engine `native`, and `choreo build`. See `docs/native.md`."""

import os
import shutil
import tempfile
from math import prod
from pathlib import Path

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import sorts
from choreo_dialect.diagnostics import UsageError
from choreo_dialect.support.names import name_of
from choreo_runtime.endpoints import Sort
from choreo_runtime.showing import to_json
from choreo_runtime.world import State
from choreo_tools.native.building import executable
from choreo_tools.native.launching import launch
from choreo_tools.reference import ChoreographyRunner
from choreo_tools.reference.evaluator import Environment

MOST_RANKS = 256
"""`choreo run` starts no more processes than this."""


def run_native(
    module: ModuleOp, runner: ChoreographyRunner, environment: Environment, impl: str | None
) -> State:
    """It uses up the module. The environment has the arguments."""
    arguments = {
        name_of(parameter, f"arg{parameter.index}"): to_json(environment[id(parameter)], _nothing)
        for parameter in runner.op.parameters
    }
    ranks = _count_endpoints(runner, environment)
    if ranks > MOST_RANKS:
        raise UsageError(
            f"`native` starts a process for each endpoint, and {ranks} are more than {MOST_RANKS}: "
            "use --engine mpi, or `choreo build` and a launcher of your own"
        )
    return launch(executable(module, impl), max(ranks, 1), arguments)


def _nothing(value: object) -> None:
    return None


def _count_endpoints(runner: ChoreographyRunner, environment: Environment) -> int:
    count, environment = 0, dict(environment)
    for op in runner.op.children():
        if isinstance(op, sorts.SortOp):
            sizes = [max(runner.value(size, environment), 0) for size in op.sizes]
            if (count := count + prod(sizes)) > MOST_RANKS:
                break
            # A later size may measure this family.
            environment[id(op.value)] = Sort[None]("", sizes).in_rows([None] * prod(sizes), tuple)
    return count


def build(module: ModuleOp, output: str, impl: str | None) -> None:
    """It uses up the module. An existing file is replaced whole, or not at all."""
    target = Path(os.path.realpath(output))
    if target.exists() and not target.is_file():
        raise UsageError(f"cannot write {output}: it is not a regular file")
    program = executable(module, impl)
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".choreo-") as folder:
            shutil.copy(program, draft := Path(folder, "output"))
            draft.replace(target)
    except OSError as problem:
        raise UsageError(
            f"cannot write {output}: {(problem.strerror or 'error').lower()}"
        ) from None
