"""The syntax tree. It lives only between the parser and the building of IR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

from choreo_dialect.diagnostics import Position

_T = TypeVar("_T")


@dataclass_transform()
def node(cls: type[_T]) -> type[_T]:
    cls.__doc__ = cls.__doc__ or cls.__name__  # `dataclass` takes long to make one up.
    return dataclass(eq=False, repr=False)(cls)


@node
class Node:
    at: Position


@node
class Word(Node):
    """A name or keyword as it is written. A quoted one is never a keyword."""

    text: str
    quoted: bool = False


@node
class Type(Node):
    """A named type, perhaps with arguments. An array type has the name `[]`."""

    name: Word
    builtin: bool
    arguments: Sequence[Type] = ()


@node
class Variable(Node):
    """A parameter, or a binder with perhaps a range or a value."""

    type: Type
    name: Word
    values: list[Expr]
    is_role: bool = False


# Expressions


class Expr(Node):
    pass


@node
class Integer(Expr):
    value: int


@node
class Decimal(Expr):
    value: float


@node
class Text(Expr):
    value: str


@node
class Name(Expr):
    """Also `true`, `this`, `write` and the like, unless it is quoted."""

    word: Word


@node
class Special(Expr):
    """`\\result`, `\\msg`, `\\sender` or `\\receiver`."""

    text: str


@node
class Operator(Expr):
    """Any operator with a fixed number of operands, by its symbol."""

    symbol: str
    operands: list[Expr]


@node
class Member(Expr):
    receiver: Expr
    word: Word


@node
class Range(Expr):
    """`family[binder := lo .. hi]`, or `family[binder := lo .. hi; filter]`."""

    family: Expr
    binder: Word
    lo: Expr
    hi: Expr
    filter: Expr | None = None


@node
class Ghosts(Node):
    """`given { parameter = value }`, or `yields { variable = parameter }`."""

    keyword: str
    pairs: list[tuple[Word, Expr]]


@node
class Call(Expr):
    receiver: Expr | None
    word: Word
    arguments: list[Expr]
    ghosts: list[Ghosts]
    types: Sequence[Type] = ()


@node
class UnlessNull(Expr):
    """`receiver?.word(arguments)`."""

    receiver: Expr
    word: Word
    arguments: list[Expr]


@node
class New(Expr):
    type: Type
    arguments: list[Expr]
    ghosts: list[Ghosts]


@node
class NewArray(Expr):
    type: Type
    sizes: list[Expr]


@node
class Collection(Expr):
    kind: str
    element: Type | None
    elements: list[Expr]


@node
class Bundle(Expr):
    """`tuple<A, B> {a, b}` or `map<K, V> {k -> v}`. Each entry is one or two expressions."""

    type: Type
    entries: list[list[Expr]]


@node
class Quantifier(Expr):
    keyword: str
    binders: list[Variable]
    condition: Expr | None
    body: Expr


@node
class Let(Expr):
    binder: Variable
    body: Expr


@node
class Old(Expr):
    label: Word | None
    body: Expr


@node
class EndpointExpr(Expr):
    target: Expr
    binders: list[Variable]
    body: Expr


@node
class ChorExpr(Expr):
    body: Expr


# Statements


@node
class Clause(Node):
    """The content is a formula, a ghost parameter, or the measures of `decreases`."""

    keyword: str
    content: Expr | Variable | list[Expr]


class Stmt(Node):
    pass


@node
class Block(Stmt):
    statements: list[Stmt]


@node
class Declare(Stmt):
    variables: list[Variable]


@node
class Assign(Stmt):
    place: Expr
    value: Expr


@node
class Evaluate(Stmt):
    value: Expr


@node
class Command(Stmt):
    """A keyword and perhaps an expression: `assert`, `lock`, `return` and the like."""

    keyword: str
    value: Expr | None


@node
class Label(Stmt):
    word: Word


@node
class If(Stmt):
    condition: Expr
    then: Stmt
    otherwise: Stmt | None


@node
class Loop(Stmt):
    """`while`, or `for` with its first and last parts."""

    contract: list[Clause]
    start: list[Stmt]
    condition: Expr | None
    step: list[Stmt]
    body: Stmt


@node
class RangedFor(Stmt):
    """`for (int counter = lo .. hi)`."""

    contract: list[Clause]
    counter: Variable
    body: Stmt


@node
class Par(Stmt):
    binders: list[Variable]
    contract: list[Clause]
    body: Stmt


@node
class Side(Node):
    target: Expr | None
    value: Expr


@node
class Communicate(Stmt):
    contract: list[Clause]
    sender: Side
    receiver: Side


@node
class Annotated(Stmt):
    target: Expr
    statement: Stmt


# Declarations


@node
class Declaration(Node):
    contract: list[Clause]
    word: Word


@node
class Fields(Node):
    contract: list[Clause]
    modifiers: list[Word]
    variables: list[Variable]


@node
class Callable(Declaration):
    """A function, predicate or method, or with no result a `constructor` or `run`."""

    modifiers: list[Word]
    result: Type | None
    parameters: list[Variable]
    body: Expr | Block | None
    type_parameters: Sequence[Word] = ()


@node
class Class(Declaration):
    members: list[Fields | Callable]
    type_parameters: Sequence[Word] = ()


@node
class Enum(Declaration):
    cases: list[Word]


@node
class Adt(Declaration):
    members: list[Callable | Clause]


@node
class Endpoint(Node):
    word: Word
    ranges: list[Range]
    creation: New


@node
class Choreography(Declaration):
    parameters: list[Variable]
    members: list[Endpoint | Callable]


def left_part(expr: Expr) -> Expr | None:
    """The operand that an expression's text begins with, if it begins with one."""
    match expr:
        case Member() | Call() | UnlessNull():
            return expr.receiver
        case Range():
            return expr.family
        case Operator() if expr.operands[0].at < expr.at:
            return expr.operands[0]
        case _:
            return None


def start(expr: Expr) -> Position:
    while (left := left_part(expr)) is not None:
        expr = left
    return expr.at


def is_path(expr: Expr) -> bool:
    """Whether an expression can be evaluated twice: it calls nothing."""
    if isinstance(expr, Operator):
        return all(map(is_path, expr.operands))
    return is_path(expr.receiver) if isinstance(expr, Member) else isinstance(expr, Name | Integer)
