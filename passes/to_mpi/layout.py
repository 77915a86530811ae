"""Which rank runs which endpoint: the sorts in their order, and each family row by row."""

from collections.abc import Callable
from typing import Any

from xdsl.dialects import arith
from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.formulas import as_mention
from choreo_passes.to_std.code import Values
from choreo_passes.to_std.functions import Function
from choreo_passes.to_std.unit import Unit


class Layout(Function):
    """Builds code that can name endpoints and families."""

    def __init__(self, unit: Unit, system: ep.SystemOp, declaration: pvl.ContractedOp) -> None:
        super().__init__(unit, declaration)
        self.system = system
        self.extents: dict[SSAValue, Values] = {}
        """For each sort, the size of each index. None is negative."""
        self.sort: SSAValue | None = None
        """The sort of the endpoint that runs this code, once its object is there."""
        self.own: Values = ()

    def members(self, sort: SSAValue) -> SSAValue:
        """`main` has seen that the endpoints fit the ranks, so nothing here overflows."""
        count = self.integer(1)
        for extent in self.extents[sort]:
            count = self.times(count, extent)
        return count

    def first_rank(self, sort: SSAValue) -> SSAValue:
        earlier, rank = list(self.extents), self.integer(0)
        for other in earlier[: earlier.index(sort)]:
            rank = self.plus(rank, self.members(other))
        return rank

    def rank_of(self, sort: SSAValue, indices: Values) -> SSAValue:
        self.require_member(sort, indices)
        number = self.integer(0)
        for index, extent in zip(indices, self.extents[sort], strict=True):
            number = self.plus(self.times(number, extent), index)
        return self.plus(self.first_rank(sort), number)

    def indices_of(self, sort: SSAValue, number: SSAValue) -> Values:
        indices: list[SSAValue] = []
        for extent in reversed(self.extents[sort][1:]):
            indices.insert(0, self.binary(arith.RemSIOp, number, extent))
            number = self.binary(arith.DivSIOp, number, extent)
        return [number, *indices] if self.extents[sort] else []

    def require_member(self, sort: SSAValue, indices: Values) -> None:
        extents = self.extents[sort]
        for position, (index, extent) in enumerate(zip(indices, extents, strict=False), 1):
            size = "{} members" if len(extents) == 1 else f"{{}} values for index {position}"
            message = f"the index {{}} is out of bounds: the family `{sorts.title_of(sort)}` has "
            is_outside = self.compare(index, "uge", extent)
            self.fail_if(is_outside, "out-of-bounds", message + size, index, extent)

    def in_bounds(self, op: ep.InBoundsOp) -> None:
        """A target with an empty range names no member. Otherwise its corners must exist."""
        firsts, lasts, is_inhabited = list[SSAValue](), list[SSAValue](), self.boolean(True)
        for index, extent in zip(op.dimensions, self.extents[op.sort], strict=True):
            if isinstance(index, tuple):
                first, end = map(self.real, index)
                is_inhabited = self.both(is_inhabited, self.compare(first, "slt", end))
                last = self.least(self.minus(end, 1), extent)
            else:
                first = last = self.real(index)
            firsts.append(first)
            lasts.append(last)
        with self.when(is_inhabited):
            self.require_member(op.sort, firsts)
            if op.is_range:
                self.require_member(op.sort, lasts)

    def size(self, op: pvl.SizeOp) -> SSAValue:
        """`|F|`, or `|G[r]|` for a row."""
        value, indices = op.value, list[SSAValue]()
        while isinstance(row := value.owner, pvl.IndexOp):
            value, indices = row.lhs, [row.rhs, *indices]
        if value not in self.extents:
            return super().size(op)
        self.require_member(value, list(map(self.value, indices)))
        return self.extents[value][len(indices)]

    def own_object(self, value: SSAValue) -> None:
        """Which member `F[k]` is, only the run can tell."""
        if (mention := as_mention(value)) is None:
            super().own_object(value)
            return
        whose = (
            f"{'another member of ' * (mention.sort is self.sort)}`{sorts.title_of(mention.sort)}`"
        )
        message = f"in native code an endpoint has only its own fields, and this names {whose}"
        if mention.sort is not self.sort:
            raise error("foreign-memory", self.source, message, help="`communicate` the value")
        for index, own in zip(map(self.value, mention.indices), self.own, strict=True):
            if index is not own:
                self.fail_if(self.compare(index, "ne", own), "foreign-memory", message)

    def for_(self, op: ep.ForOp) -> None:
        """The windows are only a hint, and are not used."""
        start, body, count = self.real(op.start), self.rounds(op, op.body.block), op.count
        if count is not None and count.direction > 0 and not count.includes_limit:
            self.count(op, op.counter, [start, self.real(count.limit)], body)
            return

        def with_counter(value: SSAValue) -> SSAValue:
            self.binders.update(dict.fromkeys(op.counters, self.variables[op]))
            return self.real(value)

        def round() -> None:
            self.binders[op.counter] = self.variables[op]
            body()
            self.variables[op] = with_counter(op.following)

        self.variables[op] = start
        self.loop([op, *self.changed_by(op)], lambda: with_counter(op.condition), round)
        del self.variables[op]

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [(ep.InBoundsOp, self.in_bounds), (ep.ForOp, self.for_), *super().statement_rules()]

    @property
    def context(self) -> Values:
        """What each program and method of the system is passed first."""
        parameters = [self.binders[parameter] for parameter in self.system.parameters]
        return [*parameters, *(size for sizes in self.extents.values() for size in sizes)]
