"""Writes the function that makes a system's endpoints and links, and starts its programs."""

from collections.abc import Mapping

from xdsl.ir import Attribute, ParametrizedAttribute

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.programs import Program, ends_of, is_single
from choreo_dialect.emit.python.sorts import SortStatements
from choreo_dialect.ir.trees import roots, values_in


class SetUp(SortStatements):
    def __init__(
        self, names: PythonNames, op: ep.SystemOp, programs: Mapping[ep.ProgramOp, Program]
    ) -> None:
        super().__init__(names, op)
        self.searched = {link for program in programs.values() for link in program.searched}
        parameters = ["world: rt.World", *self.parameters(op.parameters)]
        for sort in op.sorts:
            self.locals.declare(sort.value)
        # Before any sort is written, because a later one may name it.
        arguments = {sort: self.sort_arguments(sort) for sort in op.sorts}
        self.named.update(*(program.named for program in programs.values()))
        with self.definition(op, f"def {names[op]}", parameters):
            for place, reason in [race for p in programs.values() for race in p.races][:1]:
                self.line(place, f"world.needs_shared_memory({reason!a})")
            for part in roots(op.block):
                if isinstance(part, sorts.SortOp):
                    self.sort(part, arguments[part])
                elif isinstance(part, ep.ChannelOp | ep.MeshOp):
                    self.link(part)
                elif isinstance(part, pvl.Statement):
                    self.statement_rule(type(part))(part)
                elif isinstance(part, ep.ProgramOp):
                    self.start(programs[part])

    def sort_arguments(self, op: sorts.SortOp) -> list[str]:
        make = self.function_of(op.creation.block.args, lambda: self.real(op, op.new.result))
        sizes = [self.real(op, size) for size in op.sizes]
        shape = [f"({', '.join(sizes)})"] if len(sizes) > 1 else sizes
        arguments = [ascii(op.source_name), *shape, make]
        inputs = [value for operand in op.new.operands for value in values_in(operand)]
        return arguments + ["in_order=True"] * any(_holds_references(v.type) for v in inputs)

    def sort(self, op: sorts.SortOp, arguments: list[str]) -> None:
        method = "family" if isinstance(op, sorts.FamilyBase) else "endpoint"
        arguments = arguments + ["named=True"] * (op.value in self.named)
        self.listing(op, f"{self.name(op.value)} = world.{method}(", arguments, ")")

    def link(self, op: ep.ChannelOp | ep.MeshOp) -> None:
        arguments = [self.name(sort) for sort in ends_of(op)]
        arguments += ["one_to_one=True"] * (isinstance(op, ep.ChannelOp) and op.shape == "map")
        if isinstance(op, ep.ChannelOp) and op in self.searched and (index := op.receiver.index):
            self.ghosts.require_real(op, *op.bounds, index)
            arguments.append(f"senders=lambda: {self.call('range', op.bounds)[0]}")
            arguments.append(
                f"receiver_of={self.function_of([op.binder], lambda: self.text(index))}"
            )
        head = f"{self.locals.declare(op.result)} = world.link("
        self.listing(op, head, arguments, ")[()]" if is_single(op) else ")")

    def start(self, program: Program) -> None:
        arguments = [self.name(program.op.sort), program.function, *map(self.name, program.outer)]
        self.listing(program.op, "world.start(", arguments, ")")


def _holds_references(type: Attribute) -> bool:
    """Whether a value of this type can lead to an object or array. An opaque one can."""
    if isinstance(type, pvl.RefType | pvl.ArrayType | pvl.AdtType):
        return True
    return isinstance(type, ParametrizedAttribute) and any(map(_holds_references, type.parameters))
