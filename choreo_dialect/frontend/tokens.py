"""Cuts source text into tokens."""

import re
import unicodedata
from collections.abc import Iterator, Mapping

from choreo_dialect.diagnostics import CompileError, Position, error
from choreo_dialect.frontend.source import Source
from choreo_dialect.frontend.unsupported import unsupported, unsupported_word
from choreo_dialect.support.limits import MAX_DIGITS

END = "$END"
BAD = "$BAD"


class Token:
    """`types` are the terminals that it could be, best first. The parser sets `type`."""

    __slots__ = ("at", "text", "type", "types")

    def __init__(self, types: tuple[str, ...], text: str, at: Position) -> None:
        self.types = types
        self.type = types[0]
        self.text = text
        self.at = at


_TOKEN = re.compile(
    r"""[^\S\n]*(?:
      (?P<word>[A-Za-z_][A-Za-z0-9_]*)
    | (?P<newline>\n)
    | (?P<skip>//[^\n]*|/\*.*?\*/|[\ufeff\u200b]|\Z)
    | (?P<decimal>[0-9]+\.[0-9]+(?:[eE][-+]?[0-9]+)?)
    | (?P<text>"(?:[^"\\\n]|\\[^\n])*")
    | (?P<bad>0[xX][0-9a-fA-F]+|/\*|-\*|[-+*/%]=|\{:<*[0-9]*:|'(?:[^'\\\n]|\\[^'\n]*|\\')')
    | (?P<number>[0-9]+)
    | (?P<quoted>`[^`\n]+`)
    | (?P<backslash>\\(?:forall\*|[A-Za-z_][A-Za-z0-9_]*))
    | (?P<symbol>==>|\\\[\]|\\\[|\[[^\S\n]*\]|∀\*|:=|::|:\}|\{:|\.\.|->|<-|[=!<>]=|&&|\|\||\*\*
        |\+\+|--|\?\.|\^\^|.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_ALIASES = {"∀": "\\forall", "∀*": "\\forall*", "∃": "\\exists"}
_AMBIGUOUS = {"{": ("BLOCK", "BRACE"), "++": ("INCREMENT", "APPEND")}
_LOOKALIKES = {
    "→": "->", "←": "<-", "⇒": "==>", "⟹": "==>", "≤": "<=", "≥": ">=", "≠": "!=", "≔": ":=",
    "∧": "&&", "∨": "||", "¬": "!", "∗": "**", "×": "*", "−": "-", "–": "-", "—": "-",
    "…": "..", "∈": "\\in", "‘": "`", "’": "`", "“": "`", "”": "`", "；": ";",
}  # fmt: skip
_BEFORE_EXPRESSION = {
    "requires", "ensures", "context", "context_everywhere", "loop_invariant", "lock_invariant",
    "channel_invariant", "decreases", "axiom", "assert", "assume", "inhale", "exhale", "return",
}  # fmt: skip
_ESCAPES = dict(zip("btnfr\"'\\", "\b\t\n\f\r\"'\\", strict=True))
_NAME, _NUMBER = ("NAME",), ("NUMBER",)


def tokenize(source: Source, terminals: Mapping[str, str]) -> Iterator[Token]:
    """`terminals` gives the grammar's terminal for each fixed text."""
    text, file = source.text, source.name
    keywords = {word: (name, "NAME") for word, name in terminals.items()}
    symbols = {word: (name,) for word, name in terminals.items()} | _AMBIGUOUS
    line, line_start, offset = source.first_line, 0, 0
    awaits_arrow = False
    end = Position(file, line, 1)
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        assert match is not None and match.lastgroup is not None
        kind, offset = match.lastgroup, match.end()
        start, lexeme = match.start(kind), match[kind]
        if kind in ("newline", "skip"):
            if "\n" in lexeme:
                line += lexeme.count("\n")
                line_start = start + lexeme.rindex("\n") + 1
            continue
        at = Position(file, line, start - line_start + 1)
        types: tuple[str, ...] | None = None
        if kind == "word":
            types = keywords.get(lexeme, _NAME)
            awaits_arrow = awaits_arrow or lexeme == "communicate"
        elif kind == "quoted":
            types = _NAME
        elif kind in ("decimal", "text"):
            types = (kind.upper(),)
        elif kind == "number":
            types = _NUMBER if len(lexeme) <= MAX_DIGITS else None
        elif lexeme == "<-" and awaits_arrow:
            types, awaits_arrow = ("LEFT_ARROW",), False
        elif lexeme == "--" and re.compile(r"\s*[;),]").match(text, offset):
            types = ("DECREMENT",)
        elif kind != "bad":
            if lexeme in ("<-", "--") or (kind == "backslash" and _is_fraction(text, start)):
                if lexeme not in symbols:
                    lexeme, offset = lexeme[0], start + 1
            elif lexeme[0] == "[" and len(lexeme) > 1:
                lexeme = "[]"
            lexeme = _ALIASES.get(lexeme, lexeme)
            types = symbols.get(lexeme)
            awaits_arrow = awaits_arrow and lexeme not in ("->", ";")
        yield Token(types or (BAD,), lexeme, at)
        if lexeme == "/*":
            break
        end = Position(file, line, offset - line_start + 1)
    yield Token((END,), "", end)


def _is_fraction(text: str, backslash: int) -> bool:
    """In `1\\N` the backslash follows an operand."""
    before = text[max(0, backslash - 40) : backslash].rstrip()
    word = re.search(r"\w*$", before)
    assert word is not None
    is_keyword = word.group() in _BEFORE_EXPRESSION
    return before[-1:] in (")", "]", "|", "`") or (bool(word.group()) and not is_keyword)


def text_of(token: Token) -> str:
    """The value of a string literal. Its escapes are Java's."""

    def unescaped(match: re.Match[str]) -> str:
        code = match[1]
        if code in _ESCAPES or len(code) > 1:
            return _ESCAPES.get(code) or chr(int(code[1:], 16))
        at = token.at._replace(column=token.at.column + 1 + match.start())
        help = "write `\\\\` for a backslash"
        raise error("syntax", at, f"`\\{code}` is no escape in a string", help=help)

    text = re.sub(r"\\(u[0-9a-fA-F]{4}|.)", unescaped, token.text[1:-1])
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise error("syntax", token.at, "this string holds half of a surrogate pair") from None


def bad_token(token: Token) -> CompileError:
    """Why this text is no token."""
    text, at = token.text, token.at
    if refusal := unsupported_word(at, text[0] if text[0] == "'" else text):
        return refusal
    if text[:2] in ("0x", "0X"):
        return unsupported(at, "hexadecimal numbers", "write it in decimal")
    if text[0] in "0123456789":
        return error("limit", at, f"this number has more than {MAX_DIGITS} digits")
    if text == "/*":
        return error("syntax", at, "this comment is never closed", help="end it with `*/`")
    if text.startswith("{:"):
        return unsupported(at, "numbered trigger groups", "write `{: ... :}`")
    if text[0] == "\\":
        return unsupported(at, f"`{text}`")
    if len(text) == 2:
        return error("syntax", at, f"PVL has no `{text}`", help=f"write `x = x {text[0]} ...`")
    if text == '"':
        return error("syntax", at, "this string is not closed on its line", help="write `\\n`")
    if text == "`":
        return error("syntax", at, "this quoted name is empty or never closed")
    name = unicodedata.name(text, "control character").lower()
    shown = f"`{text}` " if text.isprintable() else ""
    help = None
    if text in _LOOKALIKES:
        replacement = _LOOKALIKES[text]
        help = "quote a name with backticks" if replacement == "`" else f"write `{replacement}`"
    elif text.isalpha():
        help = "a name with such letters needs backticks around it"
    message = f"unexpected character {shown}({name}, U+{ord(text):04X})"
    return error("syntax", at, message, help=help)
