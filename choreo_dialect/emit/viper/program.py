"""Translates declarations, and assembles the Viper program."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Errors
from choreo_dialect.emit.viper import terms, theories
from choreo_dialect.emit.viper.expressions import Expressions, constraint
from choreo_dialect.emit.viper.sources import modes
from choreo_dialect.emit.viper.statements import Statements
from choreo_dialect.emit.viper.terms import NULL, Origin, Term, binary
from choreo_dialect.emit.viper.text import Text
from choreo_dialect.emit.viper.unfoldings import Unfoldings
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, walk


def has_measures(module: ModuleOp) -> bool:
    """Whether its Viper needs the termination plugin."""
    return any(isinstance(op, pvl.DecreasesOp) for op in walk(module))


def translate(module: ModuleOp, symbols: Symbols, smoke: bool = False) -> Text:
    """
    The Viper for a module that `prepare-proof` has been through. With `smoke`, each method also
    has to prove `false` at its end, and its callers learn nothing from that.
    """
    writer = _Writer(symbols, has_measures(module), smoke)
    writer.declarations(symbols.declarations())
    return writer.finish()


class _Writer:
    def __init__(self, symbols: Symbols, has_measures: bool, smoke: bool) -> None:
        self.symbols = symbols
        self.has_measures = has_measures
        self.smoke = smoke
        self.vocabulary = Vocabulary(symbols)
        self.text = Text()
        for order in ("int", "predicate_instance") if has_measures else ():
            self.text.line(None, f"import <decreases/{order}.vpr>")

    def finish(self) -> Text:
        for helper in self.vocabulary.helpers.values():
            for line in (*helper.split("\n"), ""):
                self.text.line(None, line)
        return self.text

    def declarations(self, ops: Iterable[pvl.SymbolOp]) -> None:
        errors, unfoldings = Errors(), Unfoldings(self.vocabulary)
        for op in self.symbols.module.ops:
            with errors:
                unfoldings.check(op)
        for op in ops:
            with errors:
                self.declaration(op)
        errors.raise_if_any()

    def declaration(self, op: pvl.SymbolOp) -> None:
        if isinstance(op, pvl.ClassOp):
            self.fields(op)
        elif isinstance(op, pvl.EnumOp):
            for line in theories.enum(self.vocabulary.name(op), len(op.names)).split("\n"):
                self.text.line(None, line)
        elif isinstance(op, pvl.AdtOp):
            self.domain(op)
        elif not isinstance(op, pvl.CallableOp) or isinstance(op.container, pvl.AdtOp):
            return
        else:
            with self.text.member(Origin(op)):
                if isinstance(op, pvl.FunctionOp):
                    self.function(op)
                elif isinstance(op, pvl.PredicateOp):
                    self.predicate(op)
                else:
                    self.method(op)
        self.text.line(None)

    def fields(self, op: pvl.ClassOp) -> None:
        name, type = self.vocabulary.name, self.vocabulary.type
        for field in op.fields:
            if field.final is None:
                self.text.line(Origin(field), f"field {name(field)}: {type(field.type)}")
        if finals := [field for field in op.fields if field.final is not None]:
            with self.text.indented(f"domain {name(op)} {{", "}"):
                for field in finals:
                    self.text.line(
                        Origin(field), f"function {name(field)}(o$: Ref): {type(field.type)}"
                    )
        if op.lock_invariants:
            # Without this, a lock invariant could speak of what the lock does not protect.
            e = Expressions(self.vocabulary)
            e.known = {c.body.block.args[0]: terms.variable("this$") for c in op.lock_invariants}
            self.text.line(Origin(op), f"method {name(op)}$lock(this$: Ref)")
            with self.text.indented():
                self.text.line(None, "requires this$ != null")
                self.clauses(e, "requires", op.lock_invariants)

    def domain(self, op: pvl.AdtOp) -> None:
        with self.text.indented(f"domain {self.vocabulary.name(op)} {{", "}"):
            for member in op.children():
                e = Expressions(self.vocabulary)
                if isinstance(member, pvl.FunctionOp):
                    self.text.line(Origin(member), self.signature(e, "function", member))
                elif isinstance(member, pvl.AxiomOp):
                    axiom = e.term(member.formula).plain()
                    self.text.line(Origin(member), "axiom { ", axiom, " }")

    def typed(self, e: Expressions, values: Sequence[SSAValue]) -> str:
        return ", ".join(f"{e.declare(v)}: {self.vocabulary.type(v.type)}" for v in values)

    def signature(self, e: Expressions, keyword: str, op: pvl.CallableOp) -> str:
        inputs = [formal for formal in op.formals if formal not in op.yields]
        head = f"{keyword} {self.vocabulary.name(op)}({self.typed(e, inputs)})"
        if keyword == "function":
            assert op.result_type is not None
            return f"{head}: {self.vocabulary.type(op.result_type)}"
        return head

    def implicit(
        self, e: Expressions, op: pvl.CallableOp, values: Iterable[SSAValue]
    ) -> list[Term]:
        """What goes without saying in PVL: `this` is an object, and a fraction is in range."""
        facts: list[Term] = []
        for value in values:
            term = e.known[value]
            if value is op.this:
                facts.append(binary(term, "!=", NULL).blamed(Origin(op, check="null")))
                e.non_null.add(term)
            else:
                facts += self.in_range(op, term, value.type)
        return facts

    def in_range(self, op: Operation, term: Term, type: Attribute) -> list[Term]:
        fact = constraint(term, type)
        return [] if fact == terms.TRUE else [fact.blamed(Origin(op, check="fraction"))]

    def facts(self, keyword: str, facts: Iterable[Term]) -> None:
        for fact in facts:
            self.text.line(fact.origin, f"{keyword} ", fact)

    def clauses(
        self,
        e: Expressions,
        keyword: str,
        clauses: Sequence[pvl.FormulaOp],
        result: Term | None = None,
    ) -> None:
        for clause in clauses:
            e.known.update(dict.fromkeys(clause.body.block.args, result) if result else {})
            self.text.line(Origin(clause), f"{keyword} ", e.claim(clause))

    def function(self, op: pvl.FunctionOp) -> None:
        assert op.result_type is not None
        e, result = Expressions(self.vocabulary), terms.variable("result")
        for mode in modes(self.vocabulary, op):
            self.text.line(Origin(op), mode)
        self.text.line(Origin(op), self.signature(e, "function", op))
        with self.text.indented():
            self.facts("requires", self.implicit(e, op, op.formals))
            self.clauses(e, "requires", op.preconditions)
            self.facts("ensures", self.in_range(op, result, op.result_type))
            self.clauses(e, "ensures", op.postconditions, result)
            if op.measure:
                self.text.line(Origin(op.measure[0]), *e.decreases(op.measure))
            elif self.has_measures:
                self.text.line(None, "decreases _")
        if op.definition is not None:
            self.text.line(Origin(op), "{ ", e.as_type(op.definition, op.result_type), " }")

    def predicate(self, op: pvl.PredicateOp) -> None:
        e = Expressions(self.vocabulary)
        self.text.line(Origin(op), self.signature(e, "predicate", op))
        if op.definition is not None:
            formula = terms.conjunction([*self.implicit(e, op, op.formals), e.term(op.definition)])
            self.text.line(Origin(op), "{ ", formula, " }")

    def method(self, op: pvl.CallableOp) -> None:
        s = Statements(self.vocabulary, self.text, op)
        head, made = self.signature(s, "method", op), [*op.block.args[:1], *op.yields]
        for test in walk(op):
            if isinstance(test, pvl.MemberOp) and test.rhs in s.known:
                s.quantifiers.searched.add(s.known[test.rhs])
            elif isinstance(test, pvl.IndexOp) and test.lhs in s.known:
                is_quantified = any(isinstance(o, pvl.ForallOp) for o in ancestors(test))
                if is_quantified and self.symbols.reads_heap(test.rhs):
                    s.quantifiers.searched.add(s.known[test.lhs])
        outputs = made if isinstance(op, pvl.ConstructorOp) else op.yields
        returns = [self.typed(s, outputs)] if outputs else []
        ensured: list[Term] = []
        if op.result_type is not None:
            s.result = terms.variable("result$")
            returns.insert(0, f"result$: {self.vocabulary.type(op.result_type)}")
            ensured = self.in_range(op, s.result, op.result_type)
        self.text.line(Origin(op), head, f" returns ({', '.join(returns)})" if returns else "")
        with self.text.indented():
            self.facts(
                "requires", self.implicit(s, op, [f for f in op.formals if f not in outputs])
            )
            self.clauses(s, "requires", op.preconditions)
            self.facts("ensures", [*ensured, *self.implicit(s, op, outputs)])
            self.clauses(s, "ensures", op.postconditions, s.result)
            if self.smoke and op.statements is not None:
                self.text.line(None, "ensures [true, false]")
        if op.statements is not None:
            with self.text.indented("{", "}"):
                if isinstance(op, pvl.ConstructorOp):
                    self.allocate(s, op)
                s.body(op.statements)

    def allocate(self, s: Statements, op: pvl.ConstructorOp) -> None:
        this = s.known[op.block.args[0]]
        owner = self.symbols.class_of(op.block.args[0].type)
        fields = [self.vocabulary.name(field) for field in owner.fields if field.final is None]
        s.line(op, this, f" := new({', '.join(fields)})")
        if owner.thread is not None:
            s.inhale(op, s.state(op, "idle", this))
