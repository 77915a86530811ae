"""Works out which endpoint a conjunct or statement belongs to, where the user has not said."""

from xdsl.ir import SSAValue

from choreo_dialect import pvl, sorts
from choreo_dialect.diagnostics import Position, error
from choreo_dialect.ir.formulas import Mention, as_mention, mentions
from choreo_dialect.ir.trees import depends_on, expression_of, fingerprint, tree


def sole_endpoint(value: SSAValue, at: Position, annotation: str) -> Mention | None:
    """The one endpoint that an expression mentions, or `None` if it mentions none."""
    found = {(m.sort, *map(fingerprint, m.indices)): m for m in mentions(value)}
    if not found:
        return None
    first, *others = found.values()
    bound = [a for op in tree(value) for region in op.regions for a in region.block.args]
    if others or any(depends_on(index, *bound) for index in first.indices):
        names = dict.fromkeys(f"`{sorts.title_of(mention.sort)}`" for mention in found.values())
        which = " and ".join(names) if len(names) > 1 else f"several members of {[*names][0]}"
        raise error(
            "several-endpoints",
            at,
            f"cannot infer one endpoint for this: it mentions multiple endpoints, {which}",
            help=f"say which one evaluates it, with {annotation}",
        )
    return first


def acting_endpoint(subject: SSAValue, at: Position, *rest: SSAValue) -> Mention:
    """The endpoint whose place is written or whose method is called: `a` in `a.box.x`."""
    value = subject
    while (op := expression_of(value)) is not None and as_mention(value) is None:
        if not isinstance(op, pvl.HeapPlaceOp | pvl.ReadOp | pvl.IndexOp | pvl.InvocationOp):
            break
        if not op.operands:
            break
        value = op.operands[0]
    if mention := as_mention(value):
        return mention
    for candidate in (subject, *rest):
        if mention := sole_endpoint(candidate, at, "`name:` in front"):
            return mention
    raise no_endpoint(at)


def no_endpoint(at: Position, annotation: str = "`name:` in front") -> Exception:
    message = "cannot infer an endpoint for this: it mentions no endpoint"
    return error("no-endpoint", at, message, help=f"say which one it belongs to, with {annotation}")
