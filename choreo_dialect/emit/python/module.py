"""Writes the classes, functions, endpoint programs and set-up of a module."""

from __future__ import annotations

import json
import warnings
from collections import defaultdict
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor, ep, pvl
from choreo_dialect.checks.refusals import cannot_emit, refuse_foreign
from choreo_dialect.diagnostics import Errors, call_note, calls_leading_to, error, position_of
from choreo_dialect.emit.python.names import PythonNames, default, descriptor
from choreo_dialect.emit.python.precondition import Precondition
from choreo_dialect.emit.python.programs import Program
from choreo_dialect.emit.python.set_up import SetUp
from choreo_dialect.emit.python.statements import Line, Statements
from choreo_dialect.ir.execution import may_fall_off
from choreo_dialect.ir.routines import title_of
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.support.names import name_of

_HEADER = '''"""Endpoint programs, written by choreo. Run this file with --help for its options."""

from __future__ import annotations

import choreo_runtime as rt

PROGRAM = rt.Program(globals(), format=2)'''
_GAP: list[Line] = [("", None), ("", None)]


def print_python(module: ModuleOp, symbols: Symbols) -> str:
    refuse_foreign(module, "Python")
    lines: list[Line] = [(line, None) for line in _HEADER.split("\n")]
    lines += _Module(module, symbols).lines()
    ending = ['if __name__ == "__main__":', "    rt.main(PROGRAM)", ""]
    ending.append(_source_map(lines, symbols))
    text = "\n".join([*(line for line, _ in lines + _GAP), *ending]) + "\n"
    _check_limits(text, lines)
    return text


def _source_map(lines: list[Line], symbols: Symbols) -> str:
    """
    A comment for the runtime. By PVL file, it has our line, the line and column there, and a
    note for each call that led there.
    """
    files = defaultdict[str, list[tuple[object, ...]]](list)
    for number, (_, op) in enumerate(lines, 1):
        if (position := position_of(op)) is not None:
            notes = list(calls_leading_to(op))
            if isinstance(op, ep.CallOp):
                notes.insert(0, call_note(title_of(symbols.callee(op)), position))
            calls = [(note.position, note.message) for note in notes]
            files[position.file].append((number, position.line, position.column, *calls))
    return "# Source map: " + json.dumps(files, separators=(",", ":"))


def _check_limits(text: str, lines: list[Line]) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            compile(text, "<generated>", "exec")
    except (SyntaxError, RecursionError, MemoryError) as problem:
        line = min(getattr(problem, "lineno", None) or 1, len(lines))
        message = f"this is nested too deeply for Python: {getattr(problem, 'msg', problem)}"
        raise error(
            "limit", lines[line - 1][1], message, help="move a part into a method"
        ) from None


class _Module:
    def __init__(self, module: ModuleOp, symbols: Symbols) -> None:
        self.module = module
        self.symbols = symbols
        self.names = PythonNames(symbols)
        self.written: dict[pvl.CallableOp, Statements] = {}
        self.wanted = set[pvl.CallableOp]()

    def lines(self) -> list[Line]:
        errors, systems = Errors(), list[Line]()
        for op in self.module.ops:
            with errors:
                if isinstance(op, chor.ChoreographyOp):
                    raise cannot_emit(op, "Python", "project it with ep-project first")
                if isinstance(op, ep.SystemOp):
                    systems += self.system(op)
        errors.raise_if_any()
        # `--impl` code may want these, so they are there if they can be run.
        for op in self.symbols.declarations():
            if isinstance(op, pvl.FunctionOp | pvl.ConstructorOp) and isinstance(
                op.container, pvl.ClassOp
            ):
                with Errors():
                    self.wanted.update(self.reach([op]))
        lines: list[Line] = []
        for op in self.symbols.declarations():
            if isinstance(op, pvl.ClassOp):
                lines += _GAP + self.class_(op)
            elif isinstance(op, pvl.EnumOp):
                names = ", ".join(map(ascii, [op.source_name, *op.names]))
                lines += [*_GAP, (f"PROGRAM.enum({names})", op)]
            elif op in self.wanted and not isinstance(op.container, pvl.ClassOp):
                assert isinstance(op, pvl.CallableOp)
                lines += _GAP + self.written[op].lines
        return lines + systems

    def reach(self, start: Iterable[pvl.CallableOp]) -> list[pvl.CallableOp]:
        """Write these and all that they execute."""
        pending, found = list(start), dict[pvl.CallableOp, None]()
        while pending:
            if (op := pending.pop()) not in found:
                found[op] = None
                if op not in self.written:
                    self.written[op] = self.callable(op)
                pending += self.written[op].invoked
        return list(found)

    def class_(self, op: pvl.ClassOp) -> list[Line]:
        lines = ["@PROGRAM.object_class", f"class {self.names[op]}(rt.Object):"]
        lines += [f"    NAME = {op.source_name!a}", "    FIELDS = {"]
        lines += [f"        {name!a}: {held!a}," for name, held in self.names.fields(op).items()]
        lines.append("    }")
        for field in op.fields:
            optional = " | None" if pvl.is_reference(field.type) else ""
            type = self.names.annotation(field.type) + optional
            lines.append(f"    {self.names[field]}: {type} = {default(field.type)}")
        result: list[Line] = [(line, None) for line in lines]
        for member in op.children():
            if isinstance(member, pvl.CallableOp) and member in self.wanted:
                result += [("", None), *self.written[member].lines]
        return result

    def callable(self, op: pvl.CallableOp) -> Statements:
        in_class, name = isinstance(op.container, pvl.ClassOp), self.names[op]
        s = Statements(self.names, op, indent=int(in_class))
        parameters = s.parameters(op.parameters)
        if op.this is not None:
            s.locals.alias(op.this, "self")
            parameters.insert(0, "self")
        elif in_class:
            s.line(op, "@staticmethod")
        result = "None" if op.result_type is None else self.names.annotation(op.result_type)
        is_factory = isinstance(op, pvl.ConstructorOp) and name != "__init__"
        if is_factory:
            result = self.names.annotation(op.block.args[0].type)
        if _is_supplied(op):
            type = None if op.result_type is None else descriptor(op.result_type)
            gives_self = ", gives_self=True" if is_factory else ""
            s.line(op, f"@PROGRAM.abstract({op.qualified_name!a}, {type!a}{gives_self})")
        with s.definition(op, f"def {name}", parameters, result):
            if op.definition is not None:
                s.line(op.block.last_op, f"return {s.real(op, op.definition)}")
            elif op.statements is not None:
                s.block(op.statements)
            if is_factory and not _is_supplied(op):
                s.line(op, "return self")
            elif may_fall_off(op):
                s.line(op, "return NotImplemented")
        return s

    def system(self, op: ep.SystemOp) -> list[Line]:
        methods = op.methods
        programs = {program: Program(self.names, op, program, methods) for program in op.programs}
        precondition = Precondition(self.names, op, self.reach)
        set_up = SetUp(self.names, op, programs)
        writers: list[Statements] = [*programs.values()]
        reached = self.reach(callee for writer in (*writers, set_up) for callee in writer.invoked)
        self.wanted.update(reached, self.reach(precondition.invoked))

        types = {name_of(p, f"arg{p.index}"): descriptor(p.type) for p in op.parameters}
        facts = [ascii(op.source_name), ascii(types)]
        if needs := sorted({callee.qualified_name for callee in reached if _is_supplied(callee)}):
            facts.append(f"needs={needs!a}")
        if precondition.checks:
            writers.append(precondition)
            facts.append(f"precondition={precondition.function}")
        if methods or self.is_recursive(reached):
            facts.append("recursive=True")
        decorator = Statements(self.names, op)
        decorator.listing(op, "@PROGRAM.protocol(", facts, ")")
        lines = [line for writer in writers for line in _GAP + writer.lines]
        return [*lines, *_GAP, *decorator.lines, *set_up.lines]

    def is_recursive(self, callees: Iterable[pvl.CallableOp]) -> bool:
        try:
            TopologicalSorter({op: self.written[op].invoked for op in callees}).prepare()
        except CycleError:
            return True
        return False


def _is_supplied(op: pvl.CallableOp) -> bool:
    return op.is_abstract and op.implicit is None
