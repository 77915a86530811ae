"""
Proposes measures for recursive functions, for Viper's termination plugin to check. A function
that does not terminate may have a definition that nothing satisfies, which would prove anything.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import SSAValue
from xdsl.pattern_rewriter import PatternRewriter
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import pvl
from choreo_dialect.ir.builder import Builder, Copier, Substitution
from choreo_dialect.ir.cycles import FunctionGraph
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    ancestors,
    conjuncts,
    depends_on,
    free_binders,
    predicate_instance,
    tree,
    walk,
)
from choreo_dialect.support.names import name_of
from choreo_passes.endpoints import stands_for
from choreo_passes.proof.permissions import DONE, done
from choreo_passes.rules import Rule

Cycle = Sequence[pvl.FunctionOp]
Component = Callable[[Builder], SSAValue]
Measure = list[Component]

_MOST_PROPOSALS = 6


def recursive_calls(symbols: Symbols, function: pvl.FunctionOp, cycle: Cycle) -> list[pvl.ApplyOp]:
    calls = [op for op in walk(function) if isinstance(op, pvl.ApplyOp)]
    return [op for op in calls if symbols.callee(op) in cycle]


def is_hopeless(symbols: Symbols, function: pvl.FunctionOp, cycle: Cycle) -> bool:
    """Whether it recurses under no condition, or on the very same arguments."""
    for op in recursive_calls(symbols, function, cycle):
        guarded = any(isinstance(o, pvl.SelectOp | pvl.ShortCircuitOp) for o in ancestors(op))
        if not guarded or tuple(op.arguments) == tuple(function.block.args):
            return True
    return False


def proposals(symbols: Symbols, function: pvl.FunctionOp, cycle: Cycle) -> list[Measure]:
    """The measures that are worth trying. There is at least one."""
    calls = recursive_calls(symbols, function, cycle)
    changing = [
        parameter
        for parameter in (*function.parameters, *function.given)
        if any(symbols.bindings(op).get(parameter) is not parameter for op in calls)
    ]
    changing.sort(key=lambda p: not all(_is_less(symbols.bindings(op).get(p), p) for op in calls))
    found = list(_predicates(function))
    found += [[component] for p in changing for component in _of_parameter(function, p)]
    numbers = [parameter for parameter in changing if parameter.type == pvl.INT]
    if len(numbers) == 2:
        found.append([lambda b: b.add(*numbers)])
        found.append([partial(_copy, number) for number in numbers])
    collections = [p for p in changing if isinstance(p.type, pvl.SeqType | pvl.SetType)]
    if len(collections) == 2:
        found.insert(0, [lambda b: b.add(*map(b.size, collections))])
    return found[:_MOST_PROPOSALS] or [[lambda b: b.integer(0)]]


def _is_less(argument: SSAValue | None, parameter: SSAValue) -> bool:
    """Whether it is `parameter - e`, which makes the parameter the likeliest measure."""
    op = argument.owner if argument else None
    return isinstance(op, pvl.SubOp) and op.lhs is parameter


def _copy(value: SSAValue, b: Builder) -> SSAValue:
    return b.copy(value)


def _predicates(function: pvl.FunctionOp) -> Iterator[Measure]:
    """A function that unfolds a predicate may recurse on a part of it."""
    if not any(isinstance(op, pvl.UnfoldingOp) for op in walk(function)):
        return
    for clause in function.preconditions:
        for part in conjuncts(clause.formula):
            guard = part.owner if isinstance(part.owner, pvl.ImpliesOp) else None
            for resource in conjuncts(guard.right if guard else part):
                if (instance := predicate_instance(resource)) is not None:
                    is_held: Measure = [partial(_indicator, guard.lhs)] if guard else []
                    yield [*is_held, partial(_copy, instance.result)]


def _indicator(condition: SSAValue, b: Builder) -> SSAValue:
    return b.select(b.copy(condition), partial(b.integer, 1), partial(b.integer, 0))


def _of_parameter(function: pvl.CallableOp, parameter: SSAValue) -> Iterator[Component]:
    if isinstance(parameter.type, pvl.SeqType | pvl.SetType | pvl.MapType):
        yield lambda b: b.size(parameter)
    if parameter.type != pvl.INT:
        return
    yield lambda b: parameter
    for op in walk(function):
        if isinstance(op, pvl.OrderOp | pvl.EqualityOp) and parameter in op.operands:
            limit = op.rhs if op.lhs is parameter else op.lhs
            in_scope = all(v in function.block.args for v in free_binders(limit))
            is_bound = limit.type == pvl.INT and pvl.constant_of(limit) != 0
            applies_nothing = not any(isinstance(part, pvl.ApplyOp) for part in tree(limit))
            if in_scope and is_bound and applies_nothing and not depends_on(limit, parameter):
                yield partial(_distance, limit, parameter)


def _distance(limit: SSAValue, parameter: SSAValue, b: Builder) -> SSAValue:
    return b.sub(b.copy(limit), parameter)


def set_measure(function: pvl.FunctionOp, measure: Measure) -> None:
    for old in function.measure:
        Rewriter.erase_op(old)
    b = Builder(function.location)
    for component in measure:
        b.op(pvl.DecreasesOp, regions=[b.region(partial(component, b))])
    Rewriter.insert_op(b.ops, InsertPoint.at_start(function.block))


def withhold_definition(symbols: Symbols, function: pvl.FunctionOp) -> None:
    """Make a function abstract. A copy that nothing applies keeps the obligations of its body."""
    set_measure(function, [])
    copy = function.clone()
    copy.sym_name = StringAttr(symbols.fresh(f"{function.source_name}_body"))
    stands_for(copy, f"`{function.source_name}`")
    Rewriter.insert_op(copy, InsertPoint.after(function))
    symbols.index(copy)
    assert isinstance(definition := function.block.last_op, pvl.DefinitionOp)
    Rewriter.erase_op(definition)


class AssumeInductionHypothesis(Rule[pvl.ApplyOp]):
    """
    In a cycle with measures, a call `g(e)` in another function's definition also gives the
    postcondition of `g`. Silicon by itself grants that only to a function that calls itself.
    """

    KIND = pvl.ApplyOp

    def __init__(self, symbols: Symbols, cycle: Cycle) -> None:
        super().__init__(symbols)
        self.cycle = cycle
        self.graph = FunctionGraph(symbols)
        self.hypotheses: dict[pvl.CallableOp, pvl.FunctionOp] = {}

    def _clauses(self, callee: pvl.CallableOp) -> list[pvl.ClauseOp]:
        """A postcondition that mentions the cycle would put the hypothesis on it."""
        clauses = callee.postconditions
        return [c for c in clauses if self.graph.reached_from([c]).isdisjoint(self.cycle)]

    def applies(self, op: pvl.ApplyOp) -> bool:
        callee = self.symbols.callee(op)
        if callee not in self.cycle or DONE in op.attributes:
            return False
        root = next(outer for outer in ancestors(op) if isinstance(outer, pvl.FormulaOp))
        in_other = isinstance(root, pvl.DefinitionOp) and root.parent_op() is not callee
        return in_other and bool(self._clauses(callee))

    def rewrite(self, op: pvl.ApplyOp, b: Builder) -> SSAValue:
        hypothesis = self._hypothesis(self.symbols.callee(op), b.rewriter)

        def knowing(result: SSAValue) -> SSAValue:
            holds = b.apply(hypothesis, *[b.copy(argument) for argument in op.arguments], result)
            return b.let("hypothesis", pvl.BOOL, holds, lambda _: result)

        return b.let("smaller", op.result.type, done(b, op.result, op), knowing)

    def _hypothesis(
        self, callee: pvl.CallableOp, rewriter: PatternRewriter | None
    ) -> pvl.FunctionOp:
        if callee not in self.hypotheses:
            assert callee.result_type is not None
            b, name = (
                Builder(callee.location, rewriter),
                self.symbols.fresh(f"{callee.source_name}_holds"),
            )
            binders = [(name_of(formal), formal.type) for formal in callee.formals]
            binders.append(("value", callee.result_type))
            op = b.declare(pvl.FunctionOp, name, binders, result_type=pvl.BOOL)
            stands_for(op, f"`{callee.source_name}`")
            *arguments, value = op.block.args
            names: Substitution = dict(zip(callee.formals, arguments, strict=True))
            with b.into(op.block):
                if callee.this is not None:
                    b.formula(pvl.RequiresOp, partial(b.non_null, arguments[0]))
                for clause in callee.preconditions:
                    Copier(b, names).operation(clause)
                for clause in self._clauses(callee):
                    known: Substitution = {**names, **dict.fromkeys(clause.body.block.args, value)}
                    b.formula(pvl.EnsuresOp, partial(b.copy, clause.formula, known))
            b.add_declaration(self.symbols.module, op)
            self.symbols.index(op)
            self.hypotheses[callee] = op
        return self.hypotheses[callee]
