"""
Keeps each endpoint to its own memory, whichever rank it shares with whom.

PVL sends an object by reference, and MPI can only copy it. So that no copy goes stale in
silence, a sent object is either shared, and nobody may write it again, or moved, and its
sender may not touch it until it comes back.
"""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count
from typing import Any, NoReturn, cast
from weakref import WeakValueDictionary

from choreo_runtime.channels import Address, title
from choreo_runtime.errors import Fault
from choreo_runtime.values import Array, Object
from choreo_runtime.world import Sort, World

_ID = "$identity"
_ENGINES = "use --engine local, where memory is shared"
Identity = tuple[int, int]


def _foreign(message: str, way_out: str) -> Fault:
    return Fault("foreign-memory", message, None, [(None, f"{way_out}, or {_ENGINES}")])


class Remote:
    """Another endpoint. It can be compared and passed on, but not looked into."""

    def __init__(self, address: Address, class_name: str) -> None:
        vars(self).update({"$address": address, "NAME": class_name})

    def _refuse(self, *_: object) -> NoReturn:
        message = f"this touches the memory of another endpoint, `{title(vars(self)['$address'])}`"
        raise _foreign(message + ", which MPI cannot reach", "send the value with `communicate`")

    __getattr__ = __setattr__ = _refuse


class FamilyView(Sequence[Any]):
    """A family as one endpoint sees it. It acts as a tuple, without being one for each member."""

    def __init__(self, size: int, member: Callable[[int], Any]) -> None:
        self._indices = range(size)
        self._member = member

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(map(self._member, self._indices[index]))
        return self._member(index)

    def __iter__(self) -> Iterator[Any]:
        return map(self._member, self._indices)

    def __eq__(self, other: object) -> bool:
        return self is other or tuple(self) == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __add__(self, other: Sequence[Any]) -> tuple[Any, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[Any]) -> tuple[Any, ...]:
        return (*other, *self)


class _Shared:
    def _refuse(self, *_: object) -> NoReturn:
        message = "this writes an object that is also in another endpoint's memory"
        raise _foreign(message, "send a copy, or give full permission in the channel invariant")

    __setattr__ = __setitem__ = _refuse


class Moved:
    def _refuse(self, *_: object) -> NoReturn:
        message = "this touches an object that was sent away, and is now another endpoint's memory"
        raise _foreign(message, "send a copy")

    def __getattribute__(self, name: str) -> Any:
        if name in ("__class__", "__dict__", "NAME", "FIELDS"):
            return object.__getattribute__(self, name)
        return Moved._refuse(self)

    __setattr__ = __setitem__ = __getitem__ = _refuse


@cache
def _variant(mode: type, plain: type) -> type:
    return type(plain.__name__, (plain,), {**_guards(mode), "$mode": mode})


def _guards(mode: type) -> dict[str, Any]:
    wanted = ("__setattr__", "__setitem__", "__getitem__", "__getattribute__")
    return {name: guard for name, guard in vars(mode).items() if name in wanted}


def mode_of(value: object) -> type | None:
    return vars(type(value)).get("$mode")


def _set_mode(value: object, mode: type | None) -> None:
    plain = type(value).__base__ if mode_of(value) else type(value)
    object.__setattr__(value, "__class__", plain if mode is None else _variant(mode, plain))


def identity_of(value: object) -> Identity | None:
    return vars(value).get(_ID)


class Memory:
    def __init__(self, world: World, rank: int) -> None:
        self.world = world
        self._identities = ((rank, serial) for serial in count())
        self._remotes: dict[Address, Remote] = {}
        self.addresses: dict[int, Address] = {}
        self.known = defaultdict[Address, WeakValueDictionary[Identity, Any]](WeakValueDictionary)
        """For each endpoint, its copies of the objects that have travelled."""
        self._parameters: dict[Identity, Any] = {}

    def member(self, viewer: Address | None, sort: Sort, index: int) -> Any:
        address = sort, index
        if address == viewer:
            self.addresses[id(sort.objects[index])] = address
            return sort.objects[index]
        if address not in self._remotes:
            self._remotes[address] = remote = Remote(address, sort.class_name)
            self.addresses[id(remote)] = address
        return self._remotes[address]

    def share_parameters(self, values: Sequence[Any]) -> None:
        """Every rank has its own copy of the arguments, and numbers them alike."""
        pending = list(values)
        while pending:
            value = pending.pop()
            if isinstance(value, Object | Array):
                identity = vars(cast(object, value))[_ID] = -1, len(self._parameters)
                self._parameters[identity] = value
                _set_mode(cast(object, value), _Shared)
            if isinstance(value, Object):
                pending += [getattr(value, held) for held, _ in value.FIELDS.values()]
            elif isinstance(value, tuple | frozenset | Array):
                pending += cast(Sequence[Any], value)

    def pack(self, sender: Address, message: Any, moves: bool) -> bytes:
        """The message and all that it reaches."""
        met: dict[Identity, Any] = {}
        pending: list[tuple[Identity, Any]] = []

        def encode(value: Any) -> tuple[str, Any]:
            if (address := self.addresses.get(id(value))) is not None:
                return "endpoint", (address[0].number, address[1])
            if isinstance(value, tuple | frozenset | FamilyView):
                kind = "set" if isinstance(value, frozenset) else "seq"
                return kind, [encode(item) for item in cast(Sequence[Any], value)]
            if not isinstance(value, Object | Array):
                return "value", value
            held = cast(object, value)
            identity = identity_of(held) or vars(held).setdefault(_ID, next(self._identities))
            if identity not in met and identity not in self._parameters:
                met[identity] = held
                pending.append((identity, held))
            return "object", identity

        root, nodes = encode(message), list[tuple[Identity, str | None, bool, Any]]()
        while pending:
            identity, value = pending.pop()
            if mode_of(value) is Moved:
                continue  # A bare reference: its content is elsewhere.
            is_shared = not moves or mode_of(value) is _Shared
            if isinstance(value, Object):
                content = {k: encode(v) for k, v in vars(value).items() if k != _ID}
                nodes.append((identity, value.NAME, is_shared, content))
            else:
                nodes.append((identity, None, is_shared, [encode(item) for item in value]))
            self.known[sender][identity] = value
            _set_mode(value, _Shared if is_shared else Moved)
        classes = {
            identity: getattr(type(cast(object, value)), "NAME", None)
            for identity, value in met.items()
        }
        return pickle.dumps((root, nodes, classes))

    def unpack(self, receiver: Address, data: bytes) -> Any:
        root, nodes, classes = pickle.loads(data)
        known, met = self.known[receiver], dict[Identity, Any]()
        for identity, name in classes.items():
            if (value := known.get(identity)) is None:
                value = Array[Any]() if name is None else self.world.program.classes[name].blank()
                vars(value)[_ID] = identity
                _set_mode(value, Moved)
            met[identity] = known[identity] = value

        def decode(code: tuple[str, Any]) -> Any:
            kind, content = code
            if kind == "endpoint":
                return self.member(receiver, self.world.sorts[int(content[0])], int(content[1]))
            if kind == "object":
                return met[content] if content in met else self._parameters[content]
            if kind == "value":
                return content
            return (frozenset if kind == "set" else tuple)([decode(item) for item in content])

        for identity, name, is_shared, content in nodes:
            value = met[identity]
            _set_mode(value, None)
            if name is None:
                value[:] = [decode(item) for item in content]
            else:
                for key, item in content.items():
                    vars(value)[key] = decode(item)
            _set_mode(value, _Shared if is_shared else None)
        return decode(root)
