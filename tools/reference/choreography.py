"""Executes the statements of a choreography, one after another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, cycle
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import Position, position_of
from choreo_dialect.emit.python.names import descriptor
from choreo_dialect.ir.execution import real_operands
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts
from choreo_dialect.support.names import name_of
from choreo_runtime.errors import Fault, no_such_member, too_deep, two_senders
from choreo_runtime.stack import deeply
from choreo_runtime.tracing import Trace
from choreo_runtime.values import to_json
from choreo_runtime.world import State
from choreo_tools.reference.evaluator import (
    ENTRY,
    Compiled,
    Environment,
    Place,
    locate,
)
from choreo_tools.reference.interpreter import Interpreter, Routine

Endpoint = tuple[SSAValue, int]
"""A sort, and an index in it. A singular endpoint has the index 0."""


class ChoreographyRunner(Interpreter):
    def __init__(self, symbols: Symbols, op: pvl.CallableOp, trace: Trace | None = None) -> None:
        super().__init__(symbols)
        self.op = op
        self.trace = trace
        self.members: dict[SSAValue, tuple[Any, ...]] = {}
        self.present: list[Endpoint] = []
        self.evaluating: Endpoint | None = None
        """The endpoint whose expression is being evaluated."""
        self.statements |= {
            chor.AtOp: self.at,
            chor.CommunicateOp: self.communicate,
            chor.IfOp: self.branch,
            chor.WhileOp: self.repeat,
            chor.CallOp: self.call_method,
        }

    def bind(self, given: Mapping[str, Any]) -> Environment:
        """The arguments, checked against their types."""
        parameters = self.op.parameters
        types = {name_of(p, f"arg{p.index}"): descriptor(p.type) for p in parameters}
        return dict(zip(map(id, parameters), self.program.arguments(types, given), strict=True))

    def check_precondition(self, environment: Environment) -> None:
        what = f"the precondition of `{self.op.source_name}`"
        try:
            self.check(self.op.preconditions, environment, "precondition", what)
        except RecursionError:
            raise locate(too_deep(), self.op) from None

    def abstract_parts(self) -> dict[str, Position | None]:
        """The abstract declarations that a run can reach."""
        pending: list[Operation] = [self.op]
        reached: dict[pvl.CallableOp, None] = {}
        while pending:
            for callee in self.executed_calls(pending.pop()):
                if callee not in reached:
                    reached[callee] = None
                    pending.append(callee)
        abstract = [op for op in reached if op.is_abstract and op.implicit is None]
        return dict(sorted({op.qualified_name: position_of(op) for op in abstract}.items()))

    def executed_calls(self, declaration: Operation) -> Iterator[pvl.CallableOp]:
        assert isinstance(declaration, pvl.ContractedOp)
        ghosts, pending = self.routine(declaration).ghosts, list[Operation]()
        pending += [op for op in declaration.children() if not isinstance(op, pvl.ClauseOp)]
        while pending:
            op = pending.pop()
            if isinstance(op, pvl.DecreasesOp | pvl.ClauseOp | sorts.InvariantBase | chor.MethodOp):
                continue
            if isinstance(op, pvl.InvocationOp | chor.CallOp):
                yield self.symbols.callee(op)
            elif isinstance(op, pvl.ForkOp) and (
                run := self.symbols.class_of(op.subject.type).thread
            ):
                yield run
            elif isinstance(op, pvl.YieldOp):
                ghosts.require_real(op, *op.operands)
            operands = (
                real_operands(self.symbols, op) if isinstance(op, pvl.InvocationOp) else op.operands
            )
            if not isinstance(op, pvl.UnfoldingOp):
                pending += [v.owner for v in operands if isinstance(v.owner, pvl.Expression)]
            for region in op.regions:
                pending += ghosts.executed(region.block)

    def run(self, environment: Environment) -> State:
        op = self.op
        assert isinstance(op, chor.ChoreographyOp)
        try:
            with self.remembering(environment, ENTRY, self.routine(op).looks_back):
                for sort in op.sorts:
                    self.make(sort, environment)
                if self.trace is not None:
                    self.trace.endpoints = [self.title(endpoint) for endpoint in self.present]
                self.perform(op.run, environment, None)
                what = f"the postcondition of `{op.source_name}`"
                self.check(op.postconditions, environment, "postcondition", what)
        except RecursionError:
            raise locate(too_deep(), op.run) from None
        return deeply(self.final_state, op)

    def final_state(self, op: chor.ChoreographyOp) -> State:
        state: State = {}
        for sort in op.sorts:
            members = [to_json(member, self.describe) for member in self.members[sort.value]]
            state[sort.source_name] = members if isinstance(sort, sorts.FamilyBase) else members[0]
        return state

    def make(self, sort: sorts.SortOp, environment: Environment) -> None:
        made: list[Any] = []
        is_family = isinstance(sort, sorts.FamilyBase)
        for index in range(self.value(sort.size, environment) if is_family else 1):
            environment.update(dict.fromkeys(map(id, sort.creation.block.args), index))
            made.append(self.value(sort.new.result, environment))
            self.present.append((sort.value, index))
            self.titles[id(made[-1])] = self.title((sort.value, index))
        self.members[sort.value] = tuple(made)
        environment[id(sort.value)] = tuple(made) if is_family else made[0]

    def title(self, endpoint: Endpoint) -> str:
        sort, index = endpoint
        op = sorts.sort_of(sort)
        assert op is not None
        return f"{op.source_name}[{index}]" if isinstance(op, sorts.FamilyBase) else op.source_name

    def perform(self, op: pvl.ContractedOp, outer: Environment, call: chor.CallOp | None) -> None:
        """`run` or a method, between its pre- and postcondition."""
        routine = self.routine(op)
        environment = {key: value for key, value in outer.items() if key != ENTRY}
        if call is not None:
            environment |= self.arguments_of(call, outer)
        name = op.source_name if isinstance(op, chor.MethodOp) else "run"
        code = "precondition" if call else "run-precondition"
        if self.members or call:
            self.check(routine.before, environment, code, f"the precondition of `{name}`", call)
        with self.remembering(environment, ENTRY, routine.looks_back):
            self.block(op.body, routine, environment)
            self.check(
                routine.after, environment, "postcondition", f"the postcondition of `{name}`"
            )

    def arguments_of(self, op: chor.CallOp, environment: Environment) -> Environment:
        return {id(f): self.value(v, environment) for f, v in self.symbols.bindings(op).items()}

    def call_method(self, op: chor.CallOp, _: Routine, environment: Environment) -> None:
        self.perform(self.symbols.callee(op), environment, op)

    # Targets

    def named(self, op: sorts.TargetOp, environment: Environment) -> range:
        """The indices that a target names, whether or not they exist."""
        indices = [self.value(index, environment) for index in op.indices] or [0]
        return range(indices[0], indices[1] if op.is_range else indices[0] + 1)

    def existing(self, op: sorts.TargetOp, environment: Environment) -> range:
        indices, size = self.named(op, environment), len(self.members[op.sort])
        if indices and (indices[0] < 0 or indices[-1] >= size):
            wrong = indices[0] if indices[0] < 0 else max(indices[0], size)
            raise locate(no_such_member(op.declaration.source_name, wrong, size), op)
        return indices

    def each(self, op: sorts.TargetOp, environment: Environment) -> Iterator[Endpoint]:
        """Bind the target's binder to each of its members in turn."""
        outer = self.evaluating
        indices = self.existing(op, environment) if outer is None else self.named(op, environment)
        if outer is not None:
            indices = [outer[1]] if outer[0] is op.sort and outer[1] in indices else []
        for index in indices:
            if op.is_range:
                environment[id(op.binder)] = index
            yield op.sort, index

    def as_endpoint(self, endpoint: Endpoint, compute: Any, *arguments: Any) -> Any:
        outer, self.evaluating = self.evaluating, endpoint
        try:
            return compute(*arguments)
        finally:
            self.evaluating = outer

    def endpoint_expression(self, op: chor.ExprOp) -> Compiled:
        body = self.compile(pvl.yielded(op.body))

        def evaluate(environment: Environment) -> Any:
            if not op.is_range and self.evaluating is None:
                # Inside `\chor`, only a use of the member needs it to exist.
                return self.as_endpoint(
                    (op.sort, self.named(op, environment)[0]), body, environment
                )
            members = self.each(op, environment)
            values = [self.as_endpoint(member, body, environment) for member in members]
            return values[0] if len(values) == 1 else all(values)

        return evaluate

    def refute_part(
        self, part: SSAValue, environment: Environment
    ) -> tuple[SSAValue, Environment] | None:
        op = part.owner
        if not isinstance(op, chor.ExprOp):
            return super().refute_part(part, environment)
        for member in self.each(op, environment):
            if failure := self.as_endpoint(member, self.refute, pvl.yielded(op.body), environment):
                return failure
        return None

    # Steps

    def at(self, op: chor.AtOp, routine: Routine, environment: Environment) -> None:
        action = op.action
        if isinstance(action, pvl.CallOp):
            for _ in self.each(op, environment):
                self.call(action, routine, environment)
            return
        writes = [
            (self.value(action.place, environment), self.value(action.value, environment))
            for _ in self.each(op, environment)
        ]
        for place, value in writes:
            self.store(place, value)

    def keys(self, op: chor.CommunicateOp, environment: Environment) -> Iterator[None]:
        """Bind the binder of a `communicate` for each of its messages in turn."""
        if not op.bounds:
            yield
            return
        for key in range(*[self.value(bound, environment) for bound in op.bounds]):
            environment[id(op.binder)] = key
            yield

    def communicate(self, op: chor.CommunicateOp, _: Routine, environment: Environment) -> None:
        sides = op.sender, op.receiver
        for side in sides:
            if not op.varies(side):
                self.existing(side, environment)
        routes = [
            [(side.sort, self.existing(side, environment)[0]) for side in sides]
            for _ in self.keys(op, environment)
        ]
        if op.shape == "map":
            self.one_sender_each(routes, [receiver for _, receiver in routes], None)
        messages = [self.value(op.message, environment) for _ in self.keys(op, environment)]
        for _key, route, message in zip(self.keys(op, environment), routes, messages, strict=True):
            self.deliver(op, route, message, environment)
        places: list[Place] = [
            self.value(op.destination, environment) for _ in self.keys(op, environment)
        ]
        if op.shape == "gather":
            self.one_sender_each(
                routes, [(id(holder), slot) for holder, slot in places], "location"
            )
        for place, message in zip(places, messages, strict=True):
            self.store(place, message)
        if self.trace is not None:
            names = [(self.title(sender), self.title(receiver)) for sender, receiver in routes]
            times = [
                self.trace.sent(*ends, m, self.describe)
                for ends, m in zip(names, messages, strict=True)
            ]
            for (_sender, receiver), time in zip(names, times, strict=True):
                self.trace.received(receiver, time)

    def deliver(
        self, op: chor.CommunicateOp, route: list[Endpoint], message: Any, environment: Environment
    ) -> None:
        if (invariant := op.invariant) is not None:
            values = [message, *(self.members[sort][index] for sort, index in route)]
            environment.update(zip(map(id, invariant.body.block.args), values, strict=True))
            what = (
                f"the channel invariant from `{self.title(route[0])}` to `{self.title(route[1])}`"
            )
            self.check([invariant], environment, "channel-invariant", what)

    def one_sender_each(
        self, routes: list[list[Endpoint]], targets: Sequence[object], what: str | None
    ) -> None:
        first: dict[object, Endpoint] = {}
        for (sender, receiver), target in zip(routes, targets, strict=True):
            if (other := first.setdefault(target, sender)) != sender:
                what = what or f"receiver, `{self.title(receiver)}`"
                raise two_senders(self.title(other), self.title(sender), what)

    # Control flow

    def occurring(self, statement: Operation, environment: Environment) -> Iterator[Endpoint]:
        """The endpoints that a statement names, asserting aside. A faulty index names nobody."""
        pending: list[tuple[Operation, Environment]] = [(statement, dict(environment))]
        while pending:
            op, known = pending.pop()
            targets: list[sorts.TargetOp] = []
            with suppress(Fault):
                if isinstance(op, chor.CallOp):
                    inner = known | self.arguments_of(op, known)
                    pending += [(step, inner) for step in self.symbols.callee(op).body.ops]
                elif isinstance(op, chor.CommunicateOp):
                    for side in (op.sender, op.receiver):
                        for _ in self.existing_keys(op, known) if op.varies(side) else [None]:
                            yield from self.named_members(side, known)
                elif isinstance(op, chor.AtOp):
                    targets = [op]
                elif isinstance(op, chor.BranchOp | pvl.InhaleOp | pvl.ExhaleOp):
                    formula = op.condition if isinstance(op, chor.BranchOp) else op.formula
                    targets = list(_outermost_targets(formula))
                    regions = op.regions if isinstance(op, chor.BranchOp) else ()
                    pending += [(step, known) for region in regions for step in region.block.ops]
            for target in targets:
                yield from self.named_members(target, known)

    def existing_keys(self, op: chor.CommunicateOp, environment: Environment) -> Iterator[None]:
        """Like `keys`, but within the family: a range that is never reached may be vast."""
        lo, hi = [self.value(bound, environment) for bound in op.bounds]
        for key in range(max(lo, 0), min(hi, len(self.members[op.ranged_side.sort]))):
            environment[id(op.binder)] = key
            yield

    def named_members(self, op: sorts.TargetOp, environment: Environment) -> list[Endpoint]:
        try:
            indices = self.named(op, environment)
        except Fault:
            return []
        size = len(self.members[op.sort])
        return [(op.sort, index) for index in range(max(indices.start, 0), min(indices.stop, size))]

    def taking_part(self, op: chor.BranchOp, environment: Environment) -> list[Endpoint]:
        guards = [part.owner for part in conjuncts(op.condition)]
        for guard in guards:
            if isinstance(guard, chor.ExprOp):
                self.existing(guard, environment)
        if not all(isinstance(guard, chor.ExprOp) for guard in guards):
            return self.present
        named = set(self.occurring(op, environment))
        return [endpoint for endpoint in self.present if endpoint in named]

    def decide(self, op: chor.BranchOp, environment: Environment, code: str) -> bool:
        """Each endpoint evaluates the guard for itself, and all must agree."""
        guard = self.compile(op.condition)
        votes = {self.as_endpoint(who, guard, environment): who for who in reversed(self.present)}
        if len(votes) > 1:
            yes, no = self.title(votes[True]), self.title(votes[False])
            kind = "branch" if isinstance(op, chor.IfOp) else "loop's guard"
            raise Fault(
                code, f"this {kind} is not unanimous: it is true for `{yes}` and false for `{no}`"
            )
        return True in votes

    def branch(self, op: chor.IfOp, routine: Routine, environment: Environment) -> None:
        outer, self.present = self.present, self.taking_part(op, environment)
        if self.present:
            arm = op.then if self.decide(op, environment, "branch-not-unanimous") else op.otherwise
            self.block(arm.block, routine, environment)
        self.present = outer

    def repeat(self, op: chor.WhileOp, routine: Routine, environment: Environment) -> None:
        outer, self.present = self.present, self.taking_part(op, environment)
        codes = chain(["loop-unanimity-not-established"], cycle(["loop-unanimity-not-maintained"]))
        self.loop(
            op,
            routine,
            environment,
            lambda: self.decide(op, environment, next(codes)),
            lambda: self.block(op.body.block, routine, environment),
        )
        self.present = outer


def _outermost_targets(formula: SSAValue) -> Iterator[chor.ExprOp]:
    for part in conjuncts(formula):
        if isinstance(op := part.owner, chor.ExprOp):
            yield op
        elif isinstance(op, pvl.ImpliesOp):
            yield from _outermost_targets(op.right)
