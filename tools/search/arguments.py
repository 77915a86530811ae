"""Proposes arguments for a choreography, small ones first, as the JSON data that `--arg` takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count, product
from random import Random
from typing import Any

from xdsl.ir import Attribute, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, depends_on, walk
from choreo_dialect.support.names import name_of
from choreo_tools.search.shapes import Shape, Shapes, has_length

Arguments = dict[str, Any]
LARGEST = 8
"""How large a family or a collection gets, unless the program names a size or needs more."""
_LIMITS = (LARGEST, 8 * LARGEST, 2_000)
_MOST_CONSTANTS = 40
_FLOATS = [0.0, 1.0, -1.5, 0.1, 0.2, 3.0, 1e308, -0.0, "Infinity", "NaN"]


def title(parameter: SSAValue) -> str:
    return name_of(parameter)


class Values:
    """Random values of any type. All collections in one are drawn in one style."""

    def __init__(self, symbols: Symbols, random: Random) -> None:
        self.symbols = symbols
        self.random = random
        self.texts = ["", "a", "b"]
        self.numbers: Sequence[int] = range(-9, 10)
        self.lengths: Sequence[int] = range(4)
        """What the length of an inner collection may be."""

    def of(self, type: Attribute, length: int | None = None, depth: int = 0) -> Any:
        pick = self.random.choice
        match type:
            case pvl.IntType():
                return pick(self.numbers)
            case pvl.NumberType():
                return pick([1, "1/2", "1/3"])
            case pvl.BoolType():
                return pick([False, True])
            case pvl.FloatType():
                return pick(_FLOATS)
            case pvl.StringType():
                return pick(self.texts)
            case pvl.EnumType():
                assert isinstance(enum := self.symbols.find(type.symbol), pvl.EnumOp)
                return pick([*enum.names, *enum.names, None])
            case pvl.OptionType():
                return pick([None, self.of(type.element, None, depth)])
            case pvl.TupleType():
                return [self.of(part, None, depth) for part in pvl.parts_of(type)]
            case pvl.SeqType() | pvl.SetType() | pvl.ArrayType() | pvl.MapType():
                return self.collection(
                    type, pick(self.lengths) if length is None else length, depth
                )
            case pvl.RefType() if depth < 3:
                fields = self.symbols.class_of(type).fields
                return {f.source_name: self.of(f.type, None, depth + 1) for f in fields}
            case pvl.AdtType():
                return pick([0, 1, 2])
            case _:
                return None

    def collection(self, type: Attribute, length: int, depth: int) -> list[Any]:
        """A precondition often wants its numbers distinct, or sorted."""
        is_map, style = isinstance(type, pvl.MapType), self.random.randrange(4)
        element = type.key if isinstance(type, pvl.MapType) else pvl.element_of(type)
        if element == pvl.INT and (style == 0 or not isinstance(type, pvl.SeqType | pvl.ArrayType)):
            start = self.random.choice([min(self.numbers), 0])
            items = self.random.sample(
                range(start, start + length * self.random.choice([1, 3])), length
            )
        else:
            items = [self.of(element, None, depth + 1) for _ in range(length)]
        if element == pvl.INT and self.random.randrange(3) == 0:
            items.sort()
        content = pvl.parts_of(type)[-1] if is_map else None
        return [[key, self.of(content, None, depth + 1)] for key in items] if content else items


class Proposals:
    """They meet the arithmetic in the precondition. The caller has to check the rest."""

    def __init__(self, symbols: Symbols, op: chor.ChoreographyOp, seed: int = 0) -> None:
        self.op = op
        self.random = Random(seed)
        self.values = Values(symbols, self.random)
        parts = [part for clause in op.preconditions for part in conjuncts(clause.formula)]
        self.shapes = Shapes(op.parameters, parts)
        sizes = [size for sort in op.sorts for size in sort.sizes]
        self.sizes = [
            p
            for p in self.shapes.unknowns
            if has_length(p) or any(depends_on(size, p) for size in sizes)
        ]
        """The parameters that say how large a run is."""
        self.everything = list(walk(symbols.module))
        self.values.texts += [o.text for o in self.everything if isinstance(o, pvl.StringOp)]

    def constants(self) -> list[int]:
        """The numbers in the program, their neighbours, and what two of them make together."""
        ops = (op for op in self.everything if isinstance(op, pvl.ConstantOp))
        own = list(dict.fromkeys(op.value.data for op in ops if op.result.type == pvl.INT))
        own = [number for number in own if number > 1][:_MOST_CONSTANTS]
        near = [n for c in own for n in (c, c - 1, c + 1, -c)]
        pairs = product(own[:8], repeat=2)
        mixed = [n for a, b in pairs for n in (a + b, a - b, a // b, a * b)]
        return list(dict.fromkeys([*near, *mixed]))

    def small(self) -> Iterator[Arguments]:
        """Without end. The sizes go round, from nothing up to `LARGEST`."""
        for turn in count():
            if (found := self.around({}, turn % (LARGEST + 1))) is None:
                return
            yield found

    def special(self) -> Iterator[Arguments]:
        """Arguments that turn a pure condition, zero a divisor, or are one of the constants."""
        tests = [op.result for op in self.everything if isinstance(op, pvl.EqOp | pvl.OrderOp)]
        divisors = [op.rhs for op in self.everything if isinstance(op, pvl.DivisionOp)]
        goals = [*self.shapes.translated(tests), *self.shapes.zeros_of(divisors)]
        for goal in goals[:_MOST_CONSTANTS]:
            yield from filter(None, [self.around({}, 3, goal)])
        for constant in self.constants():
            for parameter in self.shapes.unknowns:
                if parameter not in self.sizes or 0 <= constant <= _LIMITS[-1]:
                    yield from filter(None, [self.around({parameter: constant}, 3)])
            yield from filter(None, [self.around({}, 3, numbers=[constant, constant, 0, 1])])

    def around(
        self, fixed: Shape, size: int, goal: Any = None, numbers: Sequence[int] = ()
    ) -> Arguments | None:
        random, wishes = self.random, dict(fixed)
        for parameter in random.sample(self.shapes.unknowns, len(self.shapes.unknowns)):
            is_size = parameter in self.sizes
            options = (
                [size, size, random.randint(0, size)] if is_size else range(-size, 2 * size + 2)
            )
            wishes.setdefault(parameter, random.choice(options))
        if (shape := self.fitting(wishes, goal, max(fixed.values(), default=0))) is None:
            return None
        return self.filled(shape, numbers)

    def filled(self, shape: Shape, numbers: Sequence[int] = ()) -> Arguments:
        random = self.random
        lowest = random.choice([-9, -9, 0, 1])
        self.values.numbers = numbers or range(lowest, random.choice([3, 10, 50]))
        self.values.lengths = [random.choice([2, *(n for n in shape.values() if 0 <= n < 99)])]
        return {
            title(p): shape[p] if p.type == pvl.INT else self.values.of(p.type, shape.get(p))
            for p in self.op.parameters
        }

    def fitting(self, wishes: Shape, goal: Any = None, at_least: int = 0) -> Shape | None:
        """The sizes get as little room as will do."""
        for limit in _LIMITS:
            limits = dict.fromkeys(self.sizes, min(max(limit, at_least), _LIMITS[-1]))
            if (shape := self.shapes.solve(wishes, limits, goal)) is not None:
                return shape
        return None
