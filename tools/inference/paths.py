"""The locations that a piece of code reads and writes, named by how it reaches them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.formulas import as_mention
from choreo_dialect.ir.routines import declaration_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk

Step = pvl.FieldOp | None
"""A field, or every cell of an array."""
_LONGEST = 3


@dataclass(frozen=True)
class Path:
    root: SSAValue
    """`this`, a parameter, a variable, an endpoint, or a family for each of its members."""
    steps: tuple[Step, ...] = ()

    def then(self, *steps: Step) -> Path:
        return Path(self.root, (*self.steps, *steps))

    @property
    def prefixes(self) -> list[Path]:
        """The locations that lead to it."""
        return [Path(self.root, self.steps[:n]) for n in range(1, len(self.steps))]

    @property
    def type(self) -> Attribute:
        type = sorts.member_type(self.root) if sorts.is_sort(self.root) else self.root.type
        type = type.element if isinstance(type, pvl.PlaceType) else type
        for step in self.steps:
            type = pvl.element_of(type) if step is None else step.type
        return type

    @property
    def needs_permission(self) -> bool:
        return bool(self.steps) and (self.steps[-1] is None or self.steps[-1].final is None)

    def start(self, b: Builder, indices: Sequence[SSAValue | Thunk]) -> SSAValue:
        if isinstance(self.root.type, pvl.PlaceType):
            return b.read(self.root)
        return b.member(self.root, indices if sorts.is_sort(self.root) else ())

    def value(self, b: Builder, indices: Sequence[SSAValue | Thunk]) -> SSAValue:
        """Of a path through fields alone."""
        value = self.start(b, indices)
        for step in self.steps:
            assert step is not None
            value = b.read(b.field(value, step))
        return value

    def each(
        self, b: Builder, indices: Sequence[SSAValue | Thunk], claim: Callable[[Thunk], SSAValue]
    ) -> SSAValue:
        """`claim` of each of its places."""

        def follow(holder: Thunk, steps: Sequence[Step]) -> SSAValue:
            def go_on(place: Thunk) -> SSAValue:
                return follow(lambda: b.read(place()), steps[1:]) if steps[1:] else claim(place)

            if (field := steps[0]) is not None:
                return go_on(lambda: b.field(holder(), field))

            def cell(j: SSAValue) -> SSAValue:
                return go_on(lambda: b.cell(holder(), j))

            cells = partial(b.forall, "j", lambda: b.integer(0), lambda: b.length(holder()), cell)
            return b.and_(b.non_null(holder()), cells)

        return follow(partial(self.start, b, indices), self.steps)


class Use(IntEnum):
    READ = 0
    HELD = 1
    """A contract has all of the permission, though nothing writes."""
    WRITTEN = 2


Footprint = dict[Path, Use]
"""A location comes after those that lead to it."""


def may_change(footprint: Footprint, path: Path) -> bool:
    return any(footprint.get(part) is Use.WRITTEN for part in (*path.prefixes, path))


def is_assigned(variable: SSAValue, within: Operation | None = None) -> bool:
    writes = (use.operation for use in variable.uses if isinstance(use.operation, pvl.WriteOp))
    return any(within is None or within.is_ancestor(write) for write in writes)


def path_of(symbols: Symbols, value: SSAValue, within: Operation) -> Path | None:
    """Of an object or a place. A variable that `within` declares stands for its one value."""
    op = value.owner
    if (mention := as_mention(value)) is not None and not isinstance(op, chor.ExprOp):
        return Path(mention.sort)
    if isinstance(op, pvl.HeapPlaceOp):
        base = path_of(symbols, op.operands[0], within)
        step = symbols.field(op) if isinstance(op, pvl.FieldOfOp) else None
        return base and base.then(step)
    if isinstance(op, pvl.ReadOp):
        return path_of(symbols, op.place, within)
    if isinstance(op, pvl.VarOp) and within.is_ancestor(op):
        is_alias = op.initial is not None and not is_assigned(value)
        return path_of(symbols, op.operands[0], within) if is_alias else None
    if isinstance(op, pvl.Expression) or (declaration := declaration_of(value)) is None:
        return None
    return Path(value) if declaration is within or not within.is_ancestor(declaration) else None


class Footprints:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        callables = [op for op in symbols.declarations() if isinstance(op, pvl.CallableOp)]
        self._of_callee: dict[Operation, Footprint] = {op: {} for op in callables}
        while True:
            found = {op: self.of(op) for op in self._of_callee}
            if found == self._of_callee:
                break
            self._of_callee = found

    def of(self, holder: Operation) -> Footprint:
        found = Footprint()
        for path, use in self._accesses(holder):
            if path is not None and 0 < len(path.steps) <= _LONGEST:
                for prefix in path.prefixes:
                    found.setdefault(prefix, Use.READ)
                found[path] = max(found.get(path, use), use)
        return found

    def _accesses(self, holder: Operation) -> Iterator[tuple[Path | None, Use]]:
        symbols = self.symbols
        for op in walk(holder):
            if isinstance(op, pvl.HeapPlaceOp):
                yield path_of(symbols, op.result, holder), _use_of(op, holder)
            elif isinstance(op, pvl.InvocationOp | chor.CallOp):
                callee, arguments = symbols.callee(op), symbols.bindings(op)
                is_folded = isinstance(callee, pvl.PredicateOp) and callee.inline is None
                for path, use in () if is_folded else self._of_callee[callee].items():
                    if sorts.is_sort(path.root):
                        yield path, use
                    elif path.root in arguments:
                        base = path_of(symbols, arguments[path.root], holder)
                        yield base and base.then(*path.steps), use


def _use_of(place: pvl.HeapPlaceOp, holder: Operation) -> Use:
    user = place.result.get_user_of_unique_use()
    if isinstance(user, pvl.PermOp) and pvl.constant_of(user.amount) == 1:
        return (
            Use.WRITTEN if isinstance(holder, pvl.CallableOp) and holder.is_abstract else Use.HELD
        )
    return Use.WRITTEN if isinstance(user, pvl.WriteOp | pvl.YieldOp) else Use.READ
