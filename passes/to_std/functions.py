"""Lowers a function, method or constructor to a `func.func`, along with all that it calls."""

from collections.abc import Generator, Sequence
from contextlib import contextmanager

from xdsl.dialects import func
from xdsl.dialects.builtin import FunctionType
from xdsl.ir import Attribute, Block, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.ir.execution import calls_for_effect, may_fall_off
from choreo_passes.to_std.code import Values
from choreo_passes.to_std.statements import KEEP_FIELDS, RESULT, RETURNED, Statements, may_return
from choreo_passes.to_std.types import Cells, layers, lowered, refusal
from choreo_passes.to_std.unit import RESERVED, Unit

DEEPEST_RECURSION = 1_000_000
_DEPTH, _HAS_FIELDS = "choreo_depth", "choreo_has_fields"


def _passed(op: pvl.CallableOp) -> list[SSAValue]:
    """The parameters that a call has to pass. An object can only be the process's own."""
    return [value for value in op.parameters if not isinstance(value.type, pvl.RefType)]


def _signature(op: pvl.CallableOp) -> FunctionType:
    results = [] if op.result_type is None else [lowered(op.result_type, op)]
    return FunctionType.from_lists([lowered(value.type, op) for value in _passed(op)], results)


class Function(Statements):
    """Builds the body of one function."""

    def begin(self, name: str, type: FunctionType, is_public: bool = False) -> func.FuncOp:
        self.block = Block(arg_types=type.inputs.data)
        made = func.FuncOp(name, type, Region(self.block), None if is_public else "private")
        self.unit.made[name], made.location = made, self.location
        return made

    def bind(self, binders: Sequence[SSAValue], values: Values) -> None:
        for binder, value in zip(binders, values, strict=True):
            self.binders[binder] = value
            value.name_hint = binder.name_hint

    def function(self, callee: pvl.CallableOp) -> func.FuncOp:
        return function_of(self.unit, callee)

    @contextmanager
    def counting_depth(self, is_recursive: bool) -> Generator[None]:
        """Stop a recursion at its line, before it reaches the end of the stack."""
        if not is_recursive:
            yield
            return
        counter = self.cells_of(self.unit.counter(_DEPTH))
        depth = self.load(counter)
        is_too_deep = self.compare(depth, "sge", DEEPEST_RECURSION)
        self.fail_if(is_too_deep, "limit", "the recursion is too deep")
        self.store(self.plus(depth, 1), counter)
        yield
        self.store(depth, counter)

    def define(self, op: pvl.CallableOp) -> None:
        name = self.unit.fresh(op.qualified_name)
        self.unit.functions[op] = self.begin(name, _signature(op), is_public=not self.unit.prefix)
        self.bind(_passed(op), self.block.args)
        if isinstance(op, pvl.ConstructorOp):
            self.clear_fields(self.symbols.class_of(op.block.args[0].type))
        with self.counting_depth(self.symbols.is_recursive(op)):
            results = [self.real(op.definition, op.result_type)] if op.definition else self.run(op)
        self.put(func.ReturnOp(*results))

    def run(self, op: pvl.CallableOp) -> Values:
        if may_return(op) or op.result_type is not None:
            self.variables[RETURNED] = self.boolean(False)
        if op.result_type is not None:
            self.variables[RESULT] = self.default(op.result_type)
        if op.statements is not None:
            self.statements(op.statements)
        if may_fall_off(op) and not calls_for_effect(self.symbols, op):
            message = f"`{op.source_name}` ended without returning a value"
            self.fail_if(self.negation(self.variables[RETURNED]), "no-value", message)
        return [] if op.result_type is None else [self.variables[RESULT]]

    def clear_fields(self, owner: pvl.ClassOp) -> None:
        """The fields of other classes stay undefined, so note whose fields the process has."""
        for field in owner.fields:
            cells = self.cells_of(self.unit.field(field))
            self.store(self.default(field.type), cells)
        if any(isinstance(field.type, Cells) for field in owner.fields):
            self.store(self.integer(1), self.has_fields(owner))

    def has_fields(self, owner: pvl.SymbolOp) -> SSAValue:
        return self.cells_of(self.unit.counter(f"{_HAS_FIELDS}.{owner.sym_name.data}"))

    def keep_fields(self) -> None:
        """Define the function that tells the collector what the fields hold."""
        self.begin(KEEP_FIELDS, FunctionType.from_lists([], []))
        for field, storage in self.unit.fields.items():
            if isinstance(field.type, Cells) and field.container is not None:
                with self.when(self.compare(self.load(self.has_fields(field.container)), "ne", 0)):
                    self.tell("keep", self.address(self.load(self.cells_of(storage))))
        self.put(func.ReturnOp())


def function_of(unit: Unit, op: pvl.CallableOp) -> func.FuncOp:
    if op not in unit.functions:
        if is_kernel(op):
            unit.functions[op] = _kernel(unit, op)
        else:
            Function(unit, op).define(op)
    return unit.functions[op]


def is_kernel(op: pvl.CallableOp) -> bool:
    """Whether the user has to supply it."""
    return op.is_abstract and op.implicit is None


def _kernel(unit: Unit, op: pvl.CallableOp) -> func.FuncOp:
    """The module's own `func.func` of that name, or else a declaration."""
    name, types = op.qualified_name, [value.type for value in op.parameters]
    obstacles: dict[str, bool] = {
        "is a constructor": isinstance(op, pvl.ConstructorOp),
        "returns a sequence or an array": isinstance(op.result_type, Cells),
        "takes an object or nested cells": any(map(_is_deep, types)),
        "has a name that is taken": name in unit.made
        or name == "main"
        or name.startswith(RESERVED),
    }
    for reason, applies in obstacles.items():
        if applies:
            raise refusal(op, f"the abstract `{name}`, which {reason},")
    type = _signature(op)
    if (given := unit.foreign.get(name)) is None:
        unit.made[name] = given = func.FuncOp.external(name, type.inputs.data, type.outputs.data)
        given.location = op.location
    if not isinstance(given, func.FuncOp) or given.function_type != type:
        message = f"`@{name}` must be a func.func of the type {type}"
        raise error("impl", op, message, note(given, "it is defined here"))
    return given


def _is_deep(type: Attribute) -> bool:
    return isinstance(type, pvl.RefType) or len(layers(type)) > 2
