"""
Checks what the verifier of no single operation can: scopes, limits, the classes that types name,
other dialects' operations among ours, and that the names we print differ.
"""

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Block, Operation, SSAValue

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.diagnostics import Errors, error, invalid, note, too_deep
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import walk
from choreo_dialect.support.limits import MAX_CHAIN, MAX_NESTING

_MAX_IR_NESTING = MAX_NESTING + 10
"""Lowering and projection wrap a few levels around what the source has."""
_DECLARATIONS = {"pvl.ref": pvl.ClassOp, "pvl.adt": pvl.AdtOp, "pvl.enum": pvl.EnumOp}


def check_structure(module: ModuleOp, symbols: Symbols, errors: Errors) -> None:
    structure = _Structure(symbols, errors)
    structure.block(module, 0, module.body.block, 0)
    structure.declared_names()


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
            self.foreign(parent, index, op)
            return
        deepest = 0
        for operand in op.operands:
            if operand not in self.depth:
                message = f"{op.name} uses a value that is not defined before it"
                help = "if it stands in another operation's region, use a `Builder.copy` of it"
                raise error("invalid-ir", op, message, help=help)
            if type(parent) is ModuleOp or self.depth[operand] < 0:
                raise invalid(op, f"{op.name} uses a value from outside its declaration")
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
        if isinstance(op, pvl.FieldOp):
            self.known_type(op, op.type)
        elif isinstance(op, pvl.CallableOp) and op.result_type is not None:
            self.known_type(op, op.result_type)

    def foreign(self, parent: Operation, index: int, op: Operation) -> None:
        """Another dialect's operation may be a declaration, or a statement."""
        if not isinstance(parent, pvl.ChoreoOp):
            self.depth.update(dict.fromkeys(op.results, -1))
        elif op.parent is not None and isinstance(op.parent.last_op, pvl.YieldOp):
            raise invalid(op, f"{op.name} cannot be a part of a PVL expression")
        elif not isinstance(parent, pvl.ContainerOp) and not parent.may_hold(index, pvl.WriteOp):
            raise invalid(op, f"{op.name} cannot stand here in {parent.name}")
        for inner in walk(op):
            if isinstance(inner, pvl.ChoreoOp):
                raise invalid(inner, f"{inner.name} cannot stand inside {op.name}")

    def known_type(self, op: Operation, type: Attribute) -> None:
        if id(type) in self.known_types:
            return
        depth = 0
        if isinstance(type, pvl.RefType | pvl.AdtType | pvl.EnumType):
            wanted = _DECLARATIONS[type.name]
            if not isinstance(self.symbols.find(type.symbol), wanted):
                raise error("unknown-name", op, f"there is no {wanted.name} {type.symbol}")
        elif isinstance(type, pvl.Composite | pvl.ArrayType | pvl.PlaceType):
            for part in type.parameters:
                self.known_type(op, part)
                depth = max(depth, self.known_types[id(part)] + 1)
            if depth > _MAX_IR_NESTING:
                self.with_deep_type.add(op)
                raise too_deep(op, "a type here")
        self.known_types[id(type)] = depth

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
