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
from collections.abc import Callable, Container, Mapping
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

    def __reduce__(self) -> Any:
        """As a buffer, so that the transport need not copy it either."""
        return Parcel, (pickle.PickleBuffer(self.data), self.buffers)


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


class _Recipe:
    """Is unpacked as whatever this result of `__reduce__` makes."""

    def __init__(self, *recipe: Any) -> None:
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
            self.dump(holder)
            if isinstance(holder, Array):
                self.dump(_Recipe(Unpacker.cells, (holder,), None, iter(holder)))
            else:
                self.dump((vars(holder), self._replicas.titles.get(id(holder))))
        self.dump(None)
        return Parcel(self._file.getvalue(), self._buffers)

    def reducer_override(self, value: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        """`pickle` calls this once for each value that is not of a built-in type."""
        if isinstance(value, _Recipe):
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
            # It is kept, since no other rank could send it back.
            identity = self._replicas.add(value, self._replicas.identity_of(value), keep=True)
            return Unpacker.stand_in, (identity, repr(value))
        allows_weak = _allows_weak_references(value)
        if isinstance(recipe, str) or (not allows_weak and kind.__eq__ is not object.__eq__):
            return recipe  # Like a tuple or a number, it is known by its content.
        identity = self._identity(value, keep=not allows_weak)
        if _is_memory(value):
            return Unpacker.memory, (identity, _Recipe(*recipe))
        # The value is made first and filled second, because its state may refer to it.
        make, arguments, *state = recipe
        has_items = any(items is not None for items in state[1:3])
        filling = _Recipe(Unpacker.to_fill, (value, has_items), *state)
        return Unpacker.opaque, (identity, make, arguments), filling, None, None, Unpacker.filled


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
        self._is_fresh = True
        """Whether an opaque value that is now unpacked is to overwrite this rank's copy."""
        self._blanks: dict[int, Any] = {}
        """For each opaque value that is being unpacked, by `id`, the new one that was made."""

    def unpack(self, written: Container[Identity | None]) -> Any:
        """`written` are the objects of which this rank may know more than the parcel does."""
        value = self.load()
        while (holder := self.load()) is not None:
            self.holders.append(holder)
            is_new = id(holder) in self.made
            self._is_fresh = is_new and self._replicas.identity_of(holder) not in written
            content = self.load()
            if isinstance(holder, Object):
                fields, title = content
                vars(holder).update(fields if is_new else ())
                if title is not None:
                    self._replicas.titles[id(holder)] = title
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

    def cells(self, array: Array[Any]) -> Any:
        """What `pickle` is to append the cells to."""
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

    def opaque(self, identity: Identity, make: Callable[..., Any], arguments: Any) -> Any:
        own = self._own(identity, blank := make(*arguments))
        self._blanks[id(own)] = blank
        return own

    def to_fill(self, own: Any, has_items: bool) -> Any:
        """What `pickle` is to give the state to. To ignore the state, that is the blank."""
        blank = self._blanks.pop(id(own))
        if own is blank or not self._is_fresh:
            return blank
        if has_items:
            own.clear()
        return own

    def filled(self, own: Any, _: Any) -> None:
        """`pickle` wants a function that sets the state, which `to_fill` has seen to."""

    def memory(self, identity: Identity, sent: Any) -> Any:
        if (own := self._own(identity, sent)) is not sent and self._is_fresh:
            # One that refuses to be written cannot have changed.
            with suppress(TypeError, ValueError, IndexError):
                own[:] = sent
        return own
