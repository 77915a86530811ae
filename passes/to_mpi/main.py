"""Builds `main`: read the arguments, check them, run this rank's endpoint, and show its fields."""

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
        for program in system.programs:
            self.run_if_own(program, rank)
        self.tell("finish")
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

    def run_if_own(self, program: ep.ProgramOp, rank: SSAValue) -> None:
        op, sort = program.declaration, program.sort
        number = self.minus(rank, self.first_rank(sort))
        with self.at(op), self.when(self.compare(number, "ult", self.members(sort))):
            own = self.indices_of(sort, number)
            self.binders.update(zip(op.creation.block.args, own, strict=True))
            self.ghosts.require_real(op, op.new.result)
            self.invoke(op.new)
            self.call(self.programs.function(program), [*self.context, *own])
            for field in self.symbols.class_of(sort.type).fields:
                word = self.to_word(self.load(self.cells_of(self.unit.field(field))), field.type)
                name = self.unit.text(field.source_name)
                self.tell("show", name, type_code(field.type, field), word)
