"""Writes `ep` as a Python module that needs only `choreo_runtime`."""

from choreo_dialect.emit.python.module import print_python

__all__ = ["print_python"]
