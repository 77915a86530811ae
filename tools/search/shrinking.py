"""Makes failing arguments smaller: first the sizes, then the values."""

from collections.abc import Callable, Iterator
from typing import Any, cast

from choreo_tools.search.arguments import Arguments, Proposals, title

_DRAWS = 12
"""How often new values are drawn for a smaller size, if the old ones do not fail at it."""


def size_of(value: Any) -> int:
    return value if isinstance(value, int) else len(value or ())


def smaller(
    proposals: Proposals, arguments: Arguments, fails: Callable[[Arguments], bool]
) -> Iterator[Arguments]:
    """Ever smaller arguments that still fail."""
    while True:
        options = (o for each in (_resized, _simpler) for o in each(proposals, arguments))
        if (found := next(filter(fails, options), None)) is None:
            return
        yield (arguments := found)


def _resized(proposals: Proposals, arguments: Arguments) -> Iterator[Arguments]:
    now = {p: size_of(arguments[title(p)]) for p in proposals.shapes.unknowns}
    total = sum(abs(now[p]) for p in proposals.sizes)
    for parameter in proposals.sizes:
        for size in dict.fromkeys([*range(min(now[parameter], 16)), now[parameter] // 2]):
            others = {p: n for p, n in now.items() if p is not parameter}
            shape = proposals.fitting({parameter: size, **others}, at_least=max(now.values()))
            if shape is None or sum(abs(shape[p]) for p in proposals.sizes) >= total:
                continue
            for keep in (slice(None), slice(None, None, -1)):
                yield arguments | {
                    title(p): _cut(arguments[title(p)], n, keep) for p, n in shape.items()
                }
            for _ in range(_DRAWS):
                yield proposals.filled(shape)


def _cut(value: Any, size: int, order: slice) -> Any:
    """The first elements, or the last."""
    return size if isinstance(value, int) else list[Any](value or ())[order][:size][order]


def _simpler(proposals: Proposals, arguments: Arguments) -> Iterator[Arguments]:
    for name, value in arguments.items():
        yield from (arguments | {name: simpler} for simpler in _towards_zero(value))


def _towards_zero(value: Any) -> Iterator[Any]:
    if isinstance(value, bool):
        yield from [False] * value
    elif isinstance(value, int):
        sign = 1 if value > 0 else -1
        steps = [0, 1, -1, 2, sign * (abs(value) // 2), value - sign, -value]
        yield from (n for n in dict.fromkeys(steps) if (abs(n), n < 0) < (abs(value), value < 0))
    elif isinstance(value, float | str) and value:
        yield from (0.0, "")  # The one of the wrong type is refused.
    elif isinstance(value, list):
        items = cast(list[Any], value)
        for n, item in enumerate(items):
            yield from ([*items[:n], simpler, *items[n + 1 :]] for simpler in _towards_zero(item))
    elif isinstance(value, dict):
        fields = cast(dict[str, Any], value)
        for key, item in fields.items():
            yield from (fields | {key: simpler} for simpler in _towards_zero(item))
