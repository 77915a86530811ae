"""Chooses the integers and lengths of some arguments, so that they meet a precondition."""

from __future__ import annotations

import importlib
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.trees import expression_of

Shape = dict[SSAValue, int]
"""The value of each integer parameter, and the length of each collection."""
_EFFORT = 200_000
"""Z3's own count of steps for one query. Unlike a time limit, it always gives the same answer."""
_OPERATORS: dict[type[Operation], Callable[[Any, Any], Any]] = {
    pvl.AddOp: operator.add,
    pvl.SubOp: operator.sub,
    pvl.MulOp: operator.mul,
    pvl.DivOp: lambda a, b: a / b,
    pvl.ModOp: operator.mod,
    pvl.LtOp: operator.lt,
    pvl.LeOp: operator.le,
    pvl.GtOp: operator.gt,
    pvl.GeOp: operator.ge,
    pvl.EqOp: operator.eq,
    pvl.NeOp: operator.ne,
}


class _Untranslatable(Exception):
    pass


def has_length(parameter: SSAValue) -> bool:
    return isinstance(parameter.type, pvl.SeqType | pvl.SetType | pvl.MapType | pvl.ArrayType)


class Shapes:
    """Z3 is told the conjuncts that are plain arithmetic. Without Z3, each wish is just granted."""

    def __init__(self, parameters: Sequence[SSAValue], conditions: Iterable[SSAValue]) -> None:
        self.unknowns = [p for p in parameters if p.type == pvl.INT or has_length(p)]
        self._solved: dict[object, Shape | None] = {}
        self.z3: Any = None
        with suppress(ImportError):
            self.z3 = importlib.import_module("z3")
        if self.z3 is None:
            return
        # A context of its own keeps the answers independent of earlier queries in the process.
        self.context = self.z3.Context()
        self.variables = {
            p: self.z3.Int(f"p{n}", self.context) for n, p in enumerate(self.unknowns)
        }
        self.solver = self.z3.SimpleSolver(ctx=self.context)
        self.solver.set("rlimit", _EFFORT)
        self.solver.add(*(v >= 0 for p, v in self.variables.items() if has_length(p)))
        self.solver.add(*self.translated(conditions))

    def translated(self, conditions: Iterable[SSAValue]) -> list[Any]:
        found: list[Any] = []
        for condition in conditions if self.z3 else ():
            with suppress(_Untranslatable):
                found.append(self._term(condition))
        return found

    def _term(self, value: SSAValue) -> Any:
        op, z3 = expression_of(value), self.z3
        if value.type not in (pvl.INT, pvl.BOOL):
            raise _Untranslatable
        if isinstance(op, pvl.SizeOp | pvl.LengthOp) and op.operands[0] in self.variables:
            return self.variables[op.operands[0]]
        if value in self.variables:
            return self.variables[value]
        if isinstance(op, pvl.ConstantOp):
            make = z3.IntVal if value.type == pvl.INT else z3.BoolVal
            return make(op.value.data, self.context)
        if isinstance(op, pvl.ShortCircuitOp):
            join = getattr(z3, op.name.removeprefix("pvl.").title())
            return join(self._term(op.lhs), self._term(op.right))
        if isinstance(op, pvl.NegOp):
            return -self._term(op.value)
        if isinstance(op, pvl.NotOp):
            return z3.Not(self._term(op.value))
        if op is None or type(op) not in _OPERATORS:
            raise _Untranslatable
        return _OPERATORS[type(op)](*map(self._term, op.operands))

    def zeros_of(self, numbers: Iterable[SSAValue]) -> list[Any]:
        """For each of these, the goal that it is zero."""
        return [term == 0 for term in self.translated(numbers)]

    def solve(
        self, wishes: Mapping[SSAValue, int], limits: Mapping[SSAValue, int], goal: Any = None
    ) -> Shape | None:
        """Grants the wishes in their order, as far as they fit. `None` if the limits do not."""
        if self.z3 is None:
            return dict(wishes)
        key = frozenset(wishes.items()), frozenset(limits.items())
        if goal is None and key not in self._solved:
            self._solved[key] = self._solve(wishes, limits, [])
        return self._solved[key] if goal is None else self._solve(wishes, limits, [goal])

    def _solve(
        self, wishes: Mapping[SSAValue, int], limits: Mapping[SSAValue, int], granted: list[Any]
    ) -> Shape | None:
        granted += [self.variables[p] <= limit for p, limit in limits.items()]
        if self.solver.check(*granted) != self.z3.sat:
            return None
        model = self.solver.model()
        for parameter, wish in wishes.items():
            if (
                self.solver.check(*granted, more := self.variables[parameter] == wish)
                == self.z3.sat
            ):
                granted.append(more)
                model = self.solver.model()
        return {p: model.eval(v, True).as_long() for p, v in self.variables.items()}
