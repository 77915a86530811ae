"""Works out whom a target names, and evaluates expressions as an endpoint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from xdsl.ir import SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors
from choreo_dialect.sorts.ranges import Ranges
from choreo_runtime.errors import no_such_member
from choreo_tools.reference.evaluator import Compiled, Environment, locate
from choreo_tools.reference.interpreter import Interpreter

Endpoint = tuple[SSAValue, tuple[int, ...]]
"""A sort, and the indices of a member."""


def combinations(spans: Sequence[range]) -> Iterator[tuple[int, ...]]:
    """Like `itertools.product`, which would first store all of a vast range."""
    if not spans:
        yield ()
    elif all(spans):
        for first in spans[0]:
            for rest in combinations(spans[1:]):
                yield first, *rest


class Targets(Interpreter):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols)
        self.sizes: dict[SSAValue, list[int]] = {}
        self.objects: dict[Endpoint, Any] = {}
        self.endpoints: dict[int, Endpoint] = {}
        """By the `id` of its object."""
        self.evaluating: Endpoint | None = None
        """The endpoint whose expression is being evaluated."""
        self.focus: Endpoint | None = None
        """The endpoint that was named last, which is where a fault happens."""

    def title(self, endpoint: Endpoint) -> str:
        sort, indices = endpoint
        return sorts.title_of(sort) + "".join(f"[{index}]" for index in indices)

    def spans(self, ranges: Ranges, environment: Environment) -> list[range]:
        return [range(*(self.value(end, environment) for end in ends)) for ends in ranges.bounds]

    def passes(self, ranges: Ranges, point: Sequence[int], environment: Environment) -> bool:
        """Bind the binders to a point, and apply the filter."""
        environment.update(zip(map(id, ranges.binders), point, strict=True))
        if ranges.filter is None:
            return True
        environment.update(zip(map(id, ranges.filter.block.args), point, strict=True))
        return self.value(pvl.yielded(ranges.filter), environment)

    def points(self, ranges: Ranges, environment: Environment) -> Iterator[tuple[int, ...]]:
        """Bind the binders to each point in turn."""
        points = combinations(self.spans(ranges, environment))
        return (point for point in points if self.passes(ranges, point, environment))

    def named(self, op: sorts.TargetOp, environment: Environment) -> Endpoint:
        """The endpoint at the point that is bound, whether or not it exists."""
        if sorts.is_role(op.sort):
            return self.endpoints[id(self.value(op.sort, environment))]
        return op.sort, tuple(self.value(index, environment) for index in op.position)

    def existing(self, op: sorts.TargetOp, environment: Environment) -> Endpoint:
        sort, indices = endpoint = self.named(op, environment)
        if endpoint not in self.objects:
            raise locate(no_such_member(sorts.title_of(sort), indices, self.sizes[sort]), op)
        return endpoint

    def all_exist(self, op: sorts.TargetOp, environment: Environment) -> None:
        for _ in self.points(op.ranges, environment):
            self.existing(op, environment)

    def each(
        self, op: sorts.TargetOp, environment: Environment, must_exist: bool = True
    ) -> Iterator[Endpoint]:
        """Bind the target's binders to each member in turn. An endpoint sees only itself."""
        if (own := self.evaluating) is not None:
            yield from [own] if self.includes(op, own, environment) else []
            return
        if must_exist:
            self.all_exist(op, environment)
        for _ in self.points(op.ranges, environment):
            self.focus = self.named(op, environment)
            yield self.focus
        self.focus = None

    def includes(self, op: sorts.TargetOp, own: Endpoint, environment: Environment) -> bool:
        """The conditions are tried in order, and only as far as it takes."""
        if sorts.is_role(op.sort):
            return self.named(op, environment) == own
        if op.sort is not own[0]:
            return False
        pairs = list(zip(op.dimensions, own[1], strict=True))
        values = [(index, i) for index, i in pairs if not isinstance(index, tuple)]
        ranges = [(index, i) for index, i in pairs if isinstance(index, tuple)]
        return (
            all(self.value(index, environment) == i for index, i in values)
            and all(
                self.value(lo, environment) <= i < self.value(hi, environment)
                for (lo, hi), i in ranges
            )
            and self.passes(op.ranges, [i for _, i in ranges], environment)
        )

    def as_endpoint(self, endpoint: Endpoint, compute: Callable[..., Any], *arguments: Any) -> Any:
        outer, self.evaluating = self.evaluating, endpoint
        try:
            return compute(*arguments)
        finally:
            self.evaluating = outer

    def endpoint_expression(self, op: chor.ExprOp) -> Compiled:
        body = self.compile(pvl.yielded(op.body))

        def evaluate(environment: Environment) -> Any:
            # Inside `\chor`, only a use of the member needs it to exist.
            members = self.each(op, environment, must_exist=False)
            values = [self.as_endpoint(member, body, environment) for member in members]
            return values[0] if len(values) == 1 else all(values)

        return evaluate

    def refute_part(
        self, part: SSAValue, environment: Environment
    ) -> tuple[SSAValue, Environment] | None:
        op = part.owner
        if not isinstance(op, chor.ExprOp):
            return super().refute_part(part, environment)
        must_exist = not any(isinstance(outer, chor.GlobalOp) for outer in ancestors(op))
        for member in self.each(op, environment, must_exist):
            if failure := self.as_endpoint(member, self.refute, pvl.yielded(op.body), environment):
                return failure
        return None
