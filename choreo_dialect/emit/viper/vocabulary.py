"""The global names of a Viper program, and the helpers that it turns out to need."""

from collections.abc import Callable

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.emit.viper import theories
from choreo_dialect.emit.viper.terms import Term, call
from choreo_dialect.ir.builder import holder_of
from choreo_dialect.ir.polarity import uses_commits
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.support.names import NameSupply, identifier

_KEYWORDS = """
Bool Int Map Multiset Perm Rational Ref Seq Set acc adt apply applying assert asserting assume axiom
decreases define derives domain else elseif ensures epsilon exhale exists false field fold forall
forperm fresh function goto if import in inhale interpretation intersection invariant label let lhs
method new none null old package perm predicate quasihavoc quasihavocall range refute requires
result returns setminus subset true unfold unfolding union unique var wand while wildcard without
write constraining bounded decreasing nestedPredicates PredicateInstance WellFoundedOrder
IntWellFoundedOrder PredicateInstancesWellFoundedOrder PredicateInstancesNestedRelation T
arg1 arg2 int1 int2 l1 l2 l3 integer_ax_dec integer_ax_bound predicate_instances_ax_dec
predicate_instances_ax_bound nestedTrans nestedReflex choice lambda
"""
"""Viper's keywords, the names in the files that we import, and Z3's, which Silicon passes on."""
_SILICONS_OWN = ("Seq_", "Set_", "Map_", "Multiset_")
"""How the functions of its collections start."""


class Vocabulary:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        supply = NameSupply(_KEYWORDS.split())
        self._names = {
            op: supply.fresh(identifier(op.qualified_name)) for op in symbols.declarations()
        }
        self.reserved = frozenset(supply.taken)
        # A domain becomes a sort of Z3, which has names of its own.
        self._names |= {
            op: name + "$type"
            for op, name in self._names.items()
            if isinstance(op, pvl.ContainerOp | pvl.EnumOp)
        }
        self._names |= {
            op: name + "$" for op, name in self._names.items() if name.startswith(_SILICONS_OWN)
        }
        self.recursive = frozenset(
            name
            for op, name in self._names.items()
            if isinstance(op, pvl.FunctionOp)
            and any(map(symbols.is_recursive, symbols.reachable([op])))
        )
        """The functions whose definitions never stop unfolding."""
        self.has_commits = uses_commits(symbols.module)
        self.helpers: dict[str, str] = {}
        self._texts: dict[str, str] = {}
        self._composites: dict[tuple[str, ...], str] = {}

    def name(self, op: pvl.SymbolOp) -> str:
        return self._names[op]

    def type(self, type: Attribute) -> str:
        match type:
            case pvl.IntType():
                return "Int"
            case pvl.NumberType():
                return "Perm"
            case pvl.BoolType():
                return "Bool"
            case pvl.FloatType():
                self.helpers["float$"] = theories.FIXED["float$"]
                return "float$"
            case pvl.StringType():
                return "Seq[Int]"
            case pvl.SeqType() | pvl.SetType() | pvl.MapType():
                return f"{type.KEYWORD.title()}[{', '.join(map(self.type, pvl.parts_of(type)))}]"
            case pvl.OptionType():
                return self._instance("option", theories.option, type)
            case pvl.TupleType():
                return self._instance("pair", theories.pair, type)
            case pvl.NoneType():
                return self.type(holder_of(type))
            case pvl.AdtType() | pvl.EnumType():
                declaration = self.symbols.find(type.symbol)
                assert declaration is not None
                return self.name(declaration)
            case pvl.PlaceType():
                return self.type(type.element)
            case _:
                assert pvl.is_reference(type), type
                return "Ref"

    def helper(self, function: str, *args: Term) -> Term:
        domain = theories.DOMAIN_OF[function]
        self.helpers[domain] = theories.FIXED[domain]
        return call(function, *args)

    def _instance(self, word: str, theory: Callable[..., str], type: Attribute) -> str:
        """The name of a theory's copy for the parts of a composite type."""
        key = (word, *map(self.type, pvl.parts_of(type)))
        if key not in self._composites:
            self._composites[key] = name = f"{word}${len(self._composites)}"
            self.helpers[name] = theory(name, *key[1:])
        return self._composites[key]

    def of_type(self, function: str, type: Attribute, *args: Term) -> Term:
        """A function of an option's, a tuple's or an enumeration's domain."""
        return call(f"{function}${self.type(type)}", *args)

    def on_floats(self, function: str, *args: Term) -> Term:
        self.type(pvl.FLOAT)
        return call(f"{function}$", *args)

    def without(self, type: Attribute, map: Term, key: Term) -> Term:
        return call(self._instance("remove", theories.removal, type), map, key)

    def text(self, value: str) -> Term:
        if value not in self._texts:
            self._texts[value] = name = f"text${len(self._texts)}"
            self.helpers["texts$"] = theories.FIXED["texts$"]
            self.helpers[name] = theories.text(name, len(self._texts), value)
        return call(self._texts[value])

    def cell_field(self, element: Attribute) -> str:
        type = self.type(element)
        name = "cells$" + type.replace("[", "$of$").replace(", ", "$to$").replace("]", "$end")
        self.helpers[name] = f"field {name}: {type}"
        return name

    def token(self, kind: str, subject: Term) -> Term:
        """`held`, `idle` or `running`, which are predicates."""
        self.helpers[kind] = f"predicate {kind}$(o$: Ref)"
        return Term("heap call", f"{kind}$", (subject,))

    def committed(self, subject: Term) -> Term:
        self.helpers["committed"] = "domain locks$ {\n  function committed$(o$: Ref): Bool\n}"
        return call("committed$", subject)
