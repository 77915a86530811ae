"""Builds IR in the order in which it is evaluated, so that it is in tree form."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Generator, Iterable, Mapping, MutableMapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar, cast

from xdsl.dialects.builtin import LocationAttr, ModuleOp, StringAttr, UnknownLoc
from xdsl.ir import Attribute, Block, Operation, Region, SSAValue
from xdsl.pattern_rewriter import PatternRewriter
from xdsl.rewriter import InsertPoint, Rewriter
from xdsl.utils.exceptions import VerifyException

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import error, position_at
from choreo_dialect.ir.trees import expression_of, is_root, is_true, walk
from choreo_dialect.pvl import expressions
from choreo_dialect.pvl.base import Value, value_of
from choreo_dialect.support.names import set_name

OpT = TypeVar("OpT", bound=Operation)
Thunk = Callable[[], SSAValue]
"""Builds an expression anew each time that it is called."""
Binder = tuple[str, Attribute]
Substitution = Mapping[SSAValue, SSAValue | Thunk]
"""What stands for each binder: an existing expression, which is copied, or a thunk."""

int_attr = expressions.int_attr
place_of = expressions.place_of
_UNKNOWN = UnknownLoc()
_HOLDERS: dict[Attribute, Attribute] = {
    pvl.NULL: pvl.ArrayType(pvl.INT),
    pvl.NONE: pvl.OptionType(pvl.INT),
}
_WITH_STATEMENTS = pvl.IfOp | chor.IfOp | pvl.LoopOp | pvl.BodyOp | pvl.ContractedOp


class Builder:
    """
    Collects new operations in `ops`. A value that it returns is meant for one use: call
    `copy` or a thunk for each further one.

    In a pattern, pass the `rewriter`. All that the builder moves or erases then goes through it.
    """

    def __init__(
        self, location: LocationAttr = _UNKNOWN, rewriter: PatternRewriter | None = None
    ) -> None:
        self.location = location
        self.rewriter = rewriter
        self.ops: list[Operation] = []

    # Operations and regions

    def put(self, op: OpT) -> OpT:
        """Add an operation, at the present location."""
        op.location = self.location
        self.ops.append(op)
        return op

    def op(
        self,
        kind: type[OpT],
        operands: Sequence[SSAValue] = (),
        regions: Sequence[Region] = (),
        results: Sequence[Attribute] = (),
        **properties: Attribute,
    ) -> OpT:
        op = kind.create(
            operands=operands,
            result_types=results,
            properties=properties,
            regions=regions,
            location=self.location,
        )
        self.ops.append(op)
        return op

    def value(
        self,
        kind: type[Operation],
        type: Attribute,
        operands: Sequence[SSAValue] = (),
        regions: Sequence[Region] = (),
        **properties: Attribute,
    ) -> SSAValue:
        return self.op(kind, operands, regions, [type], **properties).results[0]

    @contextmanager
    def at(self, location: LocationAttr) -> Generator[None]:
        outer, self.location = self.location, location
        try:
            yield
        finally:
            self.location = outer

    @contextmanager
    def into(self, block: Block) -> Generator[Block]:
        """Add to the end of `block` what is built meanwhile."""
        outer, self.ops = self.ops, []
        try:
            yield block
            block.add_ops(self.ops)
        finally:
            self.ops = outer

    def region(self, build: Callable[..., object], *binders: Binder) -> Region:
        """A region that `build` fills from its arguments. A value that it returns is yielded."""
        block = new_block(*binders)
        outer, self.ops = self.ops, []
        try:
            result = build(*block.args)
            if isinstance(result, SSAValue):
                self.op(pvl.YieldOp, [cast(SSAValue, result)])
            block.add_ops(self.ops)
        finally:
            self.ops = outer
        return Region(block)

    # Changing what exists

    def inline(self, region: Region) -> SSAValue:
        """Move a region's operations here, and return the value that it yielded."""
        value, end = pvl.yielded(region), region.block.last_op
        assert end is not None
        self._erase(end)
        self.take(region.block)
        return value

    def take(self, block: Block) -> None:
        """Move a block's statements here."""
        if self.rewriter is not None and (owner := block.parent_op()) is not None:
            self.rewriter.notify_op_modified(owner)
        self.ops += [block.detach_op(op) for op in list(block.ops)]

    def move(self, region: Region) -> Region:
        """A new region with the contents of an operation's, which is left empty."""
        return (self.rewriter or Rewriter).move_region_contents_to_new_regions(region)

    def replace(self, op: Operation, value: Value | None = None) -> None:
        """Put what was built in the place of `op`, with `value` for its result."""
        rewriter = self.rewriter or PatternRewriter(op)
        rewriter.insert(self.ops, InsertPoint.before(op))
        self.ops = []
        if value is not None:
            value = value_of(value)
            if (new := expression_of(value)) is not None:
                inherit(new, op)
            # xDSL would give a nameless variable the name of the old value.
            hint = value.name_hint
            rewriter.replace_all_uses_with(op.results[0], value)
            value.name_hint = hint
        self.discard(op)

    def discard(self, op: Operation) -> None:
        """Erase an operation, and the expressions that only it used, even if they may fail."""
        operands = list(op.operands)
        self._erase(op)
        while operands:
            value = operands.pop()
            unused = expression_of(value)
            if unused is not None and unused.parent is not None and value.first_use is None:
                operands += unused.operands
                self._erase(unused)

    def substitute(self, binder: SSAValue, value: Thunk) -> None:
        """Give each use of a binder a new `value` of its own."""
        assert self.rewriter is not None
        for use in list(binder.uses):
            user = use.operation
            with self.at(user.location), self.into(Block()) as block:
                replacement = value()
            ops = [block.detach_op(op) for op in list(block.ops)]
            self.rewriter.insert(ops, InsertPoint.before(_first_after(user, use.index)))
            user.operands[use.index] = replacement
            self.rewriter.notify_op_modified(user)

    def _erase(self, op: Operation) -> None:
        (Rewriter.erase_op if self.rewriter is None else self.rewriter.erase)(op)

    def _erase_all(self, region: Region) -> None:
        for op in reversed(list(region.block.ops)):
            self._erase(op)

    @contextmanager
    def replacing(self, old: Operation) -> Generator[None]:
        """The statements that are built meanwhile get the attributes that a user gave `old`."""
        if not old.attributes:
            yield
            return
        # The statements in a branch are not what replaces it.
        has_branches = isinstance(old, _WITH_STATEMENTS)
        ops, start, kept = self.ops, len(self.ops), set(walk(old) if has_branches else ())
        yield
        for new in [inner for op in ops[start:] for inner in walk(op) if inner not in kept]:
            if isinstance(new, pvl.Statement | pvl.FormulaOp | pvl.CallOp):
                inherit(new, old)

    def copy(self, value: SSAValue, substitution: Substitution | None = None) -> SSAValue:
        return Copier(self, substitution).value(value)

    def get(self, source: SSAValue | Thunk) -> SSAValue:
        return source() if callable(source) else self.copy(source)

    # Expressions

    def integer(self, value: int) -> SSAValue:
        return self.put(pvl.ConstantOp(int(value))).result

    def constant(self, word: str) -> SSAValue:
        type, value = pvl.NAMED_CONSTANTS[word]
        return self.value(pvl.ConstantOp, type, value=int_attr(value))

    def boolean(self, value: bool) -> SSAValue:
        return self.put(pvl.ConstantOp(bool(value))).result

    def wildcard(self) -> SSAValue:
        return self.put(pvl.WildcardOp()).result

    def binary(self, kind: type[pvl.BinaryOp], lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        try:
            return self.put(kind(lhs, rhs)).result
        except VerifyException as problem:
            raise error("type", position_at(self.location), str(problem)) from None

    def add(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.AddOp, lhs, rhs)

    def sub(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.SubOp, lhs, rhs)

    def eq(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.EqOp, lhs, rhs)

    def ne(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.NeOp, lhs, rhs)

    def lt(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.LtOp, lhs, rhs)

    def le(self, lhs: SSAValue, rhs: SSAValue) -> SSAValue:
        return self.binary(pvl.LeOp, lhs, rhs)

    def index(self, sequence: SSAValue, index: SSAValue) -> SSAValue:
        return self.binary(pvl.IndexOp, sequence, index)

    def member(self, table: SSAValue, indices: Iterable[SSAValue | Thunk]) -> SSAValue:
        """`table[i][j]...`, with each index built in its turn."""
        for index in indices:
            table = self.index(table, self.get(index))
        return table

    def size(self, collection: SSAValue) -> SSAValue:
        return self.put(pvl.SizeOp(collection)).result

    def not_(self, value: SSAValue) -> SSAValue:
        return self.put(pvl.NotOp(value)).result

    def non_null(self, value: SSAValue) -> SSAValue:
        return self.ne(value, self.constant("null"))

    def short_circuit(self, kind: type[pvl.ShortCircuitOp], lhs: SSAValue, rhs: Thunk) -> SSAValue:
        return self.put(kind(lhs, self.region(rhs))).result

    def and_(self, lhs: SSAValue, rhs: Thunk) -> SSAValue:
        """`lhs && rhs`, or `**` if either is a resource."""
        return self.short_circuit(pvl.AndOp, lhs, rhs)

    def implies(self, lhs: SSAValue, rhs: Thunk) -> SSAValue:
        return self.short_circuit(pvl.ImpliesOp, lhs, rhs)

    def all(self, parts: Iterable[Thunk]) -> SSAValue:
        """The conjunction of the parts, less those that are `true`. Each builds all of its own."""
        result: SSAValue | None = None
        for part in parts:
            for region in self._conjunct_regions(self.region(part)):
                if is_true(pvl.yielded(region)):
                    self._erase_all(region)
                elif result is None:
                    result = self.inline(region)
                else:
                    result = self.put(pvl.AndOp(result, region)).result
        return self.boolean(True) if result is None else result

    def _conjunct_regions(self, region: Region) -> list[Region]:
        """Takes a newly built conjunction apart, so that joining it needs no parentheses."""
        found: list[Region] = []
        end = region.block.last_op
        assert end is not None
        while isinstance(op := end.prev_op, pvl.AndOp) and end.operands[0] is op.result:
            end.operands[0] = op.lhs
            found.append(self.move(op.rhs))
            self._erase(op)
        return [region, *reversed(found)]

    def any(self, parts: Iterable[Thunk]) -> SSAValue:
        result: SSAValue | None = None
        for part in parts:
            result = part() if result is None else self.short_circuit(pvl.OrOp, result, part)
        return self.boolean(False) if result is None else result

    def select(self, condition: SSAValue, then: Thunk, otherwise: Thunk) -> SSAValue:
        return self.put(pvl.SelectOp(condition, self.region(then), self.region(otherwise))).result

    def let(
        self, name: str, type: Attribute, value: SSAValue, body: Callable[[SSAValue], SSAValue]
    ) -> SSAValue:
        return self.put(pvl.LetOp(value, self.region(body, (name, type)))).result

    def asserting(self, condition: SSAValue, value: Thunk | None = None) -> SSAValue:
        """`asserting condition in value`. With no value it is only the check, and gives `true`."""
        region = self.region(value or partial(self.boolean, True))
        return self.put(pvl.AssertingOp(condition, region)).result

    def coerced(self, value: SSAValue, type: Attribute) -> SSAValue:
        """`value` as one of `type`: `null` as an object, say, or an integer as a fraction."""
        if value.type is type or value.type == type or not isinstance(type, pvl.DataType):
            return value
        return self.let("typed", type, value, lambda typed: typed)

    def between(
        self, lo: SSAValue | Thunk, index: SSAValue | Thunk, hi: SSAValue | Thunk
    ) -> SSAValue:
        """`lo <= index && index < hi`."""
        above = self.le(self.get(lo), self.get(index))
        return self.and_(above, lambda: self.lt(self.get(index), self.get(hi)))

    def in_bounds(self, index: SSAValue | Thunk, sequence: SSAValue | Thunk) -> SSAValue:
        return self.between(lambda: self.integer(0), index, lambda: self.size(self.get(sequence)))

    def in_range(self, binder: SSAValue, lo: SSAValue | Thunk, hi: SSAValue | Thunk) -> SSAValue:
        """`binder \\in {lo .. hi}`, which is how a quantifier states a range."""
        bounds = self.binary(pvl.RangeOp, self.get(lo), self.get(hi))
        return self.binary(pvl.MemberOp, binder, bounds)

    def quantifier(
        self, kind: type[pvl.QuantifierOp], body: Callable[..., SSAValue], *binders: Binder
    ) -> SSAValue:
        return self.put(kind(self.region(body, *binders))).result

    def forall(
        self,
        name: str,
        lo: SSAValue | Thunk,
        hi: SSAValue | Thunk,
        body: Callable[[SSAValue], SSAValue],
    ) -> SSAValue:
        """`(\\forall int name = lo .. hi; body)`, separating if the body is a resource."""

        def ranged(i: SSAValue) -> SSAValue:
            return self.implies(self.in_range(i, lo, hi), lambda: body(i))

        return self.quantifier(pvl.ForallOp, ranged, (name, pvl.INT))

    def old(self, label: SSAValue | None, body: Thunk) -> SSAValue:
        return self.put(pvl.OldOp(self.region(body), label)).result

    def field(self, receiver: SSAValue, field: pvl.FieldOp) -> SSAValue:
        return self.put(pvl.FieldOfOp(receiver, field)).result

    def cell(self, array: SSAValue, index: SSAValue) -> SSAValue:
        return self.put(pvl.CellOp(array, index)).result

    def length(self, array: SSAValue) -> SSAValue:
        return self.put(pvl.LengthOp(array)).result

    def read(self, place: SSAValue) -> SSAValue:
        return self.put(pvl.ReadOp(place)).result

    def perm(self, place: SSAValue, amount: SSAValue | None = None) -> SSAValue:
        return self.put(pvl.PermOp(place, amount or self.integer(1))).result

    def scale(self, amount: SSAValue, resource: SSAValue) -> SSAValue:
        return self.put(pvl.ScaleOp(amount, resource)).result

    def invoke(self, callee: pvl.CallableOp, arguments: Sequence[SSAValue]) -> pvl.InvocationOp:
        """Apply a function or predicate, or call a method or constructor."""
        if isinstance(callee, pvl.ConstructorOp):
            return self.put(pvl.NewOp(callee, arguments))
        kind = pvl.CallOp if isinstance(callee, pvl.MethodOp) else pvl.ApplyOp
        return self.put(kind(callee, arguments))

    def apply(self, callee: pvl.CallableOp, *arguments: SSAValue) -> SSAValue:
        return self.invoke(callee, arguments).results[0]

    # Statements and clauses

    def var(self, name: str, type: Attribute, initial: SSAValue | None = None) -> SSAValue:
        variable = self.value(pvl.VarOp, place_of(type), [] if initial is None else [initial])
        set_name(variable, name)
        return variable

    def kept(self, name: str, value: SSAValue) -> Thunk:
        """Evaluate a value now, into a variable. The result gives it again."""
        variable = self.var(name, holder_of(value.type), value)
        return self.sole_value(value.type) or partial(self.read, variable)

    def sole_value(self, type: Attribute) -> Thunk | None:
        """The one value of the type of `null`, or of `None`."""
        return partial(self.constant, pvl.spell(type)) if type in _HOLDERS else None

    def write(self, place: SSAValue, value: SSAValue) -> Operation:
        return self.put(pvl.WriteOp(place, value))

    def label(self, name: str) -> SSAValue:
        label = self.put(pvl.LabelOp()).result
        set_name(label, name)
        return label

    def formula(
        self,
        kind: type[pvl.FormulaOp],
        body: Callable[..., SSAValue],
        *binders: Binder,
        blame: str | None = None,
    ) -> None:
        """
        A clause, or a statement such as `assert`. One that only says `true` is left out.
        `blame` names the obligation, so that its failure is told in the user's terms.
        """
        region = self.region(body, *binders)
        if is_true(pvl.yielded(region)) and kind is not pvl.DefinitionOp:
            self._erase_all(region)
            return
        op = self.put(kind(region))
        if blame is not None:
            op.attributes[BLAME] = StringAttr(blame)

    def body(self, build: Callable[[], object]) -> None:
        self.put(pvl.BodyOp(self.statements(build)))

    def statements(self, build: Callable[[], object]) -> Region:
        """A region of statements, whatever `build` returns."""
        with self.into(Block()) as block:
            build()
        return Region(block)

    def if_(
        self,
        condition: SSAValue,
        then: Callable[[], object],
        otherwise: Callable[[], object] = lambda: None,
    ) -> None:
        self.put(pvl.IfOp(condition, self.statements(then), self.statements(otherwise)))

    def when(self, condition: Thunk, steps: Callable[[], object]) -> None:
        """`if (condition) steps`, or just the steps if the condition is `true`."""
        region = self.region(condition)
        if is_true(pvl.yielded(region)):
            self._erase_all(region)
            steps()
        else:
            self.if_(self.inline(region), steps)

    def while_(
        self, invariants: Callable[[], object], condition: Thunk, body: Callable[[], object]
    ) -> None:
        regions = [self.statements(invariants), self.region(condition), self.statements(body)]
        self.op(pvl.WhileOp, regions=regions)

    def par(
        self,
        name: str,
        lo: SSAValue | Thunk,
        hi: SSAValue | Thunk,
        content: Callable[[SSAValue], None],
    ) -> Operation:
        """A `par` block, whose contract and body `content` builds."""
        bounds = [self.get(lo), self.get(hi)]
        return self.op(pvl.ParOp, bounds, [self.region(content, (name, pvl.INT))])

    def add_declaration(self, module: ModuleOp, op: pvl.SymbolOp) -> None:
        """Put a declaration at the end of the module."""
        end = InsertPoint.at_end(module.body.block)
        (Rewriter.insert_op if self.rewriter is None else self.rewriter.insert)(op, end)

    def declare(
        self, kind: type[OpT], symbol: str, binders: Sequence[Binder] = (), **properties: Attribute
    ) -> OpT:
        """A declaration with an empty region, not yet placed anywhere."""
        return kind.create(
            properties={"sym_name": StringAttr(symbol), **properties},
            regions=[Region(new_block(*binders))],
            location=self.location,
        )


def _first_after(user: Operation, operand: int) -> Operation:
    """Where the operands after this one begin to be computed, or else the user itself."""
    later = user.operands[operand + 1 :]
    while own := [op for op in map(expression_of, later) if op and op.parent is user.parent]:
        user, later = own[0], own[0].operands
    return user


BLAME = "pvl.blame"
"""The attribute that says which generated obligation an operation is."""
CHECK = "pvl.check"
"""The attribute that says which side condition of an expression or statement an operation is."""
OWNER = "pvl.owner"
"""The attribute that names the endpoint whose permission an operation needs."""
ENTRY = "pvl.entry"
"""The attribute of a method that requires permissions, and that the user calls and not a proof."""
ORIGIN = "pvl.origin"
"""The attribute that says, in the user's terms, what a generated declaration stands for."""


def holder_of(type: Attribute) -> pvl.DataType:
    """The type of a variable for such a value. `p ? null : null` has none of its own."""
    holder = _HOLDERS.get(type, type)
    assert isinstance(holder, pvl.DataType)
    return holder


def text_attribute(op: Operation, name: str) -> str | None:
    value = op.attributes.get(name)
    return value.data if isinstance(value, StringAttr) else None


def blame_of(op: Operation) -> str | None:
    return text_attribute(op, BLAME)


def inherit(new: Operation, old: Operation) -> None:
    """Give `new` the attributes of `old` that are not ours, unless it has them."""
    for name, value in old.attributes.items():
        if not name.startswith(("pvl.", "chor.", "ep.")):
            new.attributes.setdefault(name, value)


def new_block(*binders: Binder) -> Block:
    block = Block(arg_types=[type for _, type in binders])
    for argument, (name, _) in zip(block.args, binders, strict=True):
        set_name(argument, name)
    return block


def extended(base: Substitution, more: Substitution) -> MutableMapping[SSAValue, SSAValue | Thunk]:
    """Both substitutions. A large one is not copied, which would make many small uses quadratic."""
    if isinstance(base, dict) and len(base) < 32:
        return {**base, **more}
    return ChainMap(dict(more), cast("dict[SSAValue, SSAValue | Thunk]", base))


class Copier:
    """
    Copies trees and statements, with binders replaced. Binders are values, so nothing is
    captured. A subclass changes what it meets by overriding `expression` or `statement`.
    """

    def __init__(self, builder: Builder, substitution: Substitution | None = None) -> None:
        self.b = builder
        self.substitution = extended({} if substitution is None else substitution, {})

    def value(self, value: SSAValue) -> SSAValue:
        replacement = self.substitution.get(value)
        if replacement is not None:
            return self.b.coerced(self.b.get(replacement), value.type)
        op = expression_of(value)
        return value if op is None else self.expression(op)

    def values(self, values: Iterable[SSAValue]) -> list[SSAValue]:
        return [self.value(value) for value in values]

    def expression(self, op: pvl.Expression) -> SSAValue:
        return self.operation(op).results[0]

    def statement(self, op: Operation) -> None:
        copy = self.operation(op) if isinstance(op, pvl.ChoreoOp) else self._foreign(op)
        for old, new in zip(op.results, copy.results, strict=True):
            new.name_hint = old.name_hint
            self.substitution[old] = new

    def operation(self, op: Operation, kind: type[Operation] | None = None) -> Operation:
        """One operation as it is, or as another kind, over copies of its parts."""
        operands = self.values(op.operands)
        regions = [self.region(region) for region in op.regions]
        copy = (kind or type(op)).create(
            operands=operands,
            result_types=op.result_types,
            properties=op.properties,
            attributes=op.attributes,
            regions=regions,
            location=op.location,
        )
        self.b.ops.append(copy)
        return copy

    def _foreign(self, op: Operation) -> Operation:
        used = dict.fromkeys(operand for inner in op.walk() for operand in inner.operands)
        copy = op.clone({value: self.value(value) for value in used})
        self.b.ops.append(copy)
        return copy

    def arguments(self, block: Block) -> Block:
        """A new block whose arguments stand for those of `block`."""
        copy = Block(arg_types=block.arg_types)
        for old, new in zip(block.args, copy.args, strict=True):
            new.name_hint = old.name_hint
            self.substitution[old] = new
        return copy

    def region(self, region: Region) -> Region:
        with self.b.into(self.arguments(region.block)) as block:
            self.statements(region.block)
        return Region(block)

    def computed(self, region: Region, build: Callable[[SSAValue], SSAValue]) -> Region:
        """A region with the same binders, which yields `build` of what `region` yields."""
        with self.b.into(self.arguments(region.block)) as block:
            self.b.op(pvl.YieldOp, [build(pvl.yielded(region))])
        return Region(block)

    def statements(self, block: Block) -> None:
        for op in block.ops:
            if is_root(op):
                self.statement(op)


def localize(block: Block) -> None:
    """Give each nested user of a value computed in `block` its own copy, so that it can move."""
    for op in reversed(list(block.ops)):
        if isinstance(op, pvl.Expression) and op.results:
            for use in list(op.results[0].uses):
                user = use.operation
                if user.parent is not None and user.parent is not block:
                    b = Builder()
                    user.operands[use.index] = b.copy(op.results[0])
                    user.parent.insert_ops_before(b.ops, user)
