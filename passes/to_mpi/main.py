"""Builds `main`: read the arguments, check them, run this rank's endpoint, and show its fields."""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.dialects import arith, func, mpi
from xdsl.dialects.builtin import FunctionType, IntegerAttr, i1, i32, i64
from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.ir.trees import conjuncts, expression_of, tree
from choreo_dialect.support.names import name_of
from choreo_passes.to_mpi.layout import Layout
from choreo_passes.to_mpi.programs import Programs
from choreo_passes.to_std.functions import is_kernel
from choreo_passes.to_std.types import type_code


class Main(Layout):
    def __init__(self, programs: Programs) -> None:
        super().__init__(programs.unit, programs.system, programs.system)
        self.programs = programs

    def define_main(self) -> None:
        system = self.system
        self.begin("main", FunctionType.from_lists([], [i32]), is_public=True)
        self.put(mpi.InitOp())
        rank = self.result(arith.ExtSIOp(self.result(mpi.CommRankOp()), i64))
        self.tell("start", rank, self.result(arith.ExtSIOp(self.result(mpi.CommSizeOp()), i64)))
        self.bind(system.parameters, [self.argument(p.index) for p in system.parameters])
        with self.when(self.ask("end_arguments", gives=i1)):
            for clause in system.preconditions:
                for part in conjuncts(clause.formula):
                    self.require(part, clause)
        for sort in system.sorts:
            self.declare_sort(sort)
        for link in self.programs.tags:
            with self.at(link):
                self.tell("link", self.site("never-received", "this message is never received"))
        for check in self.ghosts.executed(system.block):
            if isinstance(check, pvl.Statement):
                self.statement(check)
        self.tell("connect")
        has_arrays = any(pvl.holds(p.type, pvl.ArrayType) for p in system.parameters)
        for sort in system.sorts:
            self.if_own(sort, rank, partial(self.construct, sort))
            if has_arrays:
                # A constructor may write to an argument that a later one, or a program, reads.
                self.tell("agree")
        for program in system.programs:
            self.if_own(program.declaration, rank, partial(self.run_program, program))
        self.tell("finish")
        for sort in system.sorts:
            self.if_own(sort, rank, lambda _: self.show(sort))
        self.tell("print_state")
        self.put(mpi.FinalizeOp())
        self.put(func.ReturnOp(self.result(arith.ConstantOp(IntegerAttr(0, i32)))))

    def argument(self, position: int) -> SSAValue:
        parameter = self.system.parameters[position]
        name, type = name_of(parameter, f"arg{position}"), parameter.type
        word = self.ask("argument", self.unit.text(name), type_code(type, self.system))
        return self.from_word(word, type)

    def require(self, claim: SSAValue, clause: pvl.ClauseOp) -> None:
        """Check a part of the precondition, if native code can evaluate it."""
        applied = [self.symbols.callee(op) for op in tree(claim) if isinstance(op, pvl.ApplyOp)]
        if any(map(is_kernel, self.symbols.reachable(applied))):
            return
        with self.unit.if_possible(), self.at(expression_of(claim) or clause):
            with self.inside() as draft:
                is_false = self.negation(self.real(claim))
                self.fail_if(is_false, "precondition", "the precondition does not hold")
            for op in list(draft.ops):
                op.detach()
                self.block.add_op(op)

    def declare_sort(self, op: sorts.SortOp) -> None:
        with self.at(op):
            extents = [self.at_least_zero(self.real(size)) for size in op.sizes]
            self.extents[op.value] = extents
            self.tell("sort", self.unit.text(op.source_name))
            for extent in extents:
                self.tell("extent", extent)

    def if_own(
        self, op: sorts.SortOp, rank: SSAValue, action: Callable[[Sequence[SSAValue]], None]
    ) -> None:
        """If this rank has a member of the sort, act on its indices."""
        number = self.minus(rank, self.first_rank(op.value))
        with self.at(op), self.when(self.compare(number, "ult", self.members(op.value))):
            action(self.indices_of(op.value, number))

    def construct(self, op: sorts.SortOp, own: Sequence[SSAValue]) -> None:
        self.binders.update(zip(op.creation.block.args, own, strict=True))
        self.ghosts.require_real(op, op.new.result)
        self.invoke(op.new)

    def run_program(self, program: ep.ProgramOp, own: Sequence[SSAValue]) -> None:
        self.call(self.programs.function(program), [*self.context, *own])

    def show(self, op: sorts.SortOp) -> None:
        for field in self.symbols.class_of(op.value.type).fields:
            word = self.to_word(self.load(self.cells_of(self.unit.field(field))), field.type)
            self.tell("show", self.unit.text(field.source_name), type_code(field.type, field), word)
