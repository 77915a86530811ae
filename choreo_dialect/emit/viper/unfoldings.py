"""
Refuses each `unfolding` under a quantifier that Silicon would get wrong.

Silicon makes up symbols for the permissions that an `unfolding` gives, and some of them do not
depend on the binders around it. What it says of one value of a binder then holds for all. The
symbols in a function do depend on its parameters, so a function of its own is the way out.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

from xdsl.ir import Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.emit.viper.holdings import Source, holdings, quantified_in, resource_of
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.builder import ORIGIN
from choreo_dialect.ir.trees import Permission, ancestors, free_binders, permissions_in, walk


class Unfoldings:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.symbols = vocabulary.symbols

    @cached_property
    def quantified(self) -> set[object]:
        return quantified_in(self.vocabulary, [self.symbols.module])

    def check(self, declaration: Operation) -> None:
        unfoldings = (op for op in walk(declaration) if isinstance(op, pvl.UnfoldingOp))
        outermost = {found[-1]: None for op in unfoldings if (found := _quantifiers(op))}
        for quantifier in outermost:
            # A function is proved in a mode that merges nothing.
            merges = not any(isinstance(outer, pvl.FunctionOp) for outer in ancestors(quantifier))
            for sources in filter(_may_vary, holdings(self.symbols, quantifier, [])):
                for what, culprits in self._faults(sources, merges):
                    raise error(
                        "cannot-emit",
                        sources[0].unfolding,
                        f"under a quantifier or a range, a proof cannot use an `unfolding` that "
                        f"gives {what}",
                        *(note(culprit, "it gives this permission") for culprit in culprits),
                        help="move the `unfolding` into a pure function that is not `inline`",
                    )

    def _faults(
        self, sources: Sequence[Source], merges: bool
    ) -> Iterator[tuple[str, list[Permission]]]:
        single = list[Permission]()
        for op in (source.op for source in sources):
            binders = {binder for outer in _quantifiers(op) for binder in outer.body.block.args}
            if not binders <= set(_arguments(op)):
                # One inverse of the location would serve all values of the outer binders.
                yield "a quantified permission whose binder is not itself the index", [op]
            if not binders:
                single.append(op)
        for op in single:
            if any(map(_may_be_zero, _amounts(op))) and self._resource(op) in self.quantified:
                # One map would hold the location's value, also where there is none.
                yield "an amount that may be zero, of something that is also quantified", [op]
        scales = (s for x in sources if x.unfolding for s in _scales(x.unfolding.predicate))
        is_scaled = not all(map(_is_one, scales))
        for pair in combinations(single, 2) if merges else ():
            is_alike = self._resource(pair[0]) == self._resource(pair[1])
            if is_alike and (is_scaled or not all(map(self._is_exclusive, pair))):
                # If they are for one location, one constant would name its value.
                yield "two permissions of one kind, which may be shares of one location", [*pair]

    def _resource(self, op: Permission) -> object:
        return resource_of(self.vocabulary, op)

    def _is_exclusive(self, op: Permission) -> bool:
        """Whether it holds all of each location, so that nothing else shares a value with it."""
        held = [op]
        callees = [self.symbols.callee(op)] if isinstance(op, pvl.ApplyOp) else []
        for callee in self.symbols.reachable(callees):
            if isinstance(callee, pvl.PredicateOp):
                if callee.is_abstract and ORIGIN not in callee.attributes:
                    return False
                held += permissions_in(callee.definition) if callee.definition else ()
        return all(_is_one(amount) for permission in held for amount in _amounts(permission))


def _quantifiers(op: Operation) -> list[pvl.QuantifierOp]:
    return [outer for outer in ancestors(op) if isinstance(outer, pvl.QuantifierOp)]


def _may_vary(sources: Sequence[Source]) -> bool:
    """If each value of the binders unfolds the same instances, one symbol does for all."""
    instances = (source.unfolding.predicate for source in sources if source.unfolding)
    blocks = (binder.owner for instance in instances for binder in free_binders(instance))
    return any(isinstance(block.parent_op(), pvl.QuantifierOp | pvl.LetOp) for block in blocks)


def _arguments(op: Permission) -> Sequence[SSAValue]:
    subject = op.place.owner if isinstance(op, pvl.PermOp) else op
    assert isinstance(subject, Operation)
    return subject.operands


def _scales(resource: SSAValue) -> Iterator[SSAValue]:
    while isinstance(op := resource.owner, pvl.ScaleOp):
        yield op.amount
        resource = op.resource


def _amounts(op: Permission) -> list[SSAValue]:
    """The factors of a permission's amount."""
    value = op.results[0]
    while isinstance(user := value.get_user_of_unique_use(), pvl.ScaleOp):
        value = user.result
    return [*_scales(value), *([op.amount] if isinstance(op, pvl.PermOp) else [])]


def _is_one(amount: SSAValue) -> bool:
    return pvl.constant_of(amount) == 1


def _may_be_zero(amount: SSAValue) -> bool:
    op = amount.owner
    if isinstance(op, pvl.FractionOp):
        return _may_be_zero(op.lhs)
    if isinstance(op, pvl.MulOp):
        return any(map(_may_be_zero, op.operands))
    if isinstance(op, pvl.SelectOp):
        return any(_may_be_zero(pvl.yielded(arm)) for arm in op.regions)
    if (constant := pvl.constant_of(amount)) is not None:
        return constant == 0
    return not isinstance(op, pvl.WildcardOp) and amount.type != pvl.FRAC
