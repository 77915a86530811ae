"""What a generated module says about itself, and the Python that supplies its abstract parts."""

from __future__ import annotations

import importlib.util
import inspect
import json
import re
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn, TypeVar, cast

from choreo_runtime.conversion import Mismatch, Types, spell
from choreo_runtime.errors import (
    Fault,
    Where,
    is_null_access,
    null_reference,
    out_of_memory,
    too_deep,
)
from choreo_runtime.process import OutputLost
from choreo_runtime.values import Object, Type

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type[Object])
FORMAT = 2
"""Goes up whenever generated code and this runtime stop fitting together."""
_SOURCE_MAP = "\n# Source map: "
_TYPE_ARGUMENTS = re.compile(r"<.*>$")


@dataclass(frozen=True)
class Protocol:
    name: str
    set_up: Callable[..., None]
    parameters: Mapping[str, Type]
    needs: Sequence[str]
    """The abstract declarations that it can reach."""
    precondition: Callable[..., None] | None
    is_recursive: bool


class Program:
    def __init__(self, namespace: dict[str, Any], format: int = 1) -> None:
        if format != FORMAT:
            _refuse_script(namespace.get("__file__", "protocol.py"))
        self.namespace = namespace
        self.classes: dict[str, type[Object]] = {}
        self.types = Types(self.classes)
        self.protocols: dict[str, Protocol] = {}
        self.lines: dict[int, Where] = {}
        """For each line of the generated module, the PVL that it came from."""
        self.calls: dict[int, list[tuple[Where | None, str]]] = {}
        """For a line from a choreography's method, the calls that led to it."""
        self.declared_at: dict[str, int] = {}
        self.before_call: Callable[[Sequence[Any]], None] | None = None
        """Is shown the arguments of each call of `--impl` code."""
        self._supplied: ModuleType | None = None
        self._found: dict[str, Callable[..., Any] | None] = {}

    # Declaring

    def object_class(self, made: C) -> C:
        self.classes[made.NAME] = made
        return made

    def enum(self, name: str, *cases: str) -> None:
        self.types.enums[name] = cases

    def protocol(
        self,
        name: str,
        parameters: Mapping[str, Type],
        needs: Sequence[str] = (),
        precondition: Callable[..., None] | None = None,
        recursive: bool = False,
    ) -> Callable[[F], F]:
        def register(set_up: F) -> F:
            self.protocols[name] = Protocol(
                name, set_up, parameters, needs, precondition, recursive
            )
            return set_up

        return register

    def abstract(
        self, name: str, result: Type | None, gives_self: bool = False
    ) -> Callable[[F], F]:
        def replace(declaration: F) -> F:
            self.declared_at[name] = declaration.__code__.co_firstlineno

            def supplied(*arguments: Any) -> Any:
                value = self.call(name, result, arguments)
                return arguments[0] if gives_self else value

            return cast(F, supplied)

        return replace

    # Starting

    def choose(self, name: str | None) -> Protocol:
        return self.protocols[choose_protocol(list(self.protocols), name)]

    def arguments(self, parameters: Mapping[str, Type], given: Mapping[str, Any]) -> list[Any]:
        wanted = ", ".join(f"{spell(type)} {name}" for name, type in parameters.items())
        for name in given:
            if name not in parameters:
                raise Fault("usage", f"there is no parameter `{name}`: it takes ({wanted})")
        values: list[Any] = []
        for name, type in parameters.items():
            if name not in given:
                raise Fault(
                    "usage",
                    f"the argument `{name}` is missing: give --arg {name}=JSON for ({wanted})",
                )
            try:
                values.append(self.types.conform(given[name], type))
            except Mismatch as problem:
                raise Fault(
                    "usage", f"the argument `{name}` has the wrong type: {problem}"
                ) from None
        return values

    def supply(self, file: str | None, needs: Mapping[str, Where | None]) -> None:
        """Load the `--impl` file, and name all that it should have and does not."""
        global _running
        _running = self
        self._supplied, self._found = _load(file) if file else None, {}
        if missing := [name for name in needs if self.implementation(name) is None]:
            first, *rest = missing
            owner, member = _python_names(first)
            member = "__init__" if member == "constructor" else member
            example = f"class {owner}: def {member}(self, ...)" if owner else f"def {member}(...)"
            notes = [(needs[name], f"`{name}` has none either") for name in rest]
            notes.append((None, f"write `{example}` in a Python file, and give it with --impl"))
            message = f"`{first}` is abstract, and has no implementation"
            raise Fault("missing-impl", message, needs[first], notes)

    def needs(self, protocol: Protocol) -> dict[str, Where | None]:
        return {name: self.lines.get(self.declared_at[name]) for name in protocol.needs}

    def implementation(self, name: str) -> Callable[..., Any] | None:
        """`C.m` is the method `m` of the file's class `C`, or else its function `m`."""
        if name not in self._found:
            owner, member = _python_names(name)
            names = ["__init__", member] if owner and member == "constructor" else [member]
            holder = getattr(self._supplied, owner, None) if owner else None
            found = [getattr(holder, n, None) for n in names if inspect.isclass(holder)]
            found += [vars(self._supplied).get(member)] if self._supplied else []
            usable = [f for f in found if callable(f) and f is not object.__init__]
            self._found[name] = usable[0] if usable else None
        return self._found[name]

    # Running

    def call(self, name: str, result: Type | None, arguments: Sequence[Any]) -> Any:
        function = self.implementation(name)
        if function is None:
            raise Fault("missing-impl", f"`{name}` is abstract, and has no implementation")
        if self.before_call is not None:
            self.before_call(arguments)
        try:
            value = function(*arguments)
        except (Fault, KeyboardInterrupt, OutputLost):
            raise
        except BaseException as problem:
            raise _raised(f"the implementation of `{name}`", problem) from None
        try:
            value = None if result is None else self.types.conform(value, result)
            self.types.conform_fields((value, *arguments))
        except Mismatch as problem:
            message = f"the implementation of `{name}` gave a value of the wrong type: {problem}"
            raise Fault("impl", message) from None
        return value

    def caller(self) -> Where | None:
        """The PVL behind the innermost line of generated code that is now running."""
        frame = inspect.currentframe()
        while frame is not None and frame.f_globals is not self.namespace:
            frame = frame.f_back
        return self.lines.get(frame.f_lineno) if frame else None

    def located(self, problem: Exception, endpoint: str | None) -> Exception:
        """An exception from generated code as a fault at its PVL line."""
        if isinstance(problem, Fault):
            fault = problem
        elif is_null_access(problem):
            fault = null_reference()
        elif isinstance(problem, RecursionError):
            fault = too_deep()
        elif isinstance(problem, MemoryError | OverflowError):
            fault = out_of_memory()
        else:
            return problem
        for frame, line in reversed(list(traceback.walk_tb(problem.__traceback__))):
            if frame.f_globals is self.namespace:
                fault.where = fault.where or self.lines.get(line)
                # A lambda or a comprehension has a frame of its own, on its owner's line.
                if not frame.f_code.co_name.startswith("<"):
                    self.note_calls(fault, line)
        if endpoint is not None:
            fault.notes.append((None, f"this happened at the endpoint `{endpoint}`"))
        return fault

    def note_calls(self, fault: Fault, line: int) -> None:
        for where, text in self.calls.get(line, ()):
            fault.note_call(where, text)


_running: Program | None = None


def new(class_name: str, *arguments: Any) -> Any:
    """For `--impl` code: an object of a PVL class, made by its only constructor."""
    if _running is None or class_name not in _running.classes:
        raise Fault("impl", f"the program has no class `{class_name}`")
    made: Callable[..., Any] = _running.classes[class_name]
    return made(*arguments)


def choose_protocol(names: Sequence[str], wanted: str | None) -> str:
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0]
    if not names:
        raise Fault("usage", "there is no choreography to run")
    problem = (
        f"there is no choreography `{wanted}`" if wanted else "there are several choreographies"
    )
    raise Fault("usage", f"{problem}: choose one of {', '.join(names)} with --choreography")


def _python_names(name: str) -> tuple[str, str]:
    """The class and the member. One implementation serves all instances of a generic."""
    owner, _, member = name.rpartition(".")
    return _TYPE_ARGUMENTS.sub("", owner), _TYPE_ARGUMENTS.sub("", member)


def _refuse_script(file: str) -> NoReturn:
    message = f"{file} was generated by another release of choreo"
    way_out = f"generate it again: choreo-opt FILE.pvl -t python -o {file}"
    print(fault := Fault("usage", message, None, [(None, way_out)]), file=sys.stderr)
    sys.exit(fault.status)


def _raised(who: str, problem: BaseException) -> Fault:
    frames = traceback.extract_tb(problem.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith("<")][-3:]
    notes = [((frame.filename, frame.lineno or 1, 1), f"in `{frame.name}`") for frame in own]
    return Fault("impl", f"{who} raised {type(problem).__name__}: {problem}", None, notes)


def _load(file: str) -> ModuleType:
    path = Path(file)
    if not path.is_file():
        raise Fault("usage", f"cannot open {file}: no such file")
    loader = SourceFileLoader("choreo_impl", file)
    spec = importlib.util.spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
    # As for a script, the files beside it can be imported.
    sys.path.insert(0, str(path.parent.absolute()))
    try:
        exec(compile(path.read_bytes(), file, "exec"), vars(module))
    except (Exception, SystemExit) as problem:
        raise _raised(f"loading {file}", problem) from None
    finally:
        sys.path.pop(0)
    return module


def load_generated(text: str) -> Program:
    """The `PROGRAM` of a generated module, with the source map from its last line."""
    # It is registered so that `pickle` can find its classes.
    module = sys.modules["choreo_generated"] = ModuleType("choreo_generated")
    exec(compile(text, "<generated>", "exec"), vars(module))
    program: Program = module.PROGRAM
    if _SOURCE_MAP in text:
        files = json.loads(text.rpartition(_SOURCE_MAP)[2].partition("\n")[0])
        for file, entries in files.items():
            for own, line, column, *calls in entries:
                program.lines[own] = file, line, column
                program.calls[own] = [(where and tuple(where), text) for where, text in calls]
    return program
