"""
Groups the variables and fields of a method by whether values pass between them. It only decides
which failures are worth showing, so it may be rough: all members of a family count as one.
"""

from collections.abc import Iterable, Iterator

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, expression_of, tree, walk

_Place = tuple[SSAValue | None, object]
"""A variable, or a field with the parameter that leads to its object, if that is known."""


class DataFlow:
    def __init__(self, method: pvl.CallableOp, symbols: Symbols) -> None:
        self._method = method
        self._symbols = symbols
        self._leaders: dict[_Place, _Place] = {}
        for op in walk(method):
            for places in self._flows(op):
                self._join(places)
        for root, field in list(self._leaders):
            if (None, field) in self._leaders:
                self._join([(root, field), (None, field)])

    def groups(self, op: Operation) -> set[_Place]:
        """The groups of all that an operation mentions."""
        parts = [part for inner in walk(op) for value in inner.operands for part in tree(value)]
        return set(map(self._leader, self._places([op, *parts])))

    def _flows(self, op: Operation) -> Iterator[list[_Place]]:
        if isinstance(op, pvl.WriteOp | pvl.VarOp | pvl.CallOp):
            yield self._mentioned(op)
        elif isinstance(op, pvl.InhaleOp | pvl.AssumeOp | pvl.LoopInvariantOp):
            for conjunct in conjuncts(op.formula):
                yield self._places(tree(conjunct))
        elif isinstance(op, pvl.IfOp | pvl.WhileOp) and (guard := self._places(tree(op.condition))):
            for inner in walk(op):
                if isinstance(inner, pvl.WriteOp | pvl.CallOp):
                    yield guard + self._mentioned(inner)

    def _mentioned(self, op: Operation) -> list[_Place]:
        return self._places([op, *(part for value in op.operands for part in tree(value))])

    def _places(self, ops: Iterable[Operation]) -> list[_Place]:
        found = list[_Place]()
        for op in ops:
            for value in (*op.operands, *op.results):
                if isinstance(var := value.owner, pvl.VarOp) and not _is_alias(var):
                    found.append((value, var))
            if isinstance(op, pvl.FieldOfOp):
                found.append((self._root(op.receiver), op.field))
            elif isinstance(op, pvl.CellOp):
                found.append((None, pvl.CellOp))
            elif isinstance(op, pvl.InvocationOp):
                callees = self._symbols.reachable([self._symbols.callee(op)])
                fields = {o.field for c in callees for o in walk(c) if isinstance(o, pvl.FieldOfOp)}
                roots = [self._root(value) for value in op.operands if pvl.is_reference(value.type)]
                found += [(root, field) for root in roots for field in fields]
        return found

    def _root(self, value: SSAValue) -> SSAValue | None:
        while value.owner is not self._method.block:
            op = value.owner if isinstance(value.owner, pvl.VarOp) else expression_of(value)
            if op is None or not op.operands:
                return None
            value = op.operands[0]
        return value

    def _leader(self, place: _Place) -> _Place:
        while (leader := self._leaders.setdefault(place, place)) != place:
            self._leaders[place] = self._leaders[leader]
            place = leader
        return place

    def _join(self, places: list[_Place]) -> None:
        for place in places:
            self._leaders[self._leader(place)] = self._leader(places[0])


def _is_alias(var: pvl.VarOp) -> bool:
    return var.initial is not None and pvl.is_reference(var.initial.type)
