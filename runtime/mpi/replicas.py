"""One rank's copies of the objects that several ranks may hold."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from itertools import count
from typing import Any

Identity = int
"""Names an object on all ranks."""


class _Entry(weakref.ref[Any]):
    __slots__ = ("address", "identity")
    address: int
    identity: Identity


class Replicas:
    """A copy is forgotten once nothing on this rank refers to it, unless it is pinned."""

    def __init__(self, rank: int, ranks: int, titles: dict[int, str]) -> None:
        self.titles = titles
        """The name of each object that is an endpoint, by `id`."""
        self.pinned: dict[Identity, Any] = {}
        """The objects that every rank keeps to the end, so that no message need carry them."""
        self._unused = count(rank, ranks)
        self._copies: dict[Identity, Callable[[], Any]] = {}
        self._identities: dict[int, Identity] = {}

    def find(self, identity: Identity) -> Any:
        entry = self._copies.get(identity)
        return None if entry is None else entry()

    def identity_of(self, value: object) -> Identity | None:
        return self._identities.get(id(value))

    def add(self, value: object, identity: Identity | None = None, keep: bool = False) -> Identity:
        """With `keep` it is never forgotten, so it need not allow weak references."""
        identity = next(self._unused) if identity is None else identity
        self._identities[id(value)] = identity
        if keep:
            self._copies[identity] = lambda: value
        else:
            self._copies[identity] = entry = _Entry(value, self._forget)
            entry.address, entry.identity = id(value), identity
        return identity

    def _forget(self, entry: _Entry) -> None:
        self._copies.pop(entry.identity, None)
        self._identities.pop(entry.address, None)
        self.titles.pop(entry.address, None)
