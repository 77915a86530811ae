"""Type checking, with messages in the user's words. The rules themselves are the dialect's."""

from collections.abc import Sequence
from types import UnionType

from xdsl.ir import Attribute, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Note, Position, error
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.unsupported import unsupported

_KINDS = [kind for kind in pvl.PVL.operations if issubclass(kind, pvl.BinaryOp)]
ON_FLOATS: dict[str, type[pvl.BinaryOp]] = {
    kind.SYMBOL: kind
    for kind in _KINDS
    if issubclass(kind, pvl.FloatArithmeticOp | pvl.FloatComparisonOp)
}
BINARY: dict[str, type[pvl.BinaryOp]] = {
    **{kind.SYMBOL: kind for kind in _KINDS if kind not in ON_FLOATS.values()},
    "in": pvl.MemberOp,
    "++": pvl.AddOp,
    "take": pvl.TakeOp,
    "drop": pvl.DropOp,
    "[..]": pvl.SeqRangeOp,
}


def expect(node: ast.Expr, value: SSAValue, wanted: Attribute, *notes: Note) -> SSAValue:
    if pvl.assignable(value.type, wanted):
        return value
    help = None
    if value.type == pvl.RESOURCE:
        help = "a permission can only be joined with `**`, follow `==>`, or stand in `\\forall*`"
    elif wanted == pvl.INT and pvl.is_rational(value.type):
        help = "`\\` gives a fraction; `/` divides integers"
    elif isinstance(wanted, pvl.OptionType) and pvl.assignable(value.type, wanted.element):
        help = "write `Some(...)`"
    elif isinstance(value.type, pvl.OptionType) and pvl.assignable(value.type.element, wanted):
        help = "use `.get` or `.getOrElse(...)`"
    expected = "boolean or resource" if wanted == pvl.RESOURCE else pvl.spell(wanted)
    message = f"wrong type: expected {expected}, found {pvl.spell(value.type)}"
    raise error("type", ast.start(node), message, *notes, help=help)


def expect_kind(node: ast.Expr, value: SSAValue, kind: type | UnionType, what: str) -> SSAValue:
    if not isinstance(value.type, kind):
        message = f"wrong type: expected {what}, found {pvl.spell(value.type)}"
        raise error("type", ast.start(node), message)
    return value


def binary_type(node: ast.Operator, left: Attribute, right: Attribute) -> Attribute:
    if (result := BINARY[node.symbol].infer(left, right)) is not None:
        return result
    on_sets = isinstance(left, pvl.SetType) and isinstance(right, pvl.SetType)
    if on_sets and issubclass(BINARY[node.symbol], pvl.OrderOp):
        raise unsupported(node.at, f"`{node.symbol}` on sets", "write `a.subsetOf(b)`")
    symbol = "[..]" if node.symbol in ("take", "drop") else node.symbol
    message = f"wrong types: `{symbol}` cannot take {pvl.spell(left)} and {pvl.spell(right)}"
    fractions = symbol == "/" and (pvl.is_rational(left) or pvl.is_rational(right))
    help = "divide fractions with `\\`" if fractions else None
    if symbol == "+" and pvl.STRING in (left, right):
        help = "only a string can be joined to a string"
    raise error("type", node.at, message, help=help)


def common_type(at: Position, types: Sequence[Attribute], what: str) -> Attribute:
    result = types[0]
    for type in types[1:]:
        joined = pvl.common_type(result, type)
        if joined is None:
            message = f"{what} have different types: {pvl.spell(result)} and {pvl.spell(type)}"
            raise error("type", at, message)
        result = joined
    return result
