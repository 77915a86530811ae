"""
The process that hosts the JVM. It answers each line of JSON, Silicon's arguments, with lines
about the progress and then one with the result. The line `cancel` cuts the current proof short.

Silicon's command line would start a JVM for each program, and does not say where the reason
of an error is. This file imports nothing of ours, so that it starts quickly.
"""

import importlib
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

_POLL_SECONDS = 0.25
_CANCEL_SECONDS = 15
"""A proof that is still running this long after it was cancelled takes the process with it."""
_RECORDS = ("execute", "consume", "produce", "conditional edge")
"""The kinds of step that Silicon is to log."""

Message = dict[str, Any]
Request = tuple[Message, threading.Event]
"""Silicon's `arguments` with whether to log its `steps`, and whether the proof was cancelled."""


def _stop() -> None:
    """End this process with the provers that it has started."""
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _listen(requests: queue.SimpleQueue[Request]) -> None:
    cancelled = threading.Event()
    for line in sys.stdin:
        if line == "cancel\n":
            cancelled.set()
        else:
            cancelled = threading.Event()
            requests.put((json.loads(line), cancelled))
    _stop()  # The parent is gone.


def _span(position: Any) -> list[int] | None:
    if not hasattr(position, "start"):
        return None
    start = position.start()
    end = position.end().get() if position.end().isDefined() else start
    return [start.line(), start.column(), end.line(), end.column()]


def _kind(value: Any) -> str:
    return str(value.getClass().getSimpleName())


class _Proof:
    """One call of Silicon. `run` takes a thread, and another may look at the `steps` meanwhile."""

    def __init__(self, jpype: Any) -> None:
        self.jpype = jpype
        self.convert = jpype.JClass("scala.jdk.javaapi.CollectionConverters")
        self.results = queue.SimpleQueue[Message]()
        """One for each method, function or predicate that Silicon has finished."""
        self.finished = set[str]()
        self.log: Any = None

    def scala_object(self, name: str) -> Any:
        return getattr(self.jpype.JClass(name + "$"), "MODULE$")

    def scala_list(self, items: list[Any]) -> Any:
        return self.convert.asScala(self.jpype.JClass("java.util.ArrayList")(items)).toList()

    def run(self, arguments: list[str], steps: bool) -> Message:
        java = self.jpype.JClass
        logger = java("org.slf4j.LoggerFactory").getLogger("ROOT")
        logger.setLevel(java("ch.qos.logback.classic.Level").OFF)
        methods = {"name": lambda: "choreo", "report": self.report}
        reporter = self.jpype.JProxy("viper.silver.reporter.Reporter", dict=methods)
        frontend: Any = java("viper.silicon.SiliconFrontend")(reporter, logger)

        def load(path: Any) -> Any:
            # By now the verifier exists, and has not begun. Another version may keep no log.
            with suppress(Exception):
                if steps and self.log is None:
                    self.log = self.start_log(frontend.siliconInstance())
            return self.scala_object("viper.silver.ast.utility.DiskLoader").loadContent(path)

        loader = self.jpype.JProxy("viper.silver.ast.utility.FileLoader", {"loadContent": load})
        try:
            frontend.execute(self.scala_list(arguments), java("scala.Some")(loader))
            result = frontend.result()
        finally:
            # Each proof starts Z3 processes of its own, which only this ends.
            if frontend._verifier().isDefined():
                frontend.verifier().stop()
            # Java holds on to the proxies, and neither collector frees a cycle through both.
            frontend = self.log = None
        if result.getClass().getName() == "viper.silver.verifier.Success$":
            return {"success": True, "errors": []}
        return {"success": False, "errors": self.errors(result)}

    def errors(self, result: Any) -> list[Message]:
        errors: list[Message] = []
        proof_error = self.jpype.JClass("viper.silver.verifier.VerificationError")
        for error in self.convert.asJava(result.errors()):
            is_proof = isinstance(error, proof_error)
            errors.append(
                {
                    "id": str(error.fullId()),
                    "message": str(error.readableMessage()),
                    "site": _span(error.pos()),
                    "cause": _span(error.reason().pos()) if is_proof else None,
                    "is_proof": is_proof,
                }
            )
        return errors

    def report(self, message: Any) -> None:
        if (kind := _kind(message)) in ("EntitySuccessMessage", "EntityFailureMessage"):
            member, holds = message.concerning(), kind == "EntitySuccessMessage"
            self.finished.add(name := str(member.name()))
            errors = [] if holds else self.errors(message.result())
            span = _span(member.pos())
            self.results.put({"member": name, "span": span, "holds": holds, "errors": errors})

    def start_log(self, silicon: Any) -> Any:
        """Silicon's own flag for this log would have it prove one method at a time."""
        java, nothing = self.jpype.JClass, self.scala_object("scala.None")
        kinds = [java("viper.silicon.logger.RecordConfig")(kind, nothing) for kind in _RECORDS]
        config = java("viper.silicon.logger.LogConfig")(*[False] * 5, self.scala_list(kinds))
        log = java("viper.silicon.logger.SymbExLog")(config)

        def field(owner: Any, name: str) -> Any:
            found = owner.getClass().getDeclaredField(name)
            found.setAccessible(True)
            return found

        verifier = field(silicon, "verifier").get(silicon)
        field(verifier, "rootSymbExLogger").set(verifier, log)
        return log

    def steps(self) -> list[Message]:
        """What Silicon is doing in each member that it has begun and not finished."""
        members: Any = self.convert.asJava(self.log.members().toList()) if self.log else []
        logs = [pair._2() for pair in members]
        return [self.step(log) for log in logs if str(log.member().name()) not in self.finished]

    def step(self, log: Any) -> Message:
        step: Message = {"member": _span(log.member().pos())}
        closed = set[int]()
        for record in self.latest_first(log):
            kind = _kind(record)
            if kind == "CloseScopeRecord":
                closed.add(int(record.refId()))
            elif kind in ("ConsumeRecord", "ProduceRecord"):
                if "formula" not in step and int(record.id()) not in closed:
                    step |= {"formula": _span(record.value().pos())}
                    step |= {"is_claim": kind == "ConsumeRecord"}
            elif kind in ("ExecuteRecord", "ConditionalEdgeRecord"):
                if int(record.id()) not in closed:
                    step |= {"statement": _span(record.value().pos())}
                break
        return step

    def latest_first(self, log: Any) -> Iterator[Any]:
        """The records on the path that is being followed."""
        branches = [b.getCurrentBranch() for b in self.convert.asJava(log.branchingStack())]
        for records in (*(branch.records() for branch in branches), log.log()):
            yield from self.convert.asJava(records.reverse())

    def kill_provers(self) -> None:
        """Silicon gives up when Z3 is gone."""
        for child in self.jpype.JClass("java.lang.ProcessHandle").current().children().toArray():
            child.destroyForcibly()


def _serve(
    proof: _Proof, request: Request, pool: ThreadPoolExecutor, send: Callable[[Message], None]
) -> None:
    task, cancelled = request
    running, deadline, is_done = pool.submit(proof.run, **task), None, False
    while not is_done:
        is_done = bool(wait([running], _POLL_SECONDS).done)
        if cancelled.is_set():
            proof.kill_provers()
            deadline = deadline or time.monotonic() + _CANCEL_SECONDS
            if time.monotonic() > deadline:
                _stop()
            continue
        while not proof.results.empty():
            send({"result": proof.results.get()})
        # Silicon writes the log while this reads it.
        with suppress(Exception):
            send({"steps": proof.steps()})
    if deadline is not None:
        send({"crash": "cancelled"})
    elif (problem := running.exception()) is not None:
        send({"crash": f"{type(problem).__name__}: {problem}"})
    else:
        send(running.result())


def main() -> None:
    library, jar, *options = sys.argv[1:]
    # Whatever Java prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    requests = queue.SimpleQueue[Request]()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    jpype: Any = importlib.import_module("jpype")
    jpype.startJVM(library, *options, classpath=[jar], ignoreUnrecognized=True)

    def send(message: Message) -> None:
        print(json.dumps(message), file=answers, flush=True)

    threading.stack_size(256 * 1024 * 1024)
    pool = ThreadPoolExecutor(1)
    try:
        while True:
            _serve(_Proof(jpype), requests.get(), pool, send)
    except Exception as problem:
        print(f"{type(problem).__name__}: {problem}", file=sys.stderr, flush=True)
        _stop()


if __name__ == "__main__":
    main()
