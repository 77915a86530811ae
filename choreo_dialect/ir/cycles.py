"""Finds the functions whose meaning depends on itself."""

from collections.abc import Iterable, Iterator

from xdsl.ir import Operation

from choreo_dialect import pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import predicate_instance, walk


class FunctionGraph:
    """
    A function depends on each function in its definition, contract and measure. It also depends
    on those in an inline predicate and, with `through_unfolding`, in a predicate that it unfolds.
    """

    def __init__(self, symbols: Symbols, through_unfolding: bool = True) -> None:
        self.symbols = symbols
        self.through_unfolding = through_unfolding
        self._edges: dict[Operation, list[pvl.CallableOp]] = {}

    def edges(self, user: Operation) -> list[pvl.CallableOp]:
        if user not in self._edges:
            self._edges[user] = list(dict.fromkeys(self._used_by(user)))
        return self._edges[user]

    def _used_by(self, user: Operation) -> Iterator[pvl.CallableOp]:
        for op in walk(user):
            if isinstance(op, pvl.ApplyOp):
                callee = self.symbols.callee(op)
                if isinstance(callee, pvl.FunctionOp) or callee.inline is not None:
                    yield callee
            elif isinstance(op, pvl.UnfoldingOp) and self.through_unfolding:
                instance = predicate_instance(op.predicate)
                assert instance is not None
                yield self.symbols.callee(instance)

    def reached_from(self, users: Iterable[Operation]) -> set[pvl.CallableOp]:
        pending = [callee for user in users for callee in self.edges(user)]
        reached = set[pvl.CallableOp]()
        while pending:
            if (callee := pending.pop()) not in reached:
                reached.add(callee)
                pending += self.edges(callee)
        return reached

    def cycles(self) -> list[list[pvl.FunctionOp]]:
        """The largest groups of functions that all depend on each other."""
        functions = [op for op in self.symbols.declarations() if isinstance(op, pvl.FunctionOp)]
        reached = {op: found for op in functions if op in (found := self.reached_from([op]))}
        groups = (
            tuple(other for other in reached if other in reached[op] and op in reached[other])
            for op in reached
        )
        return [list(group) for group in dict.fromkeys(groups)]
