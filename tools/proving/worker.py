"""
The process that hosts the JVM. It answers each line of JSON, Silicon's arguments, with one.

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
from typing import Any


def _stop() -> None:
    """End this process with the provers that it has started."""
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _listen(requests: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        requests.put(line)
    _stop()  # The parent is gone.


def _span(position: Any) -> list[int] | None:
    if not hasattr(position, "start"):
        return None
    start = position.start()
    end = position.end().get() if position.end().isDefined() else start
    return [start.line(), start.column(), end.line(), end.column()]


def _prove(jpype: Any, arguments: list[str]) -> dict[str, Any]:
    def scala_object(name: str) -> Any:
        return getattr(jpype.JClass(name + "$"), "MODULE$")

    convert = jpype.JClass("scala.jdk.javaapi.CollectionConverters")
    logger = jpype.JClass("org.slf4j.LoggerFactory").getLogger("ROOT")
    logger.setLevel(jpype.JClass("ch.qos.logback.classic.Level").OFF)
    reporter = scala_object("viper.silver.reporter.NoopReporter")
    frontend = jpype.JClass("viper.silicon.SiliconFrontend")(reporter, logger)
    listed = convert.asScala(jpype.JClass("java.util.ArrayList")(arguments)).toList()
    try:
        frontend.execute(listed, scala_object("scala.None"))
    finally:
        # Each proof starts Z3 processes of its own, which only this ends.
        if frontend._verifier().isDefined():
            frontend.verifier().stop()
    result = frontend.result()
    if result.getClass().getName() == "viper.silver.verifier.Success$":
        return {"success": True, "errors": []}
    errors: list[dict[str, Any]] = []
    for error in convert.asJava(result.errors()):
        is_proof = isinstance(error, jpype.JClass("viper.silver.verifier.VerificationError"))
        errors.append(
            {
                "id": str(error.fullId()),
                "message": str(error.readableMessage()),
                "site": _span(error.pos()),
                "cause": _span(error.reason().pos()) if is_proof else None,
                "is_proof": is_proof,
            }
        )
    return {"success": False, "errors": errors}


def main() -> None:
    library, jar, *options = sys.argv[1:]
    # Whatever Java prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    requests = queue.SimpleQueue[str]()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    jpype: Any = importlib.import_module("jpype")
    jpype.startJVM(library, *options, classpath=[jar], ignoreUnrecognized=True)

    def serve() -> None:
        while True:
            arguments = json.loads(requests.get())
            try:
                answer = _prove(jpype, arguments)
            except Exception as problem:
                answer = {"crash": f"{type(problem).__name__}: {problem}"}
            print(json.dumps(answer), file=answers, flush=True)

    threading.stack_size(256 * 1024 * 1024)
    server = threading.Thread(target=serve)
    server.start()
    server.join()
    _stop()


if __name__ == "__main__":
    main()
