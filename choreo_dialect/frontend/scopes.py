"""Name resolution: what is declared where, and which overload a call means."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import TypeVar

from xdsl.ir import Attribute, SSAValue
from xdsl.utils.exceptions import VerifyException

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError, Note, Where, error, note, too_deep
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.unsupported import unsupported, unsupported_name
from choreo_dialect.ir.builder import Thunk
from choreo_dialect.support.limits import MAX_NESTING
from choreo_dialect.support.names import symbol_for

_T = TypeVar("_T")
_BUILTIN_TYPES: dict[str, pvl.DataType] = {
    "int": pvl.INT,
    "bool": pvl.BOOL,
    "boolean": pvl.BOOL,
    "frac": pvl.FRAC,
    "zfrac": pvl.ZFRAC,
    "rational": pvl.RATIONAL,
}
_NAMED_TYPES: dict[str, pvl.DataType] = {"string": pvl.STRING, "float64": pvl.FLOAT}
"""These, like the last three below, give way to a declaration of the same name."""
_COMPOSITES: dict[str, tuple[int, Callable[..., pvl.DataType]]] = {
    "seq": (1, pvl.SeqType),
    "set": (1, pvl.SetType),
    "[]": (1, pvl.ArrayType),
    "option": (1, pvl.OptionType),
    "tuple": (2, pvl.TupleType),
    "map": (2, pvl.MapType),
}
Bindings = dict[str, pvl.DataType]
"""The type that each type parameter stands for."""
Instantiate = Callable[[ast.Word, Sequence[pvl.DataType]], _T]
"""Gives a generic declaration for these types. The word is where that is asked for."""


def already_reported() -> CompileError:
    """Gives up on a use of something whose declaration had an error."""
    return CompileError([])


def unknown_word(what: str, word: ast.Word, known: Iterable[str]) -> CompileError:
    """For a name that stands where a keyword of VerCors could."""
    refusal = None if word.quoted else unsupported_name(word.at, word.text)
    return refusal or unknown(what, word, known)


def unknown(what: str, word: ast.Word, known: Iterable[str], *notes: Note) -> CompileError:
    candidates = list(known)
    close = [name for name in candidates if name.lower() == word.text.lower()]
    close = close or get_close_matches(word.text, candidates, 1)
    help = f"did you mean `{close[0]}`?" if close else None
    return error("unknown-name", word.at, f"unknown {what} `{word.text}`", *notes, help=help)


def duplicate(word: ast.Word, first: Where) -> CompileError:
    message = f"`{word.text}` is declared twice"
    return error("duplicate-name", word.at, message, note(first, "the first one is here"))


@dataclass(eq=False)
class Namespace:
    """The declarations of the program, or of one class, data type or choreography."""

    op: pvl.SymbolOp | None = None
    fields: dict[str, pvl.FieldOp] = field(default_factory=dict[str, pvl.FieldOp])
    callables: dict[str, list[pvl.CallableOp]] = field(
        default_factory=dict[str, list[pvl.CallableOp]]
    )
    constructors: list[pvl.CallableOp] = field(default_factory=list[pvl.CallableOp])
    generics: dict[str, list[tuple[ast.Callable, Instantiate[pvl.CallableOp]]]] = field(
        default_factory=lambda: {}  # noqa: PIE807
    )
    bindings: Bindings = field(default_factory=Bindings)
    broken: set[str] = field(default_factory=set[str])
    """Names whose declaration had an error."""
    unquoted: set[str] = field(default_factory=set[str])
    """Names declared without backticks, which a reserved word may then mean."""
    _uses: dict[str, int] = field(default_factory=dict[str, int])

    def symbol(self, word: ast.Word) -> str:
        """A symbol for one more declaration of this name."""
        if not word.quoted:
            self.unquoted.add(word.text)
        self._uses[word.text] = self._uses.get(word.text, 0) + 1
        return symbol_for(word.text, self._uses[word.text])

    def missing(self, what: str, word: ast.Word, known: Iterable[str]) -> CompileError:
        if word.text in self.broken:
            return already_reported()
        assert self.op is not None
        owner = note(self.op, f"`{self.op.source_name}` has no {what} of that name")
        return unknown(what, word, known, owner)


class Program:
    """All that is declared at the top of any file."""

    def __init__(self) -> None:
        self.globals = Namespace()
        self.types: dict[str, Namespace] = {}
        self.refused_ghosts: dict[pvl.CallableOp, set[str]] = {}
        """The ghost parameters that a declaration could not take. Its callers may name them."""
        self.generic_classes: dict[str, tuple[ast.Class, Instantiate[pvl.DataType]]] = {}
        self.enums: dict[str, pvl.EnumOp] = {}
        self.bindings = Bindings()
        """Those of the declaration that is being built."""
        self._by_symbol: dict[Attribute, Namespace] = {}
        self._types: dict[str, pvl.DataType] = {}

    @contextmanager
    def bound(self, bindings: Bindings) -> Generator[None]:
        outer, self.bindings = self.bindings, bindings
        try:
            yield
        finally:
            self.bindings = outer

    def require_new_type(self, word: ast.Word) -> None:
        if first := self.types.get(word.text):
            raise duplicate(word, first.op)
        if enum := self.enums.get(word.text):
            raise duplicate(word, enum)
        if generic := self.generic_classes.get(word.text):
            raise duplicate(word, generic[0].at)

    def declare_enum(self, word: ast.Word, op: pvl.EnumOp) -> None:
        self.require_new_type(word)
        self.enums[word.text], self._types[word.text] = op, op.type

    def declare_type(self, word: ast.Word, op: pvl.ContainerOp) -> Namespace:
        self.require_new_type(word)
        kind = pvl.RefType if isinstance(op, pvl.ClassOp) else pvl.AdtType
        self._types[word.text] = kind(op.reference())
        self.types[word.text] = self._by_symbol[op.reference()] = Namespace(op)
        return self.types[word.text]

    def members(self, type: Attribute) -> Namespace | None:
        return self._by_symbol[type.symbol] if isinstance(type, pvl.RefType) else None

    def parameter(self, node: ast.Variable) -> tuple[str, pvl.DataType]:
        """A parameter that is no role."""
        if node.is_role:
            message = "only a method of a choreography can take an endpoint as a role"
            raise error("misplaced", node.at, message, help="leave out `endpoint`")
        return node.name.text, self.type(node.type)

    def type(self, node: ast.Type, depth: int = 0) -> pvl.DataType:
        name = node.name.text
        if depth > MAX_NESTING:
            raise too_deep(node.at, "this type")
        if node.arguments or (name in self.generic_classes and name not in self.bindings):
            return self._applied(node, depth)
        if not node.builtin:
            if found := self.bindings.get(name) or self._types.get(name) or _NAMED_TYPES.get(name):
                return found
            if name in _COMPOSITES and not node.name.quoted:
                return self._applied(node, depth)
            known = [*self.bindings, *self._types, *_BUILTIN_TYPES, *_NAMED_TYPES]
            raise unknown_word("type", node.name, known)
        if name == "resource":
            raise unsupported(node.at, "values of the type `resource`", "declare a predicate")
        if name not in _BUILTIN_TYPES:
            raise error("type", node.at, f"no value has the type `{name}`")
        return _BUILTIN_TYPES[name]

    def _applied(self, node: ast.Type, depth: int) -> pvl.DataType:
        word, generic = (
            node.name,
            None if node.builtin else self.generic_classes.get(node.name.text),
        )
        if generic is None and word.text not in _COMPOSITES:
            if word.text in self._types or word.text in self.bindings:
                raise error("type", node.at, f"`{word.text}` takes no type arguments")
            raise unknown_word("generic type", word, [*self.generic_classes, *_COMPOSITES])
        count = len(generic[0].type_parameters) if generic else _COMPOSITES[word.text][0]
        require_type_arguments(word, count, len(node.arguments))
        arguments = [self.type(argument, depth + 1) for argument in node.arguments]
        if generic:
            return generic[1](word, arguments)
        return composite(node.at, _COMPOSITES[word.text][1], *arguments)


def composite(at: Where, kind: Callable[..., _T], *arguments: Attribute) -> _T:
    try:
        return kind(*arguments)
    except VerifyException as problem:
        raise error("type", at, str(problem), help="use a sequence") from None


def require_type_arguments(word: ast.Word, wanted: int, found: int) -> None:
    if wanted != found:
        counted = "1 type argument" if wanted == 1 else f"{wanted} type arguments"
        help = f"write `{word.text}<{', '.join(['int'] * wanted)}>`, say"
        raise error("type", word.at, f"`{word.text}` takes {counted}, and has {found}", help=help)


@dataclass(frozen=True)
class Local:
    """A parameter, variable, binder, label or endpoint. It has no value if it had an error."""

    word: ast.Word
    value: SSAValue | Thunk | None

    @property
    def declared(self) -> SSAValue | None:
        """Its value, unless that is built anew for each use."""
        return None if callable(self.value) else self.value


class Scopes:
    """The names in scope inside a declaration."""

    def __init__(self) -> None:
        self._visible: dict[str, list[Local]] = {}
        self._frames: list[dict[str, Local]] = [{}]

    @contextmanager
    def nested(self) -> Generator[None]:
        self._frames.append({})
        try:
            yield
        finally:
            for name in self._frames.pop():
                self._visible[name].pop()

    def declare(self, word: ast.Word, value: SSAValue | Thunk | None) -> None:
        if first := self._frames[-1].get(word.text):
            raise duplicate(word, first.word.at)
        self._frames[-1][word.text] = local = Local(word, value)
        self._visible.setdefault(word.text, []).append(local)

    def declare_broken(self, word: ast.Word) -> None:
        """Declare a name whose declaration had an error, unless that would add another."""
        if word.text not in self._frames[-1]:
            self.declare(word, None)

    def find(self, name: str) -> Local | None:
        visible = self._visible.get(name)
        return visible[-1] if visible else None

    def names(self) -> list[str]:
        return [name for name, visible in self._visible.items() if visible]


def signature(callable: pvl.CallableOp) -> str:
    return f"({', '.join(pvl.spell(parameter.type) for parameter in callable.parameters)})"


def converts(types: Sequence[Attribute], callee: pvl.CallableOp) -> bool:
    """Whether the callee takes these arguments, once integers have become floats."""
    wanted = [parameter.type for parameter in callee.parameters]
    return len(wanted) == len(types) and all(
        pvl.assignable(source, target) or (source, target) == (pvl.INT, pvl.FLOAT)
        for source, target in zip(types, wanted, strict=True)
    )


def choose_overload(
    word: ast.Word, candidates: Sequence[pvl.CallableOp], types: Sequence[Attribute]
) -> pvl.CallableOp:
    """The one candidate that takes these arguments, or the most specific of several."""

    def takes(candidate: pvl.CallableOp, arguments: Sequence[Attribute]) -> bool:
        wanted = [parameter.type for parameter in candidate.parameters]
        return len(wanted) == len(arguments) and all(map(pvl.assignable, arguments, wanted))

    fitting = [candidate for candidate in candidates if takes(candidate, types)]
    if not fitting and len(converting := [c for c in candidates if converts(types, c)]) == 1:
        return converting[0]
    exact = [c for c in fitting if [p.type for p in c.parameters] == list(types)]
    best = exact or [
        c for c in fitting if all(takes(o, [p.type for p in c.parameters]) for o in fitting)
    ]
    if len(best) == 1 or exact:
        return best[0]
    found = f"({', '.join(map(pvl.spell, types))})"
    notes = [note(c, f"this one takes {signature(c)}") for c in fitting or candidates]
    if fitting:
        message = f"several overloads of `{word.text}` take {found}"
        raise error("ambiguous-name", word.at, message, *notes)
    message = f"`{word.text}` does not take arguments of the types {found}"
    raise error("no-overload", word.at, message, *notes)
