"""Builds `arith` and `scf`, with Python functions for the regions."""

from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from xdsl.dialects import arith, scf
from xdsl.dialects.builtin import IndexType, IntegerAttr, LocationAttr, i64
from xdsl.ir import Attribute, Block, Operation, Region, SSAValue

OpT = TypeVar("OpT", bound=Operation)
Values = Sequence[SSAValue]
Integer = SSAValue | int
Thunk = Callable[[], SSAValue]
INDEX = IndexType()


class Code:
    """Appends to one block at a time. Its arithmetic wraps, as that of `arith` does."""

    def __init__(self, source: Operation) -> None:
        self.block = Block()
        self.source = source
        """The operation that is being lowered. It is blamed, and gives its location."""

    @property
    def location(self) -> LocationAttr:
        return self.source.location

    def put(self, op: OpT) -> OpT:
        op.location = self.location
        self.block.add_op(op)
        return op

    def result(self, op: Operation) -> SSAValue:
        return self.put(op).results[0]

    @contextmanager
    def at(self, source: Operation) -> Generator[None]:
        outer, self.source = self.source, source
        try:
            yield
        finally:
            self.source = outer

    @contextmanager
    def inside(self, *types: Attribute) -> Generator[Block]:
        """Append to a new block, whose arguments have these types."""
        outer, self.block = self.block, Block(arg_types=types)
        try:
            yield self.block
        finally:
            self.block = outer

    # Values

    def integer(self, value: Integer) -> SSAValue:
        if isinstance(value, int):
            return self.result(arith.ConstantOp(IntegerAttr(value, i64)))
        return value

    def boolean(self, value: bool) -> SSAValue:
        return self.result(arith.ConstantOp(IntegerAttr.from_bool(value)))

    def index(self, value: Integer) -> SSAValue:
        if isinstance(value, int):
            return self.result(arith.ConstantOp(IntegerAttr(value, INDEX)))
        return self.result(arith.IndexCastOp(value, INDEX))

    def binary(
        self, kind: Callable[[SSAValue, SSAValue], Operation], left: Integer, right: Integer
    ) -> SSAValue:
        return self.result(kind(self.integer(left), self.integer(right)))

    def plus(self, left: Integer, right: Integer) -> SSAValue:
        return self.binary(arith.AddiOp, left, right)

    def minus(self, left: Integer, right: Integer) -> SSAValue:
        return self.binary(arith.SubiOp, left, right)

    def times(self, left: Integer, right: Integer) -> SSAValue:
        return self.binary(arith.MuliOp, left, right)

    def compare(self, left: Integer, predicate: str, right: Integer) -> SSAValue:
        return self.result(arith.CmpiOp(self.integer(left), self.integer(right), predicate))

    def both(self, left: SSAValue, right: SSAValue) -> SSAValue:
        return self.binary(arith.AndIOp, left, right)

    def either(self, left: SSAValue, right: SSAValue) -> SSAValue:
        return self.binary(arith.OrIOp, left, right)

    def negation(self, value: SSAValue) -> SSAValue:
        return self.binary(arith.XOrIOp, value, self.boolean(True))

    def pick(self, condition: SSAValue, then: Integer, otherwise: Integer) -> SSAValue:
        return self.result(arith.SelectOp(condition, self.integer(then), self.integer(otherwise)))

    def least(self, left: Integer, right: Integer) -> SSAValue:
        return self.pick(self.compare(left, "slt", right), left, right)

    def at_least_zero(self, value: SSAValue) -> SSAValue:
        return self.pick(self.compare(value, "slt", 0), 0, value)

    # Control flow

    def choose(
        self, condition: SSAValue, then: Callable[[], Values], otherwise: Callable[[], Values]
    ) -> Values:
        arms, types = list[Region](), list[Attribute]()
        for arm in (then, otherwise):
            with self.inside() as block:
                types = list(self.put(scf.YieldOp(*arm())).operand_types)
            arms.append(Region(block))
        return self.put(scf.IfOp(condition, types, arms[0], arms[1])).results

    def choose_one(self, condition: SSAValue, then: Thunk, otherwise: Thunk) -> SSAValue:
        return self.choose(condition, lambda: [then()], lambda: [otherwise()])[0]

    def and_then(self, left: SSAValue, right: Thunk) -> SSAValue:
        return self.choose_one(left, right, lambda: self.boolean(False))

    @contextmanager
    def when(self, condition: SSAValue) -> Generator[None]:
        with self.inside() as block:
            yield
            self.put(scf.YieldOp())
        self.put(scf.IfOp(condition, [], Region(block)))

    def repeat(
        self, start: Values, guard: Callable[[Values], SSAValue], body: Callable[[Values], Values]
    ) -> Values:
        types = [value.type for value in start]
        with self.inside(*types) as before:
            self.put(scf.ConditionOp(guard(before.args), *before.args))
        with self.inside(*types) as after:
            self.put(scf.YieldOp(*body(after.args)))
        return self.put(scf.WhileOp(start, types, Region(before), Region(after))).results

    def fold(
        self, lo: Integer, hi: Integer, start: Values, body: Callable[[SSAValue, Values], Values]
    ) -> Values:
        lo, hi, step = self.integer(lo), self.integer(hi), self.integer(1)
        with self.inside(i64, *(value.type for value in start)) as block:
            self.put(scf.YieldOp(*body(block.args[0], block.args[1:])))
        return self.put(scf.ForOp(lo, hi, step, start, Region(block))).results

    @contextmanager
    def each(self, lo: Integer, hi: Integer) -> Generator[SSAValue]:
        lo, hi, step = self.integer(lo), self.integer(hi), self.integer(1)
        with self.inside(i64) as block:
            yield block.args[0]
            self.put(scf.YieldOp())
        self.put(scf.ForOp(lo, hi, step, [], Region(block)))

    def first(self, lo: Integer, hi: SSAValue, test: Callable[[SSAValue], SSAValue]) -> SSAValue:
        """The first number in a range that passes the test. If none does, at least `hi`."""

        def goes_on(state: Values) -> SSAValue:
            is_inside = self.compare(state[0], "slt", hi)
            return self.and_then(is_inside, lambda: self.negation(test(state[0])))

        return self.repeat([self.integer(lo)], goes_on, lambda state: [self.plus(state[0], 1)])[0]

    def exists(self, lo: Integer, hi: SSAValue, test: Callable[[SSAValue], SSAValue]) -> SSAValue:
        return self.compare(self.first(lo, hi, test), "slt", hi)
