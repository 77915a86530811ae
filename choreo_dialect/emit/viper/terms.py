"""Viper expressions as small trees, so that triggers can be chosen before printing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, NamedTuple

from xdsl.ir import Operation


class Origin(NamedTuple):
    """The operation behind a piece of Viper, and the statement that it was instantiated for."""

    op: Operation
    expansion: Origin | None = None
    check: str | None = None
    """The kind of side condition, if the piece is one that the operation does not spell out."""


Kind = Literal[
    "atom",  # text
    "ratio",  # text is a fraction
    "variable",  # text
    "binary",  # args[0] text args[1]
    "prefix",  # text args[0]
    "range",  # args[1] <= args[0] < args[2]
    "choice",  # args[0] ? args[1] : args[2]
    "call",  # text(args): a function, which can be a trigger
    "heap call",  # the same, and it reads the heap
    "index",  # args[0][args[1]]
    "field",  # args[0].text
    "acc",  # acc(args[0], args[1])
    "old",  # text(args[0])
    "asserting",  # args[1], once args[0] is shown
    "let",  # text is args[0] in args[1]
    "quantifier",  # text binders :: triggers args[0]
    "trigger",  # args[0], which the user has marked
    "form",  # text is a template for args
]


@dataclass(frozen=True)
class Term:
    kind: Kind
    text: str = ""
    args: tuple[Term, ...] = ()
    binders: tuple[tuple[str, str], ...] = ()
    triggers: tuple[tuple[Term, ...], ...] = ()
    origin: Origin | None = field(default=None, compare=False)
    variables: frozenset[str] = field(init=False, compare=False, repr=False)
    """All names are unique in a declaration, so bound ones need not be left out."""

    def __post_init__(self) -> None:
        names = frozenset([self.text] if self.kind == "variable" else ())
        for arg in self.args:
            names = arg.variables if names <= arg.variables else names | arg.variables
        object.__setattr__(self, "variables", names)

    def uses(self, names: Iterable[str]) -> bool:
        return not self.variables.isdisjoint(names)

    def is_binary(self, *symbols: str) -> bool:
        return self.kind == "binary" and self.text in symbols

    def blamed(self, origin: Origin | None) -> Term:
        return replace(self, origin=origin)

    def subterms(self) -> Iterator[Term]:
        stack: list[Term] = [self]
        while stack:
            yield (term := stack.pop())
            stack += reversed(term.args)

    def mapped(self, change: Callable[[Term], Term]) -> Term:
        if not self.args:
            return self
        triggers = tuple([tuple([change(term) for term in group]) for group in self.triggers])
        return replace(self, args=tuple([change(arg) for arg in self.args]), triggers=triggers)

    def plain(self) -> Term:
        """The same value, without checks and marks."""
        if self.kind in ("asserting", "trigger"):
            return self.args[-1].plain()
        return self.mapped(Term.plain)


def atom(text: object) -> Term:
    return Term("atom", str(text))


def variable(name: str) -> Term:
    return Term("variable", name)


def ratio(value: Fraction | int) -> Term:
    return Term("ratio", str(value))


def binary(left: Term, symbol: str, right: Term) -> Term:
    return Term("binary", symbol, (left, right))


def call(name: str, *args: Term) -> Term:
    return Term("call", name, args)


def form(template: str, *args: Term) -> Term:
    return Term("form", template, args)


def negation(term: Term) -> Term:
    return Term("prefix", "!", (term,))


def asserting(condition: Term, value: Term) -> Term:
    return value if condition == TRUE else Term("asserting", "", (condition, value))


TRUE, NULL, WILDCARD = atom("true"), atom("null"), atom("wildcard")
ZERO, NONE, WRITE = atom(0), ratio(0), ratio(1)


def conjunction(terms: Iterable[Term]) -> Term:
    result = None
    for term in terms:
        for part in conjuncts(term):
            if part != TRUE:
                result = part if result is None else binary(result, "&&", part)
    return result or TRUE


def conjuncts(term: Term) -> list[Term]:
    stack, found = [term], list[Term]()
    while stack:
        if (current := stack.pop()).is_binary("&&"):
            stack += reversed(current.args)
        else:
            found.append(current)
    return found


def implication(conditions: Iterable[Term], body: Term) -> Term:
    """`a ==> b ==> c` is written `a && b ==> c`, the form that a quantified permission has."""
    conditions = list(conditions)
    while body.is_binary("==>"):
        conditions.append(body.args[0])
        body = body.args[1]
    condition = conjunction(conditions)
    return body if condition == TRUE else binary(condition, "==>", body).blamed(body.origin)


def is_positive(amount: Term) -> bool:
    return amount.kind == "ratio" and Fraction(amount.text) > 0


def scaled(factor: Term, amount: Term) -> Term:
    """The product of two amounts of permission."""
    if factor == WRITE or amount == WRITE:
        return amount if factor == WRITE else factor
    if factor.kind == amount.kind == "ratio":
        return ratio(Fraction(factor.text) * Fraction(amount.text))
    return binary(factor, "*", amount)
