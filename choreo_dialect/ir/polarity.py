"""Where a part of a formula stands: whether its truth can only help the whole."""

from collections.abc import Iterator

from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import tree, walk

_MONOTONE_OPERANDS = pvl.AndOp | pvl.OrOp | pvl.TriggerOp | pvl.ScaleOp | pvl.AssertingOp
_MONOTONE_REGIONS = (
    pvl.ShortCircuitOp
    | pvl.SelectOp
    | pvl.QuantifierOp
    | pvl.LetOp
    | pvl.UnfoldingOp
    | pvl.AssertingOp
    | chor.ExprOp
    | chor.GlobalOp
    | chor.ConfinedOp
)


def path_to_root(value: SSAValue) -> Iterator[tuple[Operation, bool]]:
    """
    The operations that a value is a part of, innermost first. Each comes with whether the part
    is what one of its regions yields, and not an operand. It stops at a value with several uses.
    """
    while (user := value.get_user_of_unique_use()) is not None:
        in_region = isinstance(user, pvl.YieldOp)
        whole = user.parent_op() if in_region else user
        assert whole is not None
        yield whole, in_region
        if not isinstance(whole, pvl.Expression) or not whole.results:
            return
        value = whole.results[0]


def claimed_by(value: SSAValue) -> pvl.FormulaOp | None:
    """The clause or proof step that cannot hold unless `value` does, wherever it is evaluated."""
    for whole, in_region in path_to_root(value):
        if isinstance(whole, pvl.FormulaOp):
            return whole
        under = isinstance(whole, pvl.ImpliesOp | pvl.ForallOp | pvl.LetOp)
        if not isinstance(whole, pvl.AndOp) and not (in_region and under):
            break
    return None


def only_names_instance(op: Operation) -> bool:
    """Whether this names a predicate instance to fold, unfold or measure, and claims nothing."""
    for whole, in_region in path_to_root(op.results[0]):
        if not isinstance(whole, pvl.ScaleOp):
            takes_instance = isinstance(whole, pvl.FoldOp | pvl.UnfoldOp | pvl.DecreasesOp)
            return takes_instance or (isinstance(whole, pvl.UnfoldingOp) and not in_region)
    return False


def is_positive(value: SSAValue) -> bool:
    """Whether the formula around `value` stays true if `value` turns from false to true."""
    for whole, in_region in path_to_root(value):
        if isinstance(whole, pvl.FormulaOp):
            return True
        if isinstance(whole, pvl.LetOp) and not in_region:
            return whole.body.block.args[0].first_use is None
        if not isinstance(whole, _MONOTONE_REGIONS if in_region else _MONOTONE_OPERANDS):
            break
    return False


def doubted_commits(symbols: Symbols, formula: SSAValue) -> Iterator[pvl.Expression]:
    """
    The parts of a formula that could stop holding when a lock is committed. `committed(o)` turns
    true once and stays so. Hence a proof may keep it as a fact, but never its negation.
    """
    for op in tree(formula):
        if mentions_commit(symbols, op) and not is_positive(op.results[0]):
            yield op


def mentions_commit(symbols: Symbols, op: Operation) -> bool:
    """Whether this is `committed`, or applies a function whose value may depend on it."""
    if not isinstance(op, pvl.ApplyOp) or op.result.type != pvl.BOOL:
        return isinstance(op, pvl.CommittedOp)
    definitions = [callee.definition for callee in symbols.reachable([symbols.callee(op)])]
    return any(
        isinstance(part, pvl.CommittedOp)
        for definition in filter(None, definitions)
        for part in tree(definition)
    )


def uses_commits(root: Operation) -> bool:
    return any(isinstance(op, pvl.CommittedOp) for op in walk(root))
