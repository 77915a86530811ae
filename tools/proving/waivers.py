"""Switches off pieces of a Viper text, and maps positions in the result back."""

from choreo_tools.proving.trace import Failure, Span


class Waivers:
    """Viper's `[A, B]` means `A` where it is assumed, and `B` where it is proved."""

    def __init__(self) -> None:
        self._spans: list[Span] = []
        self._insertions: dict[int, list[tuple[int, str]]] = {}

    def do_not_prove(self, span: Span) -> None:
        self._wrap(span, "[", ", true]")

    def do_not_assume(self, span: Span) -> None:
        self._wrap(span, "[true, ", "]")

    def _wrap(self, span: Span, before: str, after: str) -> None:
        if span not in self._spans:
            self._spans.append(span)
            self._insertions.setdefault(span[0], []).append((span[1], before))
            self._insertions.setdefault(span[2], []).append((span[3], after))

    def apply(self, program: str) -> str:
        lines = program.split("\n")
        for number, insertions in self._insertions.items():
            for column, text in sorted(insertions, reverse=True):
                if line := lines[number - 1]:
                    lines[number - 1] = line[: column - 1] + text + line[column - 1 :]
        return "\n".join(lines)

    def restore(self, failure: Failure) -> Failure:
        """A failure in the changed text, at its place in the original."""
        return failure._replace(site=self._span(failure.site), cause=self._span(failure.cause))

    def _span(self, span: Span | None) -> Span | None:
        return span and [span[0], self._column(*span[:2]), span[2], self._column(*span[2:])]

    def _column(self, line: int, column: int) -> int:
        for start, text in sorted(self._insertions.get(line, [])):
            if column > start:
                column = max(start, column - len(text))
        return column
