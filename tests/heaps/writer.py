"""Proposes random statements, tries each on the model, and keeps those that fit."""

import heapq
import pickle
import random
from collections.abc import Callable
from typing import NamedTuple

from heaps.model import Heap, Holder, Unfit, array, box, peer

PRELUDE = """
adt Token { }
class Box {
  int v; final int id; Box next; int[] cells; Peer owner;
  constructor(int k) { id = k; v = k; }
}
class Peer {
  int x, n; final int id; final int[] table;
  Box p, q; int[] xs; Peer peer; seq<Box> boxes; Token t, u;
  constructor(int k, int[] start) { id = k; x = k; table = new int[3]; p = new Box(k); xs = start; }
  Token token();
  void flip(int[] cells);
  void heapify(int[] cells);
}
"""
IMPL = """
import heapq

class Token:
    def __repr__(self): return "token"

class Peer:
    def token(self): return Token()
    def flip(self, cells): cells.reverse()
    def heapify(self, cells): heapq.heapify(cells)
"""
FIELDS = {
    "peer": {
        "x": "int", "id": "int", "table": "array", "p": "box", "q": "box", "xs": "array",
        "peer": "peer", "boxes": "seq", "t": "token", "u": "token",
    },
    "box": {"v": "int", "id": "int", "next": "box", "cells": "array", "owner": "peer"},
    "array": {0: "int", 1: "int", 2: "int"},
}  # fmt: skip
KINDS = ["int"] * 5 + ["box"] * 4 + ["array"] * 3 + ["peer", "seq", "token"]
STATEMENTS = 12
DRAFTS = 8


class Case(NamedTuple):
    text: str
    arguments: dict
    crossings: int


class Actor(NamedTuple):
    """A target, how it names its own member, and the members that it stands for."""

    target: str
    own: str
    members: list


class Code(NamedTuple):
    text: str
    run: Callable
    """Takes the heap and, unless it is a statement, the endpoint. A place gives holder and slot."""


def _read(place):
    return Code(place.text, lambda heap, who: heap.read(who, *place.run(heap, who)))


def _slot(holder, slot):
    text = f"{holder.text}.{slot}" if isinstance(slot, str) else f"{holder.text}[{slot}]"
    return Code(text, lambda heap, who: (holder.run(heap, who), slot))


def _index(who):
    return int(who[2:-1])


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.size = self.random.randint(2, 3)
        self.family = [f"F[{index}]" for index in range(self.size)]
        shared, root = array([5, 3, 4]), box(9)
        self.shares = self.random.random() < 0.5
        """Whether the constructors get the parameter `shared`."""
        members = {
            name: peer(k, shared if self.shares and k else None)
            for k, name in enumerate(["a", "b", *self.family])
        }
        self.heap = Heap(members, {"shared": shared, "root": root})

    def one(self):
        name = self.random.choice(list(self.heap.members))
        return Actor(name, name, [name])

    def all(self):
        return Actor("F[i := 0 .. N]", "F[i]", self.family)

    # Expressions

    def holders(self, actor):
        """Ways to name what the actor's first member reaches now, each with its value."""
        own = Code(actor.own, lambda heap, who: heap.members[who])
        found = [(own, self.heap.members[actor.members[0]])]
        for name, value in self.heap.parameters.items():
            if self.random.random() < 0.3:
                found.append((Code(name, lambda heap, _, name=name: heap.parameters[name]), value))
        for code, holder in found:
            for slot, value in holder.slots.items() if code.text.count(".") < 3 else ():
                if isinstance(value, Holder):
                    found.append((_read(_slot(code, slot)), value))
                elif isinstance(value, tuple) and value and value[0] is not None:
                    found.append((self.head(_read(_slot(code, slot))), value[0]))
        return found

    def head(self, sequence):
        def run(heap, who):
            if not (items := sequence.run(heap, who)):
                raise Unfit
            return items[0]

        return Code(f"{sequence.text}[0]", run)

    def place(self, actor, kind, to_write=False):
        """It prefers what another endpoint has touched, since that is what MPI can get wrong."""
        places, weights = [], []
        for code, holder in self.holders(actor):
            touched = {who for readers in holder.reads.values() for who in readers}
            for slot, own in FIELDS[holder.kind].items():
                if own == kind and not (to_write and slot in holder.fixed):
                    places.append(_slot(code, slot))
                    is_null = holder.slots[slot] is None and not to_write
                    weights.append(0.1 if is_null else 6 if touched - {actor.members[0]} else 1)
        return self.random.choices(places, weights)[0]

    def value(self, actor, kind):
        chance, k = self.random.random(), self.random.randint(10, 99)
        is_single = len(actor.members) == 1
        if kind == "int":
            return self.integer(actor, k)
        if kind == "peer" and chance < 0.6:
            return Code(actor.own, lambda heap, who: heap.members[who])
        if kind == "box" and chance < 0.2 and is_single:
            return Code(f"new Box({k})", lambda *_: box(k))
        if kind == "array" and chance < 0.2 and is_single:
            return Code("new int[3]", lambda *_: array([0] * 3))
        if kind == "token" and chance < 0.5:
            return Code(f"{actor.own}.token()", lambda *_: object())
        if kind == "seq" and chance < 0.7:
            item = self.value(actor, "box")
            return Code(f"seq<Box> {{{item.text}}}", lambda heap, who: (item.run(heap, who),))
        return _read(self.place(actor, kind))

    def integer(self, actor, k):
        form = self.random.randrange(10)
        if form == 0:
            kind = self.random.choice(["box", "array", "token", "peer"])
            left, right = _read(self.place(actor, kind)), _read(self.place(actor, kind))
            text = f"({left.text} == {right.text} ? 1 : 0)"
            return Code(text, lambda *at: int(left.run(*at) is right.run(*at)))
        if form == 1:
            cells = _read(self.place(actor, "array"))

            def length(heap, who):
                if cells.run(heap, who) is None:
                    raise Unfit
                return 3

            return Code(f"{cells.text}.length", length)
        if form == 2 and self.random.random() < 0.4:
            other = self.one().own
            return Code(f"{other}.id", lambda heap, _: heap.members[other].slots["id"])
        source = _read(self.place(actor, "int"))
        return Code(f"({source.text} * 3 + {k}) % 101", lambda *at: (source.run(*at) * 3 + k) % 101)

    # Statements

    def assignment(self):
        actor = self.all() if self.random.random() < 0.2 else self.one()
        kind = self.random.choice(["int"] * 8 + KINDS)
        place, value = self.place(actor, kind, to_write=True), self.value(actor, kind)
        if kind == "int" and actor.members is self.family and self.random.random() < 0.5:
            cells = _read(self.place(actor, "array"))
            place = Code(f"{cells.text}[i]", lambda heap, who: (cells.run(heap, who), _index(who)))

        def run(heap):
            for who in actor.members:
                heap.write(who, *place.run(heap, who), value.run(heap, who))

        return Code(f"endpoint {actor.target}: {place.text} := {value.text};", run)

    def call(self):
        actor = self.one()
        method, change = self.random.choice([("flip", list.reverse), ("heapify", heapq.heapify)])
        cells = _read(self.place(actor, "array"))

        def run(heap):
            holder = cells.run(heap, actor.own)
            change(values := [heap.read(actor.own, holder, index) for index in range(3)])
            for index, value in enumerate(values):
                heap.write(actor.own, holder, index, value)

        return Code(f"endpoint {actor.target}: {actor.own}.{method}({cells.text});", run)

    def ends(self):
        """A sender, a receiver, and the pairs of members."""
        form, one, family = self.random.randrange(8), self.one(), self.family
        if form == 0:
            shifted = family[1:] + family[:1]
            receiver = Actor(*["F[(i + 1) % N]"] * 2, shifted)
            return self.all(), receiver, list(zip(family, shifted, strict=True))
        if form == 1:
            return one, self.all(), [(one.own, member) for member in family]
        if (other := self.one()) == one:
            raise Unfit
        return one, other, [(one.own, other.own)]

    def communicate(self):
        sender, receiver, pairs = self.ends()
        kind = self.random.choice(KINDS)
        message, place = self.value(sender, kind), self.place(receiver, kind, to_write=True)
        if len(pairs) > 1 and ("new " in message.text or "token()" in message.text):
            raise Unfit

        def run(heap):
            values = [message.run(heap, who) for who, _ in pairs]
            clocks = [heap.send(who) for who, _ in pairs]
            for (_, who), value, clock in zip(pairs, values, clocks, strict=True):
                heap.receive(who, clock)
                heap.write(who, *place.run(heap, who), value)

        text = f"communicate {sender.target}: {message.text} -> {receiver.target}: {place.text};"
        return Code(text, run)

    def gather(self):
        hub, family = self.one(), self.family
        message, cells = self.value(self.all(), "int"), _read(self.place(hub, "array"))

        def run(heap):
            values = [message.run(heap, who) for who in family]
            for clock in [heap.send(who) for who in family]:
                heap.receive(hub.own, clock)
            holder = cells.run(heap, hub.own)
            for index, value in enumerate(values):
                heap.write(hub.own, holder, index, value)

        ends = f"F[i := 0 .. N]: {message.text} -> {hub.target}: {cells.text}[i]"
        return Code(f"communicate {ends};", run)

    def statements(self, count):
        """It runs them on the model too."""
        kinds = [self.communicate] * 9 + [self.assignment] * 7 + [self.call, self.gather]
        found = []
        while len(found) < count:
            try:
                found += self.attempt(self.random.choice(kinds)())
            except Unfit:
                continue
        return found

    def attempt(self, *codes):
        before = pickle.dumps(self.heap)
        try:
            for code in codes:
                code.run(self.heap)
        except Unfit:
            self.heap = pickle.loads(before)
            raise
        return codes

    def loop(self, count):
        """A loop of as many rounds as fit, up to three."""
        body, rounds = self.statements(count), 1
        try:
            while rounds < 3:
                self.attempt(*body)
                rounds += 1
        except Unfit:
            pass
        guard = (
            f"a.n < {rounds} && b.n < {rounds} && (\\endpoint F[i := 0 .. N]; F[i].n < {rounds})"
        )
        steps = "a.n := a.n + 1; b.n := b.n + 1; endpoint F[i := 0 .. N]: F[i].n := F[i].n + 1;"
        return [f"while ({guard}) {{", *(code.text for code in body), steps, "}"]

    def case(self):
        looped = self.random.choice([0, 0, 4])
        lines = [code.text for code in self.statements(STATEMENTS - looped)]
        lines += self.loop(looped) if looped else []
        start = "shared" if self.shares else "null"
        header = [
            "choreography Heaps(int N, int[] shared, Box root) {",
            f"endpoint a = Peer(0, null); endpoint b = Peer(1, {start});",
            f"endpoints F[i := 0 .. N] = Peer(i + 2, {start});",
        ]
        text = "\n".join([PRELUDE, *header, "run {", *lines, "} }"])
        arguments = {"N": self.size, "shared": [5, 3, 4], "root": {"v": 9, "id": 9}}
        return Case(text, arguments, self.heap.crossings)


def generate(seed):
    """Of several drafts, the one in which endpoints use most of what others wrote."""
    drafts = [Writer(seed * DRAFTS + number).case() for number in range(DRAFTS)]
    return max(drafts, key=lambda case: case.crossings)
