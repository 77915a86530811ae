"""Spells strings and floats so that they read back as they are."""

from decimal import Decimal

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t", "\r": "\\r"}


def _escaped(character: str) -> str:
    if character in _ESCAPES or character.isprintable():
        return _ESCAPES.get(character, character)
    units = character.encode("utf-16-be").hex(" ", 2).split()
    return "".join(f"\\u{unit}" for unit in units)


def string_literal(text: str) -> str:
    return '"' + "".join(map(_escaped, text)) + '"'


def decimal_literal(number: float) -> str:
    """With a point, and with no exponent."""
    text = format(Decimal(repr(number)), "f")
    return text if "." in text else text + ".0"
