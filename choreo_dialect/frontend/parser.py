"""Drives Lark's LALR parser: settles ambiguous tokens, explains errors and recovers from them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, cast

from lark import Lark, UnexpectedToken
from lark.parsers.lalr_analysis import Shift

from choreo_dialect.diagnostics import CompileError, Errors, error, note, too_deep
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.angle_brackets import mark_type_arguments
from choreo_dialect.frontend.foreign_forms import REACH, refused_form
from choreo_dialect.frontend.source import Source
from choreo_dialect.frontend.syntax_tree import TreeBuilder
from choreo_dialect.frontend.tokens import BAD, END, Token, bad_token, tokenize
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.support.cache import cache_directory
from choreo_dialect.support.limits import MAX_CHAIN, MAX_ERRORS, MAX_NESTING

_Trial = tuple[int, list[int]]
"""A stack that the parser could have: how many of its states stay, and which are added."""
_LOOKAHEAD = 4
"""Tokens to try before choosing a reading of one. `set < n;` needs all four."""
_CLOSER = {"(": ")", "[": "]", "\\[": "]", "{": "}", "{:": ":}"}
_CLOSERS = set(_CLOSER.values())
_SPELLINGS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "TYPE_ARGUMENTS": "`<`",
    "BLOCK": "`{`",
    "BRACE": "`{`",
    "LEFT_ARROW": "`<-`",
    END: "the end of the file",
}
# A phrase stands for all the tokens that can begin it, where the first of them can come.
_PHRASES = [
    ("WHILE", "a statement"),
    ("CLASS", "a declaration"),
    ("RUN", "a member"),
    ("NUMBER", "an expression"),
    ("INT", "a type"),
]
_OPERATORS = "? ==> || && ** == != < <= > >= \\in in + - * / % \\ ^^ :: . ?. [ ( [] given yields"


@cache
def _lark() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    options: dict[str, Any] = {"parser": "lalr", "lexer": "basic", "transformer": TreeBuilder()}
    # Lark checks the cached tables against the grammar and its own version.
    with suppress(OSError):
        folder = cache_directory()
        folder.mkdir(parents=True, exist_ok=True)
        tables = folder / "pvl-parser.tables"
        if os.access(tables if tables.exists() else folder, os.W_OK):
            options["cache"] = str(tables)
    return Lark(grammar, **options)


@cache
def _terminals() -> dict[str, str]:
    return {terminal.pattern.value: terminal.name for terminal in _lark().terminals}


def parse(source: Source) -> list[ast.Declaration]:
    """The declarations of one file. Raises `CompileError` with all its syntax errors."""
    return _Parser(source).parse()


class _Parser:
    def __init__(self, source: Source) -> None:
        self.state: Any = cast(Any, _lark()).parse_interactive("").parser_state
        self.table: Any = self.state.parse_conf.states
        self.stream: Iterator[Token] = mark_type_arguments(tokenize(source, _terminals()))
        self.ahead: list[Token] = []
        self.recent: list[Token] = []
        """The tokens of the statement or declaration that is being read."""
        self.open: list[tuple[Token, int]] = []
        """The open brackets, each with the height of the parser's stack just after it."""
        self.errors = Errors()
        self.in_refused = False
        """Whether this declaration has a refused form, whose rest may look like syntax errors."""

    def peek(self, distance: int = 0) -> Token:
        if distance >= len(self.ahead):
            self.ahead += islice(self.stream, 64)
        return self.ahead[min(distance, len(self.ahead) - 1)]

    def parse(self) -> list[ast.Declaration]:
        just_recovered = False
        while True:
            token = self.peek()
            if len(token.types) > 1:
                token.type = self.best_reading()[0]
            # Trying first keeps the stack as it was, which tells best what was expected.
            if self.after(token.type) is not None:
                result = self.feed(token)
                if token.type == END:
                    self.errors.raise_if_any()
                    return result
                del self.ahead[0]
                just_recovered = False
                continue
            if not just_recovered and self.insert_semicolon(token):
                continue
            if not just_recovered:
                self.report(self.explain(token))
            if len(self.errors.found) >= MAX_ERRORS or not self.recover(just_recovered):
                self.errors.raise_if_any()
            just_recovered = True

    def feed(self, token: Token) -> Any:
        try:
            result = self.state.feed_token(token, token.type == END)
        except UnexpectedToken as problem:
            raise AssertionError("the token was tried first") from problem
        except CompileError as problem:
            raise CompileError([*self.errors.found, *problem.diagnostics]) from None
        text, height = token.text, len(self.state.state_stack)
        self.recent.append(token)
        if text in _CLOSER:
            self.open.append((token, height))
        elif text in _CLOSERS and token.type != "NAME":
            opener = self.open.pop()[0]
            self.in_refused = self.in_refused and (bool(self.open) or opener.type != "BLOCK")
        if len(self.open) > MAX_NESTING or height > 5 * MAX_CHAIN:
            raise too_deep(token.at)
        if text in ";{}" and (not self.open or self.open[-1][0].type == "BLOCK"):
            self.recent = [token]
        return result

    # Trying tokens out

    def after(self, type: str, trial: _Trial | None = None) -> _Trial | None:
        """The stack once this terminal has come next, if it can."""
        stack: list[int] = self.state.state_stack
        kept, added = (trial[0], trial[1][:]) if trial else (len(stack), [])
        while True:
            step = self.table[added[-1] if added else stack[kept - 1]].get(type)
            if step is None:
                return None
            action, target = step
            if action is Shift:
                return kept, [*added, target]
            size = len(target.expansion)
            kept -= max(0, size - len(added))
            del added[max(0, len(added) - size) :]
            added.append(self.table[added[-1] if added else stack[kept - 1]][target.origin.name][1])
            if type == END and added[-1] == self.state.parse_conf.end_state:
                return kept, added

    def reach(self, type: str, distance: int = 0, trial: _Trial | None = None) -> int:
        """How many tokens can be read if the one at `distance` is taken as `type`."""
        trial = self.after(type, trial)
        if trial is None:
            return distance
        if distance + 1 == _LOOKAHEAD or type == END:
            return _LOOKAHEAD
        return self.best_reading(distance + 1, trial)[1]

    def best_reading(self, distance: int = 0, trial: _Trial | None = None) -> tuple[str, int]:
        """The type with the greatest reach for the token at `distance`, and that reach."""
        first, *others = self.peek(distance).types
        best = first, self.reach(first, distance, trial)
        # A wrong reading can reduce the whole stack, so none is tried once one fits.
        for type in others:
            if best[1] < _LOOKAHEAD and (reach := self.reach(type, distance, trial)) > best[1]:
                best = type, reach
        return best

    def expected(self) -> set[str]:
        candidates = [name for name in self.table[self.state.state_stack[-1]] if name.isupper()]
        return {name for name in candidates if self.after(name) is not None}

    # Errors

    def report(self, problem: CompileError) -> None:
        (diagnostic,) = problem.diagnostics
        if diagnostic.code != "syntax" or not self.in_refused:
            self.errors.found.append(diagnostic)
        self.in_refused = self.in_refused or diagnostic.code == "unsupported"

    def insert_semicolon(self, token: Token) -> bool:
        """A `;` that is missing at the end of a line is reported there, and taken as read."""
        previous = self.recent[-1] if self.recent else token
        if token.at.line == previous.at.line and token.text != "}" or token.type == BAD:
            return False
        if "SEMICOLON" not in self.expected() or previous.text in ";{}" or self.refusal(token):
            return False
        at = previous.at._replace(column=previous.at.column + len(previous.text))
        semicolon = Token(("SEMICOLON",), ";", at)
        self.ahead.insert(0, semicolon)
        if self.reach("SEMICOLON") < 2:
            del self.ahead[0]
            return False
        self.report(error("syntax", at, f"expected `;` after `{previous.text}`"))
        return True

    def refusal(self, token: Token) -> CompileError | None:
        """The error for a VerCors feature that we know by name, if the parser stopped at one."""
        after = [self.peek(distance) for distance in range(REACH)]
        opener = self.open[-1][0] if self.open else None
        bracket = opener.text if opener and opener.type != "BLOCK" else None
        expected = self.expected()
        refusal = refused_form(self.recent, after, bracket, "SEMICOLON" in expected)
        # Only `par` takes a contract that a block follows.
        in_par = {"REQUIRES", "BLOCK"} <= expected and "WHILE" not in expected
        if refusal is None and in_par and "NAME" in token.types:
            return unsupported(token.at, "`par` without a block", "put `{ }` around its body")
        return refusal

    def explain(self, token: Token) -> CompileError:
        if token.type == BAD:
            return bad_token(token)
        if refusal := self.refusal(token):
            return refusal
        expected = self.expected()
        found = "the end of the file" if token.type == END else f"`{token.text}`"
        message = f"syntax error: expected {_describe(expected)}, found {found}"
        notes = []
        if self.open and (token.type == END or token.text in _CLOSERS or token.text == ";"):
            opener = self.open[-1][0]
            if _CLOSER[opener.text] != token.text and (token.type == END or opener.text != "{"):
                notes = [note(opener.at, f"this `{opener.text}` is not closed")]
        return error("syntax", token.at, message, *notes, help=self.misspelling(token))

    def misspelling(self, token: Token) -> str | None:
        keywords = [word for word in _terminals() if word.isidentifier()]
        for suspect in (*self.recent[:3], token):
            if suspect.types == ("NAME",) and len(suspect.text) > 3:
                for match in get_close_matches(suspect.text, keywords, 1, 0.8):
                    return f"did you mean `{match}` for `{suspect.text}`?"
        return None

    def recover(self, must_advance: bool) -> bool:
        """Skip to the next statement or declaration. `False` if there is none."""
        depth = braces = 0
        while self.open and self.open[-1][0].type != "BLOCK":
            opener = self.open.pop()[0].text
            depth += opener == "("
            # A refused form is well formed, so its brace will be closed.
            braces += opener == "{" and self.in_refused
        height = self.open[-1][1] if self.open else 1
        del self.state.state_stack[height:], self.state.value_stack[height - 1 :]
        self.recent = []
        while (token := self.peek()).type != END:
            if token.text == "}" and not braces and self.open and not must_advance:
                return True
            del self.ahead[0]
            must_advance = False
            braces += (token.text == "{") - (token.text == "}")
            depth += (token.text == "(") - (token.text == ")")
            if braces <= 0 and (token.text == "}" or token.text == ";" and depth <= 0):
                return True
        return False


def _describe(expected: set[str]) -> str:
    """The expected terminals in a user's words."""
    texts = {name: text for text, name in _terminals().items()}
    closers = [f"`{texts[name]}`" for name in expected if texts.get(name) in _CLOSERS]
    for terminal, phrase in _PHRASES:
        if terminal in expected:
            return _one_of([phrase, *sorted(closers)])
    words = {_SPELLINGS.get(name) or f"`{texts[name]}`" for name in expected if name in texts}
    words |= {_SPELLINGS[name] for name in expected if name in _SPELLINGS}
    if "PLUS" not in expected:
        return _one_of(sorted(words))
    words -= {f"`{operator}`" for operator in _OPERATORS.split()}
    return _one_of([*sorted(words), "an operator"])


def _one_of(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"
