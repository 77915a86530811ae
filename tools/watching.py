"""`choreo verify --watch`: proves the files again whenever one is saved."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

from choreo_dialect.diagnostics import UsageError
from choreo_dialect.support.limits import MAX_IR_FILE_BYTES
from choreo_tools.console import report
from choreo_tools.proving.silicon import Cancelled, Prover
from choreo_tools.status_line import StatusLine

_POLL_SECONDS = 0.1

_Stamp = tuple[int, int, int, int] | None


def _stamp(path: str) -> _Stamp:
    """Any save changes it, also one that renames a new file into place."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _content(path: str) -> bytes | None:
    with suppress(OSError, ValueError), open(path, "rb") as file:
        return file.read(MAX_IR_FILE_BYTES + 1)
    return None


class _Files:
    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._stamps = self._look()
        self._contents = list(map(_content, paths))

    def _look(self) -> list[_Stamp]:
        return list(map(_stamp, self._paths))

    def have_changed(self) -> bool:
        """A save that changes nothing is no reason to give up a proof."""
        if (stamps := self._look()) == self._stamps:
            return False
        if list(map(_content, self._paths)) != self._contents:
            return True
        self._stamps = stamps
        return False

    def wait_for_save(self) -> None:
        """It returns once the files have come to rest: an editor saves in several steps."""
        latest, earlier = self._look(), self._stamps
        while latest == self._stamps or latest != earlier:
            time.sleep(_POLL_SECONDS)
            latest, earlier = self._look(), latest
        self._stamps, self._contents = latest, list(map(_content, self._paths))


def watch(paths: Sequence[str], prove: Callable[[Prover, StatusLine], object]) -> NoReturn:
    """`prove` reads the files, proves them and prints the verdict. Only a signal ends this."""
    for path in paths:
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            what = "standard input" if path == "-" else f"{path}, which is no regular file"
            raise UsageError(f"cannot watch {what}", "name the files of the program")
    files, status, is_first = _Files(paths), StatusLine(), True

    def tick() -> None:
        if files.have_changed():
            raise Cancelled
        status.tick(prover.activity())

    with Prover(status.notify, tick, remember=True) as prover:
        assert (memory := prover.memory) is not None
        while True:
            status.restart()
            memory.skipped = []
            try:
                prove(prover, status)
            except Cancelled:
                status.notify("a file has changed, so that proof was given up")
            except UsageError as error:
                if is_first:
                    raise
                report(error.diagnostics)
            else:
                sys.stdout.flush()
                status.notify(_summary(status.seconds(), len(memory.skipped)))
                prover.save_start_up()
            is_first = False
            files.wait_for_save()


def _summary(seconds: float, skipped: int) -> str:
    unchanged = f", {skipped} unchanged method{'s' * (skipped > 1)} skipped" if skipped else ""
    return f"{seconds:.1f} s{unchanged}; waiting for a save (Ctrl-C stops)"
