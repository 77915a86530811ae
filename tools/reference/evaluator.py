"""Evaluates expressions. Each is compiled once to a closure over an environment."""

from __future__ import annotations

import operator
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import position_of
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.execution import Domain, domains, has_own_equality, real_operands
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import expression_of
from choreo_runtime import data, operators
from choreo_runtime.errors import Fault, null_reference, out_of_memory
from choreo_runtime.values import Object, new_array, reachable

Environment = dict[int, Any]
"""The value of each binder, by `id`. Under `ENTRY` it holds the heap at the method's entry."""
Compiled = Callable[[Environment], Any]
ENTRY = 0
Snapshot = dict[tuple[int, int | str], tuple[object, Any]]
"""An earlier heap, as the old value of each location that has been written since."""


class NotExecutable(Exception):
    """A specification needs what a run does not have, so it is not checked."""


class Place(NamedTuple):
    holder: Any
    slot: int | str


_BINARY: dict[type[Operation], Callable[[Any, Any], Any]] = {
    pvl.AddOp: operator.add,
    pvl.SubOp: operator.sub,
    pvl.MulOp: operator.mul,
    pvl.DivOp: operators.div,
    pvl.ModOp: operators.mod,
    pvl.FractionOp: operators.fraction,
    pvl.LtOp: operator.lt,
    pvl.LeOp: operator.le,
    pvl.GtOp: operator.gt,
    pvl.GeOp: operator.ge,
    pvl.EqOp: operator.eq,
    pvl.NeOp: operator.ne,
    pvl.ConsOp: lambda head, tail: (head, *tail),
    pvl.MemberOp: lambda element, collection: element in collection,
    pvl.RangeOp: lambda lo, hi: frozenset(range(lo, hi)),
    pvl.IndexOp: operators.at,
    pvl.TakeOp: operators.take,
    pvl.DropOp: operators.drop,
    pvl.RemoveAtOp: operators.remove_at,
    pvl.PowOp: operators.power,
    pvl.SeqRangeOp: lambda lo, hi: tuple(range(lo, hi)),
    pvl.SubsetOp: operator.le,
    pvl.TupleOp: lambda first, second: (first, second),
    pvl.GetOrElseOp: data.get_or_else,
    pvl.LookupOp: operator.getitem,
    pvl.RemoveOp: lambda map, key: map.remove(key),
    pvl.AddFOp: operator.add,
    pvl.SubFOp: operator.sub,
    pvl.MulFOp: operator.mul,
    pvl.DivFOp: data.fdiv,
    pvl.LtFOp: operator.lt,
    pvl.LeFOp: operator.le,
    pvl.GtFOp: operator.gt,
    pvl.GeFOp: operator.ge,
    pvl.EqFOp: operator.eq,
    pvl.NeFOp: operator.ne,
}
_UNARY: dict[type[Operation], Callable[[Any], Any]] = {
    pvl.NotOp: operator.not_,
    pvl.NegOp: operator.neg,
    pvl.SizeOp: len,
    pvl.LengthOp: lambda array: len(present(array)),
    pvl.TriggerOp: lambda value: value,
    pvl.NegFOp: operator.neg,
    pvl.ToFloatOp: data.to_float,
    pvl.SomeOp: data.some,
    pvl.GetOp: data.get,
    pvl.FirstOp: operator.itemgetter(0),
    pvl.SecondOp: operator.itemgetter(1),
    pvl.KeysOp: frozenset,
    pvl.ValuesOp: lambda map: frozenset(map.values()),
}
_OPERATORS: dict[type[Operation], Callable[..., Any]] = {
    **_UNARY,
    **_BINARY,
    pvl.UpdateOp: operators.update,
    pvl.InsertOp: data.Map[Any, Any].add,
    pvl.MapOp: lambda *parts: data.Map(zip(parts[::2], parts[1::2], strict=True)),
}
_SET_OPERATORS: dict[type[Operation], Callable[[Any, Any], Any]] = {
    pvl.AddOp: lambda lhs, rhs: lhs | rhs,
    pvl.MulOp: lambda lhs, rhs: lhs & rhs,
}
_OWN_EQUALITY: dict[type[Operation], Callable[[Any, Any], bool]] = {
    pvl.EqOp: data.same,
    pvl.NeOp: lambda lhs, rhs: not data.same(lhs, rhs),
    pvl.MemberOp: data.contains,
}
_DEFAULTS: dict[type[Attribute], Any] = {
    pvl.SeqType: (),
    pvl.SetType: frozenset(),
    pvl.MapType: data.Map(),
    pvl.BoolType: False,
    pvl.FloatType: 0.0,
    pvl.StringType: "",
    pvl.FracType: 1,
}


def default(type: Attribute) -> Any:
    """What a field, cell or variable holds before it is first written."""
    if isinstance(type, pvl.TupleType):
        return default(type.first), default(type.second)
    return _DEFAULTS.get(type.__class__, 0 if isinstance(type, pvl.NumberType) else None)


def present(reference: Any) -> Any:
    if reference is None:
        raise null_reference()
    return reference


def _load_final(place: Place) -> Any:
    """A final field has one value for all time, so `\\old` does not concern it."""
    return getattr(present(place.holder), str(place.slot))


def _is_same_place(left: Place, right: Place) -> bool:
    return left.holder is right.holder and left.slot == right.slot


def locate(fault: Fault, op: Operation) -> Fault:
    fault.where = fault.where or position_of(op)
    return fault


class Evaluator:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.names = PythonNames(symbols)
        self.snapshots: list[Snapshot] = []
        """The earlier heaps that may still be asked for."""
        self.past: Snapshot | None = None
        self._compiled: dict[SSAValue, Compiled] = {}
        table: list[tuple[Any, Callable[[Any], Compiled]]] = [
            (pvl.ConstantOp, self.constant),
            (pvl.StringOp, lambda op: _constant(op.text)),
            (pvl.FloatOp, lambda op: _constant(op.number)),
            (pvl.CaseOp, lambda op: _constant(op.source_name)),
            (pvl.MemberOp, self.member),
            (tuple(_OPERATORS), self.operator),
            (pvl.CollectionOp, self.collection),
            (pvl.ShortCircuitOp, self.short_circuit),
            (pvl.SelectOp, self.select),
            (pvl.LetOp, self.let),
            (pvl.HeapPlaceOp, self.place),
            (pvl.ReadOp, self.read),
            (pvl.InvocationOp, self.invocation),
            (pvl.NewArrayOp, self.new_array),
            (pvl.QuantifierOp, self.quantifier),
            (pvl.OldOp, self.old),
            (pvl.UnfoldingOp | chor.GlobalOp, lambda op: self.compile(pvl.yielded(op.body))),
            (pvl.AssertingOp, self.asserting),
            (pvl.SamePlaceOp, lambda op: self.strict(op, _is_same_place, op.operands)),
            (pvl.ScaleOp, lambda op: self.compile(op.resource)),
            (pvl.PermOp | pvl.TokenOp, lambda op: lambda _: True),
            (chor.ExprOp, self.endpoint_expression),
            (Operation, lambda op: _not_executable),
        ]
        self._rule = by_class(table)

    def invoke(self, callee: pvl.CallableOp, arguments: Sequence[Any], site: Operation) -> Any:
        raise NotImplementedError

    def endpoint_expression(self, op: chor.ExprOp) -> Compiled:
        raise NotImplementedError

    def value(self, value: SSAValue, environment: Environment) -> Any:
        return self.compile(value)(environment)

    def compile(self, value: SSAValue) -> Compiled:
        if value not in self._compiled:
            op = expression_of(value)
            self._compiled[value] = self._rule(type(op))(op) if op else _binder(id(value))
        return self._compiled[value]

    def strict(
        self, op: Operation, function: Callable[..., Any], operands: Iterable[SSAValue]
    ) -> Compiled:
        """`function` of the operands, evaluated from left to right."""
        parts = [self.compile(operand) for operand in operands]

        def evaluate(environment: Environment) -> Any:
            try:
                if len(parts) == 2:
                    return function(parts[0](environment), parts[1](environment))
                return function(*[part(environment) for part in parts])
            except Fault as fault:
                raise locate(fault, op) from None
            except (MemoryError, OverflowError):
                raise locate(out_of_memory(), op) from None

        return evaluate

    def constant(self, op: pvl.ConstantOp) -> Compiled:
        words = {"true": True, "false": False, "null": None, "None": None}
        return _constant(words.get(op.text, op.value.data))

    def operator(self, op: Operation) -> Compiled:
        function = _OPERATORS[type(op)]
        if isinstance(op.results[0].type, pvl.SetType):
            function = _SET_OPERATORS.get(type(op), function)
        elif any(map(has_own_equality, op.operand_types)) and not (
            isinstance(op, pvl.MemberOp) and not isinstance(op.rhs.type, pvl.SeqType)
        ):
            function = _OWN_EQUALITY.get(type(op), function)
        return self.strict(op, function, op.operands)

    def member(self, op: pvl.MemberOp) -> Compiled:
        def between(value: int, lo: int, hi: int) -> bool:
            return lo <= value < hi

        if isinstance(bounds := op.rhs.owner, pvl.RangeOp):
            return self.strict(op, between, [op.lhs, *bounds.operands])
        return self.operator(op)

    def collection(self, op: pvl.CollectionOp) -> Compiled:
        def make(*items: Any) -> Any:
            return items if isinstance(op.result.type, pvl.SeqType) else frozenset(items)

        return self.strict(op, make, op.elements)

    def short_circuit(self, op: pvl.ShortCircuitOp) -> Compiled:
        left, right = self.compile(op.lhs), self.compile(op.right)
        if isinstance(op, pvl.AndOp):
            return lambda e: left(e) and right(e)
        if isinstance(op, pvl.OrOp):
            return lambda e: left(e) or right(e)
        return lambda e: not left(e) or right(e)

    def select(self, op: pvl.SelectOp) -> Compiled:
        condition = self.compile(op.condition)
        then, otherwise = (self.compile(pvl.yielded(region)) for region in op.regions)
        return lambda e: then(e) if condition(e) else otherwise(e)

    def let(self, op: pvl.LetOp) -> Compiled:
        value, body = self.compile(op.value), self.compile(pvl.yielded(op.body))

        def evaluate(environment: Environment) -> Any:
            environment[id(op.body.block.args[0])] = value(environment)
            return body(environment)

        return evaluate

    def asserting(self, op: pvl.AssertingOp) -> Compiled:
        condition, body = self.compile(op.condition), self.compile(pvl.yielded(op.body))

        def evaluate(environment: Environment) -> Any:
            if not condition(environment):
                raise locate(Fault("assertion", "a side condition does not hold"), op)
            return body(environment)

        return evaluate

    def values_of(self, domain: Domain, environment: Environment) -> Iterable[Any]:
        if domain.collection is not None:
            return self.value(domain.collection, environment)
        if domain.lo is None or domain.hi is None:
            return False, True
        return range(
            *(self.value(bound, environment) + more for bound, more in (domain.lo, domain.hi))
        )

    def instances(self, found: Sequence[Domain] | None, environment: Environment) -> Iterator[None]:
        """Bind a quantifier's variables to each combination of values in turn."""
        if found is None:
            raise NotExecutable
        if not found:
            yield
        elif all(self.value(condition, environment) for condition in found[0].conditions):
            for value in self.values_of(found[0], environment):
                environment[id(found[0].binder)] = value
                yield from self.instances(found[1:], environment)

    def quantifier(self, op: pvl.QuantifierOp) -> Compiled:
        body, found = self.compile(pvl.yielded(op.body)), domains(op)
        witness = isinstance(op, pvl.ExistsOp)

        def evaluate(environment: Environment) -> bool:
            for _ in self.instances(found, environment):
                if body(environment) == witness:
                    return witness
            return not witness

        return evaluate

    # The heap

    def place(self, op: pvl.HeapPlaceOp) -> Compiled:
        if isinstance(op, pvl.CellOp):
            return self.strict(op, Place, op.operands)
        assert isinstance(op, pvl.FieldOfOp)
        receiver, slot = self.compile(op.receiver), self.names[self.symbols.field(op)]
        return lambda e: Place(receiver(e), slot)

    def load(self, place: Place) -> Any:
        holder, slot = place
        if self.past is not None and (old := self.past.get((id(holder), slot))) is not None:
            return old[1]
        return getattr(present(holder), slot) if isinstance(slot, str) else present(holder)[slot]

    def store(self, place: Place, value: Any) -> None:
        holder, slot = place
        old = self.load(place)
        for snapshot in self.snapshots:
            snapshot.setdefault((id(holder), slot), (holder, old))
        if isinstance(slot, str):
            setattr(holder, slot, value)
        else:
            holder[slot] = value

    def preserve(self, values: Iterable[Any]) -> None:
        """`--impl` code writes behind our back, so remember all that it can reach."""
        for holder in reachable(values) if self.snapshots else ():
            if isinstance(holder, Object):
                places = [Place(holder, held) for held, _ in holder.FIELDS.values()]
            else:
                places = [Place(holder, index) for index in range(len(holder))]
            for place in places:
                self.store(place, self.load(place))

    @contextmanager
    def remembering(self, environment: Environment, key: int, needed: bool) -> Generator[None]:
        """Keep the present heap under `key`, with the labels that are passed meanwhile."""
        count = len(self.snapshots)
        if needed:
            self.remember(environment, key)
        try:
            yield
        finally:
            del self.snapshots[count:]

    def remember(self, environment: Environment, key: int) -> None:
        if key in environment:
            environment[key].clear()
        else:
            self.snapshots.append(environment.setdefault(key, {}))

    def read(self, op: pvl.ReadOp) -> Compiled:
        if expression_of(op.place) is None:
            return self.compile(op.place)
        if self.symbols.is_final(op.place):
            return self.strict(op, _load_final, op.operands)
        return self.strict(op, self.load, op.operands)

    def old(self, op: pvl.OldOp) -> Compiled:
        body, heap = (
            self.compile(pvl.yielded(op.body)),
            _binder(id(op.label) if op.label else ENTRY),
        )

        def evaluate(environment: Environment) -> Any:
            outer, self.past = self.past, heap(environment)
            try:
                return body(environment)
            finally:
                self.past = outer

        return evaluate

    def new_array(self, op: pvl.NewArrayOp) -> Compiled:
        element: Any = op.result.type
        for _ in op.sizes:
            element = pvl.element_of(element)
        return self.strict(op, partial(new_array, default(element)), op.sizes)

    def invocation(self, op: pvl.InvocationOp) -> Compiled:
        callee, operands = self.symbols.callee(op), real_operands(self.symbols, op)
        if isinstance(callee, pvl.PredicateOp):
            return self.predicate(op, callee)

        def call(*arguments: Any) -> Any:
            return operators.returned(self.invoke(callee, arguments, op), callee.source_name)

        return self.strict(op, call, operands)

    def predicate(self, op: pvl.InvocationOp, callee: pvl.CallableOp) -> Compiled:
        """An inline predicate stands for its definition. Of any other, a run knows nothing."""
        definition = self.symbols.inlined(op)
        if definition is None:
            return lambda _: True
        return lambda e: self.value(definition, self.entered(op, e))

    def entered(self, op: pvl.InvocationOp, environment: Environment) -> Environment:
        bound = {id(f): self.value(v, environment) for f, v in self.symbols.bindings(op).items()}
        return {**bound, ENTRY: environment[ENTRY]} if ENTRY in environment else bound


def _constant(value: Any) -> Compiled:
    return lambda _: value


def _binder(key: int) -> Compiled:
    def evaluate(environment: Environment) -> Any:
        try:
            return environment[key]
        except KeyError:
            raise NotExecutable from None

    return evaluate


def _not_executable(environment: Environment) -> Any:
    raise NotExecutable
