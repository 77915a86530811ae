"""
Users' names in the IR.

A variable's name is its SSA name hint, and a declaration's is its symbol. xDSL restricts the
characters of a hint and strips a trailing `_1` from it, so both are escaped reversibly.
"""

import re
from collections.abc import Iterable

from xdsl.ir import SSAValue

_NEEDS_ESCAPE = re.compile(r"^\d|[^A-Za-z0-9_]")
_ESCAPED = re.compile(r"\$([0-9a-f]{1,6})\$|\$$")
_NUMBERED = re.compile(r"_\d+$")
_OVERLOAD = re.compile(r"\.\d+$")


def escape(name: str) -> str:
    text = _NEEDS_ESCAPE.sub(lambda match: f"${ord(match.group()):x}$", name)
    return text + "$" if _NUMBERED.search(text) else text


def unescape(text: str) -> str:
    if "$" not in text:
        return text
    return _ESCAPED.sub(lambda m: chr(min(int(m[1], 16), 0x10FFFF)) if m[1] else "", text) or text


def name_of(value: SSAValue, default: str = "v") -> str:
    """The user's name for a variable or binder."""
    return unescape(value.name_hint) if value.name_hint else default


def set_name(value: SSAValue, name: str) -> None:
    value.name_hint = escape(name)


def symbol_for(name: str, overload: int = 1) -> str:
    """The symbol of the `overload`-th declaration of this name in one scope."""
    return escape(name) if overload == 1 else f"{escape(name)}.{overload}"


def name_of_symbol(symbol: str) -> str:
    return unescape(_OVERLOAD.sub("", symbol))


def identifier(name: str) -> str:
    """`name` in ASCII letters, digits and underscores, for languages that cannot quote."""
    text = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return text if text[:1].isalpha() else "v" + text


class NameSupply:
    """Hands out names that differ from each other and from the reserved ones."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.taken = set(reserved)
        self._next: dict[str, int] = {}

    def fresh(self, wanted: str) -> str:
        name = wanted
        while name in self.taken:
            self._next[wanted] = number = self._next.get(wanted, 0) + 1
            name = f"{wanted}_{number}"
        self.taken.add(name)
        return name
