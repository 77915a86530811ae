"""Runs the proofs that saves ask for, one after another, on one warm prover."""

import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from choreo_dialect.diagnostics import CompileError, Diagnostic
from choreo_tools import api
from choreo_tools.console import as_choreo_error
from choreo_tools.proving.silicon import Cancelled


@dataclass(eq=False)
class Job:
    """Its callbacks are called in the thread that proves."""

    name: str
    source: str
    on_progress: Callable[[str], object]
    on_verdict: Callable[[str, Sequence[Diagnostic]], object]
    """It is not called for a job that was cancelled in time."""
    cancelled: threading.Event = field(default_factory=threading.Event)


class Proofs:
    def __init__(self, options: Mapping[str, Any]) -> None:
        """`options` are keywords of `api.verify`."""
        self._options = options
        self._jobs = queue.SimpleQueue[Job | None]()
        self._job: Job | None = None
        self._activity = ""
        self._is_stopping = False
        self._prover = api.Prover(self._report, self._tick, remember=True)

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def stop(self) -> None:
        self._is_stopping = True
        self._jobs.put(None)

    def run(self) -> None:
        """Until `stop`."""
        with self._prover:
            while (job := self._jobs.get()) is not None:
                self._job, self._activity = job, ""
                try:
                    self._tick()
                    job.on_verdict(*self._prove(job))
                except Cancelled:
                    continue
                self._prover.save_start_up()

    def _prove(self, job: Job) -> tuple[str, Sequence[Diagnostic]]:
        try:
            module = api.parse_text(job.source, job.name)
            return "verified", api.verify(module, prover=self._prover, **self._options).warnings
        except Exception as problem:
            error = as_choreo_error(problem)
        if isinstance(error, api.ProofError):
            return "failed", error.diagnostics
        return "rejected" if isinstance(error, CompileError) else "unknown", error.diagnostics

    def _tick(self) -> None:
        if self._is_stopping or (self._job is not None and self._job.cancelled.is_set()):
            raise Cancelled
        self._report(self._prover.activity().strip())

    def _report(self, activity: str) -> None:
        if self._job is not None and activity not in ("", self._activity):
            self._activity = activity
            self._job.on_progress(activity)
