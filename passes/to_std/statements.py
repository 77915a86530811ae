"""
Lowers statements. Variables become SSA values, which branches yield and loops carry. `return`
sets two more variables, and the statements after it run only if it has not happened.
"""

from collections.abc import Callable, Sequence
from typing import Any

from xdsl.dialects import func
from xdsl.dialects.builtin import MemRefType, i1
from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.execution import Ghosts
from choreo_dialect.ir.trees import walk
from choreo_passes.to_std.code import Thunk, Values
from choreo_passes.to_std.expressions import Expressions, Place
from choreo_passes.to_std.types import Cells, refusal
from choreo_passes.to_std.unit import Unit

RETURNED, RESULT = "returned", "result"
KEEP_FIELDS = "choreo_keep_fields"
Action = Callable[[], object]


def may_return(op: Operation) -> bool:
    return any(isinstance(inner, pvl.ReturnOp) for inner in walk(op))


class Statements(Expressions):
    def __init__(self, unit: Unit, declaration: pvl.ContractedOp) -> None:
        super().__init__(unit, declaration)
        self.declaration = declaration
        self.ghosts = Ghosts(self.symbols, declaration)
        self.statement_rule = by_class(self.statement_rules())

    def statement_rules(self) -> list[tuple[Any, Callable[[Any], object]]]:
        return [
            (pvl.VarOp, self.variable),
            (pvl.WriteOp, self.write),
            (pvl.ReturnOp, self.return_),
            (pvl.IfOp, self.if_),
            (pvl.WhileOp, self.while_),
            (pvl.ParOp, self.par),
            (pvl.CallOp, self.invoke),
            (pvl.NewOp | pvl.NewArrayOp, lambda op: self.value(op.result)),
            (Operation, self.refuse),
        ]

    def real(self, value: SSAValue, wanted: pvl.DataType | None = None) -> SSAValue:
        self.ghosts.require_real(self.source, value)
        return self.value(value, wanted)

    def statement(self, op: Operation) -> None:
        with self.at(op):
            self.statement_rule(type(op))(op)

    def statements(self, block: Block) -> None:
        outer, runs = list(self.variables), [list[Operation]()]
        for op in self.ghosts.executed(block):
            runs[-1].append(op)
            if RETURNED in self.variables and may_return(op):
                runs.append([])
        self._in_turn([run for run in runs if run])
        self.variables = {key: self.variables[key] for key in outer}

    def _in_turn(self, runs: Sequence[Sequence[Operation]]) -> None:
        """Each run of statements ends in one that may return."""
        for op in runs[0] if runs else ():
            self.statement(op)
        if rest := runs[1:]:
            changed = self.changed_by(*(op for run in rest for op in run))
            self.branch(
                self.variables[RETURNED], changed, lambda: None, lambda: self._in_turn(rest)
            )

    # Variables

    def changed_by(self, *statements: Operation) -> list[object]:
        """The variables in scope that these may assign to."""
        found = set[object]()
        for op in (inner for statement in statements for inner in walk(statement)):
            if isinstance(op, pvl.WriteOp):
                found.add(op.place)
            elif isinstance(op, pvl.ReturnOp):
                found.update((RETURNED, RESULT))
        return [key for key in self.variables if key in found]

    def held(self, keys: Sequence[object]) -> Values:
        return [self.variables[key] for key in keys]

    def assume(self, keys: Sequence[object], values: Values) -> None:
        self.variables.update(zip(keys, values, strict=True))

    def after(self, action: Action, keys: Sequence[object], start: Values) -> Values:
        """What some variables hold at the end of a region, given what they hold at its start."""
        outer = dict(self.variables)
        self.assume(keys, start)
        action()
        values, self.variables = self.held(keys), outer
        return values

    def variable(self, op: pvl.VarOp) -> None:
        type = op.result.type.element
        self.variables[op.result] = (
            self.value(op.initial, type) if op.initial else self.default(type)
        )

    def write(self, op: pvl.WriteOp) -> None:
        type = pvl.element_of(op.place.type)
        if op.place in self.variables:
            self.variables[op.place] = self.value(op.value, type)
        else:
            place = self.place(op.place)
            self.assign(place, self.value(op.value, type))

    def assign(self, place: Place, value: SSAValue) -> None:
        self.check_place(place, to_write=True)
        self.store(value, place.cells, place.slot)

    def return_(self, op: pvl.ReturnOp) -> None:
        if op.value is not None:
            assert isinstance(self.declaration, pvl.CallableOp)
            self.variables[RESULT] = self.value(op.value, self.declaration.result_type)
        self.variables[RETURNED] = self.boolean(True)

    # Control flow

    def branch(
        self, condition: SSAValue, keys: Sequence[object], then: Action, otherwise: Action
    ) -> None:
        start = self.held(keys)
        values = self.choose(
            condition,
            lambda: self.after(then, keys, start),
            lambda: self.after(otherwise, keys, start),
        )
        self.assume(keys, values)

    def if_(self, op: pvl.IfOp) -> None:
        self.branch(
            self.value(op.condition),
            self.changed_by(op),
            lambda: self.statements(op.then.block),
            lambda: self.statements(op.otherwise.block),
        )

    def loop(self, keys: Sequence[object], guard: Thunk, body: Action) -> None:
        def goes_on(state: Values) -> SSAValue:
            self.assume(keys, state)
            if RETURNED in keys:
                return self.and_then(self.negation(self.variables[RETURNED]), guard)
            return guard()

        values = self.repeat(self.held(keys), goes_on, lambda state: self.after(body, keys, state))
        self.assume(keys, values)

    def count(self, op: Operation, binder: SSAValue, bounds: Values, body: Action) -> None:
        keys = self.changed_by(op)
        if RETURNED in keys:
            raise refusal(op, f"`return` inside {op.name}")

        def round(counter: SSAValue, state: Values) -> Values:
            self.binders[binder] = counter
            return self.after(body, keys, state)

        self.assume(keys, self.fold(bounds[0], bounds[1], self.held(keys), round))

    def while_(self, op: pvl.WhileOp) -> None:
        self.loop(
            self.changed_by(op), lambda: self.value(op.condition), self.rounds(op, op.body.block)
        )

    def par(self, op: pvl.ParOp) -> None:
        """The threads share nothing that they write, so one after another is a valid schedule."""
        ranges = [(binder, [self.value(lo), self.value(hi)]) for binder, lo, hi in op.ranges()]
        body = self.rounds(op, op.body)

        def nest(depth: int) -> object:
            if depth == len(ranges):
                return body()
            return self.count(op, *ranges[depth], lambda: nest(depth + 1))

        nest(0)

    # Memory

    def allocates(self, op: Operation) -> bool:
        """Whether this one operation may make a sequence or an array."""
        is_lookup = isinstance(op, pvl.ReadOp | pvl.IndexOp)
        return not is_lookup and any(isinstance(type, Cells) for type in op.result_types)

    def rounds(self, loop: Operation, body: Block) -> Action:
        """
        Builds one round of a loop. At its end, what was allocated since the loop began can only
        be reached from this function's variables, the fields and older cells. The rest is freed.
        """
        code = [loop, *self.symbols.reachable(self.symbols.callees(loop))]
        if not any(self.allocates(op) for part in code for op in walk(part)):
            return lambda: self.statements(body)
        mark = self.ask("mark")

        def round() -> None:
            self.statements(body)
            with self.when(self.ask("should_collect", mark, gives=i1)):
                for value in self.variables.values():
                    if isinstance(value.type, MemRefType):
                        self.tell("keep", self.address(value))
                self.put(func.CallOp(KEEP_FIELDS, [], []))
                self.tell("collect", mark)

        return round
