"""Chooses the patterns on which a prover instantiates a quantifier."""

from collections.abc import Collection, Iterator
from itertools import islice, product

from choreo_dialect.emit.viper.terms import Term

Triggers = tuple[tuple[Term, ...], ...]


def _is_head(term: Term) -> bool:
    if term.kind == "old":
        return term.args[0].kind in ("field", "heap call")
    if term.kind == "call":
        return term.text.partition("[")[0] not in ("mod$", "Seq", "Set", "Map", "domain", "range")
    return term.kind in ("index", "field", "heap call") or term.is_binary("in")


def is_pattern(term: Term, binders: Collection[str]) -> bool:
    """Arithmetic cannot be matched, and Viper allows it nowhere in a pattern, not even `-1`."""
    return (
        _is_head(term)
        and term.uses(binders)
        and all(
            _is_head(part) or part.kind in ("variable", "atom", "call", "old")
            for part in term.subterms()
        )
        and not any(part.kind == "atom" and part.text[0] == "-" for part in term.subterms())
    )


def _in_scope(body: Term, old: str | None = None) -> Iterator[Term]:
    """The subterms that make sense outside the body, each in the heap that it is read in."""
    reads_heap = any(part.kind in ("field", "heap call") for part in body.subterms())
    yield Term("old", old, (body,)) if old and reads_heap and body.kind != "old" else body
    hidden = [name for name, _ in body.binders] + ([body.text] if body.kind == "let" else [])
    # Inside an `unfolding`, the heap is another one.
    unfolds = body.kind == "form" and "unfolding" in body.text
    for arg in body.args[:1] if unfolds else body.args:
        for term in _in_scope(arg, body.text if body.kind == "old" else old):
            if not term.uses(hidden):
                yield term


def is_access(term: Term) -> bool:
    """An element of a sequence or an array."""
    return term.kind == "index" or (term.kind == "call" and term.text == "cell$")


def shifted_accesses(body: Term, binders: Collection[str]) -> list[Term]:
    return [
        term
        for term in body.subterms()
        if is_access(term) and term.args[1].kind != "variable" and term.args[1].uses(binders)
    ]


def _matches(pattern: Term, term: Term, binders: Collection[str]) -> bool:
    if pattern.kind == "variable" and pattern.text in binders:
        return True
    same_head = (pattern.kind, pattern.text) == (term.kind, term.text)
    return (
        same_head
        and len(pattern.args) == len(term.args)
        and all(_matches(p, t, binders) for p, t in zip(pattern.args, term.args, strict=True))
    )


def feeding(pattern: Term, body: Term, binders: Collection[str]) -> list[Term]:
    """The terms of an instance that would match the pattern anew, so that it never ends."""
    return [
        term
        for term in _in_scope(body)
        if term.uses(binders) and _matches(pattern, term, binders)
        if any(
            part.kind != "variable" and part.uses(binders)
            for part in _instantiations(pattern, term, binders)
        )
    ]


def _instantiations(pattern: Term, term: Term, binders: Collection[str]) -> Iterator[Term]:
    if pattern.kind == "variable" and pattern.text in binders:
        yield term
    for p, t in zip(pattern.args, term.args, strict=False):
        yield from _instantiations(p, t, binders)


def candidates(body: Term, binders: Collection[str], recursive: Collection[str] = ()) -> list[Term]:
    """The best patterns in a body that holds no checks or marks, looping ones included."""
    found = [term for term in dict.fromkeys(_in_scope(body)) if is_pattern(term, binders)]

    def own(term: Term) -> frozenset[str]:
        return term.variables.intersection(binders)

    def smallest(terms: list[Term]) -> list[Term]:
        return [
            term
            for term in terms
            if not any(o != term and own(o) == own(term) and o in term.subterms() for o in terms)
        ]

    objects = [
        term
        for reader in found
        if any(p.kind in ("field", "heap call") and p.uses(binders) for p in reader.subterms())
        for term in reader.subterms()
        if term in found
    ]
    if not objects:
        return smallest(found)
    # Unfolding a recursive function could make new elements of a sequence without end.
    unfolds = any(term.text in recursive for term in body.subterms())
    defined = (
        [term.args[0] for term in body.subterms() if term.is_binary("==")] if unfolds else found
    )
    elements = [term for term in defined if term.kind == "index" and term in found]
    covered = frozenset[str]().union(*map(own, objects))
    rest = [term for term in found if not own(term) <= covered]
    return smallest(list(dict.fromkeys([*objects, *elements, *rest])))


def cover(patterns: list[Term], binders: Collection[str]) -> Triggers:
    """Groups of patterns, each of which mentions all binders."""
    whole = [(term,) for term in patterns if term.variables.issuperset(binders)]
    if whole:
        return tuple(whole)
    choices = [[term for term in patterns if name in term.variables] for name in binders]
    groups = (tuple(dict.fromkeys(group)) for group in product(*choices))
    return tuple(dict.fromkeys(islice(groups, 4)))
