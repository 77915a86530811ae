"""Tells a `<` that opens type arguments, as in `Box<int>`, from one that compares."""

from collections import deque
from collections.abc import Iterator

from choreo_dialect.frontend.tokens import Token

_OPENS, _COMPARES = "TYPE_ARGUMENTS", "LT"
_FARTHEST = 4_096
"""How many tokens are searched for the closing `>`."""
_TYPE_WORDS = {
    "int", "bool", "boolean", "frac", "zfrac", "rational", "string", "float64", "[]",
    "map", "tuple", "option",
}  # fmt: skip


def mark_type_arguments(stream: Iterator[Token]) -> Iterator[Token]:
    """
    Gives such a `<` both readings. The types allow no `a < b > c`, but a list may well hold
    `a < b, c > d`. That is a comparison first, unless its names are known as generic or as types.
    """
    ahead, generics = deque[Token](), set[str]()
    earlier = previous = None
    while (token := ahead.popleft() if ahead else next(stream, None)) is not None:
        if token.text == "<" and previous is not None and "NAME" in previous.types:
            is_collection = previous.types[0] in ("SEQ", "SET")
            if not is_collection and (inside := _arguments(ahead, stream)):
                words = {previous.text, *inside}
                is_declared = earlier is not None and _ends_a_type(earlier)
                if "," not in words or is_declared or words & (_TYPE_WORDS | generics):
                    generics.add(previous.text)
                    token.types = (_OPENS, _COMPARES)
                else:
                    token.types = (_COMPARES, _OPENS)
        earlier, previous = previous, token
        yield token


def _ends_a_type(token: Token) -> bool:
    return token.types == ("NAME",) or token.text in _TYPE_WORDS or token.text in ("class", "void")


def _arguments(ahead: deque[Token], stream: Iterator[Token]) -> list[str]:
    """The tokens up to the matching `>`, if they could be types."""
    inside, depth = list[str](), 1
    while len(inside) < _FARTHEST:
        if len(inside) == len(ahead):
            ahead.append(next(stream))
        token = ahead[len(inside)]
        depth += (token.text == "<") - (token.text == ">")
        if not depth:
            return inside
        if "NAME" not in token.types and token.text not in ("<", ">", ",", "[]"):
            break
        inside.append(token.text)
    return []
