"""
Generic classes and functions. Each use builds the declaration anew, with types for its
parameters, under a name such as `Box<int>`. So no later step meets a type parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.scopes import Bindings, Namespace, Program, duplicate
from choreo_dialect.support.limits import MAX_NESTING

_T = TypeVar("_T")


class Template(Generic[_T]):
    """A generic declaration, and its instances so far."""

    def __init__(
        self,
        node: ast.Class | ast.Callable,
        outer: Bindings,
        declare: Callable[[ast.Word, Bindings, ast.Word], _T],
        count: Callable[[], int],
    ) -> None:
        """`declare` takes the instance's name, its bindings and the use that asks for it."""
        seen: dict[str, ast.Word] = {}
        for word in node.type_parameters:
            if (first := seen.setdefault(word.text, word)) is not word:
                raise duplicate(word, first.at)
        self.node, self.outer, self.declare, self.count = node, outer, declare, count
        self.instances: dict[tuple[pvl.DataType, ...], _T] = {}

    def name(self, types: Sequence[pvl.DataType]) -> ast.Word:
        text = f"{self.node.word.text}<{', '.join(map(pvl.spell, types))}>"
        return replace(self.node.word, text=text, quoted=True)

    def __call__(self, use: ast.Word, types: Sequence[pvl.DataType]) -> _T:
        if (key := tuple(types)) not in self.instances:
            name = self.name(types)
            if max(len(name.text), self.count()) > MAX_NESTING:
                message = f"`{self.node.word.text}` needs ever more instances of itself"
                raise error("limit", use.at, message, help="recurse on the same type arguments")
            own = {word.text: t for word, t in zip(self.node.type_parameters, types, strict=True)}
            self.instances[key] = self.declare(name, self.outer | own, use)
        return self.instances[key]


def instances_for(
    program: Program, space: Namespace, node: ast.Call, arguments: Sequence[Attribute]
) -> list[pvl.CallableOp]:
    """The generic callables that a call could mean, with its type arguments given or inferred."""
    found: list[pvl.CallableOp] = []
    given = [program.type(type) for type in node.types]
    for generic, instantiate in space.generics.get(node.word.text, ()):
        if len(generic.parameters) == len(arguments):
            types = given or _inferred(program, generic, arguments)
            if len(types) == len(generic.type_parameters):
                found.append(instantiate(node.word, types))
    return found


def _inferred(
    program: Program, generic: ast.Callable, arguments: Sequence[Attribute]
) -> list[pvl.DataType]:
    """Each type parameter is the first type that stands at its place in an argument."""
    known = Bindings()
    pending = [(p.type, a) for p, a in zip(generic.parameters, arguments, strict=True)][::-1]
    while pending:
        pattern, type = pending.pop()
        if not pattern.arguments and isinstance(type, pvl.DataType):
            known.setdefault(pattern.name.text, type)
        parts: list[pvl.DataType] = pvl.parts_of(type)
        if isinstance(type, pvl.ArrayType):
            parts = [type.element]
        elif members := program.members(type):
            parts = list(members.bindings.values())
        pending += reversed(list(zip(pattern.arguments, parts, strict=False)))
    return [known[word.text] for word in generic.type_parameters if word.text in known]
