"""Executes the statements of a choreography, one after another."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, cycle
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import Position, call_note, position_of
from choreo_dialect.emit.python.names import descriptor
from choreo_dialect.ir.execution import real_operands
from choreo_dialect.ir.formulas import is_choreographic
from choreo_dialect.ir.routines import is_recursive
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts
from choreo_dialect.support.names import name_of
from choreo_runtime.endpoints import Sort
from choreo_runtime.errors import Fault, too_deep, two_senders
from choreo_runtime.showing import to_json
from choreo_runtime.stack import deeply
from choreo_runtime.tracing import Trace
from choreo_runtime.world import State
from choreo_tools.reference.evaluator import ENTRY, Environment, Place, locate
from choreo_tools.reference.interpreter import Routine
from choreo_tools.reference.participation import occurring
from choreo_tools.reference.targets import Endpoint, Targets, combinations

Route = tuple[Endpoint, Endpoint]


class ChoreographyRunner(Targets):
    def __init__(self, symbols: Symbols, op: pvl.CallableOp, trace: Trace | None = None) -> None:
        super().__init__(symbols)
        self.op = op
        self.trace = trace
        self.present: list[Endpoint] = []
        self.is_recursive = cache(is_recursive)
        self.statements |= {
            chor.AtOp: self.at,
            chor.CommunicateOp: self.communicate,
            chor.LetOp: self.pure_variable,
            chor.IfOp: self.branch,
            chor.WhileOp: self.repeat,
            chor.ForOp: self.count,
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
        self.play(environment)
        return deeply(self.final_state)

    def play(self, environment: Environment) -> None:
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

    def final_state(self) -> State:
        assert isinstance(op := self.op, chor.ChoreographyOp)
        state: State = {}
        for sort in op.sorts:
            members = [made for (own, _), made in self.objects.items() if own is sort.value]
            shown = [to_json(member, self.describe) for member in members]
            state[sort.source_name] = Sort[Any]("", self.sizes[sort.value]).in_rows(shown, list)
        return state

    def make(self, sort: sorts.SortOp, environment: Environment) -> None:
        made: list[Any] = []
        sizes = [max(self.value(size, environment), 0) for size in sort.sizes]
        self.sizes[sort.value] = sizes
        for indices in combinations(list(map(range, sizes))):
            environment.update(zip(map(id, sort.creation.block.args), indices, strict=True))
            made.append(member := self.value(sort.new.result, environment))
            self.present.append(endpoint := (sort.value, indices))
            self.objects[endpoint], self.endpoints[id(member)] = member, endpoint
            self.titles[id(member)] = self.title(endpoint)
        environment[id(sort.value)] = Sort[Any]("", sizes).in_rows(made, tuple)

    def perform(self, op: pvl.ContractedOp, outer: Environment, call: chor.CallOp | None) -> None:
        """`run` or a method, between its pre- and postcondition."""
        routine = self.routine(op)
        environment = {key: value for key, value in outer.items() if key != ENTRY}
        if call is not None:
            environment |= self.arguments_of(call, outer)
        name = op.source_name if isinstance(op, chor.MethodOp) else "run"
        code = "precondition" if call else "run-precondition"
        if self.sizes or call:
            self.check(routine.before, environment, code, f"the precondition of `{name}`", call)
        try:
            with self.remembering(environment, ENTRY, routine.looks_back):
                self.block(op.body, routine, environment)
                what = f"the postcondition of `{name}`"
                self.check(routine.after, environment, "postcondition", what)
        except Fault as fault:
            if call is not None:
                note = call_note(name, position_of(call))
                fault.note_call(note.position, note.message)
            raise

    def arguments_of(self, op: chor.CallOp, environment: Environment) -> Environment:
        return {id(f): self.value(v, environment) for f, v in self.symbols.bindings(op).items()}

    def call_method(self, op: chor.CallOp, _: Routine, environment: Environment) -> None:
        outer, callee = self.present, self.symbols.callee(op)
        if not self.is_recursive(callee):
            self.perform(callee, environment, op)
            return
        self.present = occurring(self, op, environment).among(outer)
        if self.present:
            self.nested(op, self.perform, callee, environment, op)
        else:
            known, name = environment | self.arguments_of(op, environment), callee.source_name
            self.check(
                callee.preconditions, known, "precondition", f"the precondition of `{name}`", op
            )
        self.present = outer

    # Steps

    def pure_variable(self, op: chor.LetOp, _: Routine, environment: Environment) -> None:
        environment[id(op.result)] = self.value(op.value, environment)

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

    def communicate(self, op: chor.CommunicateOp, _: Routine, environment: Environment) -> None:
        ranges, sides = op.ranges, (op.sender, op.receiver)
        for side in sides:
            if not op.varies(side):
                self.existing(side, environment)
        points, routes = list[tuple[int, ...]](), list[Route]()
        for point in self.points(ranges, environment):
            points.append(point)
            routes.append(
                (self.existing(sides[0], environment), self.existing(sides[1], environment))
            )

        def at_each_point(end: int = 0) -> Iterator[int]:
            for number, point in enumerate(points):
                environment.update(zip(map(id, ranges.binders), point, strict=True))
                self.focus = routes[number][end]
                yield number
            self.focus = None

        gathered = op.gathered
        picking = [n for n, binder in enumerate(ranges.binders) if binder not in gathered]
        picks = [[point[n] for n in picking] for point in points]
        self.one_each(routes, [receiver for _, receiver in routes], picks, None)
        messages = [self.value(op.message, environment) for _ in at_each_point()]
        for number in at_each_point():
            self.deliver(op, routes[number], messages[number], environment)
        places: list[Place] = [self.value(op.destination, environment) for _ in at_each_point(1)]
        if gathered:
            self.one_each(routes, [(id(holder), at) for holder, at in places], points, "location")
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
        self, op: chor.CommunicateOp, route: Route, message: Any, environment: Environment
    ) -> None:
        if (invariant := op.invariant) is not None:
            values = [message, *(self.objects[end] for end in route)]
            environment.update(zip(map(id, invariant.body.block.args), values, strict=True))
            what = (
                f"the channel invariant from `{self.title(route[0])}` to `{self.title(route[1])}`"
            )
            self.check([invariant], environment, "channel-invariant", what)

    def one_each(
        self,
        routes: list[Route],
        targets: Sequence[object],
        sources: Sequence[object],
        what: str | None,
    ) -> None:
        """Messages with the same target must have the same source."""
        first: dict[object, int] = {}
        for number, target in enumerate(targets):
            if sources[other := first.setdefault(target, number)] != sources[number]:
                (one, receiver), (another, _) = routes[other], routes[number]
                what = what or f"receiver, `{self.title(receiver)}`"
                raise two_senders(self.title(one), self.title(another), what)

    # Control flow

    def taking_part(self, op: chor.BranchOp, environment: Environment) -> list[Endpoint]:
        guards = [part.owner for part in conjuncts(op.condition)]
        for guard in guards:
            if isinstance(guard, chor.ExprOp):
                self.all_exist(guard, environment)
        if not all(isinstance(guard, chor.ExprOp) for guard in guards):
            return self.present
        return occurring(self, op, environment).among(self.present)

    def decide(self, op: chor.BranchOp, environment: Environment, code: str) -> bool:
        """Each endpoint evaluates the guard for itself, and all must agree."""
        guard = self.compile(op.condition)
        voters = self.present if is_choreographic(op.condition) else self.present[:1]
        votes = {self.as_endpoint(who, guard, environment): who for who in reversed(voters)}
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

    def count(self, op: chor.ForOp, routine: Routine, environment: Environment) -> None:
        def move_to(value: SSAValue) -> None:
            environment.update(dict.fromkeys(map(id, op.counters), self.value(value, environment)))

        def round() -> None:
            self.block(op.body.block, routine, environment)
            move_to(op.following)

        if self.present:
            move_to(op.start)
            self.loop(
                op, routine, environment, lambda: self.value(op.condition, environment), round
            )
