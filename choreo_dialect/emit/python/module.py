"""Writes the classes, functions, endpoint programs and set-up of a module."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.checks.refusals import cannot_emit, refuse_foreign
from choreo_dialect.diagnostics import Errors, error
from choreo_dialect.emit.python.expressions import ATOM
from choreo_dialect.emit.python.names import PythonNames, default, descriptor
from choreo_dialect.emit.python.programs import Program, bounds_check
from choreo_dialect.emit.python.statements import Line, Statements
from choreo_dialect.ir.execution import may_fall_off
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import free_binders, roots, tree, walk
from choreo_dialect.support.names import identifier, name_of

_HEADER = '''"""Endpoint programs, written by choreo. Run this file with --help for its options."""

from __future__ import annotations

import choreo_runtime as rt

PROGRAM = rt.Program(globals())'''
_GAP: list[Line] = [("", None), ("", None)]


def print_python(module: ModuleOp, symbols: Symbols) -> str:
    refuse_foreign(module, "Python")
    lines: list[Line] = [(line, None) for line in _HEADER.split("\n")]
    lines += _Module(module, symbols).lines()
    table = [f"    {n}: {tuple(at)!a}," for n, (_, at) in enumerate(lines, 1) if at is not None]
    ending = [
        "PROGRAM.lines = {",
        *table,
        "}",
        "",
        'if __name__ == "__main__":',
        "    rt.main(PROGRAM)",
    ]
    text = "\n".join([*(line for line, _ in lines + _GAP), *ending]) + "\n"
    _check_limits(text, lines)
    return text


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
            lines.append(f"    {self.names[field]}: {type} = {default(field.type)!r}")
        result: list[Line] = [(line, None) for line in lines]
        for member in op.children():
            if isinstance(member, pvl.CallableOp) and member in self.wanted:
                result += [("", None), *self.written[member].lines]
        return result

    def parameters(self, s: Statements, values: Sequence[SSAValue]) -> list[str]:
        return [f"{s.locals.declare(value)}: {self.annotation(value.type)}" for value in values]

    def annotation(self, type: Attribute) -> str:
        if isinstance(type, ep.ChannelType):
            return f"rt.ChannelTable[{self.names.annotation(type.message)}]"
        return self.names.annotation(type)

    def callable(self, op: pvl.CallableOp) -> Statements:
        in_class, name = isinstance(op.container, pvl.ClassOp), self.names[op]
        s = Statements(self.names, op, indent=int(in_class))
        parameters = self.parameters(s, op.parameters)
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
        with s.suite(op, f"def {name}({', '.join(parameters)}) -> {result}"):
            if op.definition is not None:
                s.line(op.block.last_op, f"return {s.real(op, op.definition)}")
            elif op.statements is not None:
                s.block(op.statements)
            if is_factory and not _is_supplied(op):
                s.line(op, "return self")
            elif may_fall_off(op):
                s.line(op, "return NotImplemented")
        return s

    # Systems

    def system(self, op: ep.SystemOp) -> list[Line]:
        programs = {program: self.program(op, program) for program in op.programs}
        s = _SetUp(self.names, op)
        parameters = ", ".join(["world: rt.World", *self.parameters(s, op.parameters)])
        with s.suite(op, f"def {self.names[op]}({parameters}) -> None"):
            for part in roots(op.block):
                if isinstance(part, sorts.SortOp):
                    s.sort(part)
                elif isinstance(part, ep.ChannelOp):
                    s.channel_table(part, self.carries(part))
                elif isinstance(part, ep.InBoundsOp):
                    s.line(part, bounds_check(s, part))
                elif isinstance(part, ep.ProgramOp):
                    s.start(part, *programs[part][1:])
        writers = [s, *(writer for writer, _, _ in programs.values())]
        reached = self.reach(callee for writer in writers for callee in writer.invoked)
        self.wanted.update(reached)
        needs = sorted({callee.qualified_name for callee in reached if _is_supplied(callee)})
        types = {name_of(p, f"arg{p.index}"): descriptor(p.type) for p in op.parameters}
        lines = [line for writer in writers[1:] for line in _GAP + writer.lines]
        declared = f"@PROGRAM.protocol({op.source_name!a}, {types!a}, needs={needs!a})"
        return [*lines, *_GAP, (declared, None), *s.lines]

    def program(
        self, system: ep.SystemOp, op: ep.ProgramOp
    ) -> tuple[Statements, str, list[SSAValue]]:
        """Its text, its name, and the system's values that it takes."""
        title = f"{system.source_name}_{op.declaration.source_name}"
        name = self.names.globals.fresh(identifier(title))
        s = Program(self.names, op)
        operands = (v for inner in walk(op.block.last_op or op) for v in inner.operands)
        direct = [v for v in dict.fromkeys([op.sort, *operands]) if _is_in(system, v)]
        values = list(dict.fromkeys(b for value in direct for b in free_binders(value)))
        parameters = ["world: rt.World", *self.parameters(s, [*op.block.args, *values])]
        with s.suite(op, f"async def {name}({', '.join(parameters)}) -> None"):
            if (index := op.own_index) is not None:
                s.own = op.sort, index, s.locals.fresh("me")
                s.line(op, f"{s.own[2]} = {s.text(op.sort)}[{s.text(index)}]")
            s.block(op.body)
        return s, name, values

    def carries(self, op: ep.ChannelOp) -> str:
        """Whether the sender gives up the objects in a message: it made them or hands them over."""
        type: Attribute = op.message_type
        while isinstance(type, pvl.SeqType | pvl.SetType):
            type = type.element
        if type in (pvl.INT, pvl.BOOL):
            return "values"
        sends = [use.operation for use in op.result.uses]
        messages = [
            pvl.yielded(s.message) for s in sends if isinstance(s, ep.SendOp | ep.ScatterOp)
        ]
        is_fresh = any(
            isinstance(m.owner, pvl.CallOp | pvl.NewOp | pvl.NewArrayOp) for m in messages
        )
        invariant = op.invariant
        hands_over = invariant is not None and self.grants_write(invariant.formula, set())
        return "moves" if is_fresh or hands_over else "shares"

    def grants_write(self, formula: SSAValue, seen: set[Operation]) -> bool:
        for op in tree(formula):
            if isinstance(op, pvl.PermOp) and pvl.constant_of(op.amount) == 1:
                return True
            if isinstance(op, pvl.ApplyOp) and (callee := self.symbols.callee(op)) not in seen:
                seen.add(callee)
                definition = callee.definition if isinstance(callee, pvl.PredicateOp) else None
                if definition is not None and self.grants_write(definition, seen):
                    return True
        return False


def _is_supplied(op: pvl.CallableOp) -> bool:
    return op.is_abstract and op.implicit is None


def _is_in(system: ep.SystemOp, value: SSAValue) -> bool:
    owner = value.owner
    return owner is system.block or (isinstance(owner, Operation) and owner.parent is system.block)


class _SetUp(Statements):
    """Here the name of a sort is a handle, which gives each endpoint its own view."""

    def written(self, value: SSAValue) -> tuple[str, int]:
        op = value.owner
        if isinstance(op, pvl.SizeOp) and sorts.sort_of(op.value):
            return f"len({self.locals[op.value]})", ATOM
        text, level = super().written(value)
        return f"{text}.view()" if sorts.sort_of(value) else text, level

    def sort(self, op: sorts.SortOp) -> None:
        make = self.function_of(op.creation.block.args, lambda: self.real(op, op.new.result))
        kind = self.globals.annotation(op.new.result.type)
        parts = [ascii(op.source_name), kind, *(self.real(op, size) for size in op.operands), make]
        method = "family" if isinstance(op, sorts.FamilyBase) else "endpoint"
        self.line(op, f"{self.locals.declare(op.value)} = world.{method}({', '.join(parts)})")

    def channel_table(self, op: ep.ChannelOp, carries: str) -> None:
        def ends() -> str:
            addresses = [
                f"({self.locals[side.sort]}, {self.real(op, side.index) if side.index else 0})"
                for side in (op.sender, op.receiver)
            ]
            return f"({', '.join(addresses)})"

        parts = [self.function_of([op.binder], ends) if op.bounds else f"lambda _: {ends()}"]
        if op.bounds:
            self.ghosts.require_real(op, *op.bounds)
            parts.append(f"lambda: {self.call('range', op.bounds)[0]}")
        parts += ["one_to_one=True"] if op.shape == "map" else []
        parts += [f"carries={carries!r}"] if carries != "values" else []
        self.line(op, f"{self.locals.declare(op.result)} = world.channels({', '.join(parts)})")

    def start(self, op: ep.ProgramOp, name: str, values: list[SSAValue]) -> None:
        def call() -> str:
            arguments = [self.text(value) for value in (*op.block.args, *values)]
            return f"{name}({', '.join(['world', *arguments])})"

        program = self.function_of(op.block.args, call) if op.block.args else f"lambda _: {call()}"
        self.line(op, f"world.start({self.locals[op.sort]}, {program})")
