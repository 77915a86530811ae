"""
What the grammar knows at one place in a program: the names there, and the values that they have.

The values only steer the grammar towards true claims and near misses. The run is the judge.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from adversary.draft import Draft


class Term(NamedTuple):
    text: str
    values: list
    """One for each instance of the scope. An object's value is its name."""


@dataclass(frozen=True)
class Scope:
    draft: Draft
    heap: dict
    """The value of each `(object, field)`. Statements and calls change it in place."""
    names: dict = field(default_factory=dict)
    """Terms by kind: `int`, `seq`, `object`, and `row` for a sequence of objects."""
    live: tuple = (True,)
    """A binder makes an instance for each of its values. A guard keeps a run out of some."""
    pasts: dict = field(default_factory=dict)
    """The heaps that `\\old` can name, by what follows that word: nothing or `[label]`."""
    has_effects: bool = False
    has_permissions: bool = False
    """Whether a claim may hold a permission."""
    is_total: bool = False
    """Whether terms must be defined for all values, as in the body of a function."""

    def but(self, **changes):
        return replace(self, **changes)

    def pure(self):
        return self.but(has_effects=False)

    def of(self, kind):
        return self.names.get(kind, [])

    def constant(self, value, text=None):
        return Term(text or literal(value), [value] * len(self.live))

    def binding(self, kind, name, values):
        return self.but(names=self.names | {kind: [*self.of(kind), Term(name, values)]})

    def where(self, truths):
        return self.but(live=tuple(a and bool(b) for a, b in zip(self.live, truths, strict=True)))

    def unless(self, truths):
        return self.where([not truth for truth in truths])

    def ranging(self, name, values):
        """The scope under a binder. Each instance becomes one for each value, side by side."""

        def spread(items):
            return [item for item in items for _ in values]

        names = {
            kind: [Term(term.text, spread(term.values)) for term in terms]
            for kind, terms in self.names.items()
        }
        inner = self.but(names=names, live=tuple(spread(self.live)), has_effects=False)
        return inner.binding("int", name, list(values) * len(self.live))

    def reached(self, values):
        """The values in those instances that a run gets to."""
        return [value for value, live in zip(values, self.live, strict=True) if live]


def literal(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(literal, value))}]"
    return f"({value})" if isinstance(value, int) and value < 0 else str(value)


def combined(template, function, *terms):
    values = [function(*row) for row in zip(*(term.values for term in terms), strict=True)]
    return Term(template.format(*(term.text for term in terms)), values)


def shifted(term, offset):
    if offset == 0:
        return term
    return combined(f"({{}} {'+-'[offset < 0]} {abs(offset)})", lambda v: v + offset, term)
