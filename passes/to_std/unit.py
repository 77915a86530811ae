"""What the functions of one lowered module share: names, texts, fields and declarations."""

from collections.abc import Generator, Sequence
from contextlib import contextmanager

from xdsl.dialects import func, memref
from xdsl.dialects.builtin import (
    ArrayAttr,
    DenseIntOrFPElementsAttr,
    MemRefType,
    StringAttr,
    TensorType,
    UnitAttr,
    i8,
    i64,
)
from xdsl.ir import Attribute, Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError
from choreo_dialect.ir.symbols import Symbols
from choreo_passes.to_std.types import lowered

RESERVED = ("choreo_", "MPI_")
"""How the names of the runtime's functions and of MPI's begin."""
_RUNTIME_ATTRIBUTES: dict[str, dict[str, Attribute]] = {
    # A check costs next to nothing once LLVM knows that its failure does not come back.
    "choreo_fail": {"passthrough": ArrayAttr([StringAttr("noreturn"), StringAttr("cold")])},
    "choreo_bytes": {"llvm.emit_c_interface": UnitAttr()},
}


class Unit:
    def __init__(self, symbols: Symbols, prefix: str = "") -> None:
        self.symbols = symbols
        self.prefix = prefix
        """Begins the name of each function that we define."""
        self.made: dict[str, Operation] = {}
        """The new operations of the module, by symbol."""
        self.functions: dict[pvl.CallableOp, func.FuncOp] = {}
        self.fields: dict[pvl.FieldOp, memref.GlobalOp] = {}
        self.shared_arrays = set[Attribute]()
        """The types of the arrays of which several processes may have a copy."""
        self.foreign = {
            name.data: op
            for op in symbols.module.ops
            if not isinstance(op, pvl.ChoreoOp)
            and isinstance(name := op.get_attr_or_prop("sym_name"), StringAttr)
        }
        self._texts: dict[str, int] = {}
        self._table = bytearray()

    def fresh(self, wanted: str) -> str:
        wanted = self.prefix + wanted
        name = wanted = f"pvl.{wanted}" if wanted.startswith(RESERVED) else wanted
        count = 1
        while name in self.made or name in self.foreign:
            count += 1
            name = f"{wanted}.{count}"
        return name

    def text(self, text: str) -> int:
        """Where the runtime finds a text, in the table `choreo_text`."""
        if text not in self._texts:
            self._texts[text] = len(self._table)
            self._table += text.encode(errors="replace") + b"\0"
        return self._texts[text]

    def declare(self, name: str, inputs: Sequence[Attribute], outputs: Sequence[Attribute]) -> None:
        """Make a function of the runtime known."""
        if name not in self.made:
            self.made[name] = declaration = func.FuncOp.external(name, inputs, outputs)
            declaration.attributes.update(_RUNTIME_ATTRIBUTES.get(name, {}))

    def field(self, op: pvl.FieldOp) -> memref.GlobalOp:
        """A process has one object, so each field is a global."""
        if op not in self.fields:
            assert op.container is not None
            name = self.fresh(f"{op.container.source_name}.{op.source_name}")
            type = MemRefType(lowered(op.type, op), [1])
            self.made[name] = made = memref.GlobalOp.get(StringAttr(name), type, UnitAttr())
            self.fields[op], made.location = made, op.location
        return self.fields[op]

    def counter(self, name: str) -> memref.GlobalOp:
        """A global integer that starts as zero."""
        if name not in self.made:
            zero = DenseIntOrFPElementsAttr.from_list(TensorType(i64, [1]), [0])
            self.made[name] = memref.GlobalOp.get(StringAttr(name), MemRefType(i64, [1]), zero)
        assert isinstance(found := self.made[name], memref.GlobalOp)
        return found

    @contextmanager
    def if_possible(self) -> Generator[None]:
        """If something is refused, go on as if the block had not been there."""
        before = dict(self.made), dict(self.functions), dict(self.fields)
        try:
            yield
        except CompileError:
            self.made, self.functions, self.fields = before

    def operations(self) -> list[Operation]:
        if not self._table:
            return list(self.made.values())
        shape, signed = [len(self._table)], memoryview(self._table).cast("b").tolist()
        table = memref.GlobalOp.get(
            StringAttr("choreo_text"),
            MemRefType(i8, shape),
            DenseIntOrFPElementsAttr.from_list(TensorType(i8, shape), signed),
            StringAttr("public"),
            constant=UnitAttr(),
        )
        return [*self.made.values(), table]
