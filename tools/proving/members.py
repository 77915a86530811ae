"""Cuts a Viper program into its methods and the rest, and leaves methods out of it."""

import re
from collections.abc import Collection
from typing import NamedTuple

from choreo_tools.proving.trace import Span

_METHOD = re.compile(r"method ([\w$]+)\(")
_NAME = re.compile(r"[\w$]+")


class Method(NamedTuple):
    name: str
    lines: range
    """Counted from 1, as Silicon does."""
    contract: str
    """With the signature."""
    body: str

    def holds(self, span: Span | None) -> bool:
        return span is not None and span[0] in self.lines and span[2] in self.lines


class Members:
    def __init__(self, program: str) -> None:
        self._lines = program.split("\n")
        self.methods: dict[str, Method] = {}
        rest, index = list[str](), 0
        while index < len(self._lines):
            if head := _METHOD.match(self._lines[index]):
                self.methods[head[1]] = method = self._method(head[1], index)
                index += len(method.lines)
            else:
                rest.append(self._lines[index])
                index += 1
        self.context = "\n".join(filter(None, rest))
        """All but the methods: fields, functions, predicates, and domains with their axioms."""

    def _method(self, name: str, start: int) -> Method:
        """The emitter indents all of a method but its first line and the braces of its body."""
        lines, end = self._lines, start + 1
        while end < len(lines) and lines[end].startswith(" "):
            end += 1
        brace = end
        if lines[brace : brace + 1] == ["{"]:
            end = lines.index("}", brace) + 1
        contract, body = "\n".join(lines[start:brace]), "\n".join(lines[brace:end])
        return Method(name, range(start + 1, end + 1), contract, body)

    def callees(self, method: Method) -> list[Method]:
        """Every method whose name it mentions."""
        names = self.methods.keys() & set(_NAME.findall(method.body))
        return [self.methods[name] for name in sorted(names)]

    def at(self, span: Span | None) -> Method | None:
        return next((method for method in self.methods.values() if method.holds(span)), None)

    def only(self, names: Collection[str]) -> str:
        """
        The program with these methods and the contracts of those that they call. What is left
        out becomes empty lines, so that every position stays as it is.
        """
        lines = list(self._lines)
        called = {callee.name for name in names for callee in self.callees(self.methods[name])}
        for method in self.methods.values():
            if method.name not in names:
                kept = method.contract.count("\n") + 1 if method.name in called else 0
                for number in method.lines[kept:]:
                    lines[number - 1] = ""
        return "\n".join(lines)
