"""Writes expressions as Python."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from math import isfinite
from typing import Any

from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.checks.refusals import cannot_emit
from choreo_dialect.emit.python.names import PythonNames, default
from choreo_dialect.emit.scopes import BinderNames
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.execution import (
    Domain,
    domains,
    has_own_equality,
    may_fall_off,
    not_executable,
    real_operands,
)
from choreo_dialect.ir.trees import conjuncts, effects_of, expression_of, same
from choreo_dialect.support.names import identifier

CHOICE, OR, AND, NOT, COMPARISON, UNION, INTERSECTION, SUM, PRODUCT, UNARY, ATOM = range(11)
Written = tuple[str, int]

_CONSTANTS = {"true": "True", "false": "False", "null": "None", "write": "1", "none": "0"}
_SET_OPERATORS = {"+": ("|", UNION), "-": ("-", SUM), "*": ("&", INTERSECTION)}
_FUNCTIONS: dict[type[Operation], str] = {
    pvl.FractionOp: "rt.fraction",
    pvl.PowOp: "rt.power",
    pvl.ToFloatOp: "rt.to_float",
    pvl.SizeOp: "len",
    pvl.LengthOp: "len",
    pvl.IndexOp: "rt.at",
    pvl.TakeOp: "rt.take",
    pvl.DropOp: "rt.drop",
    pvl.UpdateOp: "rt.update",
    pvl.RemoveAtOp: "rt.remove_at",
    pvl.SomeOp: "rt.some",
    pvl.GetOp: "rt.get",
    pvl.GetOrElseOp: "rt.get_or_else",
    pvl.KeysOp: "frozenset",
    pvl.TupleOp: "",
}
_LONGEST_CHAIN = 100


class Expressions:
    """Holds the names of one Python function."""

    def __init__(self, names: PythonNames, declaration: Operation) -> None:
        self.globals = names
        self.symbols = names.symbols
        self.locals = BinderNames(declaration, names.globals.taken, identifier)
        self.invoked: list[pvl.CallableOp] = []
        self.used = set[SSAValue]()
        """The binders that the code so far names."""
        self._substitution: Mapping[SSAValue, SSAValue] = {}
        table: list[tuple[Any, Callable[[Any], Written]]] = [
            (pvl.ConstantOp, self.constant),
            (pvl.ArithmeticOp, self.arithmetic),
            (pvl.OrderOp | pvl.EqualityOp, self.comparison),
            (pvl.DivOp, lambda op: self.division(op, "//", "rt.div")),
            (pvl.ModOp, lambda op: self.division(op, "%", "rt.mod")),
            (pvl.ConsOp, lambda op: (f"({self.text(op.lhs)}, *{self.text(op.rhs, UNION)})", ATOM)),
            (pvl.MemberOp, self.member),
            (pvl.RangeOp, lambda op: (f"frozenset({self.call('range', op.operands)[0]})", ATOM)),
            (pvl.CollectionOp, self.collection),
            (tuple(_FUNCTIONS), lambda op: self.call(_FUNCTIONS[type(op)], op.operands)),
            (pvl.StringOp, lambda op: (ascii(op.text), ATOM)),
            (pvl.CaseOp, lambda op: (ascii(op.source_name), ATOM)),
            (pvl.FloatOp, self.float_literal),
            (pvl.FloatArithmeticOp, self.float_arithmetic),
            (pvl.FloatComparisonOp, lambda op: self.infix(op, op.SYMBOL)),
            (pvl.SubsetOp, lambda op: self.infix(op, "<=")),
            (pvl.SeqRangeOp, lambda op: (f"tuple({self.call('range', op.operands)[0]})", ATOM)),
            (pvl.MapOp, self.map_literal),
            (pvl.LookupOp, lambda op: (f"{self.receiver(op.lhs)}[{self.text(op.rhs)}]", ATOM)),
            (pvl.InsertOp, lambda op: self.call(f"{self.receiver(op.map)}.add", op.operands[1:])),
            (pvl.RemoveOp, lambda op: self.call(f"{self.receiver(op.lhs)}.remove", [op.rhs])),
            (pvl.FirstOp, lambda op: (f"{self.receiver(op.value)}[0]", ATOM)),
            (pvl.SecondOp, lambda op: (f"{self.receiver(op.value)}[1]", ATOM)),
            (pvl.ValuesOp, lambda op: (f"frozenset({self.receiver(op.value)}.values())", ATOM)),
            (pvl.NotOp, lambda op: (f"not {self.text(op.value, NOT)}", NOT)),
            (pvl.NegOp | pvl.NegFOp, lambda op: (f"-{self.text(op.value, UNARY)}", UNARY)),
            (pvl.ShortCircuitOp, self.short_circuit),
            (pvl.SelectOp, self.select),
            (pvl.LetOp, self.let),
            (pvl.FieldOfOp, self.field),
            (pvl.CellOp, lambda op: (f"{self.receiver(op.array)}[{self.text(op.index)}]", ATOM)),
            (pvl.ReadOp | pvl.TriggerOp, lambda op: self.written(op.operands[0])),
            (pvl.UnfoldingOp, lambda op: self.written(pvl.yielded(op.body))),
            (pvl.InvocationOp, self.result_of),
            (pvl.NewArrayOp, self.new_array),
            (pvl.QuantifierOp, self.quantifier),
            (Operation, self.refuse),
        ]
        self.rule = by_class(table)

    def refuse(self, op: Operation) -> Written:
        if op.dialect_name() == "pvl":
            raise not_executable(op, "it is a specification")
        raise cannot_emit(op, "Python", "project the choreography with ep-project first")

    def written(self, value: SSAValue) -> Written:
        if value in self._substitution:
            return self.written(self._substitution[value])
        op = expression_of(value)
        return (self.name(value), ATOM) if op is None else self.rule(type(op))(op)

    def name(self, binder: SSAValue) -> str:
        self.used.add(binder)
        return self.locals[binder]

    @contextmanager
    def substituting(self, substitution: Mapping[SSAValue, SSAValue]) -> Generator[None]:
        """Write these values in the place of these binders."""
        outer, self._substitution = self._substitution, substitution
        yield
        self._substitution = outer

    def text(self, value: SSAValue, level: int = CHOICE) -> str:
        text, own = self.written(value)
        return text if own >= level else f"({text})"

    def receiver(self, value: SSAValue) -> str:
        return self.text(value, ATOM)

    def call(self, function: str, operands: Sequence[SSAValue]) -> Written:
        return f"{function}({', '.join([self.text(value) for value in operands])})", ATOM

    def constant(self, op: pvl.ConstantOp) -> Written:
        return _CONSTANTS.get(op.text, op.text), UNARY if op.value.data < 0 else ATOM

    def arithmetic(self, op: pvl.ArithmeticOp) -> Written:
        symbol, level = op.SYMBOL, PRODUCT if isinstance(op, pvl.MulOp) else SUM
        if isinstance(op.result.type, pvl.SetType):
            symbol, level = _SET_OPERATORS[symbol]
        else:
            steps = [op]
            while isinstance(inner := steps[-1].lhs.owner, pvl.ArithmeticOp):
                steps.append(inner)
            if len(steps) > _LONGEST_CHAIN:
                first = self.text(steps[-1].lhs)
                rest = [f"({step.SYMBOL!r}, {self.text(step.rhs)})" for step in reversed(steps)]
                return f"rt.chain({first}, {', '.join(rest)})", ATOM
        return f"{self.text(op.lhs, level)} {symbol} {self.text(op.rhs, level + 1)}", level

    def comparison(self, op: pvl.BinaryOp) -> Written:
        symbol = op.SYMBOL
        if any(isinstance(operand.owner, pvl.CaseOp) for operand in op.operands):
            return self.infix(op, symbol)
        if pvl.is_reference(op.lhs.type) or {pvl.NULL, pvl.NONE} & {*op.operand_types}:
            return self.infix(op, "is" if symbol == "==" else "is not")
        if has_own_equality(op.lhs.type):
            text = self.call("rt.same", op.operands)[0]
            return (text, ATOM) if symbol == "==" else (f"not {text}", NOT)
        return self.infix(op, symbol)

    def infix(self, op: pvl.BinaryOp, symbol: str) -> Written:
        return f"{self.text(op.lhs, UNION)} {symbol} {self.text(op.rhs, UNION)}", COMPARISON

    def float_literal(self, op: pvl.FloatOp) -> Written:
        text = repr(op.number) if isfinite(op.number) else f"float('{op.number}')"
        return text, UNARY if text.startswith("-") else ATOM

    def float_arithmetic(self, op: pvl.FloatArithmeticOp) -> Written:
        divisor = op.rhs.owner
        if isinstance(op, pvl.DivFOp) and not (isinstance(divisor, pvl.FloatOp) and divisor.number):
            return self.call("rt.fdiv", op.operands)
        level = SUM if isinstance(op, pvl.AddFOp | pvl.SubFOp) else PRODUCT
        return f"{self.text(op.lhs, level)} {op.SYMBOL} {self.text(op.rhs, level + 1)}", level

    def map_literal(self, op: pvl.MapOp) -> Written:
        parts = [self.text(part) for part in op.parts]
        entries = [f"{key}: {value}" for key, value in zip(parts[::2], parts[1::2], strict=True)]
        return f"rt.Map({{{', '.join(entries)}}})" if entries else "rt.Map()", ATOM

    def division(self, op: pvl.BinaryOp, symbol: str, function: str) -> Written:
        """Python agrees with PVL when the divisor is positive."""
        if (pvl.constant_of(op.rhs) or 0) > 0:
            return f"{self.text(op.lhs, PRODUCT)} {symbol} {self.text(op.rhs)}", PRODUCT
        return self.call(function, op.operands)

    def member(self, op: pvl.MemberOp) -> Written:
        if isinstance(op.rhs.type, pvl.SeqType) and has_own_equality(op.rhs.type):
            return self.call("rt.contains", op.operands)
        element, bounds = self.text(op.lhs, UNION), op.rhs.owner
        if isinstance(bounds, pvl.RangeOp):
            return f"{element} in {self.call('range', bounds.operands)[0]}", COMPARISON
        return f"{element} in {self.text(op.rhs, UNION)}", COMPARISON

    def collection(self, op: pvl.CollectionOp) -> Written:
        items = [self.text(element) for element in op.elements]
        text = f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"
        return text if isinstance(op.result.type, pvl.SeqType) else f"frozenset({text})", ATOM

    def short_circuit(self, op: pvl.ShortCircuitOp) -> Written:
        if isinstance(op, pvl.ImpliesOp):
            return f"not {self.text(op.lhs, UNION)} or {self.text(op.right, OR)}", OR
        if isinstance(op, pvl.AndOp):
            return self.all_of(conjuncts(op.result))
        return f"{self.text(op.lhs, OR)} or {self.text(op.right, OR)}", OR

    def all_of(self, parts: Sequence[SSAValue]) -> Written:
        """A conjunction, with `a <= x and x < b` as `a <= x < b`."""
        text = self.text(parts[0], AND)
        for previous, part in pairwise(parts):
            before, op = previous.owner, part.owner
            if (
                isinstance(before, pvl.LtOp | pvl.LeOp)
                and isinstance(op, pvl.LtOp | pvl.LeOp)
                and same(before.rhs, op.lhs)
                and not effects_of(op.lhs) & pvl.MUTATES
            ):
                text += f" {op.SYMBOL} {self.text(op.rhs, UNION)}"
            else:
                text += f" and {self.text(part, AND)}"
        return text, AND

    def select(self, op: pvl.SelectOp) -> Written:
        then, condition = self.text(pvl.yielded(op.then), OR), self.text(op.condition, OR)
        return f"{then} if {condition} else {self.text(pvl.yielded(op.otherwise))}", CHOICE

    def function_of(self, binders: Sequence[SSAValue], body: Callable[[], str]) -> str:
        with self.locals.scope():
            names = ", ".join([self.locals.declare(binder) for binder in binders])
            return f"lambda{names and ' '}{names}: {body()}"

    def let(self, op: pvl.LetOp) -> Written:
        body = self.function_of(op.body.block.args, lambda: self.text(pvl.yielded(op.body)))
        return self.call(f"({body})", op.operands)

    def field(self, op: pvl.FieldOfOp) -> Written:
        return f"{self.receiver(op.receiver)}.{self.globals[self.symbols.field(op)]}", ATOM

    def invocation(self, op: pvl.InvocationOp) -> str:
        callee, operands = self.symbols.callee(op), real_operands(self.symbols, op)
        if isinstance(callee, pvl.PredicateOp):
            raise not_executable(op, "it is a predicate")
        self.invoked.append(callee)
        name, owner = self.globals[callee], callee.container
        if isinstance(op, pvl.NewOp) and owner is not None:
            name = self.globals[owner] + ("" if name == "__init__" else f".blank().{name}")
        elif callee.this is not None:
            name = f"{self.receiver(operands.pop(0))}.{name}"
        elif isinstance(owner, pvl.ClassOp):
            name = f"{self.globals[owner]}.{name}"
        return self.call(name, operands)[0]

    def result_of(self, op: pvl.InvocationOp) -> Written:
        text, callee = self.invocation(op), self.symbols.callee(op)
        if may_fall_off(callee):
            text = f"rt.returned({text}, {callee.source_name!a})"
        return text, ATOM

    def new_array(self, op: pvl.NewArrayOp) -> Written:
        element: Attribute = op.result.type
        for _ in op.sizes:
            element = pvl.element_of(element)
        return f"rt.new_array({default(element)}, {self.call('', op.sizes)[0][1:]}", ATOM

    def domain(self, domain: Domain) -> str:
        if domain.collection is not None:
            return self.text(domain.collection, OR)
        if domain.lo is None or domain.hi is None:
            return "(False, True)"
        ends = [
            f"{self.text(v, SUM)} + 1" if more else self.text(v)
            for v, more in (domain.lo, domain.hi)
        ]
        return f"range({', '.join(ends)})"

    def quantifier(self, op: pvl.QuantifierOp) -> Written:
        found = domains(op)
        if found is None:
            raise not_executable(op, "the quantifier has no bounds")
        is_all, clauses = isinstance(op, pvl.ForallOp), list[str]()
        with self.locals.scope():
            for domain in found:
                if domain.conditions and clauses:
                    clauses.append(f"if {self.all_of(domain.conditions)[0]}")
                clauses.append(f"for {self.locals.declare(domain.binder)} in {self.domain(domain)}")
            body = self.text(pvl.yielded(op.body))
        text = f"{'all' if is_all else 'any'}({body} {' '.join(clauses)})"
        if not found[0].conditions:
            return text, ATOM
        condition = self.all_of(found[0].conditions)[0]
        return (f"not ({condition}) or {text}", OR) if is_all else (f"{condition} and {text}", AND)
