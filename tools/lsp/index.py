"""The outline and the names of one version of a document, for hover and go to definition."""

from contextlib import suppress

from choreo_dialect.diagnostics import CompileError, Errors
from choreo_dialect.frontend.declarations import build_module
from choreo_dialect.frontend.parser import parse
from choreo_dialect.frontend.source import load_source
from choreo_dialect.support.limits import allow_deep_recursion
from choreo_tools.lsp.declarations import outline
from choreo_tools.lsp.names import Mention, mentions
from choreo_tools.lsp.text import Point, Text


class Index:
    def __init__(self, name: str, text: Text) -> None:
        """Raises `CompileError` for a syntax error. Other errors only leave gaps."""
        allow_deep_recursion()
        nodes, module = parse(load_source(name, text.source)), None
        with suppress(CompileError):
            module = build_module(nodes, Errors())
        self.text = text
        self.outline = outline(nodes, text)
        self._by_line: dict[int, list[Mention]] = {}
        for mention in mentions(nodes, self.outline, module, text):
            self._by_line.setdefault(mention.at.line - 1, []).append(mention)

    def mention_at(self, point: Point) -> Mention | None:
        for mention in self._by_line.get(point[0], []):
            start, end = self.text.token(mention.at)
            if start <= point <= end:
                return mention
        return None


def describe(mention: Mention) -> str:
    """In Markdown."""
    declared, container = mention.declared, mention.container
    code = "\n".join(filter(None, (declared.contract, declared.signature)))
    remarks = [f"In {container.kind} `{container.word.text}`."] if container else []
    if mention.owner and declared.kind == "field":
        remarks.append(f"Owner here: `{mention.owner}`.")
    return f"```pvl\n{code}\n```\n{' '.join(remarks)}".rstrip()
