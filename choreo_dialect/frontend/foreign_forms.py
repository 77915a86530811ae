"""Recognises, from its tokens, a form that PVL has and our grammar does not."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from choreo_dialect.diagnostics import CompileError
from choreo_dialect.frontend.tokens import Token
from choreo_dialect.frontend.unsupported import unsupported, unsupported_word

REACH = 64
"""How many tokens on each side are looked at."""


class _Form(NamedTuple):
    """
    `pattern` is about tokens with a space between them. `@` stands before the one at which the
    parser stopped, and `NAME` is any word. `inside` is the innermost open bracket.
    """

    feature: str
    pattern: str
    inside: str | None = None
    help: str | None = None


_OPERAND = r"(NAME|\d+|\\\w+|[(\[!-])"
_SIZES = r"(\[ [^;]*? \] )+"
_FORMS = [
    _Form("`decreases` without a measure", r"decreases @ ;"),
    _Form("axioms outside an `adt`", r"axiom NAME @ \{"),
    _Form("generic constructors", r"constructor < [^;(]* @ \("),
    _Form("floats of 32 bits", r"\d\.\d+ @ [fF] "),
    _Form("bags", r" b @ \{"),
    _Form("set comprehensions", r"@ \|", inside="{"),
    _Form("vectors", r" vector < [^;]*@"),
    _Form("`if (*)`", r"if \( @ \* \)"),
    _Form("contracts on labels", r"@ label NAME ;"),
    _Form("overloaded operators", r"NAME @ \+ \("),
    _Form("`++` on a map", r"\+\+ \( [^;]*@ ,", inside="(", help="write `m.add(k, v)`"),
    _Form("pointers", rf"@ \* {_OPERAND}"),
    _Form("bit operators", rf"@ \| {_OPERAND}|< @ <|> @ >"),
    _Form("casts", rf"([^\w`\]] |return |assert )\( NAME (\[\] )*\) @ {_OPERAND}"),
    _Form(
        "an array size in a type, except a parameter's",
        rf"NAME @ {_SIZES}NAME|([;{{}}]|for \() NAME {_SIZES}@ NAME [=;,]",
        help="write `[]`",
    ),
    _Form("two scale prefixes in a row", r"\] \[ [^;]* \] @ NAME [(.]", help="write `[p]([q]P)`"),
]
_STATEMENT_FOLLOWS = {";", "{", "}", ")", "else", "pure", "inline", "static"}
_IN_EXPRESSIONS = {"reveal", "Reducible"}
"""These are followed by something that could not follow a name."""


def _is_word(token: Token) -> bool:
    return "NAME" in token.types


def _first_refused(suspects: Iterable[Token]) -> CompileError | None:
    return next(filter(None, (unsupported_word(t.at, t.text) for t in suspects)), None)


def refused_form(
    before: Sequence[Token], after: Sequence[Token], bracket: str | None, may_end: bool
) -> CompileError | None:
    """
    The parser has read `before` in this statement, and cannot go on with `after`. If the
    statement `may_end` here, a word on the next line more likely shows a missing `;`.
    """
    token = after[0]
    if token.text == "\\" and _is_word(after[1]):
        return unsupported(token.at, f"`\\{after[1].text}`")
    if refusal := _first_refused(_keywords(before, token)):
        return refusal
    if before and before[-1].at.line != token.at.line and _is_word(token) and may_end:
        return None
    words = ["`quoted`" if t.text[:1] == "`" else t.text for t in (*before[-REACH:], *after)]
    words.insert(len(words) - len(after), "@")
    text = " " + " ".join(words)
    for form in _FORMS:
        pattern = form.pattern.replace("NAME", r"`?[A-Za-z_]\w*`?")
        if form.inside in (None, bracket) and re.search(pattern, text):
            return unsupported(token.at, form.feature, form.help)
    return None


def _keywords(before: Sequence[Token], stop: Token) -> Iterable[Token]:
    """The words that stand where a keyword would. Any of them may also be a user's name."""
    texts = [";", *(token.text for token in before), stop.text]
    for n, token in enumerate(before):
        previous, following = texts[n], texts[n + 2]
        begins = previous in _STATEMENT_FOLLOWS and following not in ("=", ".")
        opens = token is before[-1] and following in ("<", "{")
        if begins or opens or (token.text in _IN_EXPRESSIONS and previous != "."):
            yield token
    if _is_word(stop):
        yield stop
