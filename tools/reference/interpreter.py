"""Executes sequential code, and checks each specification that can be evaluated."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import product
from typing import Any

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import position_of
from choreo_dialect.emit.pvl import describe
from choreo_dialect.emit.python.names import descriptor
from choreo_dialect.ir.execution import Domain, Ghosts, domains, real_operands
from choreo_dialect.ir.formulas import start_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, effects_of, expression_of, walk
from choreo_runtime.control import MOST_CALLS
from choreo_runtime.errors import Fault, too_deep
from choreo_runtime.program import FORMAT, Program
from choreo_runtime.showing import to_json
from choreo_runtime.stack import FRAMES, deeply
from choreo_runtime.values import Object
from choreo_tools.reference.evaluator import (
    ENTRY,
    Environment,
    Evaluator,
    NotExecutable,
    default,
    locate,
    present,
)

_SHOWN = (
    pvl.ReadOp | pvl.ApplyOp | pvl.IndexOp | pvl.SizeOp | pvl.LengthOp | pvl.OldOp | chor.ExprOp
)
# A call takes a few Python frames for each level of the expression that it stands in.
_CALLS_ON_FIRST_STACK = 1_000
_CALLS_PER_STACK = FRAMES // 100


class _Return(Exception):
    def __init__(self, value: Any) -> None:
        self.value = value


class Routine:
    """What is worked out once about a declaration."""

    def __init__(self, symbols: Symbols, op: pvl.ContractedOp) -> None:
        self.ghosts = Ghosts(symbols, op)
        self.before, self.after = op.preconditions, op.postconditions
        self.everywhere = [c for c in op.clauses if isinstance(c, pvl.ContextEverywhereOp)]
        formulas = [inner.formula for inner in walk(op) if isinstance(inner, pvl.FormulaOp)]
        self.looks_back = any(map(symbols.has_old, formulas))
        self.steps: Callable[[Block], list[Operation]] = cache(self._steps)

    def _steps(self, block: Block) -> list[Operation]:
        """What a run executes, with the proof steps that can be checked among them."""
        executed = set(self.ghosts.executed(block))
        checked = pvl.AssertOp | pvl.AssumeOp | pvl.InhaleOp | pvl.ExhaleOp | pvl.LabelOp
        return [op for op in block.ops if op in executed or isinstance(op, checked)]


class Interpreter(Evaluator):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols)
        self.program = Program({}, FORMAT)
        self.titles: dict[int, str] = {}
        """The name of each endpoint's object, by `id`."""
        self.in_specification = False
        self.depth = 0
        """How many calls are under way."""
        self.domains: Callable[[pvl.QuantifierOp], list[Domain] | None] = cache(domains)
        self.routine: Callable[[pvl.ContractedOp], Routine] = cache(partial(Routine, symbols))
        self._classes = {
            op: self._class(op) for op in symbols.declarations() if isinstance(op, pvl.ClassOp)
        }
        for op in symbols.declarations():
            if isinstance(op, pvl.EnumOp):
                self.program.enum(op.source_name, *op.names)
        self.statements: dict[type[Operation], Callable[[Any, Routine, Environment], object]] = {
            pvl.VarOp: self.variable,
            pvl.WriteOp: self.write,
            pvl.ReturnOp: self.return_,
            pvl.LabelOp: lambda op, _, e: self.remember(e, id(op.result)),
            pvl.IfOp: self.if_,
            pvl.WhileOp: self.while_,
            pvl.ParOp: self.par,
            pvl.ForkOp: self.fork,
            pvl.JoinOp: lambda op, _, e: self.value(op.subject, e),
            pvl.NewArrayOp: lambda op, _, e: self.value(op.result, e),
            pvl.CallOp: self.call,
            pvl.NewOp: self.call,
        }
        for kind in (pvl.AssertOp, pvl.AssumeOp, pvl.InhaleOp, pvl.ExhaleOp):
            self.statements[kind] = self.proof_step

    def _class(self, op: pvl.ClassOp) -> type[Object]:
        """A class like the generated one, so that `--impl` code cannot tell the difference."""

        def method(member: pvl.CallableOp) -> Any:
            def call(*arguments: Any) -> Any:
                if not isinstance(member, pvl.ConstructorOp):
                    return self.invoke(member, arguments, member)
                self.execute(member, arguments, member)
                return None

            return call if member.this is not None else staticmethod(call)

        members: dict[str, Any] = {"NAME": op.source_name, "FIELDS": self.names.fields(op)}
        members |= {self.names[field]: default(field.type) for field in op.fields}
        for member in op.children():
            if isinstance(member, pvl.FunctionOp | pvl.MethodOp | pvl.ConstructorOp):
                members[self.names[member]] = method(member)
        return self.program.object_class(type(self.names[op], (Object,), members))

    # Specifications

    def check(
        self,
        clauses: Iterable[pvl.FormulaOp],
        environment: Environment,
        code: str,
        what: str,
        site: Operation | None = None,
    ) -> None:
        outer, self.in_specification = self.in_specification, True
        try:
            for clause in clauses:
                if (failure := self.refute(clause.formula, environment)) is not None:
                    raise self.violation(clause, *failure, code, what, site)
        finally:
            self.in_specification = outer

    def refute(
        self, formula: SSAValue, environment: Environment
    ) -> tuple[SSAValue, Environment] | None:
        """The smallest part that is false, with the values of its variables."""
        for part in conjuncts(formula):
            try:
                if (failure := self.refute_part(part, environment)) is not None:
                    return failure
            except NotExecutable:
                continue
        return None

    def refute_part(
        self, part: SSAValue, environment: Environment
    ) -> tuple[SSAValue, Environment] | None:
        op = part.owner
        if isinstance(op, pvl.ImpliesOp):
            return self.refute(op.right, environment) if self.value(op.lhs, environment) else None
        if isinstance(op, pvl.ForallOp):
            for _ in self.instances(self.domains(op), environment):
                if failure := self.refute(pvl.yielded(op.body), environment):
                    return failure
            return None
        if isinstance(op, chor.GlobalOp):
            return self.refute(pvl.yielded(op.body), environment)
        if isinstance(op, pvl.ApplyOp) and (definition := self.symbols.inlined(op)) is not None:
            return self.refute(definition, self.entered(op, environment))
        return None if self.value(part, environment) else (part, environment)

    def violation(
        self,
        clause: Operation,
        part: SSAValue,
        environment: Environment,
        code: str,
        what: str,
        site: Operation | None,
    ) -> Fault:
        shown = self.offending_values(part, environment)
        message = f"{what} does not hold" + (f": {', '.join(shown)}" if shown else "")
        where = start_of(part, clause)
        if site is None:
            return Fault(code, message, where)
        return Fault(code, message, position_of(site), [(where, "this part is false")])

    def offending_values(self, part: SSAValue, environment: Environment) -> list[str]:
        shown: dict[str, str] = {}
        pending = [(part, True)]
        while pending and len(shown) < 6:
            value, is_outermost = pending.pop(0)
            op = expression_of(value)
            if op is not None and not isinstance(op, pvl.OldOp):
                inner = [op.right] if isinstance(op, pvl.ShortCircuitOp) else []
                is_leaf = isinstance(op, _SHOWN)
                pending += [(v, is_outermost and not is_leaf) for v in (*op.operands, *inner)]
            is_index = op is None and value.type == pvl.INT
            if is_index or (is_outermost and (op is None or isinstance(op, _SHOWN))):
                with suppress(NotExecutable, Fault):
                    data = to_json(self.value(value, environment), self.describe, set())
                    shown[describe(value, self.symbols)] = json.dumps(data)[:80]
        return [f"{name} = {text}" for name, text in shown.items()]

    def describe(self, value: object) -> object:
        return self.titles.get(id(value))

    def proof_step(self, op: pvl.ProofStepOp, _: Routine, environment: Environment) -> None:
        is_assumed = isinstance(op, pvl.AssumeOp | pvl.InhaleOp)
        self.check(
            [op], environment, "assertion", "the assumption" if is_assumed else "the assertion"
        )

    # Calls

    def invoke(self, callee: pvl.CallableOp, arguments: Sequence[Any], site: Operation) -> Any:
        if not isinstance(callee, pvl.ConstructorOp):
            return self.execute(callee, arguments, site)
        this = self._classes[self.symbols.class_of(callee.block.args[0].type)].blank()
        self.execute(callee, (this, *arguments), site)
        return this

    def execute(self, callee: pvl.CallableOp, arguments: Sequence[Any], site: Operation) -> Any:
        return self.nested(site, self.checked_call, callee, arguments, site)

    def nested(self, site: Operation, call: Callable[..., Any], *arguments: Any) -> Any:
        """Make a call, on a new stack if it is time for one."""
        self.depth += 1
        try:
            if self.depth > MOST_CALLS:
                raise locate(too_deep(), site)
            if self.depth % _CALLS_PER_STACK == _CALLS_ON_FIRST_STACK:
                return deeply(call, *arguments)
            return call(*arguments)
        finally:
            self.depth -= 1

    def checked_call(
        self, callee: pvl.CallableOp, arguments: Sequence[Any], site: Operation
    ) -> Any:
        if callee.this is not None:
            present(arguments[0])
        routine, name = self.routine(callee), callee.source_name
        environment = dict(zip(map(id, callee.block.args), arguments, strict=False))
        self.check(
            routine.before, environment, "precondition", f"the precondition of `{name}`", site
        )
        with self.remembering(environment, ENTRY, routine.looks_back):
            result = self.body(callee, routine, environment, arguments)
            # A postcondition may apply its own function, so it is left out inside specifications.
            if not self.in_specification:
                for clause in routine.after if result is not NotImplemented else ():
                    environment.update(dict.fromkeys(map(id, clause.body.block.args), result))
                self.check(
                    routine.after, environment, "postcondition", f"the postcondition of `{name}`"
                )
        return result

    def body(
        self,
        callee: pvl.CallableOp,
        routine: Routine,
        environment: Environment,
        arguments: Sequence[Any],
    ) -> Any:
        if (definition := callee.definition) is not None:
            return self.value(definition, environment)
        if callee.statements is not None:
            try:
                self.block(callee.statements, routine, environment)
            except _Return as returned:
                return returned.value
            return None if callee.result_type is None else NotImplemented
        if callee.implicit is not None:
            return None
        if self.in_specification and self.program.implementation(callee.qualified_name) is None:
            raise NotExecutable
        if not isinstance(callee, pvl.FunctionOp):
            self.preserve(arguments)
        result = None if callee.result_type is None else descriptor(callee.result_type)
        return self.program.call(callee.qualified_name, result, arguments)

    # Statements

    def block(self, block: Block, routine: Routine, environment: Environment) -> None:
        for op in routine.steps(block):
            try:
                self.statements[type(op)](op, routine, environment)
            except Fault as fault:
                raise locate(fault, op) from None

    def variable(self, op: pvl.VarOp, _: Routine, environment: Environment) -> None:
        value = (
            self.value(op.initial, environment) if op.initial else default(op.result.type.element)
        )
        environment[id(op.result)] = value

    def write(self, op: pvl.WriteOp, _: Routine, environment: Environment) -> None:
        if expression_of(op.place) is None:
            environment[id(op.place)] = self.value(op.value, environment)
        else:
            self.store(self.value(op.place, environment), self.value(op.value, environment))

    def call(self, op: pvl.InvocationOp, _: Routine, environment: Environment) -> None:
        arguments = [self.value(value, environment) for value in real_operands(self.symbols, op)]
        self.invoke(self.symbols.callee(op), arguments, op)

    def return_(self, op: pvl.ReturnOp, _: Routine, environment: Environment) -> None:
        raise _Return(op.value and self.value(op.value, environment))

    def if_(self, op: pvl.IfOp, routine: Routine, environment: Environment) -> None:
        arm = op.then if self.value(op.condition, environment) else op.otherwise
        self.block(arm.block, routine, environment)

    def loop(
        self,
        op: pvl.LoopOp,
        routine: Routine,
        environment: Environment,
        test: Callable[[], bool],
        body: Callable[[], None],
    ) -> None:
        invariants = [*routine.everywhere, *op.invariants]
        self.check(
            invariants, environment, "invariant-not-established", "the loop invariant, on entry,"
        )
        # The measure is that of the state before the guard, which may call a method.
        guard_writes, before = effects_of(op.condition) & pvl.MUTATES, list[int]()
        while True:
            early = self.measure(op, environment) if guard_writes else None
            if not test():
                return
            now = self.measure(op, environment) if early is None else early
            if before:
                self.check_fall(op, before, now)
            before = now
            body()
            self.check(invariants, environment, "invariant-not-maintained", "the loop invariant")

    def measure(self, op: pvl.LoopOp, environment: Environment) -> list[int]:
        """Empty if the loop has none that a run can evaluate."""
        outer, self.in_specification = self.in_specification, True
        try:
            are_numbers = all(part.formula.type == pvl.INT for part in op.measure)
            return [self.value(part.formula, environment) for part in op.measure if are_numbers]
        except NotExecutable:
            return []
        finally:
            self.in_specification = outer

    def check_fall(self, op: pvl.LoopOp, before: list[int], after: list[int]) -> None:
        """The first part that changes must fall, from a value that is not negative."""
        old, new = next(
            (pair for pair in zip(before, after, strict=False) if pair[0] != pair[1]), (0, 0)
        )
        if after and not new < old >= 0:
            change = " to ".join(", ".join(map(str, values)) for values in (before, after))
            message = f"the measure of this loop does not fall, or is negative: from {change}"
            raise Fault("termination", message, position_of(op.measure[0]))

    def while_(self, op: pvl.WhileOp, routine: Routine, environment: Environment) -> None:
        test = partial(self.value, op.condition, environment)
        self.loop(
            op, routine, environment, test, partial(self.block, op.body.block, routine, environment)
        )

    def par(self, op: pvl.ParOp, routine: Routine, environment: Environment) -> None:
        bounds = [self.value(bound, environment) for bound in op.bounds]
        for indices in product(*map(range, bounds[::2], bounds[1::2])):
            environment.update(zip(map(id, op.block.args), indices, strict=True))
            self.check(
                op.preconditions, environment, "precondition", "the precondition of a thread"
            )
            self.block(op.body, routine, environment)
            self.check(
                op.postconditions, environment, "postcondition", "the postcondition of a thread"
            )

    def fork(self, op: pvl.ForkOp, _: Routine, environment: Environment) -> None:
        run = self.symbols.class_of(op.subject.type).thread
        assert run is not None
        self.execute(run, [self.value(op.subject, environment)], op)
