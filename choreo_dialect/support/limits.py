"""How large a program may be, and the stack that it takes to handle one of that size."""

import sys
from contextlib import suppress

MAX_FILE_BYTES = 4 * 1024 * 1024
MAX_IR_FILE_BYTES = 64 * 1024 * 1024
MAX_NESTING = 1_000
"""Open brackets, types within types, and regions within regions. Each `else if` is one level."""
MAX_CHAIN = 10_000
"""The depth of an expression's tree, such as the number of terms in one sum."""
MAX_DIGITS = 4_000
MAX_EXPANSION = 1_000_000
"""Operations that inlining or generating permissions may add."""
MAX_ERRORS = 100
"""Syntax errors reported for one file."""

_FRAMES = 15 * MAX_CHAIN
_STACK_BYTES = 120 * 1024 * 1024
"""Linux leaves 128 MiB for the main stack to grow into."""


def allow_deep_recursion() -> None:
    """Raise Python's recursion limit to what the limits above need. xDSL recurses too."""
    if sys.getrecursionlimit() < _FRAMES:
        sys.setrecursionlimit(_FRAMES)
        with suppress(ImportError, ValueError, OSError):
            import resource

            soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
            if 0 <= soft < _STACK_BYTES:
                wanted = _STACK_BYTES if hard < 0 else min(_STACK_BYTES, hard)
                resource.setrlimit(resource.RLIMIT_STACK, (wanted, hard))
