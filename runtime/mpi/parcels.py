"""
Packs a value and all that it reaches, so that each object keeps its identity on another rank.

This is `pickle`, so a type of plain values needs nothing here. An object or array is written as
its identity, and its content follows later: a long chain of objects then needs no recursion.
"""

from __future__ import annotations

import copyreg
import io
import pickle
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from types import FunctionType
from typing import Any, NamedTuple, NoReturn, cast

from choreo_runtime.errors import Fault
from choreo_runtime.mpi.replicas import Identity, Replicas
from choreo_runtime.values import Array, Object

_PROTOCOL = 5
Holder = Object | Array[Any]


class Parcel(NamedTuple):
    data: Any
    buffers: list[Any]
    """Memory that `data` refers to and does not copy, such as that of a NumPy array."""


class StandIn:
    """Takes the place of a Python value that cannot be pickled. It is itself again back home."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __repr__(self) -> str:
        return self._text

    def _refuse(self, *_: object, **_named: object) -> NoReturn:
        message = f"this uses {self._text[:60]} from another rank, and `pickle` cannot copy it"
        raise Fault("foreign-memory", message)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__") or name == "NAME":
            raise AttributeError(name)
        self._refuse()

    __call__ = __iter__ = __next__ = __getitem__ = __enter__ = __exit__ = _refuse


class _Content:
    """What an object or array holds, as opposed to a reference to it."""

    def __init__(self, holder: Holder) -> None:
        self.holder = holder


class _Copy:
    """Is packed by a recipe of `pickle`, and so unpacked as a new value."""

    def __init__(self, recipe: Any) -> None:
        self.recipe = recipe


class Packer(pickle.Pickler):
    """Packs one value."""

    def __init__(self, replicas: Replicas, copy_buffers: bool) -> None:
        self._file, self._buffers = io.BytesIO(), list[Any]()
        callback = None if copy_buffers else self._buffers.append
        super().__init__(self._file, _PROTOCOL, buffer_callback=callback)
        self._replicas = replicas
        self.holders: list[Holder] = []
        """The objects and arrays whose content is in the parcel."""

    def pack(self, value: Any) -> Parcel:
        self.dump(value)
        # Each turn may add to the list.
        for holder in self.holders:
            self.dump(_Content(holder))
        self.dump(None)
        data = self._file.getvalue()
        return Parcel(pickle.PickleBuffer(data) if len(data) > 4_096 else data, self._buffers)

    def reducer_override(self, value: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        """`pickle` calls this once for each value that is not of a built-in type."""
        if isinstance(value, _Content):
            if isinstance(holder := value.holder, Array):
                return Unpacker.cells, (holder,), None, iter(holder)
            return Unpacker.fields, (holder, vars(holder), self._replicas.titles.get(id(holder)))
        if isinstance(value, _Copy):
            return value.recipe
        if isinstance(value, Object | Array):
            return self._reference(cast(Holder, value))
        if isinstance(value, type | FunctionType) and _is_importable(value):
            return NotImplemented
        return self._opaque(value)

    def _identity(self, value: object, keep: bool = False) -> Identity:
        known = self._replicas.identity_of(value)
        return self._replicas.add(value, keep=keep) if known is None else known

    def _reference(self, holder: Holder) -> Any:
        if (identity := self._identity(holder)) not in self._replicas.pinned:
            self.holders.append(holder)
        return Unpacker.holder, (identity, holder.NAME if isinstance(holder, Object) else None)

    def _opaque(self, value: object) -> Any:
        kind = type(value)
        recipe = _recipe(value)
        if recipe is None:
            identity = self._identity(value, keep=True)
            # The rank that made it must keep it, since nobody could send it back.
            self._replicas.add(value, identity, keep=True)
            return Unpacker.stand_in, (identity, repr(value))
        allows_weak = _allows_weak_references(value)
        if isinstance(recipe, str) or (not allows_weak and kind.__eq__ is not object.__eq__):
            return recipe  # Like a tuple or a number, it is known by its content.
        identity = self._identity(value, keep=not allows_weak)
        if _is_memory(value):
            return Unpacker.memory, (identity, _Copy(recipe))
        make, arguments, *rest = recipe
        has_items = any(items is not None for items in rest[1:3])
        return Unpacker.opaque, (identity, make, arguments, has_items), *rest


def _allows_weak_references(value: object) -> bool:
    return type(value).__weakrefoffset__ != 0


def _is_memory(value: Any) -> bool:
    """Whether its content is a block of memory, like that of a NumPy array."""
    try:
        memoryview(value).release()
    except (TypeError, ValueError, BufferError) as problem:
        return not isinstance(problem, TypeError)
    return True


@lru_cache(1_024)
def _is_importable(definition: object) -> bool:
    try:
        return bool(pickle.dumps(definition))
    except (pickle.PicklingError, AttributeError):
        return False


def _recipe(value: Any) -> Any:
    """How `pickle` would rebuild a value, or `None` if it cannot."""
    kind = type(cast(object, value))
    if isinstance(value, StandIn | type | FunctionType):
        return None
    with suppress(Exception):
        if (reduce := copyreg.dispatch_table.get(kind)) is not None:
            return reduce(value)
        if kind.__module__ == "builtins" or _is_importable(kind):
            return value.__reduce_ex__(_PROTOCOL)
    return None


class Unpacker(pickle.Unpickler):
    """Unpacks one parcel. The parcel calls the methods below, by name."""

    def __init__(
        self, parcel: Parcel, replicas: Replicas, classes: Mapping[str, type[Object]]
    ) -> None:
        super().__init__(io.BytesIO(parcel.data), buffers=parcel.buffers)
        self._replicas = replicas
        self._classes = classes
        self.holders: list[Holder] = []
        """The objects and arrays whose content is in the parcel."""
        self.made: dict[int, Holder] = {}
        """Those that this rank did not have, by `id`. The others are up to date already."""

    def unpack(self) -> Any:
        value = self.load()
        while self.load() is not None:
            pass
        # It holds methods of `self`, and that cycle would keep large values until a collection.
        self.memo.clear()
        return value

    def find_class(self, module_name: str, global_name: str, /) -> Any:
        if module_name == __name__:
            return getattr(self, global_name.removeprefix("Unpacker."))
        return super().find_class(module_name, global_name)

    def holder(self, identity: Identity, class_name: str | None) -> Holder:
        if (holder := self._replicas.find(identity)) is None:
            holder = Array[Any]() if class_name is None else self._classes[class_name].blank()
            self._replicas.add(holder, identity)
            self.made[id(holder)] = holder
        return holder

    def fields(self, holder: Object, content: dict[str, Any], title: str | None) -> Object:
        self.holders.append(holder)
        if id(holder) in self.made:
            vars(holder).update(content)
        if title is not None:
            self._replicas.titles[id(holder)] = title
        return holder

    def cells(self, array: Array[Any]) -> Any:
        """What `pickle` is to append the cells to."""
        self.holders.append(array)
        return array if id(array) in self.made else deque[Any](maxlen=0)

    def stand_in(self, identity: Identity, text: str) -> Any:
        if (value := self._replicas.find(identity)) is None:
            self._replicas.add(value := StandIn(text), identity)
        return value

    def _own(self, identity: Identity, sent: Any) -> Any:
        """This rank's copy of an opaque value, which is `sent` if it had none."""
        if (own := self._replicas.find(identity)) is not None:
            return own
        # Unpickling may give an object that exists already, such as a member of an enumeration.
        if self._replicas.identity_of(sent) is None:
            self._replicas.add(sent, identity, keep=not _allows_weak_references(sent))
        return sent

    def opaque(
        self, identity: Identity, make: Callable[..., Any], arguments: Any, has_items: bool
    ) -> Any:
        """What `pickle` is to give the state to. So an earlier copy is brought up to date."""
        sent = make(*arguments)
        if (own := self._own(identity, sent)) is not sent and has_items:
            own.clear()
        return own

    def memory(self, identity: Identity, sent: Any) -> Any:
        if (own := self._own(identity, sent)) is not sent:
            # One that refuses to be written cannot have changed.
            with suppress(TypeError, ValueError, IndexError):
                own[:] = sent
        return own
