"""
What generated Python needs when it runs. It imports neither xDSL nor the compiler.

`new` is for `--impl` files. The other names are for generated code.
"""

from fractions import Fraction

from choreo_runtime.channels import NO_CHANNEL, Channel, ChannelTable
from choreo_runtime.command import main
from choreo_runtime.operators import at, chain, div, drop, fraction, mod, returned, take, update
from choreo_runtime.program import Program, new
from choreo_runtime.values import Array, Object, new_array
from choreo_runtime.world import World

__all__ = [
    "NO_CHANNEL", "Array", "Channel", "ChannelTable", "Fraction", "Object", "Program", "World",
    "at", "chain", "div", "drop", "fraction", "main", "mod", "new", "new_array", "returned", "take",
    "update",
]  # fmt: skip
