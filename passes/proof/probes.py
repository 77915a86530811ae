"""
Methods whose end a proof must be able to reach. If it can prove `false` there instead, then
something that it assumes is contradictory, and it says nothing.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Block, Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import pvl
from choreo_dialect.ir.builder import ORIGIN, Builder, text_attribute
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import is_false, walk
from choreo_dialect.support.names import name_of
from choreo_passes.proof.expansion import reading
from choreo_passes.side_branches import end_path


class Probe(NamedTuple):
    method: pvl.CallableOp
    subject: pvl.SymbolOp
    about: Literal["axioms", "precondition", "contract", "end"]


def add_probes(module: ModuleOp) -> list[Probe]:
    """Each method with a body is a probe of its own end. This adds the others."""
    symbols, probes = Symbols(module), list[Probe]()
    for op in symbols.declarations():
        origin = text_attribute(op, ORIGIN)
        if isinstance(op, pvl.AdtOp) and origin is None:
            if any(isinstance(member, pvl.AxiomOp) for member in op.children()):
                functions = [f for f in op.children() if isinstance(f, pvl.FunctionOp)]
                probes.append(Probe(_caller(symbols, op, functions, True), op, "axioms"))
        elif isinstance(op, pvl.CallableOp):
            if origin is None and op.preconditions and not op.is_abstract:
                probes.append(Probe(_caller(symbols, op, [op], False), op, "precondition"))
            is_trusted = op.is_abstract and op.implicit is None and not isinstance(op, pvl.RunOp)
            if origin is None and is_trusted and op.postconditions:
                probes.append(Probe(_caller(symbols, op, [op], True), op, "contract"))
            if op.statements is not None and origin != "the channel":
                probes.append(Probe(op, op, "end"))
    return probes


def _caller(
    symbols: Symbols, subject: pvl.SymbolOp, callees: Sequence[pvl.CallableOp], calls: bool
) -> pvl.MethodOp:
    """A method that requires what the callees require, and perhaps calls each."""
    b = Builder(subject.location)
    inputs = [f for callee in callees for f in callee.formals if f not in callee.yields]
    binders = [(name_of(formal), formal.type) for formal in inputs]
    method = b.declare(pvl.MethodOp, symbols.fresh(f"{subject.source_name}_probe"), binders)
    names: dict[SSAValue, SSAValue] = dict(zip(inputs, method.block.args, strict=True))

    def body() -> None:
        for callee in callees if calls else ():
            op = b.invoke(callee, [names[formal] for formal in callee.formals if formal in names])
            if isinstance(op, pvl.ApplyOp):
                b.var("value", op.result.type, op.result)

    with b.into(method.block):
        for callee in callees:
            if callee.this in names:
                b.formula(pvl.RequiresOp, partial(b.non_null, names[callee.block.args[0]]))
            for clause in callee.preconditions:
                formula = partial(b.copy, clause.formula, names)
                only_reads = isinstance(callee, pvl.FunctionOp)
                b.formula(pvl.RequiresOp, partial(reading, b, formula) if only_reads else formula)
        b.body(body)
    symbols.module.body.block.add_op(method)
    symbols.index(method)
    return method


def skip_detours(module: ModuleOp) -> None:
    """Cut short what leads to no method's end, and has been proved: loop bodies above all."""
    for op in reversed(list(walk(module))):
        if isinstance(op, pvl.DecreasesOp):
            Rewriter.erase_op(op)
        elif isinstance(op, pvl.WhileOp) and not _returns(op):
            _cut_short(op.body.block)
        elif isinstance(op, pvl.AssumeOp) and is_false(op.formula) and op.next_op is None:
            branch = op.parent_op()
            if isinstance(branch, pvl.IfOp) and not _returns(branch):
                assert op.parent is not None
                _cut_short(op.parent)


def _returns(op: Operation) -> bool:
    return any(isinstance(inner, pvl.ReturnOp) for inner in walk(op))


def _cut_short(block: Block) -> None:
    """Each assigned variable stays assigned, because a loop forgets just those."""
    inside = [inner for op in block.ops for inner in walk(op)]
    own = set(inside)
    assigned = dict.fromkeys(
        operand
        for op in inside
        for operand in op.operands
        if isinstance(operand.type, pvl.PlaceType)
        and not isinstance(op, pvl.ReadOp)
        and operand.owner not in own
    )
    for op in reversed(list(block.ops)):
        Rewriter.erase_op(op)
    b = Builder()
    end_path(b)
    for variable in assigned:
        b.write(variable, b.read(variable))
    Rewriter.insert_op(b.ops, InsertPoint.at_start(block))
