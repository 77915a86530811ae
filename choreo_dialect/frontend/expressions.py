"""Builds the IR of expressions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from xdsl.dialects.builtin import FileLineColLoc, StringAttr
from xdsl.ir import Attribute, Operation, Region, SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import CompileError, Diagnostic, Errors, Position, error, note
from choreo_dialect.frontend import ast, calls, data, order
from choreo_dialect.frontend.scopes import (
    Namespace,
    Program,
    Scopes,
    already_reported,
    composite,
    unknown,
    unknown_word,
)
from choreo_dialect.frontend.typecheck import BINARY, binary_type, common_type, expect, expect_kind
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.ir.builder import Binder, Builder, Thunk, int_attr
from choreo_dialect.support.limits import MAX_CHAIN

_T = TypeVar("_T")
_AMOUNTS = ("read", "write", "none")
_CONSTANTS = (*_AMOUNTS, "true", "false", "null", "this")
_SHORT_CIRCUITS = {"&&": pvl.AndOp, "**": pvl.AndOp, "||": pvl.OrOp, "==>": pvl.ImpliesOp}


def independently(*steps: Callable[[], _T]) -> list[_T]:
    """Take each step, even if an earlier one fails, so that all their errors are reported."""
    results: list[_T] = []
    problems: list[Diagnostic] | None = None
    for step in steps:
        try:
            results.append(step())
        except CompileError as problem:
            problems = [*(problems or []), *problem.diagnostics][:100]
    if problems is not None:
        raise CompileError(problems)
    return results


class Expressions:
    """Holds what is in scope in one declaration."""

    has_variables = True
    """Whether a variable can be declared in front of the current statement."""

    def __init__(self, program: Program, errors: Errors, owner: Namespace | None = None) -> None:
        self.program = program
        self.errors = errors
        self.owner = owner
        self.b = Builder()
        self.scopes = Scopes()
        self.labels = Scopes()
        self.all_labels: set[str] = set()
        """The labels of the whole body, in scope or not."""
        self.this: SSAValue | None = None
        self.specials: dict[str, SSAValue | None] = {}
        """What `\\result`, `\\msg`, `\\sender` and `\\receiver` stand for here."""
        self.spare_variables: list[Operation] = []
        """Declarations that the current statement needs in front of it."""
        self._depth = 0
        self._file = StringAttr("")
        self._rules: dict[type[ast.Expr], Callable[[Any], SSAValue]] = {
            ast.Integer: lambda node: self.b.integer(node.value),
            ast.Decimal: lambda node: self.b.put(pvl.FloatOp(node.value)).result,
            ast.Text: lambda node: self.b.put(pvl.StringOp(node.value)).result,
            ast.Bundle: partial(data.bundle, self),
            ast.Name: self.name,
            ast.Special: self.special,
            ast.Operator: self.operator,
            ast.Member: self.member,
            ast.Range: self.range,
            ast.Call: partial(calls.value_of_call, self),
            ast.UnlessNull: partial(calls.unless_null, self),
            ast.New: partial(calls.new, self),
            ast.NewArray: self.new_array,
            ast.Collection: self.collection,
            ast.Quantifier: self.quantifier,
            ast.Let: self.let,
            ast.Old: self.old,
            ast.EndpointExpr: self.endpoint_expr,
            ast.ChorExpr: self.chor_expr,
        }
        self._operators: dict[str, Callable[[ast.Operator], SSAValue]] = {
            **dict.fromkeys(BINARY, self.binary),
            **dict.fromkeys(_SHORT_CIRCUITS, self.short_circuit),
            "[]": lambda node: self.load(self.indexed(node)),
            "[*]": self.every_cell,
            "!": lambda node: self.b.not_(self.typed(node.operands[0], pvl.BOOL)),
            "negate": self.negate,
            "size": self.size,
            "?": self.select,
            "update": self.update,
            "slice": self.slice,
            "scale": self.scale,
            "unfolding": self.unfolding,
            "{:": self.trigger,
        }

    def location(self, at: Position) -> FileLineColLoc:
        if self._file.data != at.file:
            self._file = StringAttr(at.file)
        return FileLineColLoc(self._file, int_attr(at.line), int_attr(at.column))

    def value(self, node: ast.Expr) -> SSAValue:
        return self.located(node, self._rules[type(node)])

    def located(self, node: ast.Node, build: Callable[[Any], _T]) -> _T:
        """Run `build` on a node, with new operations placed at it."""
        if self._depth > MAX_CHAIN:
            raise error("limit", node.at, f"this is more than {MAX_CHAIN} levels deep")
        outer, self.b.location = self.b.location, self.location(node.at)
        self._depth += 1
        try:
            return build(node)
        finally:
            self._depth -= 1
            self.b.location = outer

    def values(self, nodes: Sequence[ast.Expr]) -> list[SSAValue]:
        return independently(*[lambda node=node: self.value(node) for node in nodes])

    def typed(self, node: ast.Expr, wanted: Attribute) -> SSAValue:
        return expect(node, data.converted(self.b, self.value(node), wanted), wanted)

    def part(self, node: ast.Expr, wanted: Attribute | None = None) -> Region:
        """An expression that is built now, and put in its place later."""
        return self.b.region(lambda: self.typed(node, wanted) if wanted else self.value(node))

    def as_written(
        self, parts: Sequence[Region], used: Sequence[int], build: Callable[..., SSAValue]
    ) -> SSAValue:
        return order.as_written(self.b, parts, used, build, self.has_variables)

    def scoped(
        self, variables: Sequence[tuple[ast.Word, Attribute]], build: Callable[..., object]
    ) -> Region:
        """A region whose arguments are in scope under these names."""

        def bind(*arguments: SSAValue) -> object:
            with self.scopes.nested():
                for (word, _), argument in zip(variables, arguments, strict=True):
                    self.scopes.declare(word, argument)
                return build(*arguments)

        binders: list[Binder] = [(word.text, type) for word, type in variables]
        return self.b.region(bind, *binders)

    def with_name(self, word: ast.Word, type: Attribute, build: Thunk) -> Region:
        """A region with one argument, which `build` finds by its name."""

        def unnamed(_: SSAValue) -> SSAValue:
            return build()

        return self.scoped([(word, type)], unnamed)

    # Names and places

    def load(self, value: SSAValue) -> SSAValue:
        return self.b.read(value) if isinstance(value.type, pvl.PlaceType) else value

    def is_declared(self, word: ast.Word) -> bool:
        in_class = self.owner is not None and word.text in self.owner.fields
        return in_class or self.scopes.find(word.text) is not None

    def means_constant(self, word: ast.Word) -> bool:
        if word.quoted or word.text not in _CONSTANTS:
            return False
        if local := self.scopes.find(word.text):
            shadowed = not local.word.quoted
        else:
            shadowed = bool(
                self.owner and self.is_declared(word) and word.text in self.owner.unquoted
            )
        if shadowed and word.text not in _AMOUNTS:
            message = f"`{word.text}` could be the keyword or the variable of that name"
            raise error("ambiguous-name", word.at, message, help="put the variable in backticks")
        return not shadowed

    def constant(self, word: ast.Word) -> SSAValue:
        if word.text == "read":
            return self.b.wildcard()
        if word.text != "this":
            return self.b.constant(word.text)
        return self.receiver(word)

    def receiver(self, word: ast.Word) -> SSAValue:
        if self.this is None:
            raise error("misplaced", word.at, f"`{word.text}` needs an object, and there is none")
        return self.this

    def lookup(self, node: ast.Name) -> SSAValue:
        """A name's value or, if it can be assigned, its place."""
        word = node.word
        if self.means_constant(word):
            return self.constant(word)
        if local := self.scopes.find(word.text):
            if local.value is None:
                raise already_reported()
            return local.value() if callable(local.value) else local.value
        fields = self.owner.fields if self.owner else {}
        if field := fields.get(word.text):
            return self.b.field(self.receiver(word), field)
        if self.owner and word.text in self.owner.broken:
            raise already_reported()
        if word.text == "None" and not word.quoted:
            return self.b.constant("None")
        if case := data.enum_case(self, None, word):
            return case
        cases = [name for enum in self.program.enums.values() for name in enum.names]
        raise unknown_word(
            "name", word, [*self.scopes.names(), *fields, *cases, *_CONSTANTS, "None"]
        )

    def name(self, node: ast.Name) -> SSAValue:
        return self.load(self.lookup(node))

    def member(self, node: ast.Member) -> SSAValue:
        return self.load(self.selected(node))

    def selected(self, node: ast.Member) -> SSAValue:
        if isinstance(qualifier := node.receiver, ast.Name) and not self.is_declared(
            qualifier.word
        ):
            enum = self.program.enums.get(qualifier.word.text)
            if enum and (case := data.enum_case(self, enum, node.word)):
                return case
        receiver, word, b = self.value(node.receiver), node.word, self.b
        if members := self.program.members(receiver.type):
            if word.text not in members.fields:
                raise members.missing("field", word, members.fields)
            return b.field(receiver, members.fields[word.text])
        if (family := _family_behind(receiver)) is not None:
            owner = self.program.members(sorts.member_type(family[0]))
            if owner and word.text in owner.fields:
                raise _wrong_rank(*family, word.at)
        return data.member(b, receiver, word)

    def indexed(self, node: ast.Operator) -> SSAValue:
        base, index = self.values(node.operands)
        if isinstance(base.type, pvl.MapType):
            return self.b.binary(pvl.LookupOp, base, expect(node.operands[1], index, base.type.key))
        if isinstance(base.type, pvl.RefType) and (family := _family_behind(base)) is not None:
            raise _wrong_rank(family[0], family[1] + 1, node.at)
        expect(node.operands[1], index, pvl.INT)
        expect_kind(node.operands[0], base, pvl.SeqType | pvl.ArrayType, "a sequence or an array")
        is_array = isinstance(base.type, pvl.ArrayType)
        return self.b.cell(base, index) if is_array else self.b.index(base, index)

    def place_or_value(self, node: ast.Expr) -> SSAValue:
        if isinstance(node, ast.Name):
            return self.located(node, self.lookup)
        if isinstance(node, ast.Member):
            return self.located(node, self.selected)
        if isinstance(node, ast.Operator) and node.symbol == "[]":
            return self.located(node, self.indexed)
        return self.value(node)

    def place(self, node: ast.Expr) -> SSAValue:
        place = self.place_or_value(node)
        if isinstance(place.type, pvl.PlaceType):
            return place
        raise self.not_assignable(node, place)

    def not_assignable(self, node: ast.Expr, value: SSAValue) -> CompileError:
        help = None
        if isinstance(value.owner, pvl.IndexOp):
            help = "a sequence cannot be changed: use an array, or assign `xs[i -> v]` to the whole"
        elif isinstance(value.owner, pvl.LookupOp):
            help = "a map cannot be changed: assign `m.add(k, v)` to the whole"
        message = "only a variable, a field or an array cell can be assigned"
        return error("not-assignable", ast.start(node), message, help=help)

    def special(self, node: ast.Special) -> SSAValue:
        if node.text in self.specials:
            if (value := self.specials[node.text]) is None:
                raise already_reported()
            return value
        if node.text == "\\result":
            message = "`\\result` can only stand in an `ensures` of something that has a result"
            raise error("misplaced", node.at, message)
        message = f"`{node.text}` is only allowed in a channel invariant"
        help = "it belongs in a `channel_invariant` just before a `communicate`"
        raise error("only-in-channel-invariant", node.at, message, help=help)

    def amount(self, node: ast.Expr) -> SSAValue:
        """An amount of permission. Here `write` is the keyword, whatever else it may name."""
        if isinstance(node, ast.Name) and not node.word.quoted and node.word.text in _AMOUNTS:
            return self.constant(node.word)
        return expect_kind(node, self.value(node), pvl.NumberType, "a fraction")

    # Operators

    def operator(self, node: ast.Operator) -> SSAValue:
        return self._operators[node.symbol](node)

    def binary(self, node: ast.Operator) -> SSAValue:
        left, right = self.values(node.operands)
        if (on_floats := data.float_operator(self.b, node.symbol, left, right)) is not None:
            return on_floats
        if node.symbol in ("==", "!=") and isinstance(left.type, pvl.OptionType):
            right = data.converted(self.b, right, left.type)
        elif node.symbol in ("::", "in", "\\in") and isinstance(right.type, pvl.SeqType):
            left = data.converted(self.b, left, right.type.element)
        if node.symbol == "++":
            expect_kind(node.operands[0], left, pvl.SeqType, "a sequence")
            if right.type != left.type:
                expect(node.operands[1], right, pvl.element_of(left.type))
                right = self.b.value(pvl.CollectionOp, left.type, [right])
        type = binary_type(node, left.type, right.type)
        return self.b.value(BINARY[node.symbol], type, [left, right])

    def short_circuit(
        self, node: ast.Operator, operand: Callable[[ast.Expr], SSAValue] | None = None
    ) -> SSAValue:
        kind, (lhs, rhs), build = _SHORT_CIRCUITS[node.symbol], node.operands, operand or self.value
        left: Any
        region: Any
        left, region = independently(
            lambda: expect(lhs, build(lhs), pvl.RESOURCE if kind is pvl.AndOp else pvl.BOOL),
            lambda: self.b.region(
                lambda: expect(rhs, build(rhs), pvl.BOOL if kind is pvl.OrOp else pvl.RESOURCE)
            ),
        )
        separating = node.symbol == "**" or pvl.RESOURCE in (left.type, pvl.yielded(region).type)
        return self.b.value(kind, pvl.RESOURCE if separating else pvl.BOOL, [left], [region])

    def negate(self, node: ast.Operator) -> SSAValue:
        operand = node.operands[0]
        value = expect_kind(
            operand, self.value(operand), pvl.NumberType | pvl.FloatType, "a number"
        )
        if value.type == pvl.FLOAT:
            return self.b.put(pvl.NegFOp(value)).result
        return self.b.value(pvl.NegOp, pvl.INT if value.type == pvl.INT else pvl.RATIONAL, [value])

    def size(self, node: ast.Operator) -> SSAValue:
        value = self.value(node.operands[0])
        if isinstance(value.type, pvl.ArrayType):
            raise error("type", node.at, "`|...|` does not take an array", help="use `.length`")
        kinds = pvl.SeqType | pvl.SetType | pvl.MapType
        expect_kind(node.operands[0], value, kinds, "a sequence, a set or a map")
        return self.b.size(value)

    def select(self, node: ast.Operator) -> SSAValue:
        test, first, second = node.operands
        parts: list[Any] = independently(
            lambda: self.typed(test, pvl.BOOL),
            lambda: self.b.region(lambda: self.value(first)),
            lambda: self.b.region(lambda: self.value(second)),
        )
        arms = {pvl.yielded(region).type: region for region in parts[1:]}
        if arms.keys() == {pvl.INT, pvl.FLOAT}:
            data.yield_as(self.b, arms[pvl.INT])
        types = [pvl.yielded(region).type for region in parts[1:]]
        type = common_type(node.at, types, "the two arms of `? :`")
        return self.b.value(pvl.SelectOp, type, parts[:1], parts[1:])

    def update(self, node: ast.Operator) -> SSAValue:
        sequence, index, value = self.values(node.operands)
        expect_kind(node.operands[0], sequence, pvl.SeqType, "a sequence")
        value = data.converted(self.b, value, pvl.element_of(sequence.type))
        expect(node.operands[1], index, pvl.INT)
        expect(node.operands[2], value, pvl.element_of(sequence.type))
        return self.b.value(pvl.UpdateOp, sequence.type, [sequence, index, value])

    def slice(self, node: ast.Operator) -> SSAValue:
        b, (sequence, lo, hi) = self.b, node.operands
        parts = independently(
            lambda: self.part(sequence),
            lambda: self.part(lo, pvl.INT),
            lambda: self.part(hi, pvl.INT),
        )
        expect_kind(sequence, pvl.yielded(parts[0]), pvl.SeqType, "a sequence")

        def build(whole: Thunk, start: Thunk, end: Thunk) -> SSAValue:
            return b.binary(pvl.DropOp, b.binary(pvl.TakeOp, whole(), end()), start())

        return self.as_written(parts, [0, 2, 1], build)

    def scale(self, node: ast.Operator) -> SSAValue:
        amount, resource = node.operands
        return self.b.scale(self.amount(amount), self.typed(resource, pvl.RESOURCE))

    def datum(self, node: ast.Expr) -> SSAValue:
        return expect_kind(node, self.value(node), pvl.DataType, "a value")

    def unfolding(self, node: ast.Operator) -> SSAValue:
        instance, body = node.operands
        calls.refuse_unless_null(instance)
        predicate = expect_kind(instance, self.value(instance), pvl.ResourceType, "a predicate")
        region = self.b.region(lambda: self.datum(body))
        return self.b.value(pvl.UnfoldingOp, pvl.yielded(region).type, [predicate], [region])

    def trigger(self, node: ast.Operator) -> SSAValue:
        value = self.value(node.operands[0])
        return self.b.value(pvl.TriggerOp, value.type, [value])

    def every_cell(self, node: ast.Operator) -> SSAValue:
        raise error("misplaced", node.at, "`[*]` can only stand in `Perm` or `Value`")

    # The other forms

    def new_array(self, node: ast.NewArray) -> SSAValue:
        sizes = [self.typed(size, pvl.INT) for size in node.sizes]
        return self.b.value(pvl.NewArrayOp, self.program.type(node.type), sizes)

    def collection(self, node: ast.Collection) -> SSAValue:
        values = self.values(node.elements)
        if node.element is not None:
            element: Attribute = self.program.type(node.element)
        elif {value.type for value in values} == {pvl.INT, pvl.FLOAT}:
            element = pvl.FLOAT
        else:
            element = common_type(node.at, [value.type for value in values], "the elements")
        if not isinstance(element, pvl.DataType):
            message = f"a collection cannot have the element type {pvl.spell(element)}"
            raise error("type", node.at, message, help=f"give the type: `{node.kind}<T> {{...}}`")
        values = [data.converted(self.b, value, element) for value in values]
        for item, value in zip(node.elements, values, strict=True):
            expect(item, value, element)
        kind = pvl.SeqType if node.kind == "seq" else pvl.SetType
        return self.b.value(pvl.CollectionOp, composite(node.at, kind, element), values)

    def quantifier(self, node: ast.Quantifier) -> SSAValue:
        b, separating = self.b, node.keyword == "\\forall*"
        exists = node.keyword == "\\exists"

        def body() -> SSAValue:
            return self.typed(node.body, pvl.RESOURCE if separating else pvl.BOOL)

        def guarded() -> SSAValue:
            if node.condition is None:
                return body()
            condition = self.typed(node.condition, pvl.BOOL)
            return b.and_(condition, body) if exists else b.implies(condition, body)

        region = self.quantified(node.binders, guarded, exists)
        kind = pvl.ExistsOp if exists else pvl.ForallOp
        return b.value(kind, pvl.RESOURCE if separating else pvl.BOOL, regions=[region])

    def quantified(
        self, binders: list[ast.Variable], body: Callable[[], SSAValue], exists: bool = False
    ) -> Region:
        """A quantifier's region: the body, under the range or value that each binder has."""
        b = self.b

        def constrained(*arguments: SSAValue, first: int = 0) -> SSAValue:
            if first == len(binders):
                return body()
            binder, argument = binders[first], arguments[first]
            rest = partial(constrained, *arguments, first=first + 1)
            if not binder.values:
                return rest()
            if len(binder.values) == 1:
                guard = b.eq(argument, self.typed(binder.values[0], argument.type))
            elif argument.type != pvl.INT:
                raise error("type", binder.at, "only a variable of type int can have a range")
            else:
                lo, hi = binder.values
                guard = b.in_range(
                    argument, lambda: self.typed(lo, pvl.INT), lambda: self.typed(hi, pvl.INT)
                )
            return b.and_(guard, rest) if exists else b.implies(guard, rest)

        return self.scoped([(v.name, self.program.type(v.type)) for v in binders], constrained)

    def let(self, node: ast.Let) -> SSAValue:
        type = self.program.type(node.binder.type)
        value = self.typed(node.binder.values[0], type)
        region = self.with_name(node.binder.name, type, lambda: self.value(node.body))
        return self.b.value(pvl.LetOp, pvl.yielded(region).type, [value], [region])

    def old(self, node: ast.Old) -> SSAValue:
        label = None
        if node.label is not None:
            local = self.labels.find(node.label.text)
            if local is None:
                hint = "a label must come before its use, in this block or one around it"
                if node.label.text in self.all_labels:
                    raise unsupported(node.label.at, "`\\old` at a label that may be skipped", hint)
                raise unknown("label", node.label, self.labels.names(), note(None, hint))
            label = local.declared
        return self.b.old(label, lambda: self.datum(node.body))

    def range(self, node: ast.Range) -> SSAValue:
        raise error("bad-target", node.at, "a range of endpoints can only stand as a target")

    def endpoint_expr(self, node: ast.EndpointExpr) -> SSAValue:
        message = "an endpoint expression can only stand in `run` or a method of a choreography"
        raise error("endpoint-position", node.at, message)

    def chor_expr(self, node: ast.ChorExpr) -> SSAValue:
        message = "`\\chor` can only stand in `run` or a method of a choreography"
        raise error("endpoint-position", node.at, message)


def _family_behind(value: SSAValue) -> tuple[SSAValue, int] | None:
    """For `F`, `F[i]` and so on: the family, and how many indices follow it."""
    count = 0
    while isinstance(op := value.owner, pvl.IndexOp):
        value, count = op.lhs, count + 1
    return (value, count) if isinstance(value.owner, sorts.FamilyBase) else None


def _wrong_rank(family: SSAValue, count: int, at: Position) -> CompileError:
    name, rank = sorts.title_of(family), sorts.rank(family)
    message = f"`{name}` has {rank} {'index' if rank == 1 else 'indices'}, and this gives {count}"
    indices = "".join(f"[{'ijk'[min(n, 2)]}]" for n in range(rank))
    return error("bad-target", at, message, help=f"write `{name}{indices}`")
