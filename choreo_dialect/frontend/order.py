"""Keeps evaluation left to right where an operation takes its operands in another order."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from xdsl.ir import Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.trees import effects_of, tree


def mutates(part: Region) -> bool:
    return bool(effects_of(pvl.yielded(part)) & pvl.MUTATES)


def set_aside(b: Builder, start: int, value: SSAValue) -> Region:
    """Take the operations from `start` on, which compute `value`, back out of the builder."""
    ops, b.ops[start:] = b.ops[start:], []

    def build() -> SSAValue:
        b.ops += ops
        return value

    return b.region(build)


def _affects(part: Region, other: Region) -> bool:
    """Whether a call in `part` can change the value of `other`, or whether it fails."""
    effects = effects_of(pvl.yielded(other))
    if effects != pvl.READS_LOCAL:
        return bool(effects) and mutates(part)
    calls = [op for op in tree(pvl.yielded(part)) if isinstance(op, pvl.CallOp)]
    return any(isinstance(type, pvl.PlaceType) for op in calls for type in op.operand_types)


def must_go_first(parts: Sequence[Region], used: Sequence[int]) -> list[int]:
    """
    The parts to evaluate beforehand, so that the others can be evaluated where they are used.
    `parts` are in the order written, and `used` has their numbers in the order of use.
    """
    first: list[int] = []
    for n in reversed(range(len(parts))):
        overtaking = [parts[m] for m in (*first, *used[: used.index(n)]) if m > n]
        if any(_affects(parts[n], other) or _affects(other, parts[n]) for other in overtaking):
            first.insert(0, n)
    return first


def let(b: Builder, value: SSAValue, body: Callable[[SSAValue], SSAValue]) -> SSAValue:
    region = b.region(body, ("t", value.type))
    return b.value(pvl.LetOp, pvl.yielded(region).type, [value], [region])


def as_written(
    b: Builder,
    parts: Sequence[Region],
    used: Sequence[int],
    build: Callable[..., SSAValue],
    has_variables: bool,
) -> SSAValue:
    """`build` gets a thunk for each part, and calls each once, in the order `used`."""

    def from_(first: list[int], known: dict[int, SSAValue]) -> SSAValue:
        if not first:
            return build(*[lambda n=n: known.get(n) or b.inline(parts[n]) for n in sorted(used)])

        def rest(value: SSAValue) -> SSAValue:
            return from_(first[1:], {**known, first[0]: value})

        value = b.inline(parts[first[0]])
        # `ensure_tree_form` gives a variable to a value that is computed before its turn.
        return rest(value) if has_variables else let(b, value, rest)

    return from_(must_go_first(parts, used), {})


def once(b: Builder, part: Region, build: Callable[[Thunk], SSAValue]) -> SSAValue:
    """`build` may use `part` several times, but a call in it is made only once."""
    if mutates(part):
        return let(b, b.inline(part), lambda value: build(lambda: value))
    result = build(lambda: b.copy(pvl.yielded(part)))
    part.erase()
    return result
