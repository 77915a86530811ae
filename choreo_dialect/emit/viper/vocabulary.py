"""The global names of a Viper program, and the helpers that it turns out to need."""

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.emit.viper.terms import Term, call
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
"""

# A helper's name has a `$`, which no other name has.
_HELPERS = {
    "array$": """domain array$ {
  function cell$(a$: Ref, i$: Int): Ref
  function length$(a$: Ref): Int
  function array_of$(c$: Ref): Ref
  function index_of$(c$: Ref): Int
  axiom { forall a$: Ref, i$: Int :: {cell$(a$, i$)}
    array_of$(cell$(a$, i$)) == a$ && index_of$(cell$(a$, i$)) == i$ }
  axiom { forall a$: Ref :: {length$(a$)} length$(a$) >= 0 }
}""",
    "remainder$": """domain remainder$ {
  function mod$(a$: Int, n$: Int): Int
  axiom { forall a$: Int, n$: Int :: {mod$(a$, n$)}
    (a$ < -n$ || 2 * n$ <= a$ ==> mod$(a$, n$) == a$ % n$) &&
    (0 < n$ ==> 0 <= mod$(a$, n$) && mod$(a$, n$) < n$) &&
    (0 <= a$ && a$ < n$ ==> mod$(a$, n$) == a$) &&
    (n$ <= a$ && a$ < 2 * n$ ==> mod$(a$, n$) == a$ - n$) &&
    (-n$ <= a$ && a$ < 0 ==> mod$(a$, n$) == a$ + n$) }
}""",
    "interval$": """domain interval$ {
  function range$(lo$: Int, hi$: Int): Set[Int]
  axiom { forall lo$: Int, hi$: Int, i$: Int :: {i$ in range$(lo$, hi$)}
    (i$ in range$(lo$, hi$)) == (lo$ <= i$ && i$ < hi$) }
  axiom { forall lo$: Int, hi$: Int :: {range$(lo$, hi$)}
    |range$(lo$, hi$)| == (lo$ < hi$ ? hi$ - lo$ : 0) }
}""",
    "patterns$": """domain patterns$ {
  function touch$(i$: Int): Bool
  function unused$(i$: Int): Bool
  axiom { forall i$: Int :: {touch$(i$)} touch$(i$) }
}""",
}
_HELPER_OF = {
    "cell$": "array$",
    "length$": "array$",
    "mod$": "remainder$",
    "range$": "interval$",
    "touch$": "patterns$",
    "unused$": "patterns$",
}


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
            if isinstance(op, pvl.ContainerOp)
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
            case pvl.SeqType() | pvl.SetType():
                return f"{type.KEYWORD.title()}[{self.type(type.element)}]"
            case pvl.AdtType():
                declaration = self.symbols.find(type.symbol)
                assert declaration is not None
                return self.name(declaration)
            case pvl.PlaceType():
                return self.type(type.element)
            case _:
                assert pvl.is_reference(type), type
                return "Ref"

    def helper(self, function: str, *args: Term) -> Term:
        domain = _HELPER_OF[function]
        self.helpers[domain] = _HELPERS[domain]
        return call(function, *args)

    def cell_field(self, element: Attribute) -> str:
        type = self.type(element)
        name = "cells$" + type.replace("[", "$of$").replace("]", "")
        self.helpers[name] = f"field {name}: {type}"
        return name

    def token(self, kind: str, subject: Term) -> Term:
        """`held`, `idle` or `running`, which are predicates."""
        self.helpers[kind] = f"predicate {kind}$(o$: Ref)"
        return Term("heap call", f"{kind}$", (subject,))

    def committed(self, subject: Term) -> Term:
        self.helpers["committed"] = "domain locks$ {\n  function committed$(o$: Ref): Bool\n}"
        return call("committed$", subject)
