"""Finds the endpoints that occur in a branch or a call, as they can tell on entering it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, sorts
from choreo_dialect.ir.formulas import acts, as_mention, blocks_of
from choreo_dialect.ir.routines import acting_sorts, is_recursive, method_of
from choreo_dialect.ir.trees import depends_on
from choreo_dialect.sorts.ranges import Ranges
from choreo_runtime.errors import Fault
from choreo_tools.reference.evaluator import Environment, NotExecutable
from choreo_tools.reference.targets import Endpoint, Targets, combinations


@dataclass
class Occurring:
    """Endpoints, and sorts that occur as a whole."""

    members: set[Endpoint] = field(default_factory=set[Endpoint])
    whole: set[SSAValue] = field(default_factory=set[SSAValue])

    def among(self, present: Iterable[Endpoint]) -> list[Endpoint]:
        return [who for who in present if who[0] in self.whole or who in self.members]


@dataclass(frozen=True)
class _Scope:
    environment: Environment
    unknown: tuple[SSAValue, ...] = ()
    """What has no value yet, since it is declared inside."""
    casts: Mapping[SSAValue, SSAValue] = field(default_factory=dict[SSAValue, SSAValue])
    """The sort of each role."""

    def knows(self, *values: SSAValue) -> bool:
        return not any(depends_on(value, *self.unknown) for value in values)


def occurring(runner: Targets, statement: Operation, environment: Environment) -> Occurring:
    """Asserting about an endpoint does not count. A faulty index names nobody."""
    found, pending = Occurring(), [(statement, _Scope(dict(environment)))]
    while pending:
        op, scope = pending.pop()
        for target in acts(op):
            ranges = target.ranges
            if isinstance(op, chor.CommunicateOp) and op.ranges.used_in(*target.indices):
                ranges = op.ranges
            if scope.knows(target.sort, *target.position, *ranges.values):
                found.members.update(_named(runner, target, ranges, scope.environment))
            else:
                found.whole.add(_sort_of(runner, target.sort, scope))
        if isinstance(op, chor.CallOp) and is_recursive(method_of(op)):
            found.whole.update(_sort_of(runner, sort, scope) for sort in acting_sorts(op))
        elif isinstance(op, chor.CallOp):
            pending += _steps(method_of(op).body.ops, _entered(runner, op, scope))
        for block in blocks_of(op):
            pending += _steps(block.ops, replace(scope, unknown=(*scope.unknown, *block.args)))
    return found


def _steps(ops: Iterable[Operation], scope: _Scope) -> list[tuple[Operation, _Scope]]:
    steps = list(ops)
    variables = [op.result for op in steps if isinstance(op, chor.LetOp)]
    return [(op, replace(scope, unknown=(*scope.unknown, *variables))) for op in steps]


def _sort_of(runner: Targets, sort: SSAValue, scope: _Scope) -> SSAValue:
    if sorts.is_role(sort):
        return scope.casts.get(sort) or runner.endpoints[id(scope.environment[id(sort)])][0]
    return sort


def _entered(runner: Targets, call: chor.CallOp, scope: _Scope) -> _Scope:
    environment, unknown, casts = dict(scope.environment), list(scope.unknown), dict(scope.casts)
    for formal, argument in runner.symbols.bindings(call).items():
        environment.pop(id(formal), None)
        if sorts.is_role(formal) and (actor := as_mention(argument)):
            casts[formal] = _sort_of(runner, actor.sort, scope)
        if not scope.knows(argument):
            unknown.append(formal)
            continue
        with suppress(Fault, NotExecutable):
            environment[id(formal)] = runner.value(argument, scope.environment)
    return _Scope(environment, tuple(unknown), casts)


def _named(
    runner: Targets, target: sorts.TargetOp, ranges: Ranges, environment: Environment
) -> Iterator[Endpoint]:
    """A range that is never reached may be vast, so each is cut to the family that it indexes."""
    link = target.parent_op()
    sides = [link.sender, link.receiver] if isinstance(link, chor.CommunicateOp) else [target]
    sizes = {
        index: size
        for side in (*sides, target)
        for index, size in zip(side.position, runner.sizes.get(side.sort, ()), strict=True)
    }
    with suppress(Fault, NotExecutable):
        spans = [
            range(max(span.start, 0), min(span.stop, sizes[binder]))
            for binder, span in zip(ranges.binders, runner.spans(ranges, environment), strict=True)
        ]
        for point in combinations(spans):
            with suppress(Fault, NotExecutable):
                if runner.passes(ranges, point, environment):
                    yield runner.named(target, environment)
