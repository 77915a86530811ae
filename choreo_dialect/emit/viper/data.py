"""Translates floats, strings, enumerations, options, tuples and maps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.emit.viper import terms, theories
from choreo_dialect.emit.viper.terms import Term, atom, binary, form

if TYPE_CHECKING:
    from choreo_dialect.emit.viper.expressions import Expressions

# For each comparison, the function of `float$` and whether its operands change places.
_COMPARISONS = {
    "<": ("ltf", False),
    "<=": ("lef", False),
    ">": ("ltf", True),
    ">=": ("lef", True),
    "==": ("eqf", False),
    "!=": ("eqf", False),
}


class Data:
    def __init__(self, e: Expressions) -> None:
        self.e = e
        self.vocabulary = e.vocabulary

    def rules(self) -> list[tuple[Any, Callable[[Any], Term]]]:
        e, vocabulary = self.e, self.vocabulary
        return [
            (pvl.FloatOp, lambda op: self.float_(op.number)),
            (pvl.FloatComparisonOp, self.comparison),
            (pvl.FloatArithmeticOp | pvl.NegFOp | pvl.ToFloatOp, self.arithmetic),
            (pvl.PowOp, self.power),
            (pvl.StringOp, lambda op: vocabulary.text(op.text)),
            (pvl.CaseOp, self.case),
            (pvl.BundleOp, self.bundle),
            (pvl.GetOp, self.get),
            (pvl.GetOrElseOp, self.get_or_else),
            (pvl.FirstOp | pvl.SecondOp, self.half),
            (pvl.KeysOp, lambda op: terms.call("domain", e.term(op.value))),
            (pvl.ValuesOp, lambda op: terms.call("range", e.term(op.value))),
            (pvl.LookupOp, lambda op: Term("index", "", self.keyed(op))),
            (pvl.InsertOp, lambda op: form("{0}[{1} := {2}]", *self.keyed(op))),
            (pvl.RemoveOp, lambda op: vocabulary.without(op.lhs.type, *self.keyed(op))),
            (pvl.RemoveAtOp, self.remove_at),
            (pvl.SubsetOp, lambda op: form("(({0}) subset ({1}))", *e.terms(op.operands))),
            (pvl.SeqRangeOp, lambda op: form("[{0}..{1})", *e.terms(op.operands))),
        ]

    def absent(self, type: Attribute) -> Term:
        """`None` of an option, or `null` of an enumeration."""
        if isinstance(type, pvl.EnumType):
            return self.vocabulary.of_type("case", type, terms.ZERO)
        return self.vocabulary.of_type("none", type)

    def float_(self, number: float) -> Term:
        on_floats = self.vocabulary.on_floats
        if math.isnan(number):
            return on_floats("nan")
        ranked = on_floats("ranked", atom(theories.rank(number)))
        return on_floats("negf", ranked) if number == 0 and math.copysign(1, number) < 0 else ranked

    def arithmetic(self, op: pvl.Expression) -> Term:
        return self.vocabulary.on_floats(op.name.removeprefix("pvl."), *self.e.terms(op.operands))

    def comparison(self, op: pvl.FloatComparisonOp) -> Term:
        (function, is_swapped), sides = _COMPARISONS[op.SYMBOL], self.e.terms(op.operands)
        holds = self.vocabulary.on_floats(function, *(sides[::-1] if is_swapped else sides))
        return terms.negation(holds) if op.SYMBOL == "!=" else holds

    def power(self, op: pvl.PowOp) -> Term:
        base, exponent = self.e.terms(op.operands)
        value = self.vocabulary.helper("pow$", base, exponent)
        return self.e.checked(op, "exponent", binary(terms.ZERO, "<=", exponent), value)

    def case(self, op: pvl.CaseOp) -> Term:
        assert isinstance(enum := self.e.symbols.find(op.result.type.symbol), pvl.EnumOp)
        return self.vocabulary.of_type(
            "case", enum.type, atom(enum.names.index(op.source_name) + 1)
        )

    def bundle(self, op: pvl.BundleOp) -> Term:
        type, parts = op.result.type, list(map(self.e.as_type, op.parts, op.wanted))
        if not isinstance(type, pvl.MapType):
            return self.vocabulary.of_type(op.name.removeprefix("pvl."), type, *parts)
        result = terms.call(self.vocabulary.type(type))
        for key, value in zip(parts[::2], parts[1::2], strict=True):
            result = form("{0}[{1} := {2}]", result, key, value)
        return result

    def keyed(self, op: pvl.Expression) -> tuple[Term, ...]:
        """A map, a key and perhaps a value."""
        whole, *rest = op.operands
        return self.e.term(whole), *map(self.e.as_type, rest, pvl.parts_of(whole.type))

    def get(self, op: pvl.GetOp) -> Term:
        option, type = self.e.term(op.value), op.value.type
        value = self.vocabulary.of_type("get", type, option)
        return self.e.checked(op, "none", binary(option, "!=", self.absent(type)), value)

    def get_or_else(self, op: pvl.GetOrElseOp) -> Term:
        """Both operands are evaluated, so both are checked."""
        names = [self.e.names.fresh(name) for name in ("option", "otherwise")]
        (option, otherwise), type = map(terms.variable, names), op.lhs.type
        is_none = binary(option, "==", self.absent(type))
        choice = Term(
            "choice", "", (is_none, otherwise, self.vocabulary.of_type("get", type, option))
        )
        inner = Term("let", names[1], (self.e.as_type(op.rhs, op.result.type), choice))
        return Term("let", names[0], (self.e.term(op.lhs), inner))

    def half(self, op: pvl.PartOp) -> Term:
        return self.vocabulary.of_type(
            op.name.removeprefix("pvl."), op.value.type, self.e.term(op.value)
        )

    def remove_at(self, op: pvl.RemoveAtOp) -> Term:
        names = [self.e.names.fresh(name) for name in ("sequence", "index")]
        sequence, index = map(terms.variable, names)
        inside = Term("range", "", (index, terms.ZERO, form("|{0}|", sequence)))
        after = form("{0}[{1}..]", sequence, binary(index, "+", atom(1)))
        rest = binary(form("{0}[..{1}]", sequence, index), "++", after)
        inner = (self.e.term(op.rhs), self.e.checked(op, "out-of-bounds", inside, rest))
        return Term("let", names[0], (self.e.term(op.lhs), Term("let", names[1], inner)))
