"""
Sequences and arrays. Both are a `memref<?xT>` on memory from the runtime. At the address 0 is the
null array, which is also an empty sequence.
"""

from collections.abc import Sequence
from typing import NamedTuple

from xdsl.dialects import arith, memref
from xdsl.dialects.builtin import DYNAMIC_INDEX, FloatAttr, MemRefType, f64, i8, i64
from xdsl.ir import Attribute, SSAValue

from choreo_dialect import pvl
from choreo_passes.to_std.code import Integer
from choreo_passes.to_std.integers import Integers
from choreo_passes.to_std.types import Cells, lowered, type_code


class Span(NamedTuple):
    """The elements of a sequence from `lo` up to `hi`."""

    cells: SSAValue
    lo: Integer
    hi: Integer


class Heap(Integers):
    def default(self, type: Attribute) -> SSAValue:
        if type == pvl.FLOAT:
            return self.result(arith.ConstantOp(FloatAttr(0.0, f64)))
        return self.boolean(False) if type == pvl.BOOL else self.from_word(self.integer(0), type)

    def to_word(self, value: SSAValue, type: Attribute) -> SSAValue:
        """A value as the runtime takes it: 64 bits, which for cells are their address."""
        if isinstance(type, Cells):
            return self.address(value)
        if type == pvl.FLOAT:
            return self.result(arith.BitcastOp(value, i64))
        return self.pick(value, 1, 0) if type == pvl.BOOL else value

    def from_word(self, word: SSAValue, type: Attribute) -> SSAValue:
        target = lowered(type, self.source)
        if isinstance(type, Cells):
            return self._view(word, self.ask("length", word), target)
        if type == pvl.FLOAT:
            return self.result(arith.BitcastOp(word, f64))
        return self.compare(word, "ne", 0) if type == pvl.BOOL else word

    def _view(self, address: SSAValue, length: Integer, type: Attribute) -> SSAValue:
        bytes = self.ask("bytes", address, gives=MemRefType(i8, [DYNAMIC_INDEX]))
        operands = [bytes, self.index(0), [self.index(length)]]
        return self.result(memref.ViewOp.build(operands=operands, result_types=[type]))

    def allocate(self, type: Attribute, length: Integer) -> SSAValue:
        """Its cells hold their default value."""
        site = self.site("limit", "there is no memory for {} elements")
        address = self.ask("allocate", site, type_code(type, self.source), length)
        return self._view(address, length, lowered(type, self.source))

    def address(self, cells: SSAValue) -> SSAValue:
        pointer = self.result(memref.ExtractAlignedPointerAsIndexOp.get(cells))
        return self.result(arith.IndexCastOp(pointer, i64))

    def length(self, cells: SSAValue) -> SSAValue:
        size = self.result(memref.DimOp(cells, self.index(0)))
        return self.result(arith.IndexCastOp(size, i64))

    def load(self, cells: SSAValue, index: Integer = 0) -> SSAValue:
        return self.result(memref.LoadOp.get(cells, [self.index(index)]))

    def store(self, value: SSAValue, cells: SSAValue, index: Integer = 0) -> None:
        self.put(memref.StoreOp.get(value, cells, [self.index(index)]))

    def cells_of(self, op: memref.GlobalOp) -> SSAValue:
        return self.result(memref.GetGlobalOp(op.sym_name.data, op.type))

    # Checks

    def require_array(self, cells: SSAValue) -> None:
        self.fail_if(self.compare(self.address(cells), "eq", 0), "null", "this array is null")

    def require_index(self, cells: SSAValue, index: SSAValue, type: Attribute) -> None:
        length, is_array = self.length(cells), isinstance(type, pvl.ArrayType)
        # Without its sign, a negative index is too large.
        with self.when(self.compare(index, "uge", length)):
            if is_array:
                self.require_array(cells)
            what = "the array" if is_array else "the sequence"
            message = f"the index {{}} is out of bounds: {what} has {{}} elements"
            self.fail("out-of-bounds", message, index, length)

    def will_write(self, cells: SSAValue, type: Attribute) -> None:
        """Other processes may have a copy of the array, so the runtime watches for changes."""
        if type in self.unit.shared_arrays:
            self.tell("will_write", self.address(cells))

    # Operations

    def new_array(self, type: Attribute, sizes: Sequence[SSAValue]) -> SSAValue:
        made = self.allocate(type, sizes[0])
        if sizes[1:]:
            with self.each(0, sizes[0]) as row:
                self.store(self.new_array(pvl.element_of(type), sizes[1:]), made, row)
        return made

    def whole(self, cells: SSAValue) -> Span:
        return Span(cells, 0, self.length(cells))

    def joined(self, type: Attribute, *parts: Span | SSAValue) -> SSAValue:
        """A new sequence, of these spans and single elements."""
        starts: list[Integer] = [0]
        for part in parts:
            size, start = self.minus(part.hi, part.lo) if isinstance(part, Span) else 1, starts[-1]
            is_known = isinstance(start, int) and isinstance(size, int)
            starts.append(len(starts) if is_known else self.plus(start, size))
        made = self.allocate(type, starts.pop())
        for start, part in zip(starts, parts, strict=True):
            if isinstance(part, Span):
                shift = self.minus(start, part.lo)
                with self.each(part.lo, part.hi) as index:
                    self.store(self.load(part.cells, index), made, self.plus(index, shift))
            else:
                self.store(part, made, start)
        return made

    def same(self, left: SSAValue, right: SSAValue, type: Attribute) -> SSAValue:
        """`pvl.eq`. All NaNs are one value, and the two zeros differ."""
        if isinstance(type, pvl.SeqType):
            length = self.length(left)

            def differ_at(index: SSAValue) -> SSAValue:
                pair = self.load(left, index), self.load(right, index)
                return self.negation(self.same(*pair, type.element))

            return self.and_then(
                self.compare(length, "eq", self.length(right)),
                lambda: self.negation(self.exists(0, length, differ_at)),
            )
        same_bits = self.compare(self.to_word(left, type), "eq", self.to_word(right, type))
        if type != pvl.FLOAT:
            return same_bits
        are_nan = [self.result(arith.CmpfOp(value, value, "uno")) for value in (left, right)]
        return self.either(same_bits, self.both(*are_nan))
