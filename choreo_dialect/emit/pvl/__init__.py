"""Prints `pvl` and `chor` as PVL."""

from choreo_dialect.emit.pvl.expressions import describe, describe_target
from choreo_dialect.emit.pvl.printer import print_pvl

__all__ = ["describe", "describe_target", "print_pvl"]
