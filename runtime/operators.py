"""The operators for which Python's meaning is not PVL's."""

import operator
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, TypeVar

from choreo_runtime.errors import Fault, out_of_bounds

T = TypeVar("T")


def _by_zero() -> Fault:
    return Fault("division-by-zero", "division by zero")


def div(a: int, b: int) -> int:
    """Euclidean: the remainder is never negative."""
    if b == 0:
        raise _by_zero()
    return a // b if b > 0 else -(a // -b)


def mod(a: int, b: int) -> int:
    if b == 0:
        raise _by_zero()
    return a % abs(b)


def fraction(a: int | Fraction, b: int | Fraction) -> Fraction:
    if b == 0:
        raise _by_zero()
    return Fraction(a, b)


def power(base: int, exponent: int) -> int:
    if exponent < 0:
        raise Fault("ill-formed", f"the exponent {exponent} is negative")
    return base**exponent


def at(sequence: Sequence[T], index: int) -> T:
    if 0 <= index < len(sequence):
        return sequence[index]
    raise out_of_bounds(index, len(sequence), "the sequence")


def take(sequence: Sequence[T], count: int) -> tuple[T, ...]:
    return tuple(sequence[: max(count, 0)])


def drop(sequence: Sequence[T], count: int) -> tuple[T, ...]:
    return tuple(sequence[max(count, 0) :])


def update(sequence: Sequence[T], index: int, value: T) -> tuple[T, ...]:
    at(sequence, index)
    return (*sequence[:index], value, *sequence[index + 1 :])


def remove_at(sequence: Sequence[T], index: int) -> tuple[T, ...]:
    at(sequence, index)
    return (*sequence[:index], *sequence[index + 1 :])


def equal(left: Any, right: Any) -> bool:
    """For opaque values. Some, such as NumPy arrays, compare element by element."""
    if left is right:
        return True
    have_shapes = hasattr(left.__class__, "shape") and hasattr(right.__class__, "shape")
    if have_shapes and left.shape != right.shape:
        return False
    result = left == right
    return bool(result.all() if hasattr(result, "all") else result)


def returned(value: T, method: str) -> T:
    """The result of a method whose body may end without `return`, with `NotImplemented`."""
    if value is NotImplemented:
        raise Fault("no-value", f"`{method}` ended without returning a value")
    return value


def require(holds: bool, claim: str) -> None:
    """Check one part of a choreography's precondition."""
    if not holds:
        raise Fault("precondition", f"the precondition does not hold: {claim}")


@contextmanager
def if_supplied() -> Generator[None]:
    """Skips a check that needs an abstract function which `--impl` does not have."""
    try:
        yield
    except Fault as fault:
        if fault.code != "missing-impl":
            raise


_CHAINED = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def chain(first: Any, *steps: tuple[str, Any]) -> Any:
    """A sum or product that is too long for Python's own compiler."""
    for symbol, operand in steps:
        first = _CHAINED[symbol](first, operand)
    return first
