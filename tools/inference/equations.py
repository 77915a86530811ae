"""Finds the linear equations that hold in every row of a table of integers."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm

Equation = dict[int, int]
"""A factor for each column. The sum is zero, and the last column's factor is positive."""


def equations(columns: Sequence[Sequence[int]]) -> dict[int, Equation]:
    """For each column that is a combination of earlier ones, that equation."""
    rows = list(dict.fromkeys(zip(*columns, strict=True)))
    basis: list[tuple[int, list[Fraction], dict[int, Fraction]]] = []
    found: dict[int, Equation] = {}
    for number in range(len(columns)):
        rest, factors = [Fraction(row[number]) for row in rows], {number: Fraction(1)}
        for pivot, vector, parts in basis:
            if amount := rest[pivot] / vector[pivot]:
                rest = [own - amount * other for own, other in zip(rest, vector, strict=True)]
                for column, factor in parts.items():
                    factors[column] = factors.get(column, 0) - amount * factor
        pivot = next((n for n, value in enumerate(rest) if value), None)
        if pivot is not None:
            basis.append((pivot, rest, factors))
            continue
        scale = lcm(*(factor.denominator for factor in factors.values()))
        found[number] = {column: int(f * scale) for column, f in sorted(factors.items()) if f}
    return found
