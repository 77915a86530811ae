"""Lowers expressions. Each is evaluated as a tree, from left to right."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from xdsl.dialects import arith, func
from xdsl.dialects.builtin import FloatAttr, f64
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.execution import Domain, domains, not_executable, real_operands
from choreo_dialect.ir.trees import expression_of
from choreo_passes.to_std.code import Thunk, Values
from choreo_passes.to_std.heap import Heap, Span
from choreo_passes.to_std.integers import LARGEST, SMALLEST
from choreo_passes.to_std.types import lowered, refusal
from choreo_passes.to_std.unit import Unit

_ORDERS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_FLOAT_TESTS = {symbol: f"o{name}" for symbol, name in _ORDERS.items()} | {"==": "oeq", "!=": "une"}
_FLOAT_ARITHMETIC = {"+": arith.AddfOp, "-": arith.SubfOp, "*": arith.MulfOp, "/": arith.DivfOp}


class Place(NamedTuple):
    """A field or an array cell, whose bounds have yet to be checked."""

    op: Operation
    cells: SSAValue
    slot: SSAValue | int


class Expressions(Heap, ABC):
    def __init__(self, unit: Unit, source: Operation) -> None:
        super().__init__(unit, source)
        self.binders: dict[SSAValue, SSAValue] = {}
        self.variables: dict[object, SSAValue] = {}
        """What each variable in scope holds at this point."""
        table: list[tuple[Any, Callable[[Any], SSAValue]]] = [
            (pvl.ConstantOp, self.constant),
            (pvl.AddOp, self.sum),
            (pvl.SubOp, lambda op: self.subtract(*self.operands(op))),
            (pvl.MulOp, lambda op: self.multiply(*self.operands(op))),
            (pvl.DivOp, lambda op: self.divide(*self.operands(op))),
            (pvl.ModOp, lambda op: self.remainder(*self.operands(op))),
            (pvl.PowOp, lambda op: self.power(*self.operands(op))),
            (pvl.NegOp, lambda op: self.subtract(self.integer(0), self.value(op.value))),
            (pvl.OrderOp, self.order),
            (pvl.EqOp, self.equality),
            (pvl.NeOp, lambda op: self.negation(self.equality(op))),
            (pvl.NotOp, lambda op: self.negation(self.value(op.value))),
            (pvl.FloatOp, lambda op: self.result(arith.ConstantOp(FloatAttr(op.number, f64)))),
            (pvl.ToFloatOp, lambda op: self.result(arith.SIToFPOp(self.value(op.value), f64))),
            (pvl.NegFOp, lambda op: self.result(arith.NegfOp(self.value(op.value)))),
            (pvl.FloatArithmeticOp, self.float_arithmetic),
            (pvl.FloatComparisonOp, self.float_comparison),
            (pvl.ShortCircuitOp, self.short_circuit),
            (pvl.SelectOp, self.select),
            (pvl.LetOp, self.let),
            (pvl.QuantifierOp, self.quantifier),
            (pvl.TriggerOp, lambda op: self.value(op.value)),
            (pvl.UnfoldingOp, lambda op: self.value(pvl.yielded(op.body))),
            (pvl.ReadOp, self.read),
            (pvl.ApplyOp | pvl.CallOp, lambda op: self.invoke(op)[0]),
            (pvl.NewArrayOp, self.array),
            (pvl.LengthOp, self.array_length),
            (pvl.SizeOp, self.size),
            (pvl.IndexOp, lambda op: self.load(*self.indexed(op))),
            (pvl.CollectionOp, self.collection),
            (pvl.ConsOp, self.cons),
            (pvl.TakeOp | pvl.DropOp, self.slice),
            (pvl.UpdateOp, self.update),
            (pvl.RemoveAtOp, self.remove_at),
            (pvl.SeqRangeOp, self.seq_range),
            (pvl.MemberOp, self.member),
            (Operation, self.refuse),
        ]
        self.rule = by_class(table)

    @abstractmethod
    def function(self, callee: pvl.CallableOp) -> func.FuncOp:
        """What a declaration has become."""

    def refuse(self, op: Operation) -> SSAValue:
        name = getattr(getattr(op, "op_name", None), "data", op.name)
        raise refusal(op, f"the operation {name}")

    def value(self, value: SSAValue, wanted: Attribute | None = None) -> SSAValue:
        """`wanted` gives `null` its type."""
        op = expression_of(value)
        if isinstance(op, pvl.ConstantOp) and value.type == pvl.NULL and wanted is not None:
            return self.default(wanted)
        lowered(value.type, op or self.source)
        if op is not None:
            with self.at(op):
                return self.rule(type(op))(op)
        if value not in self.binders:
            raise refusal(self.source, "a value from outside this method or program")
        return self.binders[value]

    def operands(self, op: Operation) -> list[SSAValue]:
        return [self.value(operand) for operand in op.operands]

    def own_object(self, value: SSAValue) -> None:
        """A process has one object, so a reference needs no code. Refuse what could be another."""
        if isinstance(value.owner, Operation):
            raise refusal(value.owner, "an object other than the endpoint itself")

    # Scalars

    def constant(self, op: pvl.ConstantOp) -> SSAValue:
        number = op.value.data
        if op.result.type == pvl.BOOL:
            return self.boolean(bool(number))
        if not SMALLEST <= number <= LARGEST:
            raise refusal(op, "an integer of more than 64 bits")
        return self.integer(number)

    def sum(self, op: pvl.AddOp) -> SSAValue:
        if op.result.type == pvl.INT:
            return self.add(*self.operands(op))
        return self.joined(op.result.type, *map(self.whole, self.operands(op)))

    def order(self, op: pvl.OrderOp) -> SSAValue:
        return self.compare(self.value(op.lhs), f"s{_ORDERS[op.SYMBOL]}", self.value(op.rhs))

    def equality(self, op: pvl.EqualityOp) -> SSAValue:
        for side, other in ((op.lhs, op.rhs), (op.rhs, op.lhs)):
            if other.type == pvl.NULL and isinstance(other.owner, pvl.ConstantOp):
                return self.compare(self.address(self.value(side)), "eq", 0)
        return self.same(self.value(op.lhs), self.value(op.rhs), op.lhs.type)

    def float_arithmetic(self, op: pvl.FloatArithmeticOp) -> SSAValue:
        return self.binary(_FLOAT_ARITHMETIC[op.SYMBOL], *self.operands(op))

    def float_comparison(self, op: pvl.FloatComparisonOp) -> SSAValue:
        left, right = self.operands(op)
        return self.result(arith.CmpfOp(left, right, _FLOAT_TESTS[op.SYMBOL]))

    # What is evaluated only sometimes

    def short_circuit(self, op: pvl.ShortCircuitOp) -> SSAValue:
        left = self.value(op.lhs)
        arms: list[Thunk] = [
            lambda: self.value(op.right),
            lambda: self.boolean(not isinstance(op, pvl.AndOp)),
        ]
        return self.choose_one(left, *(reversed(arms) if isinstance(op, pvl.OrOp) else arms))

    def select(self, op: pvl.SelectOp) -> SSAValue:
        return self.choose_one(
            self.value(op.condition),
            lambda: self.value(pvl.yielded(op.then), op.result.type),
            lambda: self.value(pvl.yielded(op.otherwise), op.result.type),
        )

    def let(self, op: pvl.LetOp) -> SSAValue:
        binder = op.body.block.args[0]
        self.binders[binder] = self.value(op.value, binder.type)
        return self.value(pvl.yielded(op.body), op.result.type)

    def quantifier(self, op: pvl.QuantifierOp) -> SSAValue:
        """Search for a witness or, for `\\forall`, a counterexample."""
        if (found := domains(op)) is None:
            raise not_executable(op, "the quantifier has no bounds")

        def signed(value: SSAValue) -> SSAValue:
            return self.negation(value) if isinstance(op, pvl.ForallOp) else value

        def search(rest: Sequence[Domain]) -> SSAValue:
            if not rest:
                return signed(self.value(pvl.yielded(op.body)))
            guard = self.boolean(True)
            for condition in rest[0].conditions:
                guard = self.and_then(guard, lambda: self.value(condition))
            return self.and_then(guard, lambda: self.some(rest[0], lambda: search(rest[1:])))

        return signed(search(found))

    def some(self, domain: Domain, test: Thunk) -> SSAValue:
        """Whether the test holds for a value of the domain's binder."""

        def holds_of(value: SSAValue) -> SSAValue:
            self.binders[domain.binder] = value
            return test()

        if domain.collection is not None:
            cells = self.value(domain.collection)
            return self.exists(0, self.length(cells), lambda k: holds_of(self.load(cells, k)))
        if domain.lo is None or domain.hi is None:
            return self.exists(0, self.integer(2), lambda k: holds_of(self.compare(k, "ne", 0)))
        lo, hi = (self.add(self.value(v), self.integer(more)) for v, more in (domain.lo, domain.hi))
        return self.exists(lo, hi, holds_of)

    # Places and calls

    def place(self, value: SSAValue) -> Place:
        op = value.owner
        if isinstance(op, pvl.CellOp):
            return Place(op, self.value(op.array), self.value(op.index))
        if not isinstance(op, pvl.FieldOfOp):
            raise refusal(self.source, "a variable from outside this method or program")
        with self.at(op):
            self.own_object(op.receiver)
        return Place(op, self.cells_of(self.unit.field(self.symbols.field(op))), 0)

    def check_place(self, place: Place, to_write: bool) -> None:
        if isinstance(place.op, pvl.CellOp):
            with self.at(place.op):
                self.require_index(place.cells, self.integer(place.slot), place.op.array.type)
                if to_write:
                    self.will_write(place.cells, place.op.array.type)

    def read(self, op: pvl.ReadOp) -> SSAValue:
        if op.place in self.variables:
            return self.variables[op.place]
        place = self.place(op.place)
        self.check_place(place, to_write=False)
        return self.load(place.cells, place.slot)

    def invoke(self, op: pvl.InvocationOp) -> Values:
        callee, arguments = self.symbols.callee(op), list[SSAValue]()
        for formal, operand in zip(callee.formals, real_operands(self.symbols, op), strict=False):
            if isinstance(formal.type, pvl.RefType):
                self.own_object(operand)
                continue
            arguments.append(self.value(operand, formal.type))
            if callee.is_abstract and isinstance(callee, pvl.MethodOp):
                self.will_write(arguments[-1], formal.type)
        return self.call(self.function(callee), arguments)

    def call(self, function: func.FuncOp, arguments: Values = ()) -> Values:
        outputs = function.function_type.outputs.data
        return self.put(func.CallOp(function.sym_name.data, arguments, outputs)).results

    # Arrays and sequences

    def array(self, op: pvl.NewArrayOp) -> SSAValue:
        sizes = self.operands(op)
        for size in sizes:
            message = "an array cannot have the size {}"
            self.fail_if(self.compare(size, "slt", 0), "out-of-bounds", message, size)
        return self.new_array(op.result.type, sizes)

    def array_length(self, op: pvl.LengthOp) -> SSAValue:
        self.require_array(cells := self.value(op.value))
        return self.length(cells)

    def size(self, op: pvl.SizeOp) -> SSAValue:
        return self.length(self.value(op.value))

    def indexed(self, op: pvl.BinaryOp) -> tuple[SSAValue, SSAValue]:
        cells, index = self.operands(op)
        self.require_index(cells, index, op.lhs.type)
        return cells, index

    def collection(self, op: pvl.CollectionOp) -> SSAValue:
        element = pvl.element_of(op.result.type)
        return self.joined(op.result.type, *(self.value(part, element) for part in op.elements))

    def cons(self, op: pvl.ConsOp) -> SSAValue:
        head = self.value(op.lhs, pvl.element_of(op.result.type))
        return self.joined(op.result.type, head, self.whole(self.value(op.rhs)))

    def slice(self, op: pvl.TakeOp | pvl.DropOp) -> SSAValue:
        cells, count = self.operands(op)
        length = self.length(cells)
        cut = self.least(self.at_least_zero(count), length)
        span = Span(cells, 0, cut) if isinstance(op, pvl.TakeOp) else Span(cells, cut, length)
        return self.joined(op.result.type, span)

    def update(self, op: pvl.UpdateOp) -> SSAValue:
        cells, index = self.value(op.sequence), self.value(op.index)
        element = self.value(op.value, pvl.element_of(op.result.type))
        self.require_index(cells, index, op.result.type)
        self.store(element, made := self.joined(op.result.type, self.whole(cells)), index)
        return made

    def remove_at(self, op: pvl.RemoveAtOp) -> SSAValue:
        cells, index = self.indexed(op)
        after = Span(cells, self.plus(index, 1), self.length(cells))
        return self.joined(op.result.type, Span(cells, 0, index), after)

    def seq_range(self, op: pvl.SeqRangeOp) -> SSAValue:
        lo, hi = self.operands(op)
        length = self.subtract(hi, self.least(lo, hi))
        made = self.allocate(op.result.type, length)
        with self.each(0, length) as index:
            self.store(self.plus(lo, index), made, index)
        return made

    def member(self, op: pvl.MemberOp) -> SSAValue:
        if isinstance(bounds := op.rhs.owner, pvl.RangeOp):
            number, (lo, hi) = self.value(op.lhs), self.operands(bounds)
            return self.both(self.compare(lo, "sle", number), self.compare(number, "slt", hi))
        lowered(op.rhs.type, op)
        type = pvl.element_of(op.rhs.type)
        wanted, cells = self.value(op.lhs, type), self.value(op.rhs)
        return self.exists(
            0, self.length(cells), lambda index: self.same(wanted, self.load(cells, index), type)
        )
