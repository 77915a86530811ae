"""Branches that only a proof takes, to check something that nothing after them may rely on."""

from collections.abc import Callable
from functools import partial

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder


def end_path(b: Builder) -> None:
    b.formula(pvl.AssumeOp, partial(b.boolean, False))


def aside(b: Builder, name: str, steps: Callable[[], object]) -> None:
    """`boolean name; if (name) { steps; assume false; }`. The variable has any value."""

    def branch() -> None:
        steps()
        end_path(b)

    b.if_(b.read(b.var(name, pvl.BOOL)), branch)
