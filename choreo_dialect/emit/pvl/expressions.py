"""Prints expressions, with only the parentheses that they need."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from xdsl.dialects.builtin import SymbolRefAttr
from xdsl.ir import Attribute, Operation, Region, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks.refusals import cannot_emit
from choreo_dialect.diagnostics import error
from choreo_dialect.emit.layout import SPACE, Break, Doc, Group, flat, group, listed
from choreo_dialect.emit.pvl.callees import Callees
from choreo_dialect.emit.pvl.literals import decimal_literal, string_literal
from choreo_dialect.emit.pvl.reserved import RESERVED
from choreo_dialect.emit.scopes import BinderNames
from choreo_dialect.ir.routines import declaration_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import depends_on, expression_of, free_binders, inputs, range_guard
from choreo_dialect.sorts.ranges import Ranges
from choreo_dialect.support.names import name_of, name_of_symbol

# Precedence, loosest first.
ANY, SELECT, IMPLIES, OR, AND, EQUALITY, ORDER, SUM, PRODUCT, POWER, CONS, PREFIX, NEW = range(13)
POSTFIX = NEW + 1

_LEVELS = {
    "==": EQUALITY,
    "!=": EQUALITY,
    "^^": POWER,
    "+": SUM,
    "-": SUM,
    **dict.fromkeys(["<", "<=", ">", ">=", "\\in"], ORDER),
    **dict.fromkeys(["*", "/", "%", "\\"], PRODUCT),
}

Printed = tuple[Doc, int]


@cache
def quote(name: str) -> str:
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) and name not in RESERVED:
        return name
    if not name or "`" in name or "\n" in name or "\r" in name:
        raise error("cannot-emit", None, f"the name {name!r} cannot be written in PVL")
    return f"`{name}`"


def _leaf_name(reference: SymbolRefAttr) -> str:
    return name_of_symbol((reference.root_reference, *reference.nested_references.data)[-1].data)


def type_text(type: Attribute) -> str:
    match type:
        case pvl.RefType() | pvl.AdtType() | pvl.EnumType():
            return quote(_leaf_name(type.symbol))
        case pvl.SeqType() | pvl.SetType() | pvl.OptionType() | pvl.TupleType() | pvl.MapType():
            return f"{type.KEYWORD}<{', '.join(map(type_text, pvl.parts_of(type)))}>"
        case pvl.ArrayType():
            return f"{type_text(type.element)}[]"
        case pvl.PlaceType():
            return type_text(type.element)
        case _:
            return pvl.spell(type)


def _is_singleton(value: SSAValue) -> bool:
    """VerCors reads `[a]` as a scale prefix if an expression can begin with what follows it."""
    op = value.owner
    if not isinstance(op, pvl.CollectionOp) or not isinstance(value.type, pvl.SeqType):
        return False
    return [value.type.element] == [e.type for e in op.elements]


def _ends_in_singleton(value: SSAValue) -> bool:
    op = value.owner
    if isinstance(op, pvl.AddOp | pvl.ConsOp | pvl.SelectOp | pvl.UnfoldingOp):
        return _ends_in_singleton(inputs(op)[-1])
    return _is_singleton(value)


class ExpressionPrinter:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.names = BinderNames(None)
        self.callees = Callees()
        self.this: SSAValue | None = None
        self.container: Operation | None = None
        self.keywords: dict[SSAValue, str] = {}
        """The binders that print as `this`, `\\result` and the like."""
        table: list[tuple[Any, Callable[[Any], Printed]]] = [
            (pvl.ConstantOp, lambda op: (op.text, PREFIX if op.value.data < 0 else POSTFIX)),
            (pvl.WildcardOp, lambda op: ("read", POSTFIX)),
            (pvl.IndexOp | pvl.CellOp, lambda op: self.suffix(op, "[", 1, "]")),
            (pvl.TakeOp, lambda op: self.suffix(op, "[.. ", 1, "]")),
            (pvl.DropOp, lambda op: self.suffix(op, "[", 1, " ..]")),
            (pvl.UpdateOp, lambda op: self.suffix(op, "[", 1, " -> ", 2, "]")),
            (pvl.LengthOp, lambda op: self.suffix(op, ".length")),
            (pvl.RangeOp, lambda op: (group("{", self.bounds(op.operands), "}"), POSTFIX)),
            (pvl.SeqRangeOp, lambda op: (group("[", self.bounds(op.operands), "]"), POSTFIX)),
            (pvl.StringOp, lambda op: (string_literal(op.text), POSTFIX)),
            (pvl.FloatOp, lambda op: self.float_(op.number)),
            (pvl.ToFloatOp, lambda op: (group("1.0 * ", self.doc(op.value, POWER)), PRODUCT)),
            (
                pvl.CaseOp,
                lambda op: (f"{type_text(op.result.type)}.{quote(op.source_name)}", POSTFIX),
            ),
            (pvl.BundleOp, self.bundle),
            (pvl.PartOp, lambda op: self.suffix(op, f".{op.MEMBER}")),
            (pvl.LookupOp, lambda op: self.suffix(op, "[", 1, "]")),
            (pvl.MethodLikeOp, lambda op: self.suffix(op, f".{op.SYMBOL}(", 1, ")")),
            (pvl.InsertOp, lambda op: self.suffix(op, ".add(", 1, ", ", 2, ")")),
            (pvl.ConsOp, self.cons),
            (pvl.BinaryOp, self.binary),
            (pvl.ShortCircuitOp, self.short_circuit),
            (pvl.NotOp, lambda op: (group("!", self.doc(op.value, PREFIX)), PREFIX)),
            (pvl.NegOp | pvl.NegFOp, self.negation),
            (pvl.SizeOp, self.size),
            (pvl.CollectionOp, self.collection),
            (pvl.SelectOp, self.select),
            (pvl.LetOp, self.let),
            (pvl.FieldOfOp, self.field),
            (pvl.ReadOp, lambda op: self.printed(op.place)),
            (pvl.InvocationOp, self.invocation),
            (pvl.NewArrayOp, self.new_array),
            (pvl.QuantifierOp, self.quantifier),
            (pvl.TriggerOp, self.trigger),
            (pvl.OldOp, self.old),
            (pvl.UnfoldingOp, self.unfolding),
            (pvl.PermOp, lambda op: self.builtin("Perm", op.operands)),
            (pvl.ScaleOp, self.scale),
            (pvl.StateOp, lambda op: self.builtin(op.name.removeprefix("pvl."), op.operands)),
            (chor.ExprOp | chor.ConfinedOp, self.endpoint_expression),
            (chor.GlobalOp, lambda op: self.form("\\chor", op.body)),
            (pvl.AssertingOp | pvl.SamePlaceOp, self.refuse_asserting),
        ]
        self._rules: dict[type[Operation], Callable[[Any], tuple[Doc, int]]] = {
            kind: next(rule for key, rule in table if issubclass(kind, key))
            for kind in (*pvl.PVL.operations, *chor.CHOR.operations)
            if issubclass(kind, pvl.Expression)
        }

    def printed(self, value: SSAValue) -> Printed:
        op = expression_of(value)
        if op is None:
            return self.keywords.get(value) or quote(self.names[value]), POSTFIX
        return self._rules[type(op)](op)

    def doc(self, value: SSAValue, level: int = ANY) -> Doc:
        """An expression, in parentheses if it binds less tightly than `level`."""
        doc, own = self.printed(value)
        return doc if own >= level else group("(", doc, ")")

    def docs(self, values: Sequence[SSAValue]) -> list[Doc]:
        docs = [self.doc(value) for value in values]
        # VerCors would read `a < b, c > (d)` as a call of `a` with the type arguments `b, c`.
        closed = False
        for n in reversed(range(len(docs) if len(docs) > 1 else 0)):
            if values[n].type == pvl.BOOL:
                text = flat(docs[n])
                if closed and re.search(r"[\w`] < (\w+|`[^`]*`)$", text):
                    docs[n] = group("(", docs[n], ")")
                closed = closed or bool(re.match(r"(\w+|`[^`]*`) > \(", text))
        return docs

    def declared(self, value: SSAValue) -> str:
        return f"{type_text(value.type)} {quote(self.names.declare(value))}"

    def bounds(self, bounds: Sequence[SSAValue]) -> Doc:
        return group(self.doc(bounds[0]), " ..", SPACE, self.doc(bounds[1]))

    # Operators

    def suffix(self, op: Operation, *pieces: str | int) -> Printed:
        """The first operand, then text and the operands with these numbers."""
        parts = [p if isinstance(p, str) else self.doc(op.operands[p]) for p in pieces]
        first = op.operands[0]
        start = self.typed_collection(first) if _is_singleton(first) else self.doc(first, POSTFIX)
        return group(start, *parts), POSTFIX

    def chain(self, lhs: SSAValue, symbol: str, rhs: SSAValue, level: int) -> Printed:
        """A left-associative operator. A chain of them is one group, so it fills its lines."""
        left, own = self.printed(lhs)
        tail = (f" {symbol}", SPACE, self.doc(rhs, level + 1))
        if own == level and isinstance(left, Group):
            return left.extend(tail), level
        return Group().extend((left if own >= level else group("(", left, ")"), *tail)), level

    def binary(self, op: pvl.BinaryOp) -> Printed:
        if op.SYMBOL == "\\" and op.rhs.type == pvl.INT and (pvl.constant_of(op.rhs) or 0) > 0:
            return group(self.doc(op.lhs, PRODUCT), "\\", self.doc(op.rhs)), PRODUCT
        if isinstance(op, pvl.EqualityOp) and op.lhs.type == pvl.FLOAT:
            # PVL's `==` on floats is IEEE's, but sequences are equal if they hold the same values.
            left, right = (listed("[", [self.doc(side)], "]") for side in op.operands)
            return group(left, f" {op.SYMBOL}", SPACE, right), EQUALITY
        return self.chain(op.lhs, op.SYMBOL, op.rhs, _LEVELS[op.SYMBOL])

    def cons(self, op: pvl.ConsOp) -> Printed:
        return group(self.doc(op.lhs, CONS + 1), " ::", SPACE, self.doc(op.rhs, CONS)), CONS

    def short_circuit(self, op: pvl.ShortCircuitOp) -> Printed:
        if isinstance(op, pvl.ImpliesOp):
            return group(self.doc(op.lhs, OR), " ==>", SPACE, self.doc(op.right, IMPLIES)), IMPLIES
        if isinstance(op, pvl.OrOp):
            return self.chain(op.lhs, "||", op.right, OR)
        return self.chain(op.lhs, "**" if op.result.type == pvl.RESOURCE else "&&", op.right, AND)

    def negation(self, op: pvl.NegOp | pvl.NegFOp) -> Printed:
        operand = self.doc(op.value, PREFIX)
        return group("-(", operand, ")") if flat(operand)[0] == "-" else group("-", operand), PREFIX

    def size(self, op: pvl.SizeOp) -> Printed:
        operand = self.doc(op.value)
        text = flat(operand)
        if "|" in (text[0], text[-1]) or _ends_in_singleton(op.value):
            operand = group("(", operand, ")")
        return group("|", operand, "|"), POSTFIX

    def select(self, op: pvl.SelectOp) -> Printed:
        chain, value = Group(), op.results[0]
        while isinstance(link := value.owner, pvl.SelectOp):
            test, then = (
                self.doc(link.condition, IMPLIES),
                self.doc(pvl.yielded(link.then), IMPLIES),
            )
            chain.extend((group(test, SPACE, "? ", then), SPACE, ": "))
            value = pvl.yielded(link.otherwise)
        return chain.extend([self.doc(value, SELECT)]), SELECT

    def scale(self, op: pvl.ScaleOp) -> Printed:
        is_instance = (
            isinstance(op.resource.owner, pvl.ApplyOp) and op.resource.type == pvl.RESOURCE
        )
        if is_instance and isinstance(op.amount.owner, pvl.WildcardOp):
            return self.builtin("Value", [op.resource])
        resource = self.doc(op.resource, POSTFIX)
        if re.match(r"[\[{|]|(se[qt]|map|tuple)<", flat(resource)):
            resource = group("(", resource, ")")
        return group("[", self.doc(op.amount), "]", resource), PREFIX

    def unfolding(self, op: pvl.UnfoldingOp) -> Printed:
        head = group("unfolding ", self.doc(op.predicate, PREFIX), " in")
        return group(head, SPACE, self.doc(pvl.yielded(op.body))), ANY

    def refuse_asserting(self, op: Operation) -> Printed:
        raise cannot_emit(op, "PVL", "print the program before prepare-proof")

    # Forms that bring their own brackets

    def builtin(self, name: str, operands: Sequence[SSAValue]) -> Printed:
        return listed(f"{name}(", self.docs(operands), ")"), POSTFIX

    def form(self, head: Doc, body: Region | SSAValue) -> Printed:
        value = body if isinstance(body, SSAValue) else pvl.yielded(body)
        return group("(", head, SPACE, self.doc(value), ")"), POSTFIX

    def collection(self, op: pvl.CollectionOp) -> Printed:
        type = op.result.type
        is_evident = op.elements and all(e.type == type.element for e in op.elements)
        if is_evident and isinstance(type, pvl.SeqType):
            return listed("[", self.docs(op.elements), "]"), POSTFIX
        return self.typed_collection(op.result), POSTFIX

    def float_(self, number: float) -> Printed:
        if not math.isfinite(number):
            return f"{0.0 if math.isnan(number) else math.copysign(1, number)} / 0.0", PRODUCT
        return decimal_literal(number), PREFIX if math.copysign(1, number) < 0 else POSTFIX

    def bundle(self, op: pvl.BundleOp) -> Printed:
        parts, type = self.docs(op.parts), op.result.type
        if isinstance(type, pvl.OptionType):
            if op.parts[0].type != type.element:
                parts = [group(f"(\\let {type_text(type.element)} v = ", parts[0], "; v)")]
            return listed("Some(", parts, ")"), POSTFIX
        if isinstance(type, pvl.MapType):
            parts = [
                group(k, " ->", SPACE, v) for k, v in zip(parts[::2], parts[1::2], strict=True)
            ]
        return listed(f"{type_text(type)} {{", parts, "}"), POSTFIX

    def typed_collection(self, value: SSAValue) -> Doc:
        op = value.owner
        assert isinstance(op, pvl.CollectionOp)
        return listed(f"{type_text(value.type)} {{", self.docs(op.elements), "}")

    def let(self, op: pvl.LetOp) -> Printed:
        value = self.doc(op.value)
        with self.names.scope():
            binder = self.declared(op.body.block.args[0])
            return self.form(group(f"\\let {binder} =", SPACE, value, ";"), op.body)

    def quantifier(self, op: pvl.QuantifierOp) -> Printed:
        exists, arguments = isinstance(op, pvl.ExistsOp), op.body.block.args
        keyword = (
            "\\exists" if exists else "\\forall*" if op.result.type == pvl.RESOURCE else "\\forall"
        )
        link, body = pvl.AndOp if exists else pvl.ImpliesOp, pvl.yielded(op.body)
        with self.names.scope():
            binders: list[Doc] = [self.declared(argument) for argument in arguments]
            for position, argument in enumerate(arguments):
                guard = body.owner
                if isinstance(guard, link) and (bounds := range_guard(guard.lhs, argument)):
                    if any(depends_on(bound, *arguments[position:]) for bound in bounds):
                        break
                    binders[position] = group(binders[position], " = ", self.bounds(bounds))
                    body = guard.right
            head = listed(f"{keyword} ", binders, ";")
            if not exists and isinstance(guard := body.owner, pvl.ImpliesOp):
                head, body = group(head, SPACE, self.doc(guard.lhs), ";"), guard.right
            return self.form(head, body)

    def trigger(self, op: pvl.TriggerOp) -> Printed:
        if isinstance(inner := op.value.owner, pvl.PermOp):
            marked = group("{: ", self.doc(inner.place), " :}")
            return listed("Perm(", [marked, self.doc(inner.amount)], ")"), POSTFIX
        return group("{: ", self.doc(op.value), " :}"), POSTFIX

    def old(self, op: pvl.OldOp) -> Printed:
        label = f"[{quote(self.names[op.label])}]" if op.label else ""
        return self.builtin(f"\\old{label}", [pvl.yielded(op.body)])

    def new_array(self, op: pvl.NewArrayOp) -> Printed:
        element: Attribute = op.result.type
        brackets: list[Doc] = []
        while isinstance(element, pvl.ArrayType):
            size = op.sizes[len(brackets) : len(brackets) + 1]
            brackets.append(group("[", *self.docs(size), "]"))
            element = element.element
        return group(f"new {type_text(element)}", *brackets), NEW

    # Members

    def field(self, op: pvl.FieldOfOp) -> Printed:
        name = _leaf_name(op.field)
        if op.receiver is self.this and name not in self.names.wanted:
            return quote(name), POSTFIX
        return self.suffix(op, f".{quote(name)}")

    def callee_name(self, callee: pvl.CallableOp) -> str:
        return quote(self.callees.names.get(callee, callee.source_name))

    def invocation(self, op: pvl.InvocationOp | chor.CallOp, prefix: str = "new ") -> Printed:
        callee = self.symbols.callee(op)
        actual = self.symbols.bindings(op)
        name: Doc = self.callee_name(callee)
        is_global = callee.static is not None and callee in self.callees.names
        container = None if is_global else callee.container
        if isinstance(op, pvl.NewOp):
            name = prefix + type_text(op.result.type)
        elif (this := callee.this) is not None:
            if actual[this] is not self.this:
                name = group(self.doc(actual[this], POSTFIX), ".", name)
        elif isinstance(container, pvl.ContainerOp) and container is not self.container:
            name = f"{quote(container.source_name)}.{name}"
        arguments = self.docs([actual[p] for p in callee.parameters])
        arguments += ["true"] * self.callees.padding.get(callee, 0)
        doc = listed(group(name, "("), arguments, ")")
        given = [group(f"{quote(name_of(p))} = ", self.doc(actual[p])) for p in callee.given]
        yields = [
            group(self.doc(actual[p]), f" = {quote(name_of(p))}")
            for p in callee.yields
            if p in actual
        ]
        for keyword, pairs in (("given", given), ("yields", yields)):
            if pairs:
                doc = group(doc, SPACE, listed(f"{keyword} {{ ", pairs, " }"))
        return doc, NEW if isinstance(op, pvl.NewOp) else POSTFIX

    def call(self, op: Operation) -> Doc:
        """An expression that stands as a statement."""
        return self._rules[type(op)](op)[0]

    # Choreographic forms

    def target(self, op: sorts.TargetOp) -> Doc:
        """Declares the binders of its ranges, so call it in the scope of the target's body."""
        return self.targets(op.ranges, [op])[0]

    def targets(self, ranges: Ranges, ops: Sequence[sorts.TargetOp]) -> list[Doc]:
        """Each range stands where its binder first is an index, and the filter in the last one."""
        pending = dict(zip(ranges.binders, map(self.bounds, ranges.bounds), strict=True))
        for binder in ranges.binders:
            self.names.declare(binder)
        filter: tuple[Doc | Break, ...] = ()
        if ranges.filter is not None:
            for argument, binder in zip(ranges.filter.block.args, ranges.binders, strict=True):
                self.names.alias(argument, self.names[binder])
            filter = (";", SPACE, self.doc(pvl.yielded(ranges.filter)))

        def bracket(index: SSAValue) -> Doc:
            if (bounds := pending.pop(index, None)) is None:
                return group("[", self.doc(index), "]")
            return group("[", self.doc(index), " := ", bounds, *(() if pending else filter), "]")

        return [group(self.doc(op.sort, POSTFIX), *map(bracket, op.position)) for op in ops]

    def endpoint_expression(self, op: chor.ExprOp | chor.ConfinedOp) -> Printed:
        with self.names.scope():
            return self.form(group("\\endpoint ", self.target(op), ";"), op.body)


def describe(value: SSAValue, symbols: Symbols) -> str:
    """An expression on one line, for a message or a picture."""
    printer = ExpressionPrinter(symbols)
    for binder in free_binders(value):
        if isinstance(owner := declaration_of(binder), pvl.CallableOp) and binder is owner.this:
            printer.names.alias(binder, "this")
    return flat(printer.doc(value))


def describe_target(op: sorts.TargetOp, symbols: Symbols) -> str:
    return flat(ExpressionPrinter(symbols).target(op))
