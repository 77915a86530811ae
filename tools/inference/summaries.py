"""Works out what a constructor, or a method with no loop, leaves in the fields of its object."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import effects_of, expression_of, roots, tree, values_in, walk
from choreo_tools.inference.paths import Footprints, Use, is_assigned

RESULT = "result"
_LARGEST = 200
"""How many operations one expression of a summary may have."""


@dataclass(frozen=True)
class Known:
    """A value in terms of the parameters and of the heap at the entry."""

    build: Callable[[Builder], SSAValue]
    size: int = 1
    is_length: bool = False
    """For a new array, whether `build` gives just its length."""


State = Mapping[object, Known | None]
"""By variable, field or `RESULT`. `None` is not known, and a field that is absent is unchanged."""


@dataclass(frozen=True)
class _Frame:
    this: SSAValue | None
    values: dict[object, Known | None] = field(default_factory=dict[object, Known | None])

    def having(self, changes: State) -> _Frame:
        return replace(self, values={**self.values, **changes})


def summarise(symbols: Symbols, footprints: Footprints, op: pvl.CallableOp) -> State:
    """Each field that it writes, and its result."""
    final = _Execution(symbols, footprints, op).run(roots(op.body), _Frame(op.this), (op,))
    return {k: known for k, known in final.values.items() if not isinstance(k, SSAValue)}


class _Execution:
    def __init__(self, symbols: Symbols, footprints: Footprints, op: pvl.CallableOp) -> None:
        self.symbols = symbols
        self.footprints = footprints
        self.op = op
        self.branches_left = 64

    def own_field(self, place: SSAValue, frame: _Frame) -> pvl.FieldOp | None:
        op = place.owner
        is_own = isinstance(op, pvl.FieldOfOp) and op.receiver is frame.this
        return self.symbols.field(op) if isinstance(op, pvl.FieldOfOp) and is_own else None

    def current(self, key: object, frame: _Frame) -> Known | None:
        if key in frame.values or not isinstance(key, pvl.FieldOp):
            return frame.values.get(key)
        if isinstance(self.op, pvl.ConstructorOp):
            return None

        def at_entry(b: Builder) -> SSAValue:
            def value() -> SSAValue:
                return b.read(b.field(self.op.block.args[0], key))

            return b.old(None, value) if key.final is None else value()

        return Known(at_entry)

    def value(self, value: SSAValue, frame: _Frame) -> Known | None:
        if isinstance(made := value.owner, pvl.NewArrayOp):
            length = self.value(made.sizes[0], frame)
            return length and replace(length, is_length=True)
        parts: dict[SSAValue, Known | None] = {}
        for part in values_in(value):
            op = expression_of(part)
            if isinstance(op, pvl.ReadOp):
                key = (
                    op.place if expression_of(op.place) is None else self.own_field(op.place, frame)
                )
                parts[part] = self.current(key, frame)
            elif op is None and part in frame.values and not isinstance(part.type, pvl.PlaceType):
                parts[part] = frame.values[part]
            elif op is not None and self.symbols.touches_heap(op):
                return None
        if value in parts:
            return parts[value]
        known = {part: k for part, k in parts.items() if k is not None and not k.is_length}
        size = sum(1 for _ in tree(value)) + sum(k.size for k in known.values())
        if len(known) < len(parts) or size > _LARGEST:
            return None

        def build(b: Builder) -> SSAValue:
            return Copier(b, {part: partial(k.build, b) for part, k in known.items()}).value(value)

        return Known(build, size)

    def run(self, steps: list[Operation], frame: _Frame, calls: tuple[Operation, ...]) -> _Frame:
        for number, op in enumerate(steps):
            is_plain = not any(effects_of(value) & pvl.MUTATES for value in _inputs(op))
            if isinstance(op, pvl.ReturnOp):
                frame = frame if is_plain else self.forget(op.operands[0].owner, frame)
                return frame.having({RESULT: self.value(op.value, frame)} if op.value else {})
            if isinstance(op, pvl.IfOp) and is_plain and self.branches_left > 0:
                self.branches_left -= 1
                arms = [
                    self.run(roots(r.block) + steps[number + 1 :], frame, calls) for r in op.regions
                ]
                return self.join(self.value(op.condition, frame), *arms)
            if isinstance(op, pvl.VarOp | pvl.WriteOp) and is_plain:
                frame = self.assign(op, frame)
            elif isinstance(op, pvl.CallOp) and is_plain and self.is_own_call(op, frame, calls):
                frame = self.call(op, frame, calls)
            elif not isinstance(op, pvl.AssertOp | pvl.AssumeOp | pvl.LabelOp):
                frame = self.forget(op, frame)
                if any(isinstance(inner, pvl.ReturnOp) for inner in walk(op)):
                    for later in steps[number + 1 :]:
                        frame = self.forget(later, frame)
                    return frame.having({RESULT: None} if self.op.result_type else {})
        return frame

    def assign(self, op: pvl.VarOp | pvl.WriteOp, frame: _Frame) -> _Frame:
        place = op.result if isinstance(op, pvl.VarOp) else op.place
        known = self.value(op.operands[-1], frame) if op.operands else None
        if expression_of(place) is None:
            return frame.having({place: known})
        own = self.own_field(place, frame)
        return self.forget(op, frame) if own is None else frame.having({own: known})

    def is_own_call(self, op: pvl.CallOp, frame: _Frame, calls: tuple[Operation, ...]) -> bool:
        callee = self.symbols.callee(op)
        is_own = callee.this is not None and op.arguments[0] is frame.this
        return is_own and callee.statements is not None and callee not in calls

    def call(self, op: pvl.CallOp, frame: _Frame, calls: tuple[Operation, ...]) -> _Frame:
        callee = self.symbols.callee(op)
        arguments: State = {f: self.value(v, frame) for f, v in self.symbols.bindings(op).items()}
        inner = replace(frame.having(arguments), this=callee.this)
        ended = self.run(roots(callee.body), inner, (*calls, callee)).values
        return frame.having({k: v for k, v in ended.items() if isinstance(k, pvl.FieldOp)})

    def forget(self, op: Operation | Block, frame: _Frame) -> _Frame:
        """All that a statement may write is no longer known."""
        assert isinstance(op, Operation)
        parts = [op, *(inner for value in op.operands for inner in tree(value))]
        uses = (entry for part in parts for entry in self.footprints.of(part).items())
        paths = (path for path, use in uses if use is Use.WRITTEN)
        lost: list[object] = [p.steps[0] for p in paths if p.root is frame.this and not p.steps[1:]]
        variables = [cast(SSAValue, v) for v in frame.values if isinstance(v, SSAValue)]
        lost += [variable for variable in variables if is_assigned(variable, op)]
        lost += op.results if isinstance(op, pvl.VarOp) else ()
        return frame.having(dict.fromkeys(lost))

    def join(self, condition: Known | None, then: _Frame, otherwise: _Frame) -> _Frame:
        def either(key: object) -> Known | None:
            a, c = self.current(key, then), self.current(key, otherwise)
            if a is c or a is None or c is None:
                return a if a is c else None
            size = (condition.size if condition else _LARGEST) + a.size + c.size
            if condition is None or size > _LARGEST or a.is_length != c.is_length:
                return None

            return Known(partial(_choice, condition, a, c), size, a.is_length)

        return then.having({key: either(key) for key in {**then.values, **otherwise.values}})


def _choice(condition: Known, then: Known, otherwise: Known, b: Builder) -> SSAValue:
    return b.select(condition.build(b), partial(then.build, b), partial(otherwise.build, b))


def _inputs(op: Operation) -> list[SSAValue]:
    """The operands, with the sizes in the place of a new array, which changes nothing."""
    made = (value.owner for value in op.operands)
    pairs = zip(op.operands, made, strict=True)
    return [
        v for value, o in pairs for v in (o.sizes if isinstance(o, pvl.NewArrayOp) else [value])
    ]
