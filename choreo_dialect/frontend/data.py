"""Builds the IR of data: literals, conversions, and the members of the built-in types."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from xdsl.ir import Attribute, Operation, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import error, note
from choreo_dialect.frontend import ast, order
from choreo_dialect.frontend.scopes import unknown
from choreo_dialect.frontend.typecheck import ON_FLOATS
from choreo_dialect.frontend.unsupported import unsupported_method
from choreo_dialect.ir.builder import Builder, Thunk

if TYPE_CHECKING:
    from choreo_dialect.frontend.expressions import Expressions

_EXACT = 2**53
"""Each integer up to this is a float."""


# Conversions


def converted(b: Builder, value: SSAValue, wanted: Attribute | None) -> SSAValue:
    """
    What has just been built, as a `wanted` if it can be one: an integer as a float, and `Some(x)`
    as another option that can hold `x`.
    """
    op = value.owner
    if value.type == pvl.INT and wanted == pvl.FLOAT:
        number = pvl.constant_of(value)
        if number is not None and abs(number) <= _EXACT and isinstance(op, Operation):
            return _in_place_of(b, op, pvl.FloatOp(float(number)))
        return b.put(pvl.ToFloatOp(value)).result
    if isinstance(op, pvl.SomeOp) and isinstance(wanted, pvl.OptionType) and value.type != wanted:
        content = converted(b, op.parts[0], wanted.element)
        if pvl.assignable(content.type, wanted.element):
            b.ops.remove(op)
            op.drop_all_references()
            return b.put(pvl.SomeOp(content, wanted)).result
    return value


def _in_place_of(b: Builder, old: Operation, new: Operation) -> SSAValue:
    new.location = old.location
    position = next(n for n in reversed(range(len(b.ops))) if b.ops[n] is old)
    b.ops[position] = new
    return new.results[0]


def yield_as(b: Builder, region: Region, wanted: Attribute = pvl.FLOAT) -> SSAValue:
    """Let a region yield its value `converted`."""
    with b.into(region.block):
        value = converted(b, b.inline(region), wanted)
        b.put(pvl.YieldOp(value))
    return value


def float_operator(b: Builder, symbol: str, left: SSAValue, right: SSAValue) -> SSAValue | None:
    """The operator on floats, if one side is a float and the other a float or an integer."""
    types = {left.type, right.type}
    if pvl.FLOAT not in types or not types <= {pvl.FLOAT, pvl.INT} or symbol not in ON_FLOATS:
        return None
    # This is how a conversion is printed.
    is_one = isinstance(one := left.owner, pvl.FloatOp) and one.number == 1
    if symbol == "*" and is_one and right.type == pvl.INT and isinstance(one, Operation):
        b.ops.remove(one)
        return converted(b, right, pvl.FLOAT)
    return b.binary(ON_FLOATS[symbol], *(converted(b, v, pvl.FLOAT) for v in (left, right)))


# Literals


def some(e: Expressions, node: ast.Expr) -> SSAValue:
    value = e.value(node)
    if not isinstance(value.type, pvl.DataType):
        message = f"`Some` cannot tell its type from {pvl.spell(value.type)}"
        raise error("type", ast.start(node), message, help="put it in a variable first")
    return e.b.put(pvl.SomeOp(value)).result


def bundle(e: Expressions, node: ast.Bundle) -> SSAValue:
    type, sizes = e.program.type(node.type), [len(entry) for entry in node.entries]
    if isinstance(type, pvl.TupleType) and sizes == [1, 1]:
        kind = pvl.TupleOp
    elif isinstance(type, pvl.MapType) and set(sizes) <= {2}:
        kind = pvl.MapOp
    else:
        help = "write `tuple<A, B> {a, b}` or `map<K, V> {k -> v}`"
        raise error("type", node.at, f"this is no value of the type {pvl.spell(type)}", help=help)
    parts, types = [part for entry in node.entries for part in entry], pvl.parts_of(type)
    return e.b.value(kind, type, [e.typed(part, types[n % 2]) for n, part in enumerate(parts)])


def enum_case(e: Expressions, enum: pvl.EnumOp | None, word: ast.Word) -> SSAValue | None:
    """`Op.Put` or, with no `enum`, just `Put` if some enumeration has it."""
    if enum is not None and word.text not in enum.names:
        raise unknown(f"case of `{enum.source_name}`", word, enum.names)
    found = [enum] if enum else [op for op in e.program.enums.values() if word.text in op.names]
    if len(found) > 1:
        notes = [note(op, f"`{op.source_name}` has it") for op in found]
        help = f"write `{found[0].source_name}.{word.text}`"
        message = f"several enumerations have the case `{word.text}`"
        raise error("ambiguous-name", word.at, message, *notes, help=help)
    return e.b.put(pvl.CaseOp(found[0], word.text)).result if found else None


# Members


def member(b: Builder, receiver: SSAValue, word: ast.Word) -> SSAValue:
    """`receiver.word`, for anything but an object."""
    type, known = receiver.type, dict[str, Thunk]()
    if isinstance(type, pvl.ArrayType):
        known["length"] = lambda: b.length(receiver)
    if isinstance(type, pvl.SeqType | pvl.SetType | pvl.MapType):
        known["size"] = lambda: b.size(receiver)
        known["isEmpty"] = lambda: b.eq(b.size(receiver), b.integer(0))
    if isinstance(type, pvl.SeqType):
        known["head"] = lambda: b.index(receiver, b.integer(0))
        known["tail"] = lambda: b.binary(pvl.DropOp, receiver, b.integer(1))
    if isinstance(type, pvl.OptionType):
        known["isEmpty"] = lambda: b.eq(receiver, b.constant("None"))
    for kind in (pvl.GetOp, pvl.FirstOp, pvl.SecondOp, pvl.KeysOp, pvl.ValuesOp):
        if (result := kind.infer(type)) is not None:
            known[kind.MEMBER] = partial(b.value, kind, result, [receiver])
    if word.text in known:
        return known[word.text]()
    if isinstance(type, pvl.MapType) and word.text == "values":
        message = "the values of this map are floats, which a set cannot hold"
        raise error("type", word.at, message, help="go through `.keys`")
    refusal = isinstance(type, pvl.Composite) and unsupported_method(
        word.at, type.KEYWORD, word.text
    )
    raise refusal or unknown(f"field of {pvl.spell(type)}", word, known)


_Method = tuple[list[Attribute], list[int], Callable[..., SSAValue]]
"""The types of the arguments, the order in which the receiver and they are used, and a builder."""


def _methods(b: Builder, type: pvl.Composite) -> dict[str, _Method]:
    def plain(kind: Callable[..., pvl.Expression], *types: Attribute) -> _Method:
        def build(*parts: Thunk) -> SSAValue:
            return b.put(kind(*[part() for part in parts])).results[0]

        return list(types), list(range(len(types) + 1)), build

    def contains(whole: Thunk, item: Thunk) -> SSAValue:
        return b.binary(pvl.MemberOp, item(), whole())

    def prepend(whole: Thunk, item: Thunk) -> SSAValue:
        return b.binary(pvl.ConsOp, item(), whole())

    def append(whole: Thunk, item: Thunk) -> SSAValue:
        return b.add(whole(), b.value(pvl.CollectionOp, type, [item()]))

    def part(whole: Thunk, start: Thunk, end: Thunk) -> SSAValue:
        return b.binary(pvl.DropOp, b.binary(pvl.TakeOp, whole(), end()), start())

    first = pvl.parts_of(type)[0]
    match type:
        case pvl.SeqType():
            return {
                "contains": ([first], [1, 0], contains),
                "prepend": ([first], [1, 0], prepend),
                "append": ([first], [0, 1], append),
                "slice": ([pvl.INT, pvl.INT], [0, 2, 1], part),
                "update": plain(pvl.UpdateOp, pvl.INT, first),
                "concat": plain(pvl.AddOp, type),
                "take": plain(pvl.TakeOp, pvl.INT),
                "drop": plain(pvl.DropOp, pvl.INT),
                "removeAt": plain(pvl.RemoveAtOp, pvl.INT),
            }
        case pvl.SetType():
            return {
                "contains": ([first], [1, 0], contains),
                "union": plain(pvl.AddOp, type),
                "intersect": plain(pvl.MulOp, type),
                "difference": plain(pvl.SubOp, type),
                "subsetOf": plain(pvl.SubsetOp, type),
            }
        case pvl.MapType():
            return {
                "contains": ([first], [1, 0], contains),
                "get": plain(pvl.LookupOp, first),
                "add": plain(pvl.InsertOp, first, type.value),
                "remove": plain(pvl.RemoveOp, first),
            }
        case pvl.OptionType():
            return {"getOrElse": plain(pvl.GetOrElseOp, first)}
        case _:
            return {}


def method(e: Expressions, node: ast.Call, receiver: SSAValue, start: int) -> SSAValue:
    """A method of a composite value. The operations of the receiver are those from `start` on."""
    name, type = node.word.text, receiver.type
    assert isinstance(type, pvl.Composite)
    methods = _methods(e.b, type)
    if name not in methods:
        refusal = unsupported_method(node.at, type.KEYWORD, name)
        raise refusal or unknown(f"method of {pvl.spell(type)}", node.word, methods)
    types, used, build = methods[name]
    expect_count(node, len(types))
    parts = [e.part(a, t) for a, t in zip(node.arguments, types, strict=True)]
    return e.as_written([order.set_aside(e.b, start, receiver), *parts], used, build)


def expect_count(node: ast.Call, count: int) -> None:
    if len(node.arguments) != count or node.ghosts or node.types:
        plural = "argument" if count == 1 else "arguments"
        raise error("no-overload", node.at, f"`{node.word.text}` takes {count} {plural}")
