"""The options and the output of a run, for `choreo run` and for a generated module by itself."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NoReturn, cast

from choreo_runtime.engines import Request, run_generated
from choreo_runtime.errors import Fault
from choreo_runtime.process import exit_with
from choreo_runtime.program import Program
from choreo_runtime.stack import deeply
from choreo_runtime.world import State


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive number, found {text!r}")
    return int(text)


def add_run_options(parser: argparse.ArgumentParser, engines: Sequence[str]) -> None:
    add = parser.add_argument
    add("--arg", action="append", default=[], metavar="NAME=JSON", help="a parameter's value")
    supplied = "Python for the abstract methods and constructors"
    add("--impl", metavar="FILE.py", help=supplied + " (native: MLIR)" * ("native" in engines))
    add("--engine", choices=engines, default="local")
    add(
        "--ranks",
        type=_positive,
        metavar="K",
        help="processes for mpi (default: one a core, 2 to 8)",
    )
    add("--seed", type=int, help="shuffle the schedule of the local engine")
    add("--choreography", metavar="NAME", help="which one to run, if there are several")
    add("--json", action="store_true", help="print the final state as JSON")


def parse_arguments(pairs: Iterable[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or name in values:
            problem = "is given twice" if equals else "is not of the form NAME=JSON"
            raise Fault("usage", f"the argument `{name}` {problem}")
        try:
            values[name] = json.loads(text)
        except (ValueError, RecursionError) as problem:
            raise Fault("usage", f"the argument `{name}` is not JSON: {problem}") from None
    return values


def format_state(state: State, as_json: bool) -> str:
    """JSON, or a table for each run of endpoints that have the same fields."""
    return deeply(_json, state) + "\n" if as_json else deeply(_tables, state)


def _json(data: Any, ensure_ascii: bool = True) -> str:
    return json.dumps(data, ensure_ascii=ensure_ascii, check_circular=False)


def _tables(state: State) -> str:
    tables: list[list[list[str]]] = []
    for name, data in state.items():
        for title, member in _members(name, data):
            header = ["endpoint", *member]
            if not tables or tables[-1][0] != header:
                tables.append([header])
            cells = [_json(value, ensure_ascii=False) for value in member.values()]
            tables[-1].append([title, *cells])
    return "\n".join(map(_table, tables))


def _members(title: str, data: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(data, list):
        yield title, data
        return
    for index, part in enumerate(cast(list[Any], data)):
        yield from _members(f"{title}[{index}]", part)


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)


def main(program: Program) -> NoReturn:
    """Run a generated module as a script."""
    exit_with(lambda: _run_script(Path(program.namespace["__file__"])))


def _run_script(script: Path) -> int:
    parser = argparse.ArgumentParser(description="Runs the endpoint programs of a choreography.")
    add_run_options(parser, ["local", "mpi"])
    options = parser.parse_args()
    try:
        request = Request(options.choreography, parse_arguments(options.arg), options.impl)
        text = script.read_text(encoding="utf-8")
        with redirect_stdout(sys.stderr if options.json else sys.stdout):
            state = run_generated(text, request, options.engine, options.ranks, options.seed)
    except Fault as fault:
        print(fault, file=sys.stderr)
        return fault.status
    if state is not None:
        sys.stdout.write(format_state(state, options.json))
    return 0
