"""Builds the syntax tree as the parser goes: one method for each rule of `grammar.lark`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

from lark import Transformer, v_args  # pyright: ignore[reportUnknownVariableType]

from choreo_dialect.diagnostics import error
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.ast import Clause, Expr, Ghosts, Stmt, Type, Variable, Word
from choreo_dialect.frontend.tokens import Token, text_of
from choreo_dialect.frontend.unsupported import unsupported

Suffix = Callable[[Expr], Expr]
Declarator = tuple[Word, Expr | None]
Head = Word | Type
"""A name, or a name with types in angle brackets."""


def _word(token: Token) -> Word:
    quoted = token.text[0] == "`"
    return Word(token.at, token.text[1:-1] if quoted else token.text, quoted)


def _split(head: Head) -> tuple[Word, Sequence[Type]]:
    return (head, ()) if isinstance(head, Word) else (head.name, head.arguments)


def _declared(head: Head) -> tuple[Word, list[Word]]:
    word, parameters = _split(head)
    for parameter in parameters:
        if parameter.builtin or parameter.arguments:
            raise error("syntax", parameter.at, "expected the name of a type parameter")
    return word, [parameter.name for parameter in parameters]


def _operator(token: Token, symbol: str, *operands: Expr) -> Expr:
    return ast.Operator(token.at, symbol, list(operands))


_inline = cast(Any, v_args(inline=True))


@_inline
class TreeBuilder(Transformer[Any, Any]):
    def items(self, *items: Any) -> list[Any]:
        return list(items)

    start = items

    def nothing(self) -> None:
        return None

    def name(self, token: Token) -> Word:
        return _word(token)

    def words(self, *tokens: Token) -> list[Word]:
        return [_word(token) for token in tokens]

    # Declarations

    def class_(self, contract: list[Clause], head: Head, _: Token, *members: Any) -> ast.Class:
        word, parameters = _declared(head)
        return ast.Class(word.at, contract, word, list(members), parameters)

    def adt(self, contract: list[Clause], head: Head, _: Token, *members: Any) -> ast.Adt:
        if isinstance(head, Type):
            raise unsupported(head.at, "generic data types", "use a generic class or function")
        return ast.Adt(head.at, contract, head, list(members))

    def enum(self, contract: list[Clause], word: Word, _: Token, *cases: Word) -> ast.Enum:
        return ast.Enum(word.at, contract, word, list(cases))

    def choreography(
        self,
        contract: list[Clause],
        keyword: Token,
        word: Word | None,
        parameters: list[Variable],
        _: Token,
        *members: Any,
    ) -> ast.Choreography:
        word = word or Word(keyword.at, "Main")
        return ast.Choreography(word.at, contract, word, parameters, list(members))

    def fields(
        self, contract: list[Clause], modifiers: list[Word], type: Type, *words: Word
    ) -> ast.Fields:
        return ast.Fields(type.at, contract, modifiers, [self.parameter(type, w) for w in words])

    def callable(
        self,
        contract: list[Clause],
        modifiers: list[Word],
        result: Type,
        head: Head,
        parameters: list[Variable],
        body: Any,
    ) -> ast.Callable:
        word, types = _declared(head)
        return ast.Callable(word.at, contract, word, modifiers, result, parameters, body, types)

    def constructor(
        self, contract: list[Clause], keyword: Token, parameters: list[Variable], body: Any
    ) -> ast.Callable:
        return ast.Callable(keyword.at, contract, _word(keyword), [], None, parameters, body)

    def run(self, contract: list[Clause], keyword: Token, body: Any) -> ast.Callable:
        return self.constructor(contract, keyword, [], body)

    def endpoint(
        self,
        word: Word,
        dimensions: list[tuple[Word, Expr, Expr]],
        head: Head,
        arguments: list[Expr],
        ghosts: list[Ghosts],
    ) -> ast.Endpoint:
        members = [ast.Range(word.at, ast.Name(word.at, word), *parts) for parts in dimensions]
        name, types = _split(head)
        creation = ast.New(name.at, Type(name.at, name, False, types), arguments, ghosts)
        return ast.Endpoint(word.at, word, members, creation)

    def parameter(self, type: Type, word: Word) -> Variable:
        return Variable(word.at, type, word, [])

    def role(self, type: Type, word: Word) -> Variable:
        return Variable(word.at, type, word, [], is_role=True)

    def sized_parameter(self, type: Type, *rest: Expr | Word) -> Variable:
        """The sizes in `int[n] a` are a remark for the reader, and promise nothing."""
        *sizes, word = rest
        assert isinstance(word, Word)
        for _ in sizes:
            type = self.array_type(type)
        return self.parameter(type, word)

    def clause(self, keyword: Token, content: Expr | Variable | list[Expr]) -> Clause:
        return Clause(keyword.at, keyword.text, content)

    def named_type(self, token: Token) -> Type:
        return Type(token.at, _word(token), False)

    def builtin_type(self, token: Token) -> Type:
        return Type(token.at, _word(token), True)

    def collection_type(self, token: Token, element: Type) -> Type:
        return Type(token.at, _word(token), True, [element])

    def generic(self, token: Token, _: Token, *arguments: Type) -> Type:
        return Type(token.at, _word(token), False, arguments)

    def array_type(self, element: Type) -> Type:
        return Type(element.at, Word(element.at, "[]"), True, [element])

    # Statements

    def block(self, brace: Token, *statements: Stmt) -> ast.Block:
        return ast.Block(brace.at, list(statements))

    skip = block

    def command(self, keyword: Token, value: Expr | None) -> Stmt:
        return ast.Command(keyword.at, keyword.text, value)

    def label(self, word: Word) -> Stmt:
        return ast.Label(word.at, word)

    def if_(self, keyword: Token, condition: Expr, then: Stmt, otherwise: Stmt | None) -> Stmt:
        return ast.If(keyword.at, condition, then, otherwise)

    def annotated(self, target: Expr, statement: Stmt) -> Stmt:
        return ast.Annotated(target.at, target, statement)

    def with_contract(
        self,
        contract: list[Clause],
        statement: ast.Loop | ast.RangedFor | ast.Par | ast.Communicate,
    ) -> Stmt:
        statement.contract[:0] = contract
        return statement

    def while_(self, keyword: Token, condition: Expr, body: Stmt) -> Stmt:
        return ast.Loop(keyword.at, [], [], condition, [], body)

    def for_(
        self, keyword: Token, start: list[Stmt], test: Expr | None, step: list[Stmt], body: Stmt
    ) -> Stmt:
        return ast.Loop(keyword.at, [], start, test, step, body)

    def ranged_for(
        self, keyword: Token, type: Type, word: Word, lo: Expr, hi: Expr, body: Stmt
    ) -> Stmt:
        return ast.RangedFor(keyword.at, [], Variable(word.at, type, word, [lo, hi]), body)

    def par(
        self,
        keyword: Token,
        _: Word | None,
        binders: list[Variable] | None,
        contract: list[Clause],
        body: Stmt,
    ) -> Stmt:
        return ast.Par(keyword.at, binders or [], contract, body)

    def communicate(self, keyword: Token, left: ast.Side, arrow: Token, right: ast.Side) -> Stmt:
        sender, receiver = (left, right) if arrow.text == "->" else (right, left)
        return ast.Communicate(keyword.at, [], sender, receiver)

    def side(self, target: Expr | None, value: Expr) -> ast.Side:
        return ast.Side(ast.start(target or value), target, value)

    def declare(self, type: Type, *declarators: Declarator) -> Stmt:
        variables = [Variable(w.at, type, w, [value] if value else []) for w, value in declarators]
        return ast.Declare(type.at, variables)

    def declare_first(self, type: Type, *declarators: Declarator) -> list[Stmt]:
        return [self.declare(type, *declarators)]

    def evaluate(self, value: Expr) -> Stmt:
        return ast.Evaluate(ast.start(value), value)

    def assign(self, place: Expr, _: Token, value: Expr) -> Stmt:
        return ast.Assign(ast.start(place), place, value)

    def step(self, place: Expr, token: Token) -> Stmt:
        if not ast.is_path(place):
            message = f"`{token.text}` can only follow a variable, a field or an array cell"
            raise error("syntax", token.at, message)
        value = _operator(token, token.text[0], place, ast.Integer(token.at, 1))
        return self.assign(place, token, value)

    # Expressions

    def binary(self, left: Expr, token: Token, right: Expr) -> Expr:
        return ast.Operator(token.at, token.text, [left, right])

    def unary(self, token: Token, operand: Expr) -> Expr:
        if token.text == "-" and isinstance(operand, ast.Integer) and operand.value > 0:
            return ast.Integer(token.at, -operand.value)
        return _operator(token, "negate" if token.text == "-" else token.text, operand)

    def select(self, condition: Expr, token: Token, then: Expr, otherwise: Expr) -> Expr:
        return _operator(token, "?", condition, then, otherwise)

    def unfolding(self, token: Token, predicate: Expr, body: Expr) -> Expr:
        return _operator(token, "unfolding", predicate, body)

    def scale(self, token: Token, amount: Expr, resource: Expr) -> Expr:
        return _operator(token, "scale", amount, resource)

    def size(self, token: Token, operand: Expr) -> Expr:
        return _operator(token, "size", operand)

    def set_range(self, token: Token, lo: Expr, hi: Expr) -> Expr:
        return _operator(token, "..", lo, hi)

    def new(self, token: Token, type: Type, arguments: list[Expr], ghosts: list[Ghosts]) -> Expr:
        return ast.New(token.at, type, arguments, ghosts)

    def new_array(self, token: Token, type: Type, *dimensions: Expr | Token) -> Expr:
        for _ in dimensions:
            type = self.array_type(type)
        return ast.NewArray(token.at, type, [d for d in dimensions if isinstance(d, Expr)])

    def suffixed(self, operand: Expr, suffix: Suffix) -> Expr:
        return suffix(operand)

    def member(self, word: Word) -> Suffix:
        return lambda receiver: ast.Member(word.at, receiver, word)

    def method(self, head: Head, arguments: list[Expr], ghosts: list[Ghosts]) -> Suffix:
        word, types = _split(head)
        return lambda receiver: ast.Call(word.at, receiver, word, arguments, ghosts, types)

    def unless_null(self, word: Word, arguments: list[Expr]) -> Suffix:
        return lambda receiver: ast.UnlessNull(word.at, receiver, word, arguments)

    def index(self, token: Token, index: Expr) -> Suffix:
        return lambda operand: _operator(token, "[]", operand, index)

    def every_cell(self, token: Token, _: Token) -> Suffix:
        return lambda operand: _operator(token, "[*]", operand)

    def owned(self, token: Token, owner: Expr, arguments: list[Expr]) -> Suffix:
        def apply(operand: Expr) -> Expr:
            if not isinstance(operand, ast.Name) or operand.word.text != "Perm":
                raise error("syntax", token.at, "only `Perm` can name an endpoint in brackets")
            body = ast.Call(operand.at, None, operand.word, arguments, [])
            return ast.EndpointExpr(operand.at, owner, [], body)

        return apply

    def range(self, token: Token, binder: Word, lo: Expr, hi: Expr, filter: Expr | None) -> Suffix:
        return lambda family: ast.Range(token.at, family, binder, lo, hi, filter)

    def slice(self, token: Token, lo: Expr | None, hi: Expr | None) -> Suffix:
        def apply(operand: Expr) -> Expr:
            if lo and hi:
                return _operator(token, "slice", operand, lo, hi)
            bound = lo or hi
            return _operator(token, "drop" if lo else "take", operand, bound) if bound else operand

        return apply

    def update(self, token: Token, index: Expr, value: Expr) -> Suffix:
        return lambda operand: _operator(token, "update", operand, index, value)

    def sequence_of(self, token: Token, *elements: Expr) -> Expr:
        return ast.Collection(token.at, "seq", None, list(elements))

    def set_of(self, token: Token, *elements: Expr) -> Expr:
        return ast.Collection(token.at, "set", None, list(elements))

    def empty_collection(self, token: Token, marker: Word, element: Type) -> Expr:
        if marker.text != "t":
            raise error("syntax", marker.at, "an empty collection is written `[t:T]` or `{t:T}`")
        return ast.Collection(token.at, "seq" if token.text == "[" else "set", element, [])

    def typed_collection(self, type: Type, _: Token, *elements: Expr) -> Expr:
        return ast.Collection(type.at, type.name.text, type.arguments[0], list(elements))

    def integer(self, token: Token) -> Expr:
        return ast.Integer(token.at, int(token.text))

    def decimal(self, token: Token) -> Expr:
        if math.isinf(number := float(token.text)):
            raise error("limit", token.at, "this number is too large for a float64")
        return ast.Decimal(token.at, number)

    def text(self, token: Token) -> Expr:
        return ast.Text(token.at, text_of(token))

    def sequence_range(self, token: Token, lo: Expr, hi: Expr) -> Expr:
        return _operator(token, "[..]", lo, hi)

    def bundle(self, type: Type, _: Token, *entries: list[Expr | None]) -> Expr:
        return ast.Bundle(type.at, type, [[part for part in entry if part] for entry in entries])

    def variable(self, word: Word) -> Expr:
        return ast.Name(word.at, word)

    def call(self, head: Head, arguments: list[Expr], ghosts: list[Ghosts]) -> Expr:
        word, types = _split(head)
        return ast.Call(word.at, None, word, arguments, ghosts, types)

    def array_of(self, token: Token, arguments: list[Expr]) -> Expr:
        return self.call(_word(token), arguments, [])

    def special(self, token: Token) -> Expr:
        return ast.Special(token.at, token.text)

    def old(self, token: Token, label: Word | None, body: Expr) -> Expr:
        return ast.Old(token.at, label, body)

    def quantifier(
        self, token: Token, binders: list[Variable], condition: Expr | None, body: Expr
    ) -> Expr:
        return ast.Quantifier(token.at, token.text, binders, condition, body)

    def let(self, token: Token, type: Type, word: Word, value: Expr, body: Expr) -> Expr:
        return ast.Let(token.at, Variable(word.at, type, word, [value]), body)

    def endpoint_expr(
        self, token: Token, target: Expr, binders: list[Variable] | None, body: Expr
    ) -> Expr:
        return ast.EndpointExpr(token.at, target, binders or [], body)

    def short_endpoint_expr(self, token: Token, target: Expr, body: Expr) -> Expr:
        return ast.EndpointExpr(token.at, target, [], body)

    def chor_expr(self, token: Token, body: Expr) -> Expr:
        return ast.ChorExpr(token.at, body)

    def ghost(self, keyword: Token, _: Token, *pairs: tuple[Word, Expr]) -> Ghosts:
        return Ghosts(keyword.at, keyword.text, list(pairs))

    def pair(self, word: Word, value: Expr) -> tuple[Word, Expr]:
        return word, value

    def binders(self, *parts: list[Any]) -> list[Variable]:
        """In `int i, j = a .. b`, as the report writes it, both get the type and the range."""
        variables: list[Variable] = []
        for part in parts:
            typed = isinstance(part[0], Type)
            whole: list[Any] = part if typed else [variables[-1].type, *part]
            type, word, *rest = whole
            values = [value for value in rest if value is not None]
            for earlier in [] if typed else variables:
                if earlier.type is type and not earlier.values:
                    earlier.values = values
            variables.append(Variable(word.at, type, word, values))
        return variables
