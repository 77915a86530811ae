"""The `pvl` dialect: sequential PVL with its specifications. See `docs/dialects/pvl.md`."""

from xdsl.ir import Dialect

from choreo_dialect.pvl.base import (FAILS, READS_LOCAL, READS_HEAP, MUTATES, ChoreoOp, Statement, Expression, YieldOp, yielded,)
from choreo_dialect.pvl.declarations import (SymbolOp, ContainerOp, ClassOp, AdtOp, AxiomOp, FieldOp, LockInvariantOp, DefinitionOp, CallableOp, FunctionOp, PredicateOp, MethodOp, ConstructorOp, RunOp,)
from choreo_dialect.pvl.expressions import (NAMED_CONSTANTS, ConstantOp, constant_of, BinaryOp, ArithmeticOp, AddOp, SubOp, MulOp, DivisionOp, DivOp, ModOp, FractionOp, OrderOp, LtOp, LeOp, GtOp, GeOp, EqualityOp, EqOp, NeOp, ConsOp, MemberOp, INT_SET, RangeOp, IndexOp, SliceOp, TakeOp, DropOp, UpdateOp, CollectionOp, NotOp, NegOp, SizeOp, LengthOp, ShortCircuitOp, AndOp, OrOp, ImpliesOp, SelectOp, LetOp, HeapPlaceOp, FieldOfOp, CellOp, ReadOp, InvocationOp, ApplyOp, CallOp, NewOp, NewArrayOp,)
from choreo_dialect.pvl.specifications import (QuantifierOp, ForallOp, ExistsOp, TriggerOp, OldOp, UnfoldingOp, WildcardOp, PermOp, ScaleOp, StateOp, CommittedOp, TokenOp, HeldOp, IdleOp, RunningOp, FormulaOp, ClauseOp, RequiresOp, EnsuresOp, ContextOp, ContextEverywhereOp, LoopInvariantOp, DecreasesOp,)
from choreo_dialect.pvl.statements import (VarOp, WriteOp, ReturnOp, LabelOp, ProofStepOp, AssertOp, AssumeOp, InhaleOp, ExhaleOp, FoldOp, UnfoldOp, SyncOp, LockOp, UnlockOp, WaitOp, NotifyOp, CommitOp, ForkOp, JoinOp, IfOp, LoopOp, WhileOp, BodyOp, ContractedOp, ParOp,)
from choreo_dialect.pvl.types import (ValueType, DataType, NumberType, IntType, RationalType, FracType, ZFracType, BoolType, ResourceType, NullType, SeqType, SetType, ArrayType, RefType, AdtType, PlaceType, LabelType, INT, RATIONAL, FRAC, ZFRAC, BOOL, RESOURCE, NULL, LABEL, is_rational, is_reference, assignable, common_type, element_of, spell,)

__all__ = [
    "AddOp", "AdtOp", "AdtType", "AndOp", "ApplyOp", "ArithmeticOp", "ArrayType", "AssertOp",
    "AssumeOp", "AxiomOp", "BOOL", "BinaryOp", "BodyOp", "BoolType", "CallOp", "CallableOp",
    "CellOp", "ChoreoOp", "ClassOp", "ClauseOp", "CollectionOp", "CommitOp", "CommittedOp",
    "ConsOp", "ConstantOp", "ConstructorOp", "ContainerOp", "ContextEverywhereOp", "ContextOp",
    "ContractedOp", "DataType", "DecreasesOp", "DefinitionOp", "DivOp", "DivisionOp", "DropOp",
    "EnsuresOp", "EqOp", "EqualityOp", "ExhaleOp", "ExistsOp", "Expression", "FAILS", "FRAC",
    "FieldOfOp", "FieldOp", "FoldOp", "ForallOp", "ForkOp", "FormulaOp", "FracType",
    "FractionOp", "FunctionOp", "GeOp", "GtOp", "HeapPlaceOp", "HeldOp", "INT", "INT_SET",
    "IdleOp", "IfOp", "ImpliesOp", "IndexOp", "InhaleOp", "IntType", "InvocationOp", "JoinOp",
    "LABEL", "LabelOp", "LabelType", "LeOp", "LengthOp", "LetOp", "LockInvariantOp", "LockOp",
    "LoopInvariantOp", "LoopOp", "LtOp", "MUTATES", "MemberOp", "MethodOp", "ModOp", "MulOp",
    "NAMED_CONSTANTS", "NULL", "NeOp", "NegOp", "NewArrayOp", "NewOp", "NotOp", "NotifyOp",
    "NullType", "NumberType", "OldOp", "OrOp", "OrderOp", "PVL", "ParOp", "PermOp", "PlaceType",
    "PredicateOp", "ProofStepOp", "QuantifierOp", "RATIONAL", "READS_HEAP", "READS_LOCAL",
    "RESOURCE", "RangeOp", "RationalType", "ReadOp", "RefType", "RequiresOp", "ResourceType",
    "ReturnOp", "RunOp", "RunningOp", "ScaleOp", "SelectOp", "SeqType", "SetType",
    "ShortCircuitOp", "SizeOp", "SliceOp", "StateOp", "Statement", "SubOp", "SymbolOp",
    "SyncOp", "TakeOp", "TokenOp", "TriggerOp", "UnfoldOp", "UnfoldingOp", "UnlockOp",
    "UpdateOp", "ValueType", "VarOp", "WaitOp", "WhileOp", "WildcardOp", "WriteOp", "YieldOp",
    "ZFRAC", "ZFracType", "assignable", "common_type", "constant_of", "element_of",
    "is_rational", "is_reference", "spell", "yielded",
]  # fmt: skip

_OPERATIONS = [
    YieldOp, ClassOp, AdtOp, AxiomOp, FieldOp, LockInvariantOp, DefinitionOp, FunctionOp,
    PredicateOp, MethodOp, ConstructorOp, RunOp, ConstantOp, AddOp, SubOp, MulOp, DivOp, ModOp,
    FractionOp, LtOp, LeOp, GtOp, GeOp, EqOp, NeOp, ConsOp, MemberOp, RangeOp, IndexOp, TakeOp,
    DropOp, UpdateOp, CollectionOp, NotOp, NegOp, SizeOp, LengthOp, AndOp, OrOp, ImpliesOp,
    SelectOp, LetOp, FieldOfOp, CellOp, ReadOp, ApplyOp, CallOp, NewOp, NewArrayOp, ForallOp,
    ExistsOp, TriggerOp, OldOp, UnfoldingOp, WildcardOp, PermOp, ScaleOp, CommittedOp, HeldOp,
    IdleOp, RunningOp, RequiresOp, EnsuresOp, ContextOp, ContextEverywhereOp, LoopInvariantOp,
    DecreasesOp, VarOp, WriteOp, ReturnOp, LabelOp, AssertOp, AssumeOp, InhaleOp, ExhaleOp,
    FoldOp, UnfoldOp, LockOp, UnlockOp, WaitOp, NotifyOp, CommitOp, ForkOp, JoinOp, IfOp,
    WhileOp, BodyOp, ParOp,
]  # fmt: skip
_TYPES = [
    IntType, RationalType, FracType, ZFracType, BoolType, ResourceType, NullType, SeqType,
    SetType, ArrayType, RefType, AdtType, PlaceType, LabelType,
]  # fmt: skip

PVL = Dialect("pvl", [*_OPERATIONS], [*_TYPES])
