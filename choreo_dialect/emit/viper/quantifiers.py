"""Gives each quantifier its triggers. What it says is left as it is."""

from __future__ import annotations

from dataclasses import dataclass

from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.terms import Term, variable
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

Binders = tuple[tuple[str, str], ...]
_NEIGHBOUR_WEIGHT = 20
"""
A fact about `xs[i]` and `xs[i - 1]` leads from one element to the next for ever. Z3 stops a
chain of instances at a total weight of 100, so this allows four such steps.
"""


@dataclass(frozen=True)
class _Body:
    """What a quantifier says, without the checks that it makes on the way."""

    names: list[str]
    whole: Term
    leaf: Term
    """What is left after its conditions."""
    marks: list[Term]
    """The terms that the user has marked as triggers."""

    @staticmethod
    def of(binders: Binders, body: Term) -> _Body:
        marks = [part.args[0].plain() for part in body.subterms() if part.kind == "trigger"]
        whole = body.plain()
        return _Body([name for name, _ in binders], whole, _leaf(whole), marks)


def _leaf(body: Term) -> Term:
    while body.is_binary("==>"):
        body = body.args[1]
    return body


def _is_shift(index: Term, name: str) -> bool:
    """Whether `index` is `±name + c`."""
    varying = [side for side in index.args if side.uses([name])]
    if index.is_binary("+", "-") and len(varying) == 1:
        return _is_shift(varying[0], name)
    return index == variable(name)


def _has_opaque_index(body: _Body) -> bool:
    """Whether the locations that it is about lie at an index from which no binder follows."""
    objects = [a for t in body.leaf.subterms() if t.kind in ("field", "heap call") for a in t.args]
    return any(
        not _is_shift(access.args[1], name)
        for root in objects or [body.leaf]
        for access in shifted_accesses(root, body.names)
        for name in body.names
        if access.args[1].uses([name])
    )


def _leads_on(body: _Body) -> bool:
    """Whether an instance can bring up another element: a neighbour, or a witness."""
    has_witness = any(t.kind == "quantifier" or t.is_binary("in") for t in body.whole.subterms())
    return has_witness or bool(shifted_accesses(body.whole, body.names))


def _marked(body: _Body) -> Triggers:
    """The user's trigger, if Viper can use it."""
    bound = {name for term in body.whole.subterms() for name, _ in term.binders}
    bound |= {term.text for term in body.whole.subterms() if term.kind == "let"}
    marks = [m for m in dict.fromkeys(body.marks) if m.uses(body.names) and not m.uses(bound)]
    usable = all(is_pattern(mark, body.names) for mark in marks)
    covers = all(any(mark.uses([name]) for mark in marks) for name in body.names)
    return (tuple(marks),) if usable and covers and body.leaf.kind != "acc" else ()


class Quantifiers:
    """Builds the quantifiers of one declaration."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.searched: set[Term] = set()
        """The sequences that `in` is used on, or that a quantifier indexes by what it reads."""

    def exists(self, binders: Binders, formula: Term) -> Term:
        body = _Body.of(binders, formula)
        return Term("quantifier", "exists", (formula,), binders, _marked(body) or self._found(body))

    def forall(self, binders: Binders, formula: Term) -> Term:
        body, origin = _Body.of(binders, formula), _leaf(formula).origin
        are_numbers = all(type == "Int" for _, type in binders)
        if are_numbers and body.leaf.kind == "let" and body.leaf.args[1] == terms.TRUE:
            # It only checks that something is defined, so no instance of it is of any use.
            unused = tuple(self.vocabulary.helper("unused$", variable(n)) for n in body.names)
            return Term("quantifier", "forall", (formula,), binders, (unused,), origin)
        triggers = _marked(body) or self._found(body)
        if are_numbers and (not triggers or (not _marked(body) and _has_opaque_index(body))):
            # With no term to match, quantifiers over the same indices at least find each other.
            touches = tuple(self.vocabulary.helper("touch$", variable(n)) for n in body.names)
            formula, triggers = terms.implication(touches, formula), (*triggers, touches)
        term = Term("quantifier", "forall", (formula,), binders, triggers, origin)
        if body.leaf.kind != "acc" and _leads_on(body):
            # Each step round a ring also splits into cases.
            wraps = any(part.text == "mod$" for part in body.leaf.subterms())
            return terms.form(f'(@weight("{_NEIGHBOUR_WEIGHT * (1 + wraps)}") {{0}})', term)
        return term

    def _found(self, body: _Body) -> Triggers:
        leaf, names = body.leaf, body.names
        if leaf.kind == "acc":
            found = dict.fromkeys(t for part in leaf.args[0].args for t in candidates(part, names))
            safe = [term for term in found if not feeding(term, body.whole, names)]
            elements = [term for term in safe if any(map(is_access, term.subterms()))]
            whole = [leaf.args[0]] if is_pattern(leaf.args[0], names) else []
            return cover(elements, names) or cover([*safe, *whole], names)
        for source in (leaf, body.whole):
            if triggers := cover(self._candidates(source, names), names):
                return triggers
        return ()

    def _candidates(self, body: Term, names: list[str]) -> list[Term]:
        """`x in xs` brings up an element of `xs`, which should not set off facts about the heap."""
        found = candidates(body, names, self.vocabulary.recursive)
        quiet = [t for t in found if t.kind != "index" or t.args[0] not in self.searched]
        return quiet if cover(quiet, names) else found
