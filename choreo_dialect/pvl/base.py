"""What all our operations have in common: their effects, and checks on their regions."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, ClassVar, Self

from xdsl.ir import Attribute, Operation, Region, SSAValue
from xdsl.irdl import IRDLOperation, irdl_op_definition, traits_def, var_operand_def
from xdsl.parser import Parser
from xdsl.pattern_rewriter import RewritePattern
from xdsl.printer import Printer
from xdsl.traits import (
    EffectInstance,
    HasCanonicalizationPatternsTrait,
    IsTerminator,
    MemoryEffect,
    MemoryEffectKind,
    Pure,
    RecursiveMemoryEffect,
    Resource,
)
from xdsl.utils.exceptions import VerifyException

from choreo_dialect.pvl.syntax import assembly
from choreo_dialect.pvl.types import Nominal, assignable, spell

if TYPE_CHECKING:
    from xdsl.irdl.declarative_assembly_format import FormatProgram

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


class Simplifies(HasCanonicalizationPatternsTrait):
    @classmethod
    def get_canonicalization_patterns(cls) -> tuple[RewritePattern, ...]:
        from choreo_dialect.ir.canonicalize import SIMPLIFY

        return (SIMPLIFY,)


_FORMATS: dict[type, str] = {}


class ChoreoOp(IRDLOperation, metaclass=Nominal):
    """An operation of `pvl`, `chor` or `ep`. Unless it is an expression, it has any effect."""

    def __init_subclass__(cls) -> None:
        # xDSL would compile every format on import, though most runs read and print no IR.
        super().__init_subclass__()
        if (text := vars(cls).get("assembly_format")) is not None:
            _FORMATS[cls] = text
            del cls.assembly_format

    @classmethod
    @cache
    def _syntax(cls) -> FormatProgram:
        from choreo_dialect.pvl.directives import compile_format

        text = next(_FORMATS[kind] for kind in cls.__mro__ if kind in _FORMATS)
        return compile_format(text, cls.get_irdl_definition())

    @classmethod
    def parse(cls, parser: Parser) -> Self:
        return cls._syntax().parse(parser, cls)

    def print(self, printer: Printer) -> None:
        self._syntax().print(printer, self)


class Statement(ChoreoOp):
    """A step of sequential code."""


class Expression(ChoreoOp):
    """An operation that the emitters print at the place where its value is used."""

    EFFECTS: ClassVar[int] = 0
    traits = traits_def(DeclaredEffects(), RecursiveMemoryEffect())

    def effects(self) -> int:
        """What this operation does, leaving its operands and regions aside."""
        return self.EFFECTS


@irdl_op_definition
class YieldOp(ChoreoOp):
    """Ends a region that computes a value."""

    name = "pvl.yield"
    values = var_operand_def()
    traits = traits_def(IsTerminator(), Pure())
    assembly_format = assembly("%values")

    def verify_(self) -> None:
        require(len(self.values) == 1, "takes exactly one value")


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
