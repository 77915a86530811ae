"""A program while it is written: its random choices, its declarations and its one flaw."""

import random
from collections import Counter


class Draft(random.Random):
    """
    The grammar writes a true program, and offers each place where it could go wrong. A second
    draft with the same seed goes wrong at just one of them, `flaw`, and so is a near miss.

    Every global name ends in `@`, which becomes the program's number.
    """

    def __init__(self, seed, flaw=None):
        super().__init__(seed)
        self.flaw = flaw
        self.offers = []
        self.has_cheated = False
        self.generates_permissions = False
        self.proves_endpoints = False
        self.has_rows = False
        """Whether permissions may be quantified, which costs the prover most."""
        self.declarations = []
        self.members = {}
        """What the class `C@` holds beside its fields `x` and `y`, by name."""
        self._room = 8
        self._tastes = {}
        self._names = Counter()

    def slips(self, kind):
        """Whether to go wrong here, in a way that a run notices."""
        self.offers.append((kind, len(self.offers)))
        return self.offers[-1] == self.flaw

    def cheats(self, kind):
        """Whether to break a rule that a run does not check, such as one on permissions."""
        cheats = self.slips(kind)
        self.has_cheated |= cheats
        return cheats

    def has_room(self):
        """Whether one more term may have parts. This keeps programs small."""
        self._room -= 1
        return self._room >= 0

    def chance(self, probability):
        return self.random() < probability

    def pick(self, weights):
        """
        One of the productions. Each program favours a few and shuns others, so rare combinations
        turn up far more often than with fixed weights.
        """
        for production in weights:
            if production not in self._tastes:
                self._tastes[production] = self.choice([0.1, 1, 1, 5])
        return self.choices(list(weights), [w * self._tastes[p] for p, w in weights.items()])[0]

    def recent(self, items):
        """Any item, but most often the last, so that a binder gets used."""
        return items[-1] if self.chance(0.5) else self.choice(items)

    def name(self, stem):
        self._names[stem] += 1
        return f"{stem}{self._names[stem]}"

    def declare(self, *parts):
        self.declarations.append(" ".join(filter(None, parts)))

    def owning(self, keyword, holder, fields="xy", amount="1"):
        """A clause with permission to some fields, unless permissions are generated."""
        if self.generates_permissions:
            return ""
        return f"{keyword} {' ** '.join(f'Perm({holder}.{f}, {amount})' for f in fields)};"

    def lines(self):
        members = (f"  {member}" for member in self.members.values())
        return ["class C@ { int x; int y;", *members, "}", *self.declarations]
