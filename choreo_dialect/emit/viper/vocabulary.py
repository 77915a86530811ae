"""The global names of a Viper program, and the helpers that it turns out to need."""

from collections.abc import Callable, Iterable

from xdsl.ir import Attribute

from choreo_dialect import pvl
from choreo_dialect.emit.viper import theories
from choreo_dialect.emit.viper.terms import Term, call
from choreo_dialect.ir.builder import holder_of
from choreo_dialect.ir.polarity import uses_commits
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.support.names import NameSupply, identifier


class Names:
    """
    Hands out names that end in `$` and their own length, as `list$4` does. Viper, its plugins,
    Silicon and Z3 have no such name, and they make none: all that they derive from a name is
    longer, as `PI_list$4` is. If two names met, one would silently take the other's place.
    """

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.supply = NameSupply(reserved)

    def fresh(self, wanted: str) -> str:
        stem = self.supply.fresh(identifier(wanted))
        return f"{stem}${len(stem)}"


class Vocabulary:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        names = Names()
        self._names = {op: names.fresh(op.qualified_name) for op in symbols.declarations()}
        self._reserved = names.supply.taken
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

    def local_names(self) -> Names:
        """For the binders of one declaration, which may hide no global."""
        return Names(self._reserved)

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
            self._composites[key] = name = f"{word}$n{len(self._composites)}"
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
            self._texts[value] = name = f"text$n{len(self._texts)}"
            self.helpers["texts$"] = theories.FIXED["texts$"]
            self.helpers[name] = theories.text(name, len(self._texts), value)
        return call(self._texts[value])

    def cell_field(self, element: Attribute) -> str:
        type = self.type(element)
        # Silicon would take the `$S$` of `cells$S$1` for a gap in its templates.
        name = "cells$of_" + type.replace("[", "$of_").replace(", ", "$to_").replace("]", "$end")
        self.helpers[name] = f"field {name}: {type}"
        return name

    def token(self, kind: str, subject: Term) -> Term:
        """`held`, `idle` or `running`, which are predicates."""
        self.helpers[kind] = f"predicate {kind}$(o$: Ref)"
        return Term("heap call", f"{kind}$", (subject,))

    def committed(self, subject: Term) -> Term:
        self.helpers["committed"] = "domain locks$ {\n  function committed$(o$: Ref): Bool\n}"
        return call("committed$", subject)
