"""
Finds measures for recursive functions. A function that does not terminate may have a
definition that no function satisfies, and from that a prover can show anything.
"""

from collections.abc import Callable, Iterator
from functools import partial

from xdsl.ir import SSAValue

from choreo_dialect import pvl
from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.expressions import Expressions
from choreo_dialect.emit.viper.terms import Term, binary
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, depends_on, free_binders, tree, walk

Measure = Callable[[Expressions], Term]
"""Builds a term over the function's parameters."""

_MOST_MEASURES = 6


def _applied(symbols: Symbols, function: pvl.CallableOp) -> list[pvl.ApplyOp]:
    parts = tree(function.definition) if function.definition else ()
    calls = [op for op in parts if isinstance(op, pvl.ApplyOp)]
    return [op for op in calls if isinstance(symbols.callee(op), pvl.FunctionOp)]


def _reaches(symbols: Symbols, start: pvl.CallableOp, goal: pvl.CallableOp) -> bool:
    stack, seen = [start], {start}
    while stack:
        if (function := stack.pop()) is goal:
            return True
        found = {symbols.callee(op) for op in _applied(symbols, function)} - seen
        seen |= found
        stack += found
    return False


def recursive_calls(symbols: Symbols, function: pvl.CallableOp) -> list[pvl.ApplyOp]:
    """The calls that can lead back to the function, less those on a part of a predicate."""
    calls = [
        op for op in _applied(symbols, function) if _reaches(symbols, symbols.callee(op), function)
    ]
    return [op for op in calls if not _is_structural(symbols, op)]


def _is_structural(symbols: Symbols, op: pvl.ApplyOp) -> bool:
    """Inside `unfolding`, a call on an object from the heap takes a smaller predicate."""
    unfolds = any(isinstance(outer, pvl.UnfoldingOp) for outer in ancestors(op))
    return unfolds and any(
        isinstance(argument.type, pvl.RefType) and symbols.reads_heap(argument)
        for argument in op.arguments
    )


def is_hopeless(symbols: Symbols, function: pvl.CallableOp) -> bool:
    """Whether it recurses under no condition, or on the very same arguments."""
    for op in recursive_calls(symbols, function):
        guarded = any(isinstance(o, pvl.SelectOp | pvl.ShortCircuitOp) for o in ancestors(op))
        if not guarded or tuple(op.arguments) == tuple(function.block.args):
            return True
    return False


def stated_measure(function: pvl.CallableOp) -> SSAValue | None:
    return next((c.formula for c in function.children() if isinstance(c, pvl.DecreasesOp)), None)


def measures(symbols: Symbols, function: pvl.CallableOp) -> list[Measure]:
    """The user's measure, or else some that are worth trying."""
    if (stated := stated_measure(function)) is not None:
        return [lambda e: e.term(stated)]
    calls = recursive_calls(symbols, function)
    changing = [
        parameter
        for parameter in function.parameters
        if any(symbols.bindings(op).get(parameter) is not parameter for op in calls)
    ]
    found = [measure for p in changing for measure in _of_parameter(function, p)]
    numbers = [parameter for parameter in changing if parameter.type == pvl.INT]
    if len(numbers) == 2:
        found.append(lambda e: binary(e.term(numbers[0]), "+", e.term(numbers[1])))
    return found[:_MOST_MEASURES]


def _of_parameter(function: pvl.CallableOp, parameter: SSAValue) -> Iterator[Measure]:
    if isinstance(parameter.type, pvl.SeqType | pvl.SetType):
        yield lambda e: terms.form("|{0}|", e.term(parameter))
    if parameter.type != pvl.INT:
        return
    yield lambda e: e.term(parameter)
    for op in walk(function):
        if isinstance(op, pvl.OrderOp | pvl.EqualityOp) and parameter in op.operands:
            limit = op.rhs if op.lhs is parameter else op.lhs
            in_scope = all(v in function.block.args for v in free_binders(limit))
            is_bound = limit.type == pvl.INT and pvl.constant_of(limit) != 0
            if in_scope and is_bound and not depends_on(limit, parameter):
                yield partial(_distance, limit, parameter)


def _distance(limit: SSAValue, parameter: SSAValue, e: Expressions) -> Term:
    return binary(e.term(limit), "-", e.term(parameter))


class Descending(Expressions):
    """Translates a definition with a check at each recursive call that the measure falls."""

    def __init__(self, vocabulary: Vocabulary, function: pvl.CallableOp, attempt: int) -> None:
        super().__init__(vocabulary)
        self.function = function
        self.attempt = attempt
        self.calls = recursive_calls(self.symbols, function)

    def measure(self, function: pvl.CallableOp) -> Term:
        found = measures(self.symbols, function)
        return found[min(self.attempt, len(found) - 1)](self) if found else terms.ZERO

    def apply(self, op: pvl.ApplyOp) -> Term:
        if op not in self.calls:
            return super().apply(op)
        before = self.measure(self.function)
        with self.bound(self.arguments(op)):
            after = self.measure(self.symbols.callee(op))
        falls = binary(binary(terms.ZERO, "<=", before), "&&", binary(after, "<", before))
        return self.checked(op, "termination", falls, self.instance(op))
