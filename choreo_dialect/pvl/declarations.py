"""Classes, data types, functions, predicates and methods."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Self

from xdsl.dialects.builtin import (
    ArrayAttr,
    IntAttr,
    ModuleOp,
    StringAttr,
    SymbolNameConstraint,
    SymbolRefAttr,
    UnitAttr,
)
from xdsl.ir import Attribute, BlockArgument, Operation, SSAValue
from xdsl.irdl import opt_prop_def, prop_def, region_def, traits_def
from xdsl.parser import Parser
from xdsl.printer import Printer
from xdsl.traits import HasParent, NoTerminator, OpTrait, SymbolOpInterface, SymbolTable

from choreo_dialect.pvl.base import (
    Body,
    ChoreoOp,
    Kinds,
    region_of,
    require,
    require_statements,
    require_yield,
)
from choreo_dialect.pvl.hooks import PROGRAM_VERIFIERS
from choreo_dialect.pvl.specifications import DecreasesOp, EnsuresOp, FormulaOp, RequiresOp
from choreo_dialect.pvl.statements import ContractedOp, require_last
from choreo_dialect.pvl.syntax import assembly, operation, parse_arguments, print_arguments
from choreo_dialect.pvl.types import BOOL, RESOURCE, DataType, EnumType, PlaceType, RefType
from choreo_dialect.support.names import escape, name_of_symbol, unescape


@cache
def _reference(root: str, *nested: str) -> SymbolRefAttr:
    return SymbolRefAttr(root, nested)


@cache
def _ref_type(symbol: str) -> RefType:
    return RefType(_reference(symbol))


class UniqueMembers(OpTrait):
    """
    No two members have one symbol. The operation is no `SymbolTable`, because xDSL looks up a
    name only in the nearest one: a `func.call` inside could not reach the module's functions.
    """

    def verify(self, op: Operation) -> None:
        SymbolTable().verify(op)


def _flag(is_set: bool) -> UnitAttr | None:
    return UnitAttr() if is_set else None


_VERIFIED = "_choreo_verified"


class SymbolOp(ChoreoOp):
    """A named declaration. Overloads differ in a suffix: `@f`, `@f.2`."""

    sym_name = prop_def(SymbolNameConstraint())
    traits = traits_def(SymbolOpInterface())

    @property
    def source_name(self) -> str:
        return name_of_symbol(self.sym_name.data)

    @property
    def container(self) -> SymbolOp | None:
        """The class, data type or choreography that declares it."""
        parent = self.parent_op()
        return parent if isinstance(parent, SymbolOp) else None

    @property
    def qualified_name(self) -> str:
        outer = self.container
        return f"{outer.source_name}.{self.source_name}" if outer else self.source_name

    def reference(self) -> SymbolRefAttr:
        outer = self.container
        return _reference(*[op.sym_name.data for op in (outer, self) if op is not None])

    def verify(self, verify_nested_ops: bool = True) -> None:
        """`module.verify()` comes here for each declaration. The last also checks the whole."""
        super().verify(verify_nested_ops)
        if not verify_nested_ops or not isinstance(module := self.parent_op(), ModuleOp):
            return
        verified: set[Operation] = vars(module).setdefault(_VERIFIED, set())
        verified.add(self)
        following = self.next_op
        while following is not None and not isinstance(following, SymbolOp):
            following = following.next_op
        if following is None:
            del vars(module)[_VERIFIED]
            if verified.issuperset(op for op in module.ops if isinstance(op, SymbolOp)):
                for verify_program in PROGRAM_VERIFIERS:
                    verify_program(module)


class ContainerOp(SymbolOp):
    content = region_def("single_block")
    traits = traits_def(NoTerminator(), UniqueMembers(), HasParent(ModuleOp))
    assembly_format = assembly("$sym_name ^content")

    def __init__(self, symbol: str, members: Body = ()) -> None:
        self._build([], [region_of(members)], sym_name=StringAttr(symbol))

    def children(self) -> list[Operation]:
        return list(self.content.block.ops)

    def verify_(self) -> None:
        require_statements(self.content)


@operation
class ClassOp(ContainerOp):
    """
    A class, with its fields and members.

        pvl.class @D { pvl.field @y : !pvl.int }
    """

    name = "pvl.class"

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(FieldOp, LockInvariantOp, FunctionOp, PredicateOp, MethodOp, ConstructorOp, RunOp)]

    @property
    def type(self) -> RefType:
        return _ref_type(self.sym_name.data)

    @property
    def fields(self) -> list[FieldOp]:
        return [op for op in self.children() if isinstance(op, FieldOp)]

    @property
    def lock_invariants(self) -> list[LockInvariantOp]:
        return [op for op in self.children() if isinstance(op, LockInvariantOp)]

    @property
    def thread(self) -> RunOp | None:
        return next((op for op in self.children() if isinstance(op, RunOp)), None)


@operation
class AdtOp(ContainerOp):
    """
    An axiomatic data type: a type, functions without definitions, and axioms.

        pvl.adt @A { pvl.function @g() -> !pvl.int {} }
    """

    name = "pvl.adt"

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(FunctionOp, AxiomOp)]


@operation
class EnumOp(SymbolOp):
    """
    An enumeration.

        pvl.enum @Light ["Red", "Green"]
    """

    name = "pvl.enum"
    cases = prop_def(ArrayAttr[StringAttr])
    traits = traits_def(HasParent(ModuleOp))
    assembly_format = assembly("$sym_name $cases")

    def __init__(self, symbol: str, cases: Sequence[str]) -> None:
        escaped = ArrayAttr([StringAttr(escape(case)) for case in cases])
        self._build(sym_name=StringAttr(symbol), cases=escaped)

    @property
    def type(self) -> EnumType:
        return EnumType(self.reference())

    @property
    def names(self) -> list[str]:
        return [unescape(case.data) for case in self.cases]

    def verify_(self) -> None:
        require(len(set(self.names)) == len(self.cases), "has a case twice")


@operation
class AxiomOp(FormulaOp):
    """
    A fact about a data type, which every proof assumes.

        pvl.adt @A { pvl.axiom { %r = pvl.constant true pvl.yield %r } }
    """

    name = "pvl.axiom"
    traits = traits_def(HasParent(AdtOp))

    def verify_(self) -> None:
        require_yield(self.body, BOOL)


@operation
class FieldOp(SymbolOp):
    """
    A field. A final one is assigned once, and needs no permission.

        pvl.field final @y : !pvl.int
    """

    name = "pvl.field"
    type = prop_def(DataType)
    final = opt_prop_def(UnitAttr)
    traits = traits_def(HasParent(ClassOp))
    assembly_format = assembly("(`final` $final^)? $sym_name `:` $type")

    def __init__(self, symbol: str, type: DataType, final: bool = False) -> None:
        self._build(sym_name=StringAttr(symbol), type=type, final=_flag(final))


@operation
class LockInvariantOp(FormulaOp):
    """
    What an object's lock protects. The region's argument is the object.

        pvl.lock_invariant (%this: !pvl.ref<@C>) { %r = pvl.constant true pvl.yield %r }
    """

    name = "pvl.lock_invariant"
    traits = traits_def(HasParent(ClassOp))

    def verify_(self) -> None:
        parent = self.parent_op()
        require_yield(self.body, RESOURCE, [parent.type] if isinstance(parent, ClassOp) else None)


@operation
class DefinitionOp(FormulaOp):
    """
    The expression that defines a function or predicate.

        pvl.function @g(%n: !pvl.int) -> !pvl.int { pvl.definition { pvl.yield %n } }
    """

    name = "pvl.definition"

    def verify_(self) -> None:
        parent = self.parent_op()
        require_yield(self.body, parent.returns if isinstance(parent, CallableOp) else None)
        require_last(self)


_FLAGS = ("static", "inline", "implicit")


class CallableOp(SymbolOp, ContractedOp):
    """
    The region's arguments are `this` (in a class, unless static), the parameters, the `given`
    parameters and, as places, the `yields` parameters.
    """

    result_type = opt_prop_def(DataType)
    given_count = opt_prop_def(IntAttr)
    static = opt_prop_def(UnitAttr)
    inline = opt_prop_def(UnitAttr)
    implicit = opt_prop_def(UnitAttr)
    """Marks the constructor that a class has without declaring it."""

    def __init__(
        self,
        symbol: str,
        content: Body = (),
        result_type: DataType | None = None,
        *,
        given: int = 0,
        static: bool = False,
        inline: bool = False,
        implicit: bool = False,
    ) -> None:
        """A function with no `result_type` gets that of its definition."""
        region = region_of(content)
        last, result = region.block.last_op, result_type
        if result is None and isinstance(self, FunctionOp) and isinstance(last, DefinitionOp):
            result = last.formula.type
        self._build(
            [],
            [region],
            sym_name=StringAttr(symbol),
            result_type=result,
            given_count=IntAttr(given) if given else None,
            static=_flag(static),
            inline=_flag(inline),
            implicit=_flag(implicit),
        )

    @property
    def returns(self) -> Attribute | None:
        return self.result_type

    @property
    def this(self) -> BlockArgument | None:
        has_this = isinstance(self.parent_op(), ClassOp) and self.static is None
        return self.block.args[0] if has_this else None

    @property
    def yields(self) -> Sequence[BlockArgument]:
        return [arg for arg in self.block.args if isinstance(arg.type, PlaceType)]

    @property
    def given(self) -> Sequence[BlockArgument]:
        if self.given_count is None:
            return ()
        end = len(self.block.args) - len(self.yields)
        return self.block.args[end - self.given_count.data : end]

    @property
    def parameters(self) -> Sequence[BlockArgument]:
        end = len(self.block.args) - len(self.yields) - len(self.given)
        return self.block.args[0 if self.this is None else 1 : end]

    @property
    def formals(self) -> Sequence[BlockArgument]:
        """The arguments that the operands of an invocation stand for."""
        return self.block.args

    @property
    def definition(self) -> SSAValue | None:
        last = self.block.last_op
        return last.formula if isinstance(last, DefinitionOp) else None

    @property
    def is_abstract(self) -> bool:
        return self.statements is None and self.definition is None

    @classmethod
    def parse(cls, parser: Parser) -> Self:
        properties: dict[str, Attribute] = {}
        while flag := parser.parse_optional_keyword_in(_FLAGS):
            properties[flag] = UnitAttr()
        properties["sym_name"] = parser.parse_symbol_name()
        arguments = parse_arguments(parser)
        if parser.parse_optional_keyword("given"):
            given = parse_arguments(parser)
            properties["given_count"] = IntAttr(len(given))
            arguments += given
        if parser.parse_optional_keyword("yields"):
            arguments += parse_arguments(parser)
        if parser.parse_optional_punctuation("->"):
            properties["result_type"] = parser.parse_type()
        region = parser.parse_region(arguments)
        attributes = parser.parse_optional_attr_dict()
        return cls.create(properties=properties, attributes=attributes, regions=[region])

    def print(self, printer: Printer) -> None:
        printer.print_string("".join(f" {flag}" for flag in _FLAGS if flag in self.properties))
        printer.print_string(" ")
        printer.print_symbol_name(self.sym_name)
        ghosts = {"given": self.given, "yields": self.yields}
        end = len(self.block.args) - sum(map(len, ghosts.values()))
        print_arguments(printer, self.block.args[:end])
        for keyword, arguments in ghosts.items():
            if arguments:
                printer.print_string(f" {keyword}")
                print_arguments(printer, arguments)
        if self.result_type is not None:
            printer.print_string(" -> ")
            printer.print_attribute(self.result_type)
        printer.print_string(" ")
        printer.print_region(self.content, print_entry_block_args=False, print_empty_block=False)
        printer.print_op_attributes(self.attributes)

    def verify_(self) -> None:
        ContractedOp.verify_(self)
        parent, types = self.parent_op(), list(self.block.arg_types)
        if isinstance(parent, ClassOp) and self.static is None:
            require(types[:1] == [parent.type], "its first argument must be `this`")
            types.pop(0)
        plain = types[: len(types) - len(self.yields)]
        require(all(isinstance(t, DataType) for t in plain), "has a parameter that is not data")
        given = self.given_count.data if self.given_count is not None else 0
        require(0 <= given <= len(plain), "has more `given` parameters than parameters")
        require(not self.yields or isinstance(self, MethodOp), "only a method can yield")
        require(
            self.result_type is None or isinstance(self, MethodOp | FunctionOp), "has no result"
        )
        require(
            self.static is None or isinstance(self, MethodOp | FunctionOp | PredicateOp),
            "cannot be static",
        )
        require(self.implicit is None or isinstance(self, ConstructorOp), "cannot be implicit")
        require(self.inline is None or self.definition is not None, "has nothing to inline")


@operation
class FunctionOp(CallableOp):
    """
    A pure function. It may read the heap as far as its precondition permits.

        pvl.function @g(%n: !pvl.int) -> !pvl.int {}
    """

    name = "pvl.function"
    traits = traits_def(HasParent(ModuleOp, ClassOp, AdtOp))

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(RequiresOp, EnsuresOp, DecreasesOp, DefinitionOp)]

    @property
    def measure(self) -> list[DecreasesOp]:
        return [op for op in self.block.ops if isinstance(op, DecreasesOp)]

    def verify_(self) -> None:
        super().verify_()
        require(self.result_type is not None, "needs a result type")
        in_adt = isinstance(self.parent_op(), AdtOp)
        require(not in_adt or self.block.is_empty, "in a data type has only a signature")


@operation
class PredicateOp(CallableOp):
    """
    A named resource.

        pvl.predicate @g(%n: !pvl.int) {}
    """

    name = "pvl.predicate"
    traits = traits_def(HasParent(ModuleOp, ClassOp))

    @classmethod
    def contents(cls) -> Sequence[Kinds]:
        return [(DefinitionOp,)]

    @property
    def returns(self) -> Attribute:
        return RESOURCE


@operation
class MethodOp(CallableOp):
    """
    A method. With no body it is abstract.

        pvl.method @n(%n: !pvl.int) -> !pvl.int { pvl.body { pvl.return(%n) } }
    """

    name = "pvl.method"
    traits = traits_def(HasParent(ModuleOp, ClassOp))


@operation
class ConstructorOp(CallableOp):
    """
    Makes an object. It starts with full permission to each field of `this`.

        pvl.constructor @make(%this: !pvl.ref<@C>, %n: !pvl.int) { pvl.body {} }
    """

    name = "pvl.constructor"
    traits = traits_def(HasParent(ClassOp))

    @property
    def formals(self) -> Sequence[BlockArgument]:
        return self.block.args[1:]


@operation
class RunOp(CallableOp):
    """
    What an object does when it is forked.

        pvl.run @run(%this: !pvl.ref<@C>) { pvl.body {} }
    """

    name = "pvl.run"
    traits = traits_def(HasParent(ClassOp))

    def verify_(self) -> None:
        super().verify_()
        require(len(self.block.args) == 1, "takes only `this`")
