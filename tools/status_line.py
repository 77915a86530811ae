"""A line on the terminal that says what a proof is working on, and for how long it has run."""

import os
import sys
import time
from contextlib import suppress

_QUIET_SECONDS = 0.5
"""A proof that ends sooner shows nothing."""


class StatusLine:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._shown = ""

    def restart(self) -> None:
        self._start = time.monotonic()

    def seconds(self) -> float:
        return time.monotonic() - self._start

    def tick(self, activity: str) -> None:
        if self.seconds() > _QUIET_SECONDS:
            self._show(f"[{self.seconds():.0f} s] {activity.strip() or 'proving'}")

    def clear(self) -> None:
        self._show("")

    def notify(self, message: str) -> None:
        self.clear()
        print(f"choreo: {message}", file=sys.stderr, flush=True)

    def _show(self, text: str) -> None:
        if not sys.stderr.isatty():
            return
        # A line that wraps cannot be written over.
        text = "".join(c if c.isascii() and c.isprintable() else "?" for c in text[: _width() - 1])
        if text != self._shown:
            print(f"\r{text:<{len(self._shown)}}\r", end="", file=sys.stderr, flush=True)
            self._shown = text


def _width() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80
