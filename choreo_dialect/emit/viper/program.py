"""Translates declarations, and assembles the Viper program and its side conditions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Attribute, Operation, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import Errors, error
from choreo_dialect.emit.refusals import cannot_emit, refuse_foreign
from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.expressions import Expressions, constraint
from choreo_dialect.emit.viper.statements import Statements
from choreo_dialect.emit.viper.termination import Descending, measures, recursive_calls
from choreo_dialect.emit.viper.terms import NULL, Origin, Term, binary
from choreo_dialect.emit.viper.text import Text
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.builder import ORIGIN
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import conjuncts, tree, walk


class ViperProgram:
    """The Viper for a module that holds only `pvl`."""

    def __init__(self, module: ModuleOp, symbols: Symbols) -> None:
        refuse_foreign(module, "Viper")
        self.symbols = symbols
        self.declarations = symbols.declarations()
        for op in self.declarations:
            if op.dialect_name() != "pvl":
                raise cannot_emit(op, "Viper", "project the choreography first")

    def obligations(self) -> Text:
        """The program whose proof is the verdict."""
        writer = _Writer(self.symbols)
        writer.declarations(self.declarations)
        return writer.finish()

    def recursive_functions(self) -> list[pvl.FunctionOp]:
        functions = [op for op in self.declarations if isinstance(op, pvl.FunctionOp)]
        return [op for op in functions if recursive_calls(self.symbols, op)]

    def assumptions(self) -> list[pvl.SymbolOp]:
        """The user's declarations whose preconditions or axioms could contradict themselves."""
        return [
            op
            for op in self.declarations
            if ORIGIN not in op.attributes
            if (isinstance(op, pvl.CallableOp) and not op.is_abstract and _may_be_false(op))
            or (
                isinstance(op, pvl.AdtOp) and any(isinstance(a, pvl.AxiomOp) for a in op.children())
            )
        ]

    def probes(self) -> Text:
        """
        A second program, about the first one's assumptions. Its `assert false` must fail after
        each precondition, and each recursive function must pass with one of its measures.
        """
        writer = _Writer(self.symbols)
        methods = pvl.MethodOp | pvl.ConstructorOp | pvl.RunOp
        writer.declarations([op for op in self.declarations if not isinstance(op, methods)])
        for op in self.assumptions():
            writer.satisfiable(op)
        for op in self.recursive_functions():
            for attempt in range(len(measures(self.symbols, op))):
                writer.function(op, Descending(writer.vocabulary, op, attempt), attempt)
        return writer.finish()


def _may_be_false(op: pvl.CallableOp) -> bool:
    """A list of constant permissions to different fields always holds of some state."""
    fields: list[object] = []
    for clause in op.preconditions:
        for part in conjuncts(clause.formula):
            permission = part.owner
            if not isinstance(permission, pvl.PermOp) or not _is_proper(permission.amount):
                return True
            place = permission.place.owner
            fields.append(place.field if isinstance(place, pvl.FieldOfOp) else None)
    return len(set(fields)) < len(fields)


def _is_proper(amount: SSAValue) -> bool:
    op = amount.owner
    if isinstance(op, pvl.FractionOp):
        return 0 < (pvl.constant_of(op.lhs) or 0) <= (pvl.constant_of(op.rhs) or 0)
    return isinstance(op, pvl.WildcardOp) or pvl.constant_of(amount) == 1


class _Writer:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.vocabulary = Vocabulary(symbols)
        self.text = Text()

    def finish(self) -> Text:
        for helper in self.vocabulary.helpers.values():
            for line in (*helper.split("\n"), ""):
                self.text.line(None, line)
        return self.text

    def declarations(self, ops: Iterable[pvl.SymbolOp]) -> None:
        errors = Errors()
        for op in ops:
            with errors:
                self.declaration(op)
        errors.raise_if_any()

    def declaration(self, op: pvl.SymbolOp) -> None:
        if isinstance(op, pvl.ClassOp):
            self.fields(op)
        elif isinstance(op, pvl.AdtOp):
            self.domain(op)
        elif not isinstance(op, pvl.CallableOp) or isinstance(op.container, pvl.AdtOp):
            return
        elif op.inline is not None and not op.clauses:
            return  # Each use stands for its body.
        elif isinstance(op, pvl.FunctionOp):
            self.function(op, Expressions(self.vocabulary))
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
                    self.check_axiom(member)
                    axiom = e.finished(e.term(member.formula)).plain()
                    self.text.line(Origin(member), "axiom { ", axiom, " }")

    def check_axiom(self, axiom: pvl.AxiomOp) -> None:
        for op in tree(axiom.formula):
            callee = self.symbols.callee(op) if isinstance(op, pvl.ApplyOp) else None
            partial = callee and (callee.preconditions or callee.this is not None)
            if partial or self.symbols.touches_heap(op):
                message = "an axiom cannot use the heap, or a function that has a precondition"
                raise error("cannot-emit", op, message)

    def typed(self, e: Expressions, values: Sequence[SSAValue]) -> str:
        return ", ".join(f"{e.declare(v)}: {self.vocabulary.type(v.type)}" for v in values)

    def signature(self, e: Expressions, keyword: str, op: pvl.CallableOp, suffix: str = "") -> str:
        inputs = [formal for formal in op.formals if formal not in op.yields]
        head = f"{keyword} {self.vocabulary.name(op)}{suffix}({self.typed(e, inputs)})"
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
        checked_elsewhere: bool | None = True,
    ) -> None:
        for clause in clauses:
            e.known.update(dict.fromkeys(clause.body.block.args, result) if result else {})
            formula = e.finished(e.term(clause.formula), checked_elsewhere)
            self.text.line(Origin(clause), f"{keyword} ", formula)

    def function(self, op: pvl.FunctionOp, e: Expressions, attempt: int | None = None) -> None:
        assert op.result_type is not None
        suffix, result = "" if attempt is None else f"${attempt}", terms.variable("result")
        with self.text.member(Origin(op, check=None if attempt is None else f"measure {attempt}")):
            self.text.line(Origin(op), self.signature(e, "function", op, suffix))
            with self.text.indented():
                self.facts("requires", self.implicit(e, op, op.formals))
                self.clauses(e, "requires", op.preconditions, checked_elsewhere=None)
                if attempt is None:
                    self.facts("ensures", self.in_range(op, result, op.result_type))
                    self.clauses(e, "ensures", op.postconditions, result, None)
            if op.definition is not None:
                value = e.finished(e.as_type(op.definition, op.result_type))
                self.text.line(Origin(op), "{ ", value, " }")

    def predicate(self, op: pvl.PredicateOp) -> None:
        e = Expressions(self.vocabulary)
        self.text.line(Origin(op), self.signature(e, "predicate", op))
        if op.definition is not None:
            formula = terms.conjunction([*self.implicit(e, op, op.formals), e.term(op.definition)])
            self.text.line(Origin(op), "{ ", e.finished(formula), " }")

    def method(self, op: pvl.CallableOp) -> None:
        s = Statements(self.vocabulary, self.text, op)
        head, made = self.signature(s, "method", op), [*op.block.args[:1], *op.yields]
        for test in walk(op):
            if isinstance(test, pvl.MemberOp) and test.rhs in s.known:
                s.quantifiers.searched.add(s.known[test.rhs])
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

    def satisfiable(self, op: pvl.SymbolOp) -> None:
        e = Expressions(self.vocabulary)
        if isinstance(op, pvl.CallableOp):
            self.text.line(None, self.signature(e, "method", op, "$holds"))
            with self.text.indented():
                self.facts(
                    "requires", self.implicit(e, op, [f for f in op.formals if f in e.known])
                )
                # A function only reads, so the amounts in its precondition do not add up.
                with e.scaled_by(terms.WILDCARD if isinstance(op, pvl.FunctionOp) else terms.WRITE):
                    self.clauses(e, "requires", op.preconditions)
        else:
            self.text.line(None, f"method {self.vocabulary.name(op)}$holds()")
        self.text.line(Origin(op, check="satisfiable"), "{ assert false }")
