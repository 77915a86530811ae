"""Translates expressions that have no side effects."""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from xdsl.ir import Attribute, Operation, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.emit.refusals import cannot_emit
from choreo_dialect.emit.viper import terms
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
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.trees import (
    conjuncts,
    effects_of,
    expression_of,
    predicate_instance,
    same,
)
from choreo_dialect.limits import MAX_EXPANSION
from choreo_dialect.names import NameSupply, identifier, name_of

_SET_OPERATORS = {"+": "union", "-": "setminus", "*": "intersection"}


def constraint(value: Term, type: Attribute) -> Term:
    """What a type says of its values, beyond the Viper type."""
    type = type.element if isinstance(type, pvl.PlaceType) else type
    if not isinstance(type, pvl.FracType | pvl.ZFracType):
        return terms.TRUE
    above = binary(terms.NONE, "<" if type == pvl.FRAC else "<=", value)
    return binary(above, "&&", binary(value, "<=", WRITE))


def _stands_in(function: pvl.CallableOp) -> bool:
    """Whether a function only adds a precondition to a read or to another function."""
    definition = function.definition
    if definition is None or function.postconditions or not function.preconditions:
        return False
    op = definition.owner
    inner = op.place.owner if isinstance(op, pvl.ReadOp) else op
    if not isinstance(inner, pvl.HeapPlaceOp | pvl.ApplyOp):
        return False
    return definition.type == function.returns and all(
        v in function.block.args for v in inner.operands
    )


class Expressions:
    """Holds the names of one Viper declaration."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.symbols = vocabulary.symbols
        self.names = NameSupply(vocabulary.reserved)
        self.quantifiers = Quantifiers(vocabulary, self.names)
        self.known: dict[SSAValue, Term] = {}
        self.non_null: set[Term] = set()
        self.expansion: Origin | None = None
        self.factor: Term = WRITE
        """What the permissions that we meet are scaled by."""
        self.budget = MAX_EXPANSION * 4
        table: list[tuple[Any, Callable[[Any], Term]]] = [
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
            (pvl.PermOp, self.perm),
            (pvl.ScaleOp, self.scale),
            (pvl.CommittedOp, lambda op: vocabulary.committed(self.term(op.subject))),
            (pvl.TokenOp, self.token),
            (Operation, self.refuse),
        ]
        self.rule = by_class(table)

    def origin(self, op: Operation, check: str | None = None) -> Origin:
        return Origin(op, self.expansion, check)

    def refuse(self, op: Operation) -> Term:
        raise cannot_emit(op, "Viper", "project the choreography first")

    def declare(self, value: SSAValue) -> str:
        name = self.names.fresh(identifier(name_of(value)))
        self.known[value] = terms.variable(name)
        return name

    def term(self, value: SSAValue) -> Term:
        if (known := self.known.get(value)) is not None:
            return known
        op = expression_of(value)
        assert op is not None, value
        self.budget -= 1
        if self.budget < 0:
            raise error("limit", op, "inlining makes this declaration too large to verify")
        term = self.rule(type(op))(op)
        return term if term.origin is not None else term.blamed(self.origin(op))

    def terms(self, values: Sequence[SSAValue]) -> tuple[Term, ...]:
        return tuple([self.term(value) for value in values])

    def as_type(self, value: SSAValue, type: Attribute) -> Term:
        """Viper does not take an integer for a fraction by itself."""
        term, wanted = self.term(value), type.element if isinstance(type, pvl.PlaceType) else type
        if value.type != pvl.INT or not pvl.is_rational(wanted):
            return term
        return terms.ratio(int(term.text)) if term.kind == "atom" else binary(term, "*", WRITE)

    def finished(self, term: Term, checked_elsewhere: bool | None = None) -> Term:
        return self.quantifiers.finish(term, checked_elsewhere)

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

    @contextmanager
    def scaled_by(self, factor: Term) -> Generator[None]:
        outer, self.factor = self.factor, factor
        yield
        self.factor = outer

    def checked(self, op: Operation, check: str, condition: Term, value: Term) -> Term:
        return asserting(condition.blamed(self.origin(op, check)), value)

    def present(self, op: Operation, reference: Term, value: Term) -> Term:
        if reference in self.non_null:
            return value
        return self.checked(op, "null", binary(reference, "!=", NULL), value)

    # Values

    def constant(self, op: pvl.ConstantOp) -> Term:
        return (
            terms.ratio(op.value.data) if pvl.is_rational(op.result.type) else terms.atom(op.text)
        )

    def operator(self, op: pvl.BinaryOp) -> Term:
        type, symbol = pvl.common_type(op.lhs.type, op.rhs.type) or op.lhs.type, op.SYMBOL
        if isinstance(type, pvl.SetType):
            symbol = _SET_OPERATORS.get(symbol, symbol)
        elif isinstance(type, pvl.SeqType) and symbol == "+":
            symbol = "++"
        return binary(self.as_type(op.lhs, type), symbol, self.as_type(op.rhs, type))

    def remainder(self, op: pvl.ModOp) -> Term:
        left, right = self.terms(op.operands)
        if right.kind == "atom":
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
        element = self.as_type(op.lhs, pvl.element_of(op.rhs.type))
        if isinstance(bounds := op.rhs.owner, pvl.RangeOp) and op.rhs not in self.known:
            return Term("range", "", (element, *self.terms(bounds.operands)))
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
            return Term("quantifier", "exists", (conjunction([*typed, body]),), binders)
        return Term("quantifier", "forall", (terms.implication(typed, body),), binders)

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

    def arguments(self, op: pvl.InvocationOp) -> dict[SSAValue, Term]:
        return {f: self.as_type(v, f.type) for f, v in self.symbols.bindings(op).items()}

    def instance(self, op: pvl.ApplyOp) -> Term:
        callee = self.symbols.callee(op)
        kind = "heap call" if self.symbols.uses_heap(callee) else "call"
        term = Term(kind, self.vocabulary.name(callee), tuple(self.arguments(op).values()))
        return term.blamed(self.origin(op))

    def apply(self, op: pvl.ApplyOp) -> Term:
        callee = self.symbols.callee(op)
        if self.symbols.inlined(op) or (
            _stands_in(callee) and not self.symbols.is_recursive(callee)
        ):
            return self.expand(op, callee)
        instance = self.instance(op)
        if isinstance(callee, pvl.FunctionOp):
            return instance
        exists = [binary(instance.args[0], "!=", NULL)] if callee.this is not None else []
        exists = [term.blamed(self.origin(op, "null")) for term in exists]
        return conjunction([*exists, self.access(op, instance, WRITE)])

    def expand(self, op: pvl.ApplyOp, callee: pvl.CallableOp) -> Term:
        """The definition in place of the application, which keeps triggers on plain terms."""
        definition, arguments = callee.definition, self.arguments(op)
        assert definition is not None and callee.returns is not None
        with self.bound(arguments, op):
            value = self.as_type(definition, callee.returns)
            if isinstance(callee, pvl.PredicateOp):
                return value
            with self.scaled_by(WILDCARD):
                needed = [
                    self.term(conjunct)
                    for clause in callee.preconditions
                    for conjunct in conjuncts(clause.formula)
                    if not _is_implied_by_reading(conjunct, definition)
                ]
        for formal, actual in self.symbols.bindings(op).items():
            needed.append(constraint(arguments[formal], formal.type))
            # An argument that may go unevaluated keeps its obligations.
            if effects_of(actual) & pvl.FAILS and not _always_uses(callee, formal):
                needed.append(binary(arguments[formal], "==", arguments[formal]))
        if (this := callee.this) is not None:
            value = self.present(op, arguments[this], value)
        return asserting(conjunction(needed), value)

    # Permissions

    def access(self, op: Operation, location: Term, amount: Term) -> Term:
        """`acc`, scaled. With a wildcard on either side, any positive amount will do."""
        factors = [self.factor, amount]
        if not any(WILDCARD in factor.subterms() for factor in factors):
            return Term("acc", "", (location, terms.scaled(*factors)), origin=self.origin(op))
        known = [f for factor in factors for f in _factors(factor) if f != WILDCARD]
        unsure = [f for f in known if f.kind != "ratio" or Fraction(f.text) <= 0]
        positive = [binary(factor, "!=", terms.NONE) for factor in unsure]
        return terms.implication(
            positive, Term("acc", "", (location, WILDCARD), origin=self.origin(op))
        )

    def perm(self, op: pvl.PermOp) -> Term:
        return self.access(op, self.term(op.place), self.as_type(op.amount, pvl.RATIONAL))

    def scale(self, op: pvl.ScaleOp) -> Term:
        with self.scaled_by(terms.scaled(self.factor, self.as_type(op.amount, pvl.RATIONAL))):
            return self.term(op.resource)

    def token(self, op: pvl.TokenOp) -> Term:
        token = self.vocabulary.token(op.name.removeprefix("pvl."), self.term(op.subject))
        return self.access(op, token, WRITE)

    def folded(self, value: SSAValue) -> Term | None:
        """The `acc` that `fold` or `unfolding` takes, or `None` if the predicate is inlined."""
        instance = predicate_instance(value)
        assert instance is not None
        if self.symbols.inlined(instance):
            return None
        amount = WRITE
        while isinstance(op := value.owner, pvl.ScaleOp):
            amount, value = terms.scaled(amount, self.as_type(op.amount, pvl.RATIONAL)), op.resource
        amount = WILDCARD if WILDCARD in amount.subterms() else amount
        return Term("acc", "", (self.instance(instance), amount), origin=self.origin(instance))

    def unfolding(self, op: pvl.UnfoldingOp) -> Term:
        access, body = self.folded(op.predicate), self.as_type(pvl.yielded(op.body), op.result.type)
        return body if access is None else form("(unfolding {0} in {1})", access, body)


def _always_uses(function: pvl.CallableOp, formal: SSAValue) -> bool:
    """Whether the definition or a conjunct of the precondition evaluates this parameter."""
    stack = [part for clause in function.preconditions for part in conjuncts(clause.formula)]
    stack += [function.definition] if function.definition else []
    while stack:
        if (value := stack.pop()) is formal:
            return True
        stack += op.operands if (op := expression_of(value)) else ()
    return False


def _factors(amount: Term) -> list[Term]:
    if amount.is_binary("*") and WILDCARD in amount.subterms():
        return [factor for side in amount.args for factor in _factors(side)]
    return [amount]


def _is_implied_by_reading(conjunct: SSAValue, definition: SSAValue) -> bool:
    needs, read = conjunct.owner, definition.owner
    return (
        isinstance(needs, pvl.PermOp)
        and isinstance(read, pvl.ReadOp)
        and same(needs.place, read.place)
    )
