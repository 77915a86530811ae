"""Translates expressions that have no side effects."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from xdsl.ir import Attribute, Operation, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.checks.refusals import cannot_emit
from choreo_dialect.diagnostics import error
from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.data import Data
from choreo_dialect.emit.viper.quantifiers import Quantifiers
from choreo_dialect.emit.viper.terms import (
    NULL,
    WILDCARD,
    WRITE,
    Origin,
    Term,
    asserting,
    binary,
    conjunction,
    form,
)
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.builder import CHECK, text_attribute
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.polarity import doubted_commits
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    effects_of,
    expression_of,
    predicate_instance,
    same,
    walk,
)
from choreo_dialect.support.names import name_of

_SET_OPERATORS = {"+": "union", "-": "setminus", "*": "intersection"}
_PREPARE = "project the choreography, and run prepare-proof"


def constraint(value: Term, type: Attribute) -> Term:
    """What a type says of its values, beyond the Viper type."""
    type = type.element if isinstance(type, pvl.PlaceType) else type
    if not isinstance(type, pvl.FracType | pvl.ZFracType):
        return terms.TRUE
    above = binary(terms.NONE, "<" if type == pvl.FRAC else "<=", value)
    return binary(above, "&&", binary(value, "<=", WRITE))


class Expressions:
    """Holds the names of one Viper declaration."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.symbols = vocabulary.symbols
        self.names = vocabulary.local_names()
        self.quantifiers = Quantifiers(vocabulary)
        self.known: dict[SSAValue, Term] = {}
        self.non_null: set[Term] = set()
        self.expansion: Origin | None = None
        self.data = Data(self)
        table: list[tuple[Any, Callable[[Any], Term]]] = [
            *self.data.rules(),
            (pvl.ConstantOp, self.constant),
            (pvl.WildcardOp, lambda op: WILDCARD),
            (pvl.ArithmeticOp | pvl.OrderOp | pvl.EqualityOp, self.operator),
            (pvl.DivOp, lambda op: binary(self.term(op.lhs), "\\", self.term(op.rhs))),
            (pvl.ModOp, self.remainder),
            (pvl.FractionOp, self.fraction),
            (pvl.ConsOp, self.cons),
            (pvl.MemberOp, self.member),
            (pvl.RangeOp, lambda op: vocabulary.helper("range$", *self.terms(op.operands))),
            (pvl.IndexOp, lambda op: Term("index", "", self.terms(op.operands))),
            (pvl.TakeOp, lambda op: form("{0}[..{1}]", *self.terms(op.operands))),
            (pvl.DropOp, lambda op: form("{0}[{1}..]", *self.terms(op.operands))),
            (pvl.UpdateOp, self.update),
            (pvl.CollectionOp, self.collection),
            (pvl.NotOp, lambda op: terms.negation(self.term(op.value))),
            (pvl.NegOp, lambda op: Term("prefix", "-", self.terms(op.operands))),
            (pvl.SizeOp, lambda op: form("|{0}|", self.term(op.value))),
            (pvl.LengthOp, self.length),
            (pvl.ShortCircuitOp, self.short_circuit),
            (pvl.SelectOp, self.select),
            (pvl.LetOp, self.let),
            (pvl.FieldOfOp, self.field),
            (pvl.CellOp, self.cell),
            (pvl.ReadOp, lambda op: self.term(op.place)),
            (pvl.ApplyOp, self.apply),
            (pvl.QuantifierOp, self.quantifier),
            (pvl.TriggerOp, lambda op: Term("trigger", "", self.terms(op.operands))),
            (pvl.OldOp, self.old),
            (pvl.UnfoldingOp, self.unfolding),
            (pvl.AssertingOp, self.asserting),
            (pvl.SamePlaceOp, self.same_place),
            (pvl.PermOp, self.perm),
            (pvl.ScaleOp, self.scale),
            (pvl.CommittedOp, lambda op: vocabulary.committed(self.term(op.subject))),
            (pvl.TokenOp, self.token),
            (Operation, self.refuse),
        ]
        self.rule = by_class(table)

    def origin(self, op: Operation, check: str | None = None) -> Origin:
        return Origin(op, self.expansion, check or text_attribute(op, CHECK))

    def refuse(self, op: Operation) -> Term:
        raise cannot_emit(op, "Viper", _PREPARE)

    def declare(self, value: SSAValue) -> str:
        name = self.names.fresh(name_of(value))
        self.known[value] = terms.variable(name)
        return name

    def term(self, value: SSAValue) -> Term:
        if (known := self.known.get(value)) is not None:
            return known
        op = expression_of(value)
        assert op is not None, value
        term = self.rule(type(op))(op)
        return term if term.origin is not None else term.blamed(self.origin(op))

    def terms(self, values: Sequence[SSAValue]) -> tuple[Term, ...]:
        return tuple([self.term(value) for value in values])

    def as_type(self, value: SSAValue, type: Attribute) -> Term:
        """Viper does not take an integer for a fraction, nor know the range of a `frac`."""
        term, wanted = self.term(value), type.element if isinstance(type, pvl.PlaceType) else type
        if value.type in (pvl.NULL, pvl.NONE) and isinstance(wanted, pvl.EnumType | pvl.OptionType):
            is_plain = not effects_of(value)
            return asserting(
                terms.TRUE if is_plain else binary(term, "==", term), self.data.absent(wanted)
            )
        if value.type == pvl.INT and pvl.is_rational(wanted):
            term = terms.ratio(int(term.text)) if term.kind == "atom" else binary(term, "*", WRITE)
        if pvl.narrows(value.type, wanted):
            user = expression_of(value) or next(iter(value.uses)).operation
            return self.checked(user, "fraction", constraint(term, wanted), term)
        return term

    @contextmanager
    def bound(
        self, values: Mapping[SSAValue, Term], site: Operation | None = None
    ) -> Generator[None]:
        """Translate a part of another declaration, with these terms for its arguments."""
        saved = {value: self.known.get(value) for value in values}
        expansion = self.expansion
        self.known.update(values)
        self.expansion = self.origin(site) if site else expansion
        yield
        self.expansion = expansion
        for value, term in saved.items():
            if term is None:
                del self.known[value]
            else:
                self.known[value] = term

    def checked(self, op: Operation, check: str, condition: Term, value: Term) -> Term:
        return asserting(condition.blamed(self.origin(op, check)), value)

    def present(self, op: Operation, reference: Term, value: Term) -> Term:
        if reference in self.non_null:
            return value
        return self.checked(op, "null", binary(reference, "!=", NULL), value)

    # Values

    def constant(self, op: pvl.ConstantOp) -> Term:
        if op.result.type == pvl.NONE:
            return self.data.absent(pvl.NONE)
        return (
            terms.ratio(op.value.data) if pvl.is_rational(op.result.type) else terms.atom(op.text)
        )

    def operator(self, op: pvl.BinaryOp) -> Term:
        type, symbol = pvl.common_type(op.lhs.type, op.rhs.type) or op.lhs.type, op.SYMBOL
        if isinstance(type, pvl.SetType):
            symbol = _SET_OPERATORS.get(symbol, symbol)
        elif isinstance(type, pvl.SeqType | pvl.StringType) and symbol == "+":
            symbol = "++"
        left, right = (self.as_type(side, type) for side in op.operands)
        if isinstance(type, pvl.EnumType):
            # A prover learns that the cases are all there is only from a value's number.
            left, right = (self.vocabulary.of_type("number", type, side) for side in (left, right))
        return binary(left, symbol, right)

    def remainder(self, op: pvl.ModOp) -> Term:
        left, right = self.terms(op.operands)
        if right.kind == "atom" or _has_its_quotient(op):
            return binary(left, "%", right)
        # Provers are poor at an unknown modulus, so the helper spells out the usual cases.
        value = self.vocabulary.helper("mod$", left, right)
        return self.checked(op, "division-by-zero", binary(right, "!=", terms.ZERO), value)

    def fraction(self, op: pvl.FractionOp) -> Term:
        left, right = self.as_type(op.lhs, pvl.RATIONAL), self.term(op.rhs)
        if left.kind == "ratio" and right.kind in ("atom", "ratio") and Fraction(right.text):
            return terms.ratio(Fraction(left.text) / Fraction(right.text))
        if op.rhs.type == pvl.INT:
            return binary(left, "/", right)
        return self.checked(
            op, "division-by-zero", binary(right, "!=", terms.NONE), binary(left, "/", right)
        )

    def cons(self, op: pvl.ConsOp) -> Term:
        head = self.as_type(op.lhs, pvl.element_of(op.rhs.type))
        return binary(terms.call("Seq", head), "++", self.term(op.rhs))

    def member(self, op: pvl.MemberOp) -> Term:
        element = self.as_type(op.lhs, pvl.parts_of(op.rhs.type)[0])
        if isinstance(op.rhs.type, pvl.MapType):
            return binary(element, "in", terms.call("domain", self.term(op.rhs)))
        if isinstance(bounds := op.rhs.owner, pvl.RangeOp) and op.rhs not in self.known:
            lo, hi = self.terms(bounds.operands)
            inside = Term("range", "", (element, lo, hi))
            # `lo <= x && x < hi` would leave `hi` unchecked where `x` is below the range.
            may_fail = effects_of(bounds.rhs) & pvl.FAILS
            return asserting(binary(hi, "==", hi), inside) if may_fail else inside
        return binary(element, "in", self.term(op.rhs))

    def update(self, op: pvl.UpdateOp) -> Term:
        value = self.as_type(op.value, op.result.type.element)
        return form("{0}[{1} := {2}]", *self.terms(op.operands[:2]), value)

    def collection(self, op: pvl.CollectionOp) -> Term:
        type = op.result.type
        elements = [self.as_type(element, type.element) for element in op.elements]
        name = type.KEYWORD.title() if elements else self.vocabulary.type(type)
        return terms.call(name, *elements)

    def short_circuit(self, op: pvl.ShortCircuitOp) -> Term:
        symbol = "&&" if isinstance(op, pvl.AndOp) else "||" if isinstance(op, pvl.OrOp) else "==>"
        return binary(self.term(op.lhs), symbol, self.term(op.right))

    def select(self, op: pvl.SelectOp) -> Term:
        arms = [self.as_type(pvl.yielded(region), op.result.type) for region in op.regions]
        return Term("choice", "", (self.term(op.condition), *arms))

    def let(self, op: pvl.LetOp) -> Term:
        binder = op.body.block.args[0]
        value, name = self.as_type(op.value, binder.type), self.declare(binder)
        return Term("let", name, (value, self.as_type(pvl.yielded(op.body), op.result.type)))

    def binders(self, region: Region) -> tuple[tuple[str, str], ...]:
        return tuple((self.declare(a), self.vocabulary.type(a.type)) for a in region.block.args)

    def quantifier(self, op: pvl.QuantifierOp) -> Term:
        binders = self.binders(op.body)
        typed = [constraint(self.known[a], a.type) for a in op.body.block.args]
        body = self.term(pvl.yielded(op.body))
        if isinstance(op, pvl.ExistsOp):
            return self.quantifiers.exists(binders, conjunction([*typed, body]))
        return self.quantifiers.forall(binders, terms.implication(typed, body))

    def old(self, op: pvl.OldOp) -> Term:
        text = f"old[{self.term(op.label).text}]" if op.label else "old"
        return Term("old", text, (self.as_type(pvl.yielded(op.body), op.result.type),))

    # The heap

    def length(self, op: pvl.LengthOp) -> Term:
        array = self.term(op.value)
        return self.present(op, array, self.vocabulary.helper("length$", array))

    def field(self, op: pvl.FieldOfOp) -> Term:
        field, receiver = self.symbols.field(op), self.term(op.receiver)
        name = self.vocabulary.name(field)
        if field.final is not None:
            return self.present(op, receiver, terms.call(name, receiver))
        return Term("field", name, (receiver,))

    def cell(self, op: pvl.CellOp) -> Term:
        array, index = self.terms(op.operands)
        inside = Term("range", "", (index, terms.ZERO, self.vocabulary.helper("length$", array)))
        cell = self.checked(
            op, "out-of-bounds", inside, self.vocabulary.helper("cell$", array, index)
        )
        name = self.vocabulary.cell_field(op.result.type.element)
        return Term("field", name, (self.present(op, array, cell),))

    def arguments(self, op: pvl.InvocationOp) -> tuple[Term, ...]:
        outputs, bindings = self.symbols.callee(op).yields, self.symbols.bindings(op)
        return tuple([self.as_type(v, f.type) for f, v in bindings.items() if f not in outputs])

    def instance(self, op: pvl.ApplyOp) -> Term:
        callee = self.symbols.callee(op)
        if self.symbols.inlined(op) is not None:
            self.refuse(op)
        kind = "heap call" if self.symbols.uses_heap(callee) else "call"
        term = Term(kind, self.vocabulary.name(callee), self.arguments(op))
        return term.blamed(self.origin(op))

    def apply(self, op: pvl.ApplyOp) -> Term:
        if op.result.type == pvl.RESOURCE:
            return self.access(op, self.instance(op), WRITE)
        return self.instance(op)

    def asserting(self, op: pvl.AssertingOp) -> Term:
        return asserting(
            self.term(op.condition), self.as_type(pvl.yielded(op.body), op.result.type)
        )

    def same_place(self, op: pvl.SamePlaceOp) -> Term:
        left, right = self.terms(op.operands)
        return binary(left.args[0], "==", right.args[0])

    def claim(self, clause: pvl.FormulaOp) -> Term:
        """A conjunct that doubts a commit says nothing when assumed, and is never proved."""
        parts: list[Term] = []
        for value in conjuncts(clause.formula):
            doubt = self.vocabulary.has_commits and next(doubted_commits(self.symbols, value), None)
            if doubt:
                never = terms.atom("false").blamed(self.origin(doubt, "doubted-commit"))
                parts.append(form("[true, {0}]", never))
            else:
                parts.append(self.term(value))
        return conjunction(p if p.origin else p.blamed(self.origin(clause)) for p in parts)

    def decreases(self, measure: Sequence[pvl.DecreasesOp]) -> list[str | Term]:
        pieces: list[str | Term] = []
        for part in measure:
            instance = predicate_instance(part.formula)
            pieces.append(", " if pieces else "decreases ")
            pieces.append(self.instance(instance) if instance else self.term(part.formula))
        return pieces

    # Permissions

    def access(self, op: Operation, location: Term, amount: Term) -> Term:
        return Term("acc", "", (location, amount), origin=self.origin(op))

    def perm(self, op: pvl.PermOp) -> Term:
        return self.access(op, self.term(op.place), self.as_type(op.amount, pvl.RATIONAL))

    def scale(self, op: pvl.ScaleOp) -> Term:
        """Viper scales only an instance or a token, and cannot multiply by `wildcard`."""
        resource, amount = self.term(op.resource), self.as_type(op.amount, pvl.RATIONAL)
        if resource.kind != "acc":
            raise cannot_emit(op, "Viper", _PREPARE)
        location, factor = resource.args
        if WILDCARD not in (amount, factor):
            return replace(resource, args=(location, terms.scaled(amount, factor)))
        if not all(part == WILDCARD or terms.is_positive(part) for part in (amount, factor)):
            message = "a proof cannot fold or unfold `read` times an amount that is not constant"
            raise error("cannot-emit", op, message, help="use `read` alone")
        return replace(resource, args=(location, WILDCARD))

    def token(self, op: pvl.TokenOp) -> Term:
        token = self.vocabulary.token(op.name.removeprefix("pvl."), self.term(op.subject))
        return self.access(op, token, WRITE)

    def unfolding(self, op: pvl.UnfoldingOp) -> Term:
        body = self.as_type(pvl.yielded(op.body), op.result.type)
        return form("(unfolding {0} in {1})", self.term(op.predicate), body)


def _has_its_quotient(op: pvl.ModOp) -> bool:
    """Outside a quantifier, `a % n` beside `a / n` is arithmetic, and no step round a ring."""
    around = list(ancestors(op))
    owner = next((outer for outer in around if isinstance(outer, pvl.CallableOp)), None)
    if owner is None or any(isinstance(outer, pvl.QuantifierOp) for outer in around):
        return False
    quotients = (other for other in walk(owner) if isinstance(other, pvl.DivOp))
    return any(all(map(same, other.operands, op.operands)) for other in quotients)
