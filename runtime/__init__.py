"""
What generated Python needs when it runs. It imports neither xDSL nor the compiler.

`new` is for `--impl` files. The other names are for generated code.
"""

from fractions import Fraction

from choreo_runtime.channels import Channel, Link
from choreo_runtime.command import main
from choreo_runtime.endpoints import Endpoint, Family
from choreo_runtime.operators import (
    at,
    chain,
    div,
    drop,
    equal,
    fraction,
    if_supplied,
    mod,
    require,
    returned,
    take,
    update,
)
from choreo_runtime.program import Program, new
from choreo_runtime.values import Array, Object, new_array
from choreo_runtime.world import World

__all__ = [
    "Array", "Channel", "Endpoint", "Family", "Fraction", "Link", "Object", "Program", "World",
    "at", "chain", "div", "drop", "equal", "fraction", "if_supplied", "main", "mod", "new",
    "new_array", "require", "returned", "take", "update",
]  # fmt: skip
