"""
What generated Python needs when it runs. It imports neither xDSL nor the compiler.

`new` and `Some` are for `--impl` files. The other names are for generated code.
"""

from fractions import Fraction

from choreo_runtime.channels import Channel, Link
from choreo_runtime.command import main
from choreo_runtime.control import recursive, rounds
from choreo_runtime.data import Map, Some, contains, fdiv, get, get_or_else, same, some, to_float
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
    power,
    remove_at,
    require,
    returned,
    take,
    update,
)
from choreo_runtime.program import Program, new
from choreo_runtime.values import Array, Object, new_array
from choreo_runtime.world import World

__all__ = [
    "Array", "Channel", "Endpoint", "Family", "Fraction", "Link", "Map", "Object", "Program",
    "Some", "World", "at", "chain", "contains", "div", "drop", "equal", "fdiv", "fraction", "get",
    "get_or_else", "if_supplied", "main", "mod", "new", "new_array", "power", "recursive",
    "remove_at", "require", "returned", "rounds", "same", "some", "take", "to_float", "update",
]  # fmt: skip
