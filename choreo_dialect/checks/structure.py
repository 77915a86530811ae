"""Checks that each operation stands where it may, and that what it refers to exists and fits."""

from collections.abc import Callable
from functools import cache
from types import UnionType
from typing import Any

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Block, Operation, SSAValue

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.diagnostics import Errors, error, note, too_deep
from choreo_dialect.ir.symbols import Invocation, Symbols
from choreo_dialect.ir.trees import ancestors, walk
from choreo_dialect.support.limits import MAX_CHAIN, MAX_NESTING

_MAX_IR_NESTING = MAX_NESTING + 10
"""Lowering and projection wrap a few levels around what the source has."""

Kinds = tuple[type[Operation], ...]

_CONTRACT: Kinds = (pvl.RequiresOp, pvl.EnsuresOp, pvl.ContextOp)
_METHOD: Kinds = (*_CONTRACT, pvl.ContextEverywhereOp, pvl.BodyOp)
_CALLABLES: Kinds = (pvl.FunctionOp, pvl.PredicateOp, pvl.MethodOp)
_PROTOCOL: Kinds = (*_CONTRACT, pvl.ContextEverywhereOp, pvl.Expression)
_VALUE: Kinds = (pvl.Expression, pvl.YieldOp)
_STATEMENTS: Kinds = (pvl.Expression, pvl.Statement, chor.StepOp)

# What the regions of each kind of operation may hold. The first entry that fits counts.
_CONTENTS: list[tuple[type[Operation] | Kinds, list[Kinds]]] = [
    (ModuleOp, [(*_CALLABLES, pvl.ContainerOp, chor.ChoreographyOp, ep.SystemOp)]),
    (pvl.ClassOp, [(*_CALLABLES, pvl.FieldOp, pvl.ConstructorOp, pvl.RunOp, pvl.LockInvariantOp)]),
    (pvl.AdtOp, [(pvl.FunctionOp, pvl.AxiomOp)]),
    (pvl.FunctionOp, [(pvl.RequiresOp, pvl.EnsuresOp, pvl.DecreasesOp, pvl.DefinitionOp)]),
    (pvl.PredicateOp, [(pvl.DefinitionOp,)]),
    (
        chor.ChoreographyOp,
        [(*_PROTOCOL, chor.EndpointOp, chor.FamilyOp, chor.MethodOp, chor.RunOp)],
    ),
    (
        ep.SystemOp,
        [(*_PROTOCOL, ep.EndpointOp, ep.FamilyOp, ep.ChannelOp, ep.ProgramOp, ep.InBoundsOp)],
    ),
    (pvl.ParOp, [(*_CONTRACT, pvl.BodyOp)]),
    (pvl.ContractedOp, [_METHOD]),
    (pvl.LoopOp, [(pvl.LoopInvariantOp, pvl.DecreasesOp), _VALUE, _STATEMENTS]),
    (chor.IfOp, [_VALUE, _STATEMENTS, _STATEMENTS]),
    (pvl.IfOp, [_STATEMENTS, _STATEMENTS]),
    (pvl.BodyOp, [_STATEMENTS]),
    (chor.ConfinedOp, [(*_STATEMENTS, pvl.YieldOp)]),
    (chor.AtOp, [(pvl.Expression, pvl.WriteOp)]),
    (sorts.LinkOp, [(pvl.Expression, sorts.SideOp, sorts.InvariantBase)]),
    (Operation, [_VALUE, _VALUE]),
]


@cache
def _may_hold(parent: type[Operation], region: int, child: type[Operation]) -> bool:
    contents = next(found for kind, found in _CONTENTS if issubclass(parent, kind))
    return issubclass(child, contents[region])


def check_structure(module: ModuleOp, symbols: Symbols, errors: Errors) -> None:
    structure = _Structure(symbols, errors)
    structure.block(module, 0, module.body.block, 0)
    structure.declared_names()


def _invalid(op: Operation, message: str) -> Exception:
    return error("invalid-ir", op, f"{op.name} {message}")


class _Structure:
    def __init__(self, symbols: Symbols, errors: Errors) -> None:
        self.symbols = symbols
        self.errors = errors
        self.depth: dict[SSAValue, int] = {}
        """The values in scope, each with the depth of its tree."""
        self.known_types: dict[int, int] = {}
        """By `id`, each with its depth."""
        self.with_deep_type: set[Operation] = set()
        """Hashing a type past the limit can overflow the stack."""
        self.handlers: dict[type[Operation], list[Callable[[Any], None]]] = {}

    def block(self, parent: Operation, index: int, block: Block, nesting: int) -> None:
        defined: list[SSAValue] = list(block.args)
        self.depth.update(dict.fromkeys(defined, 0))
        for argument in defined:
            with self.errors:
                self.known_type(parent, argument.type)
        for op in block.ops:
            with self.errors:
                self.operation(parent, index, op, nesting)
            for result in op.results:
                self.depth.setdefault(result, 0)
                defined.append(result)
        for value in defined:
            del self.depth[value]

    def operation(self, parent: Operation, index: int, op: Operation, nesting: int) -> None:
        if not isinstance(op, pvl.ChoreoOp):
            return self.foreign(parent, index, op)
        if not _may_hold(type(parent), index, type(op)):
            raise _invalid(op, f"cannot stand here in {parent.name}")
        deepest = 0
        for operand in op.operands:
            if operand not in self.depth:
                raise _invalid(op, "uses a value that is not defined before it")
            if type(parent) is ModuleOp or self.depth[operand] < 0:
                raise _invalid(op, "uses a value from outside its declaration")
            deepest = max(deepest, self.depth[operand])
        if deepest == MAX_CHAIN:
            raise error("limit", op, f"this expression is more than {MAX_CHAIN} operators deep")
        if op.regions and nesting > _MAX_IR_NESTING:
            raise too_deep(op)
        for number, region in enumerate(op.regions):
            self.block(op, number, region.block, nesting + 1)
        for result in op.results:
            self.known_type(op, result.type)
            self.depth[result] = deepest + 1 if isinstance(op, pvl.Expression) else 0
        for handler in self.handlers_for(type(op)):
            handler(op)
        return None

    def foreign(self, parent: Operation, index: int, op: Operation) -> None:
        if isinstance(parent, ModuleOp):
            self.depth.update(dict.fromkeys(op.results, -1))
        elif op.parent is not None and isinstance(op.parent.last_op, pvl.YieldOp):
            raise _invalid(op, "cannot be a part of a PVL expression")
        elif not isinstance(parent, pvl.ContainerOp | chor.AtOp) and not _may_hold(
            type(parent), index, pvl.WriteOp
        ):
            raise _invalid(op, f"cannot stand here in {parent.name}")
        for inner in walk(op):
            if isinstance(inner, pvl.ChoreoOp):
                raise _invalid(inner, f"cannot stand inside {op.name}")

    def handlers_for(self, kind: type[Operation]) -> list[Callable[[Any], None]]:
        if kind not in self.handlers:
            table: list[tuple[Any, Callable[[Any], None]]] = [
                (Invocation, self.invocation),
                (pvl.FieldOfOp, self.field),
                (pvl.FieldOp, lambda op: self.known_type(op, op.type)),
                (pvl.CallableOp, self.callable),
                (pvl.EnsuresOp, self.result),
                (pvl.BodyOp | pvl.DefinitionOp, self.last),
                (pvl.CallOp | chor.ConfinedOp, self.statement),
                (sorts.TargetOp | ep.ProgramOp, self.target),
                (chor.StepOp | chor.ExprOp, lambda op: self.within(op, chor.ChoreographyOp)),
                (ep.ChannelUseOp, self.channel_use),
                (ep.InBoundsOp, lambda op: self.within(op, ep.SystemOp)),
            ]
            self.handlers[kind] = [handler for key, handler in table if issubclass(kind, key)]
        return self.handlers[kind]

    def known_type(self, op: Operation, type: Attribute) -> None:
        if id(type) in self.known_types:
            return
        depth = 0
        if isinstance(type, pvl.RefType | pvl.AdtType):
            wanted = pvl.ClassOp if isinstance(type, pvl.RefType) else pvl.AdtOp
            if not isinstance(self.symbols.find(type.symbol), wanted):
                raise error("unknown-name", op, f"there is no {wanted.name} {type.symbol}")
        elif isinstance(type, pvl.SeqType | pvl.SetType | pvl.ArrayType | pvl.PlaceType):
            self.known_type(op, type.element)
            if (depth := self.known_types[id(type.element)] + 1) > _MAX_IR_NESTING:
                self.with_deep_type.add(op)
                raise too_deep(op, "a type here")
        self.known_types[id(type)] = depth

    def invocation(self, op: Invocation) -> None:
        callees: dict[type[Operation], type[Operation] | UnionType] = {
            pvl.ApplyOp: pvl.FunctionOp | pvl.PredicateOp,
            pvl.CallOp: pvl.MethodOp,
            pvl.NewOp: pvl.ConstructorOp,
            chor.CallOp: chor.MethodOp,
        }
        wanted = callees.get(type(op), pvl.CallableOp)
        if not isinstance(self.symbols.find(op.callee), wanted):
            raise error("unknown-name", op, f"{op.callee} is nothing that {op.name} can invoke")
        callee = self.symbols.callee(op)
        if isinstance(op, chor.CallOp) and callee.parent_op() not in list(ancestors(op)):
            raise _invalid(op, "calls a method of another choreography")
        result = callee.block.args[0].type if isinstance(op, pvl.NewOp) else callee.returns
        formals = [formal.type for formal in callee.formals]
        if (
            len(op.operands) not in (len(formals), len(formals) - len(callee.yields))
            or not all(map(pvl.assignable, op.operand_types, formals))
            or list(op.result_types) != ([] if result is None else [result])
        ):
            message = f"{op.name} does not fit the signature of {op.callee}"
            raise error("type", op, message, note(callee, "it is declared here"))
        for value in op.operands:
            if isinstance(value.owner, pvl.HeapPlaceOp):
                raise _invalid(op, "can only yield into a variable")

    def field(self, op: pvl.FieldOfOp) -> None:
        field = self.symbols.find(op.field)
        if not isinstance(field, pvl.FieldOp):
            raise error("unknown-name", op, f"there is no field {op.field}")
        owner = field.parent_op()
        assert isinstance(owner, pvl.ClassOp)
        if op.receiver.type != owner.type or op.result.type.element != field.type:
            raise error("type", op, f"the types do not fit the field {op.field}")

    def callable(self, op: pvl.CallableOp) -> None:
        if op.result_type is not None:
            self.known_type(op, op.result_type)

    def result(self, op: pvl.EnsuresOp) -> None:
        parent = op.parent_op()
        returns = parent.result_type if isinstance(parent, pvl.CallableOp) else None
        if any(type != returns for type in op.body.block.arg_types):
            raise _invalid(op, "takes an argument that is not the result")

    def last(self, op: Operation) -> None:
        if op.next_op is not None:
            raise _invalid(op, "must come last")

    def statement(self, op: Operation) -> None:
        block = op.parent
        assert block is not None
        if not op.results and isinstance(block.last_op, pvl.YieldOp):
            raise _invalid(op, "has no value, so it cannot be a part of an expression")
        if op.results and op.regions:
            for inner in op.regions[0].block.ops:
                if not isinstance(inner, _VALUE):
                    raise _invalid(inner, "cannot be a part of an expression")

    def target(self, op: sorts.TargetOp | ep.ProgramOp) -> None:
        if isinstance(op, chor.ConfinedOp):
            if not isinstance(sorts.member_type(op.sort), pvl.RefType):
                raise _invalid(op, "must be confined to an object")
        elif sorts.sort_of(op.sort) is None:
            raise error("bad-target", op, f"{op.name} must name an endpoint or a family")

    def within(self, op: Operation, kind: type[Operation]) -> None:
        if not any(type(outer) is kind for outer in ancestors(op)):
            raise _invalid(op, f"can only stand inside {kind.name}")

    def channel_use(self, op: ep.ChannelUseOp) -> None:
        program = next((o for o in ancestors(op) if isinstance(o, ep.ProgramOp)), None)
        sends = isinstance(op, ep.SendOp | ep.ScatterOp)
        side = op.link.sender if sends else op.link.receiver
        if program is None or program.sort is not side.sort:
            role = "sender" if sends else "receiver"
            raise _invalid(op, f"can only stand in the program of the channel's {role}")

    def declared_names(self) -> None:
        """Symbols differ by construction, but the names that we print must differ too."""
        seen: dict[object, Operation] = {}
        named: list[tuple[object, pvl.SymbolOp | sorts.SortOp]] = []
        for op in self.symbols.declarations():
            key: object = isinstance(op, pvl.FieldOp)
            if isinstance(op, chor.ChoreographyOp | ep.SystemOp):
                key = "protocol"
                named += [("sort", sort) for sort in op.sorts]
            elif isinstance(op, pvl.CallableOp):
                if op in self.with_deep_type:
                    continue
                special = isinstance(op, pvl.ConstructorOp | pvl.RunOp) and op.name
                key = (special, *[parameter.type for parameter in op.parameters])
            named.append((key, op))
        for key, op in named:
            special = isinstance(op, pvl.ConstructorOp | pvl.RunOp)
            first = seen.setdefault((op.parent, key, special or op.source_name), op)
            if first is not op:
                message = f"`{op.source_name}` is declared twice"
                self.errors.add("duplicate-name", op, message, note(first, "the first one is here"))
