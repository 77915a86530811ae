"""
Reshapes quantifiers into the forms that Silicon handles: one permission to each, binders that
index directly, and triggers on all. Every step keeps the meaning.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.terms import Origin, Term, binary, conjunction, conjuncts, variable
from choreo_dialect.emit.viper.triggers import (
    Triggers,
    candidates,
    cover,
    feeding,
    is_access,
    is_pattern,
    shifted_accesses,
)
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.names import NameSupply

Binders = tuple[tuple[str, str], ...]
_NEIGHBOUR_WEIGHT = 20
"""
A fact about `xs[i]` and `xs[i - 1]` leads from one element to the next for ever. Z3 stops a
chain of instances at a total weight of 100, so this allows four such steps.
"""


@dataclass(frozen=True)
class _Clause:
    """`forall binders :: conditions ==> leaf`."""

    binders: Binders
    conditions: tuple[Term, ...]
    leaf: Term

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.binders]

    @property
    def body(self) -> Term:
        return terms.implication(self.conditions, self.leaf)

    def mapped(self, change: Callable[[Term], Term]) -> _Clause:
        return _Clause(self.binders, tuple(map(change, self.conditions)), change(self.leaf))


def holds_permission(term: Term) -> bool:
    if term.kind == "acc":
        return True
    carries = term.kind in ("choice", "let", "quantifier", "trigger") or term.is_binary("&&", "==>")
    return carries and any(map(holds_permission, term.args))


def _split(clause: _Clause) -> Iterator[_Clause]:
    leaf, spatial = clause.leaf, holds_permission(clause.leaf)

    def under(conditions: list[Term], body: Term, binders: Binders = ()) -> Iterator[_Clause]:
        return _split(_Clause(clause.binders + binders, (*clause.conditions, *conditions), body))

    if leaf.is_binary("==>"):
        yield from under(conjuncts(leaf.args[0]), leaf.args[1])
    elif leaf.is_binary("&&") and (spatial or not _marks(clause.body)):
        for part in conjuncts(leaf):
            yield from under([], part)
    elif spatial and leaf.kind == "choice":
        yield from under([leaf.args[0]], leaf.args[1])
        yield from under([terms.negation(leaf.args[0])], leaf.args[2])
    elif spatial and leaf.kind == "let":
        yield from under([], leaf.args[1].substituted({leaf.text: leaf.args[0]}))
    elif spatial and leaf.kind == "trigger":
        yield from under([], leaf.args[0])
    elif leaf.kind == "quantifier" and leaf.text == "forall" and (spatial or not _marks(leaf)):
        yield from under([], leaf.args[0], leaf.binders)
    else:
        yield clause


def _marks(term: Term) -> list[Term]:
    return [part.args[0].plain() for part in term.subterms() if part.kind == "trigger"]


def _is_total(term: Term) -> bool:
    return all(
        part.kind in ("atom", "variable", "prefix") or part.is_binary("+", "-", "*")
        for part in term.subterms()
    )


def _without_fixed_binders(clause: _Clause) -> _Clause:
    """`forall j :: j == e ==> B` is `B` with `e` for `j`."""
    for condition in clause.conditions:
        for left, right in (
            (condition.args, condition.args[::-1]) if condition.is_binary("==") else ()
        ):
            is_binder = left.kind == "variable" and left.text in clause.names
            if is_binder and _is_total(right) and not right.uses([left.text]):
                rest = tuple(c for c in clause.conditions if c is not condition)
                binders = tuple(binder for binder in clause.binders if binder[0] != left.text)
                fixed = _Clause(binders, rest, clause.leaf)
                return _without_fixed_binders(
                    fixed.mapped(lambda t: t.substituted({left.text: right}))
                )
    return clause


def _solve(index: Term, name: str, result: Term) -> Term | None:
    """The value of `name` for which `index` is `result`, if `index` is `±name + c`."""
    if index == variable(name):
        return result
    if not index.is_binary("+", "-"):
        return None
    left, right = index.args
    if left.uses([name]) == right.uses([name]):
        return None
    if left.uses([name]):
        return _solve(left, name, binary(result, "-" if index.text == "+" else "+", right))
    undone = binary(result, "-", left) if index.text == "+" else binary(left, "-", result)
    return _solve(right, name, undone)


def _replaced(term: Term, old: Term, new: Term, others: dict[str, Term]) -> Term:
    if term == old:
        return new
    if term.kind == "variable":
        return others.get(term.text, term)
    return term.mapped(lambda part: _replaced(part, old, new, others))


def _leads_on(clause: _Clause) -> bool:
    """Whether an instance can bring up another element: a neighbour, or a witness."""
    body = clause.body.plain()
    has_witness = any(term.kind == "quantifier" or term.is_binary("in") for term in body.subterms())
    return has_witness or bool(shifted_accesses(body, clause.names))


class Quantifiers:
    """Finishes the quantifiers of one declaration."""

    def __init__(self, vocabulary: Vocabulary, names: NameSupply) -> None:
        self.vocabulary = vocabulary
        self.names = names
        self.distinct: set[Term] = set()
        """The sequences whose elements are known to differ."""
        self.searched: set[Term] = set()
        """The sequences that `in` is used on."""

    def finish(self, term: Term, checked_elsewhere: bool | None = None) -> Term:
        """
        `checked_elsewhere` is `None` where injectivity cannot be assumed at all. It is `True` in a
        contract or invariant: whoever gives those permissions away has to show that they differ.
        """
        if term.kind != "quantifier":
            spatial = term.kind in ("choice", "let", "trigger") or term.is_binary("&&", "==>")
            return term.mapped(
                lambda part: self.finish(part, checked_elsewhere if spatial else None)
            )
        if term.text == "exists":
            body = self.finish(term.args[0])
            return replace(
                term, args=(body,), triggers=self._triggers(_Clause(term.binders, (), body))
            )
        clauses = _split(_Clause(term.binders, (), term.args[0]))
        parts = [
            self._clause(_without_fixed_binders(c), term.origin, checked_elsewhere) for c in clauses
        ]
        return conjunction(parts)

    def _clause(self, clause: _Clause, origin: Origin | None, checked: bool | None) -> Term:
        origin = clause.leaf.origin or origin
        if clause.leaf.kind == "acc":
            clause = self._summed(clause)
        used = tuple(binder for binder in clause.binders if clause.body.uses([binder[0]]))
        spatial = clause.leaf.kind == "acc"
        clause = replace(clause, binders=clause.binders if spatial else used).mapped(self.finish)
        if not clause.binders:
            return clause.body.blamed(origin)
        self._learn(clause)
        bindings: dict[Term, Term] = {}
        if not self._marked(clause):
            clause = self._reindexed(clause)
            clause = clause.mapped(lambda term: self._name_arithmetic(term, clause.names, bindings))
        result = self._quantifier(clause, origin)
        if spatial and checked is not None:
            result = conjunction([self._injectivity(clause, checked), result])
        for value, name in reversed(bindings.items()):
            result = Term("let", name.text, (value, result), origin=origin)
        return result

    def _quantifier(self, clause: _Clause, origin: Origin | None) -> Term:
        triggers = self._triggers(clause)
        opaque = not triggers or (not self._marked(clause) and self._has_opaque_index(clause))
        if opaque and all(type == "Int" for _, type in clause.binders):
            # With no term to match, quantifiers over the same indices at least find each other.
            touches = tuple(self.vocabulary.helper("touch$", variable(n)) for n in clause.names)
            clause = replace(clause, conditions=(*touches, *clause.conditions))
            triggers = (*triggers, touches)
        term = Term("quantifier", "forall", (clause.body,), clause.binders, triggers, origin)
        if clause.leaf.kind != "acc" and _leads_on(clause):
            # Each step round a ring also splits into cases.
            wraps = any(part.text == "mod$" for part in clause.leaf.subterms())
            return terms.form(f'(@weight("{_NEIGHBOUR_WEIGHT * (1 + wraps)}") {{0}})', term)
        return term

    def _has_opaque_index(self, clause: _Clause) -> bool:
        """Whether the locations that the clause is about lie at an index that cannot be solved."""
        leaf = clause.leaf.plain()
        objects = [
            arg for t in leaf.subterms() if t.kind in ("field", "heap call") for arg in t.args
        ]
        accesses = [a for root in objects or [leaf] for a in shifted_accesses(root, clause.names)]
        return any(
            _solve(access.args[1], name, terms.ZERO) is None
            for access in accesses
            for name in clause.names
            if access.args[1].uses([name])
        )

    def _marked(self, clause: _Clause) -> Triggers:
        """The user's trigger, if Viper can use it."""
        marks = [m for m in dict.fromkeys(_marks(clause.body)) if m.uses(clause.names)]
        bound = {n for term in clause.body.subterms() for n, _ in term.binders}
        bound |= {term.text for term in clause.body.subterms() if term.kind == "let"}
        marks = [mark for mark in marks if not mark.uses(bound)]
        usable = all(is_pattern(mark, clause.names) for mark in marks)
        covers = all(any(mark.uses([name]) for mark in marks) for name in clause.names)
        return (tuple(marks),) if usable and covers and clause.leaf.kind != "acc" else ()

    def _triggers(self, clause: _Clause) -> Triggers:
        if marked := self._marked(clause):
            return marked
        leaf, names = clause.leaf.plain(), clause.names
        body = clause.body.plain()
        if leaf.kind == "acc":
            found = dict.fromkeys(t for part in leaf.args[0].args for t in candidates(part, names))
            safe = [term for term in found if not feeding(term, body, names)]
            elements = [term for term in safe if any(map(is_access, term.subterms()))]
            whole = [leaf.args[0]] if is_pattern(leaf.args[0], names) else []
            return cover(elements, names) or cover([*safe, *whole], names)
        for source in (leaf, body):
            if triggers := cover(self._candidates(source, names), names):
                return triggers
        return ()

    def _candidates(self, body: Term, names: list[str]) -> list[Term]:
        """`x in xs` brings up an element of `xs`, which should not set off facts about the heap."""
        found = candidates(body, names, self.vocabulary.recursive)
        quiet = [t for t in found if t.kind != "index" or t.args[0] not in self.searched]
        return quiet if cover(quiet, names) else found

    def _reindexed(self, clause: _Clause) -> _Clause:
        """Quantify over `k` where the locations that matter are at `i + c`."""
        for name, type in clause.binders:
            leaf = clause.leaf.plain()
            subject = leaf.args[0] if leaf.kind == "acc" else leaf
            in_heap = [t.args for t in subject.subterms() if t.kind in ("field", "heap call")]
            roots = [arg for args in in_heap for arg in args if arg.uses([name])] or [subject]
            indices = [
                term.args[1]
                for root in roots
                for term in root.subterms()
                if is_access(term) and term.args[1].uses([name])
            ]
            if type != "Int" or not indices or variable(name) in indices:
                continue
            index, k = indices[0], variable(self.names.fresh(name))
            inner = {
                n
                for t in leaf.subterms()
                for n in (t.text, *(n for n, _ in t.binders))
                if t.kind in ("let", "quantifier")
            }
            others = [other for other in (*clause.names, *inner) if other != name]
            solution = _solve(index, name, k)
            if solution is not None and _is_total(index) and not index.uses(others):
                binders = tuple((k.text, t) if n == name else (n, t) for n, t in clause.binders)
                solved = {name: solution}
                clause = replace(clause, binders=binders).mapped(
                    lambda term: _replaced(term, index, k, solved)
                )
        return clause

    def _name_arithmetic(self, term: Term, binders: list[str], bindings: dict[Term, Term]) -> Term:
        """In `nodes[N - 1].xs[i]`, the `N - 1` needs a name before it can be in a trigger."""
        if term.kind in ("let", "quantifier") or not term.uses(binders):
            return term
        if not (is_access(term) or term.kind in ("call", "heap call")):
            return term.mapped(lambda part: self._name_arithmetic(part, binders, bindings))

        def name(part: Term) -> Term:
            if part.uses(binders):
                return self._name_arithmetic(part, binders, bindings)
            if part.kind == "binary" and _is_total(part):
                if part not in bindings:
                    bindings[part] = variable(self.names.fresh("n"))
                return bindings[part]
            return part if part.kind in ("let", "quantifier") else part.mapped(name)

        return term.mapped(name)

    def _summed(self, clause: _Clause) -> _Clause:
        """Each of `n` threads having `p` of one location is `n * p` of it."""
        for name, type in clause.binders:
            about = [c for c in clause.conditions if c.uses([name])]
            if clause.leaf.uses([name]) or len(about) != 1 or about[0].kind != "range":
                continue
            index, lo, hi = about[0].args
            if index != variable(name) or lo.uses([name]) or hi.uses([name]):
                continue
            location, amount = clause.leaf.args
            if amount != terms.WILDCARD:
                amount = terms.scaled(binary(binary(hi, "-", lo), "*", terms.WRITE), amount)
            conditions = [binary(lo, "<", hi) if c is about[0] else c for c in clause.conditions]
            binders = tuple(binder for binder in clause.binders if binder != (name, type))
            clause = _Clause(
                binders, tuple(conditions), replace(clause.leaf, args=(location, amount))
            )
        return clause

    def _learn(self, clause: _Clause) -> None:
        leaf = clause.leaf.plain()
        if leaf.is_binary("==") and leaf.args[0].kind == "call" and len(leaf.args[0].args) == 1:
            element = leaf.args[0].args[0]
            if element.kind == "index" and element.args[1] == leaf.args[1]:
                self.distinct.add(element.args[0])

    def _injectivity(self, clause: _Clause, checked: bool) -> Term:
        """
        Silicon wants the locations of a quantified permission shown to differ even when it gets
        them. That follows if they were checked when given away, or if each is held for over half.
        """
        location, amount = clause.leaf.args
        receiver = location.args[0].plain()
        exclusive = amount.kind == "ratio" and Fraction(amount.text) > Fraction(1, 2)
        if location.kind != "field" or not (checked or exclusive):
            return terms.TRUE
        is_element = is_access(receiver) and not receiver.args[0].uses(clause.names)
        if is_element and (receiver.kind == "call" or receiver.args[0] in self.distinct):
            return terms.TRUE
        twins = {name: variable(self.names.fresh(name)) for name in clause.names}
        if not receiver.variables.issuperset(twins):
            return terms.TRUE
        other = clause.mapped(lambda term: term.substituted(twins))
        same = conjunction(binary(variable(name), "==", twin) for name, twin in twins.items())
        alias = binary(location.args[0], "==", other.leaf.args[0].args[0])
        binders = (*clause.binders, *((twins[name].text, type) for name, type in clause.binders))
        pair = _Clause(binders, (*clause.conditions, *other.conditions), binary(alias, "==>", same))
        return terms.form("[{0}, true]", self._quantifier(pair, clause.leaf.origin))
