"""
A heap that finds data races, with a vector clock for each endpoint.

A proof allows a use of a location only if messages order it after each conflicting use. So the
programs that this model accepts include all of their shape that could be verified.
"""


class Unfit(Exception):
    """The statement would race, or fault."""


class Holder:
    """An object or an array. `fixed` are its final fields, which anyone may read."""

    def __init__(self, kind, slots, fixed=()):
        self.kind, self.slots, self.fixed = kind, slots, fixed
        self.writes = {}
        """For each slot, the endpoint and time of its last write."""
        self.reads = {}
        """For each slot, the last time that each endpoint read it."""


def array(values):
    return Holder("array", dict(enumerate(values)))


def box(k):
    return Holder("box", {"v": k, "id": k, "next": None, "cells": None, "owner": None}, ["id"])


def peer(k, xs):
    slots = {"x": k, "id": k, "n": 0, "p": box(k), "q": None, "xs": xs, "peer": None}
    slots |= {"table": array([0] * 3), "boxes": (), "t": None, "u": None}
    return Holder("peer", slots, ["id", "table"])


class Heap:
    def __init__(self, members, parameters):
        self.members, self.parameters = members, parameters
        self.clocks = {name: {name: 1} for name in members}
        self.crossings = 0
        """How often an endpoint has read what another one wrote."""

    def _require_before(self, who, uses):
        if any(self.clocks[who].get(other, 0) < time for other, time in uses):
            raise Unfit

    def read(self, who, holder, slot):
        if holder is None or slot not in holder.slots:
            raise Unfit
        if slot in holder.writes:
            self._require_before(who, [holder.writes[slot]])
            self.crossings += holder.writes[slot][0] != who
        holder.reads.setdefault(slot, {})[who] = self.clocks[who][who]
        return holder.slots[slot]

    def write(self, who, holder, slot, value):
        self.read(who, holder, slot)
        self._require_before(who, holder.reads[slot].items())
        holder.slots[slot], holder.writes[slot] = value, (who, self.clocks[who][who])

    def send(self, who):
        """What the receiver is to be given."""
        known = dict(self.clocks[who])
        self.clocks[who][who] += 1
        return known

    def receive(self, who, known):
        clock = self.clocks[who]
        clock.update({other: max(time, clock.get(other, 0)) for other, time in known.items()})
