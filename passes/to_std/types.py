"""What each type becomes, and the refusal of all that has no native form."""

from xdsl.dialects.builtin import DYNAMIC_INDEX, MemRefType, f64, i1, i64
from xdsl.ir import Attribute, Operation

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError, error

Cells = pvl.SeqType | pvl.ArrayType
"""The types whose values live on the heap."""
_SCALARS: dict[Attribute, Attribute] = {pvl.INT: i64, pvl.BOOL: i1, pvl.FLOAT: f64}
_KINDS: list[type[Attribute]] = [
    pvl.IntType,
    pvl.BoolType,
    pvl.FloatType,
    pvl.SeqType,
    pvl.ArrayType,
]
"""In the order of `enum kind` in the C runtime."""
_DEEPEST = 20


def refusal(op: Operation, what: str) -> CompileError:
    help = "the engines `local` and `mpi` have no such limit"
    return error("cannot-emit", op, f"{what} cannot be compiled to native code", help=help)


def layers(type: Attribute) -> list[Attribute]:
    """A type, that of its elements, that of theirs, and so on."""
    return [type, *layers(type.element)] if isinstance(type, Cells) else [type]


def lowered(type: Attribute, user: Operation) -> Attribute:
    *outer, leaf = layers(type)
    if leaf not in _SCALARS or len(outer) >= _DEEPEST:
        raise refusal(user, f"a value of the type `{pvl.spell(type)}`")
    result = _SCALARS[leaf]
    for _ in outer:
        result = MemRefType(result, [DYNAMIC_INDEX])
    return result


def type_code(described: Attribute, user: Operation) -> int:
    """How the runtime knows a type: an octal digit for each layer, the outermost last."""
    lowered(described, user)
    digits = [_KINDS.index(type(layer)) + 1 for layer in layers(described)]
    return sum(digit << 3 * depth for depth, digit in enumerate(digits))
