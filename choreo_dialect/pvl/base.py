"""What all our operations have in common: their effects, and checks on their regions."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, ClassVar, cast

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Block, Operation, Region, SSAValue
from xdsl.irdl import IRDLOperation, traits_def, var_operand_def
from xdsl.traits import (
    EffectInstance,
    HasAncestor,
    IsTerminator,
    MemoryEffect,
    MemoryEffectKind,
    OpTrait,
    Pure,
    RecursiveMemoryEffect,
    Resource,
    SymbolOpInterface,
)
from xdsl.utils.exceptions import VerifyException

from choreo_dialect.diagnostics import invalid
from choreo_dialect.pvl.syntax import assembly, operation
from choreo_dialect.pvl.types import Nominal, assignable, spell

Value = SSAValue | Operation
"""A value, or the operation whose one result it is."""
Body = Region | Block | Sequence[Operation]
"""What goes into a region. Binders are the arguments of a `Block`."""
Kinds = tuple[type[Operation], ...]

_GENERIC_KEYWORDS = {
    "operands",
    "result_types",
    "properties",
    "attributes",
    "successors",
    "regions",
}

# What evaluating an expression may do, as bits.
FAILS = 1
"""It carries a proof obligation, and may stop a run."""
READS_LOCAL = 2
READS_HEAP = 4
MUTATES = 8


@dataclass(frozen=True)
class Obligations(Resource):
    """What must be proved. Adding to it is a write, so no pass may drop or merge it."""

    def name(self) -> str:
        return "<Obligations>"


_XDSL_EFFECTS = {
    FAILS: EffectInstance(MemoryEffectKind.WRITE, resource=Obligations()),
    READS_LOCAL | READS_HEAP: EffectInstance(MemoryEffectKind.READ),
    MUTATES: EffectInstance(MemoryEffectKind.WRITE),
}


class DeclaredEffects(MemoryEffect):
    """Tells xDSL an expression's own effects."""

    @classmethod
    def get_effects(cls, op: Operation) -> Set[EffectInstance]:
        assert isinstance(op, Expression)
        own = op.effects()
        return {effect for bits, effect in _XDSL_EFFECTS.items() if own & bits}


class _Constructible(Nominal):
    """Beside its own constructor, each operation takes the keywords of `IRDLOperation`."""

    if not TYPE_CHECKING:

        def __call__(cls, *arguments, **keywords):
            if keywords and not arguments and keywords.keys() <= _GENERIC_KEYWORDS:
                return cls.build(**keywords)
            return super().__call__(*arguments, **keywords)


class FitsParent(OpTrait):
    """The operation stands in a region that may hold it, as `ChoreoOp.contents` says."""

    def verify(self, op: Operation) -> None:
        parent, region = op.parent_op(), op.parent_region()
        if parent is None or region is None:
            return
        if isinstance(parent, ChoreoOp):
            # The parent's own verifier says where it needs a yield, and where it has none.
            fits = isinstance(op, YieldOp) or parent.may_hold(
                parent.regions.index(region), type(op)
            )
        elif isinstance(parent, ModuleOp):
            fits = op.has_trait(SymbolOpInterface)
        else:
            raise invalid(op, f"{op.name} cannot stand inside {parent.name}")
        if not fits:
            raise invalid(op, f"{op.name} cannot stand here in {parent.name}")


class Within(HasAncestor):
    """Like `HasAncestor`, but an operation that is in no module yet is left alone."""

    def verify(self, op: Operation) -> None:
        if self.get_ancestor(op) is None and isinstance(op.get_toplevel_object(), ModuleOp):
            raise invalid(op, f"{op.name} can only stand inside {self.op_types[0].name}")


class ChoreoOp(IRDLOperation, metaclass=_Constructible):
    """An operation of `pvl`, `chor` or `ep`. Unless it is an expression, it has any effect."""

    traits = traits_def(FitsParent())

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        """Which of our operations each region may hold. The last entry serves all further ones."""
        return [VALUE]

    @classmethod
    @cache
    def may_hold(cls, region: int, child: type[Operation]) -> bool:
        contents = cls.contents()
        return issubclass(child, contents[min(region, len(contents) - 1)])

    def _build(
        self,
        operands: Sequence[Value] = (),
        regions: Sequence[Region] = (),
        result: Attribute | None = None,
        **properties: Attribute | None,
    ) -> None:
        Operation.__init__(
            self,
            operands=[value_of(operand) for operand in operands],
            result_types=() if result is None else (result,),
            properties={name: value for name, value in properties.items() if value is not None},
            regions=regions,
        )


class Statement(ChoreoOp):
    """A step of sequential code."""


class Expression(ChoreoOp):
    """An operation that the emitters print at the place where its value is used."""

    EFFECTS: ClassVar[int] = 0
    traits = traits_def(DeclaredEffects(), RecursiveMemoryEffect())

    def effects(self) -> int:
        """What this operation does, leaving its operands and regions aside."""
        return self.EFFECTS


@operation
class YieldOp(ChoreoOp):
    """
    Ends a region that computes a value.

        pvl.assert { pvl.yield %p }
    """

    name = "pvl.yield"
    values = var_operand_def()
    traits = traits_def(IsTerminator(), Pure())
    assembly_format = assembly("%values")

    def __init__(self, value: Value) -> None:
        self._build([value])

    def verify_(self) -> None:
        require(len(self.values) == 1, "takes exactly one value")


VALUE: Kinds = (Expression, YieldOp)
STATEMENTS: Kinds = (Expression, Statement)


def value_of(value: Value) -> SSAValue:
    if isinstance(value, SSAValue):
        return value
    if not isinstance(cast(object, value), Operation):
        raise VerifyException(f"{value!r} is no value of the IR: make a pvl.ConstantOp of it")
    return SSAValue.get(value)


def region_of(body: Body) -> Region:
    if isinstance(body, Region):
        return body
    return Region(body if isinstance(body, Block) else Block(body))


def yielding(body: Body | Value) -> Region:
    """
    A region that computes a value: that of its last operation, unless it ends in `pvl.yield`.
    It may also be just a value, or one operation, which is taken in if it stands nowhere yet.
    """
    if isinstance(body, SSAValue | Operation):
        loose = [body] if isinstance(body, Operation) and body.parent is None else []
        return region_of([*loose, YieldOp(body)])
    region = region_of(body)
    last = region.block.last_op
    if last is None:
        raise VerifyException("a region that computes a value cannot be empty")
    if not isinstance(last, YieldOp):
        region.block.add_op(YieldOp(last))
    return region


def yielded(region: Region) -> SSAValue:
    last = region.block.last_op
    assert isinstance(last, YieldOp)
    return last.operands[0]


def require(condition: object, message: str) -> None:
    if not condition:
        raise VerifyException(message)


def require_type(found: Attribute, wanted: Attribute) -> None:
    if not assignable(found, wanted):
        raise VerifyException(f"expected {spell(wanted)}, found {spell(found)}")


def require_arguments(region: Region, types: Sequence[Attribute] = ()) -> None:
    if tuple(region.block.arg_types) != tuple(types):
        raise VerifyException(f"its region must take ({', '.join(map(spell, types))})")


def require_yield(
    region: Region, wanted: Attribute | None, arguments: Sequence[Attribute] | None = ()
) -> None:
    """The region takes these arguments and yields this type. `None` allows any."""
    require(isinstance(region.block.last_op, YieldOp), "its region must end in pvl.yield")
    if arguments is not None:
        require_arguments(region, arguments)
    if wanted is not None:
        require_type(yielded(region).type, wanted)


def require_statements(region: Region, arguments: Sequence[Attribute] | None = ()) -> None:
    require(not isinstance(region.block.last_op, YieldOp), "its body must not yield")
    if arguments is not None:
        require_arguments(region, arguments)
