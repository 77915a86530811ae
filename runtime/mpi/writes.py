"""Records what one rank writes to the objects that others may hold."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import compress, count
from operator import is_not
from types import SimpleNamespace
from typing import Any, cast

from choreo_runtime.mpi.replicas import Identity, Replicas
from choreo_runtime.values import Array, Object, holds_opaque, reachable

Change = tuple[Any, Any]
"""An attribute, an index or a slice, and what it now holds."""
_LIST_METHODS = (
    "append", "clear", "extend", "insert", "pop", "remove", "reverse", "sort",
    "__delitem__", "__iadd__", "__imul__",
)  # fmt: skip


class Writes:
    """A watched object gets a subclass that reports each write, so all others cost nothing."""

    def __init__(self, replicas: Replicas, on_write: Callable[[], None]) -> None:
        self._replicas = replicas
        self._on_write = on_write
        self._slots: dict[int, tuple[Any, set[Any]]] = {}
        """Each object that was written, by `id`, with the attributes or indices."""
        self._before: dict[int, list[Any]] = {}
        """The earlier content of each array that Python code may have changed in any way."""
        self._digests: dict[int, tuple[Any, list[tuple[Any, Any, bytes]]]] = {}
        """Each object that Python code has seen, with the slot, value and digest of each opaque."""
        self._watched: dict[type, type] = {}

    def watch(self, holder: Object | Array[Any]) -> None:
        kind = type(holder)
        if kind not in self._watched:
            methods = self._array_methods() if isinstance(holder, Array) else self._object_methods()
            watched = type(kind.__name__, (kind,), methods)
            self._watched[kind] = self._watched[watched] = watched
        object.__setattr__(holder, "__class__", self._watched[kind])

    def _object_methods(self) -> dict[str, Any]:
        def set_attribute(holder: Object, name: str, value: Any) -> None:
            object.__setattr__(holder, name, value)
            self._slots_of(holder).add(name)

        return {"__setattr__": set_attribute}

    def _array_methods(self) -> dict[str, Any]:
        def set_item(array: Array[Any], index: Any, value: Any) -> None:
            if type(index) is int:
                Array.__setitem__(array, index, value)  # pyright: ignore[reportUnknownMemberType]
                self._slots_of(array).add(index)
            else:
                self._remember(array)
                list[Any].__setitem__(array, index, value)

        def remembering(method: Callable[..., Any]) -> Callable[..., Any]:
            def call(array: Array[Any], *arguments: Any, **named: Any) -> Any:
                self._remember(array)
                return method(array, *arguments, **named)

            return call

        methods = {name: remembering(getattr(list, name)) for name in _LIST_METHODS}
        return {**methods, "__setitem__": set_item}

    def _slots_of(self, holder: object) -> set[Any]:
        if (entry := self._slots.get(id(holder))) is None:
            if self._replicas.identity_of(holder) is None:
                return set()  # Python code made it with `copy`, so only this rank has it.
            entry = self._slots[id(holder)] = holder, set[Any]()
            self._on_write()
        return entry[1]

    def _remember(self, array: Array[Any]) -> None:
        if id(array) not in self._before and self._replicas.identity_of(array) is not None:
            self._before[id(array)] = list(array)
            self._slots_of(array)

    def expose(self, values: Iterable[object]) -> None:
        """
        Python code is about to get these. It can write an array behind the back of its subclass,
        as `heapq` does, and it can change an opaque value in place.
        """
        for holder in reachable(values):
            if id(holder) in self._digests or self._replicas.identity_of(holder) is None:
                continue
            if isinstance(holder, Array):
                self._remember(holder)
                content = enumerate(holder) if holds_opaque(tuple(holder)) else ()
            else:
                content = vars(holder).items()
            opaque = [(slot, v, _digest(v)) for slot, v in content if holds_opaque(v)]
            self._digests[id(holder)] = holder, opaque
            self._slots_of(holder)

    def take(self) -> list[tuple[Identity, list[Change]]]:
        """All that has changed since the last call."""
        if not self._slots:
            return []
        for holder, opaque in self._digests.values():
            self._slots_of(holder).update(slot for slot, v, old in opaque if _digest(v) != old)
        self._digests.clear()
        found = [
            (cast(Identity, self._replicas.identity_of(holder)), changes)
            for holder, slots in self._slots.values()
            if (changes := list(self._changes(holder, slots)))
        ]
        self._slots.clear()
        self._before.clear()
        return found

    def _changes(self, holder: Any, slots: set[Any]) -> Iterator[Change]:
        if isinstance(holder, Object):
            yield from ((name, vars(holder)[name]) for name in slots if name in vars(holder))
            return
        before = self._before.get(id(holder))
        # Python code may have changed the length, if only for a while.
        if before is not None and (
            len(before) != len(holder) or max(slots, default=-1) >= len(holder)
        ):
            yield slice(None), list(holder)
            return
        # Only the cells that changed, because another rank may own the others.
        changed = compress(count(), map(is_not, before or (), holder))
        indices = sorted(slots.union(changed))
        if indices and len(indices) == indices[-1] - indices[0] + 1:
            yield (run := slice(indices[0], indices[-1] + 1)), holder[run]
        else:
            yield from ((index, holder[index]) for index in indices)


class _Digester(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        # What an object or array holds is watched by itself.
        return (
            (int, (id(cast(object, value)),))
            if isinstance(value, Object | Array)
            else NotImplemented
        )


def _digest(value: object) -> bytes:
    """Changes if the value does. For one that cannot be pickled, it covers the part that can."""
    digest = hashlib.blake2b()
    with suppress(Exception):
        _Digester(cast(Any, SimpleNamespace(write=digest.update)), 5).dump(value)
    return digest.digest()


def apply(holder: Any, changes: list[Change]) -> None:
    """Repeat another rank's writes, without recording them as ours."""
    if isinstance(holder, Object):
        vars(holder).update(changes)
    else:
        for index, value in changes:
            list[Any].__setitem__(holder, index, value)
