"""Takes what the ranks print to the launcher's own streams, through a named pipe for each."""

import os
import selectors
import sys
from contextlib import suppress
from pathlib import Path
from typing import TextIO

_PIPE_BYTES = 1 << 20
"""The most that Linux lets a pipe hold, so one read empties it."""


def _pipe(folder: Path, rank: int, descriptor: int) -> Path:
    return folder / f"output.{rank}.{descriptor}"


def redirect(folder: Path, rank: int) -> None:
    """In a rank: send standard output and standard error to the launcher."""
    for descriptor in (1, 2):
        os.dup2(pipe := os.open(_pipe(folder, rank, descriptor), os.O_WRONLY), descriptor)
        os.close(pipe)


class _Source:
    """One stream of one rank. It is passed on in whole lines, so that ranks do not mix."""

    def __init__(self, path: Path, target: TextIO) -> None:
        os.mkfifo(path)
        # For writing too, so that opening does not wait for the rank.
        self.descriptor = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        self.target = target
        self.unfinished = bytearray()

    def forward(self, is_last: bool) -> None:
        data = b""
        with suppress(BlockingIOError):
            data = os.read(self.descriptor, _PIPE_BYTES)
        end = len(data) if is_last else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if end or is_last:
            self._write(self.unfinished + data[:end])
            self.unfinished.clear()
        self.unfinished += data[end:]

    def _write(self, data: bytearray) -> None:
        if not data:
            return
        if hasattr(self.target, "buffer"):
            self.target.flush()
            self.target.buffer.write(data)
        else:
            self.target.write(data.decode(errors="replace"))
        self.target.flush()


class Relay:
    def __init__(self, folder: Path, ranks: int) -> None:
        self._selector = selectors.DefaultSelector()
        self._sources = [
            _Source(_pipe(folder, rank, descriptor), target)
            for rank in range(ranks)
            for descriptor, target in ((1, sys.stdout), (2, sys.stderr))
        ]
        for source in self._sources:
            self._selector.register(source.descriptor, selectors.EVENT_READ, source)

    def forward(self, seconds: float) -> None:
        """Wait this long for output. A slow reader holds this up, and so in the end the ranks."""
        for key, _ in self._selector.select(seconds):
            key.data.forward(is_last=False)

    def drain(self) -> None:
        """Pass on what is left, once the ranks have ended."""
        for source in self._sources:
            source.forward(is_last=True)

    def close(self) -> None:
        self._selector.close()
        for source in self._sources:
            os.close(source.descriptor)
