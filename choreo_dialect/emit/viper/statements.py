"""Translates statements, and the side effects inside expressions, which Viper wants apart."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from xdsl.ir import Attribute, Block, Operation, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.checks.refusals import cannot_emit
from choreo_dialect.emit.viper import terms
from choreo_dialect.emit.viper.expressions import Expressions
from choreo_dialect.emit.viper.terms import NULL, WRITE, Term, binary, conjunction
from choreo_dialect.emit.viper.text import Text
from choreo_dialect.emit.viper.vocabulary import Vocabulary
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.polarity import doubted_commits
from choreo_dialect.ir.trees import conjuncts, effects_of, expression_of, roots, walk


def _mutates(value: SSAValue) -> bool:
    return bool(effects_of(value) & pvl.MUTATES)


class Statements(Expressions):
    def __init__(self, vocabulary: Vocabulary, text: Text, callable: pvl.CallableOp) -> None:
        super().__init__(vocabulary)
        self.text = text
        self.callable = callable
        self.result: Term | None = None
        table: list[tuple[Any, Callable[[Any], object]]] = [
            (pvl.VarOp, self.variable),
            (pvl.WriteOp, self.write),
            (pvl.ReturnOp, self.return_),
            (pvl.LabelOp, lambda op: self.line(op, "label ", self.declare(op.result))),
            (pvl.ProofStepOp, self.proof_step),
            (pvl.IfOp, self.if_),
            (pvl.WhileOp, self.while_),
            (pvl.ForkOp, self.fork),
            (pvl.JoinOp, self.join),
            (pvl.SyncOp, self.lock_step),
            (pvl.CallOp | pvl.NewOp, self.effect),
            (Operation, self.refuse),
        ]
        self.statement_rule = by_class(table)

    def line(self, op: Operation, *pieces: str | Term, check: str | None = None) -> None:
        self.text.line(self.origin(op, check), *pieces)

    def inhale(self, op: Operation, formula: Term) -> None:
        if formula != terms.TRUE:
            self.line(op, "inhale ", formula)

    def exhale(self, op: Operation, formula: Term, check: str | None = None) -> None:
        if formula != terms.TRUE:
            self.line(op, "exhale ", formula, check=check)

    def block(self, block: Block) -> None:
        for op in roots(block):
            self.statement_rule(type(op))(op)

    def body(self, block: Block) -> None:
        self.block(block)
        if any(isinstance(op, pvl.ReturnOp) for op in walk(self.callable)):
            self.text.line(None, "label end$")

    def formula(self, clauses: Iterable[pvl.FormulaOp]) -> Term:
        return conjunction(map(self.claim, clauses))

    # Side effects

    def temporary(self, op: Operation, type: Attribute, initial: Term | None = None) -> Term:
        name = self.names.fresh("t")
        self.line(
            op, f"var {name}: {self.vocabulary.type(type)}", *([" := ", initial] if initial else [])
        )
        return terms.variable(name)

    def evaluate(self, values: Sequence[SSAValue]) -> None:
        """Run the side effects in these values, in order, so that `term` can translate them."""
        last = max((n for n, value in enumerate(values) if _mutates(value)), default=-1)
        for position, value in enumerate(values[: last + 1]):
            self.settle(value, keep=position < last)

    def settle(self, value: SSAValue, keep: bool) -> None:
        """`keep` holds the value in a variable, because a later side effect could change it."""
        op = expression_of(value)
        if op is None or not effects_of(value):
            return
        if op.EFFECTS & pvl.MUTATES:
            self.effect(op)
        elif any(_mutates(pvl.yielded(region)) for region in op.regions):
            self.conditional_effect(op)
        elif isinstance(op, pvl.HeapPlaceOp) and keep:
            for operand in op.operands:
                self.settle(operand, keep=True)
        else:
            self.evaluate(op.operands)
            if keep and not isinstance(value.type, pvl.PlaceType):
                self.known[value] = self.temporary(op, value.type, self.term(value))

    def conditional_effect(self, op: pvl.Expression) -> None:
        self.evaluate(op.operands)
        value, first = op.results[0], op.operands[0]
        result = self.temporary(op, value.type)

        def assign(region: Region) -> None:
            self.evaluate([pvl.yielded(region)])
            self.line(op, result, " := ", self.as_type(pvl.yielded(region), value.type))

        if isinstance(op, pvl.LetOp):
            binder = op.body.block.args[0]
            self.known[binder] = self.temporary(op, binder.type, self.as_type(first, binder.type))
            assign(op.body)
        elif isinstance(op, pvl.SelectOp):
            self.branch(
                op, self.term(first), partial(assign, op.then), partial(assign, op.otherwise)
            )
        else:
            decided = "false" if isinstance(op, pvl.AndOp) else "true"
            arms = [partial(assign, op.regions[0]), lambda: self.line(op, result, f" := {decided}")]
            self.branch(op, self.term(first), *(arms[::-1] if isinstance(op, pvl.OrOp) else arms))
        self.known[value] = result

    def effect(self, op: pvl.Expression) -> None:
        if not isinstance(op, pvl.InvocationOp):
            raise cannot_emit(op, "Viper", "run prepare-proof first")
        self.evaluate(op.operands)
        results = [self.temporary(op, result.type) for result in op.results]
        self.known.update(zip(op.results, results, strict=True))
        callee, inputs = self.symbols.callee(op), self.arguments(op)
        # Each output gets a variable of its own, since the caller may name one twice.
        outputs = {formal: self.temporary(op, formal.type) for formal in callee.yields}
        targets = ", ".join(term.text for term in (*results, *outputs.values()))
        self.line(
            op, targets and f"{targets} := ", terms.call(self.vocabulary.name(callee), *inputs)
        )
        places = self.symbols.bindings(op)
        for formal, output in outputs.items():
            if formal in places:
                self.line(op, self.term(places[formal]), " := ", output)

    # Statements

    def variable(self, op: pvl.VarOp) -> None:
        self.evaluate(op.operands)
        initial = [" := ", self.as_type(op.initial, op.result.type)] if op.initial else []
        self.line(
            op, f"var {self.declare(op.result)}: {self.vocabulary.type(op.result.type)}", *initial
        )

    def write(self, op: pvl.WriteOp) -> None:
        self.evaluate(op.operands)
        place, value = self.term(op.place), self.as_type(op.value, op.place.type)
        if self.symbols.is_final(op.place):
            self.inhale(op, binary(place, "==", value))
        elif place.kind == "field" and place.args[0].kind != "variable":
            receiver = self.temporary(op, pvl.NULL, place.args[0])
            self.line(
                op, Term("field", place.text, (receiver,), origin=place.origin), " := ", value
            )
        else:
            self.line(op, place, " := ", value)

    def return_(self, op: pvl.ReturnOp) -> None:
        self.evaluate(op.operands)
        if op.value is not None:
            assert self.result is not None and self.callable.result_type is not None
            self.line(op, self.result, " := ", self.as_type(op.value, self.callable.result_type))
        self.line(op, "goto end$")

    def proof_step(self, op: pvl.ProofStepOp) -> None:
        if isinstance(op, pvl.InhaleOp | pvl.AssumeOp):
            self.inhale(op, self.formula([op]))
        else:
            self.line(op, op.name.removeprefix("pvl.") + " ", self.formula([op]))

    def branch(
        self,
        op: Operation,
        condition: Term,
        then: Callable[[], object],
        otherwise: Callable[[], object] | None = None,
    ) -> None:
        self.line(op, "if (", condition, ") {")
        with self.text.indented(closer="} else {" if otherwise else "}"):
            then()
        if otherwise:
            with self.text.indented(closer="}"):
                otherwise()

    def if_(self, op: pvl.IfOp) -> None:
        self.evaluate(op.operands)
        otherwise = partial(self.block, op.otherwise.block) if roots(op.otherwise.block) else None
        self.branch(op, self.term(op.condition), partial(self.block, op.then.block), otherwise)

    def while_(self, op: pvl.WhileOp) -> None:
        has_effects = _mutates(op.condition)
        self.line(op, "while (", "true" if has_effects else self.term(op.condition), ")")
        with self.text.indented():
            for clause in op.invariants:
                self.line(clause, "invariant ", self.claim(clause))
            if op.measure:
                self.line(op.measure[0], *self.decreases(op.measure))
        after = self.names.fresh("after")
        with self.text.indented("{", "}"):
            if has_effects:
                self.evaluate([op.condition])
                done = terms.negation(self.term(op.condition))
                self.branch(op, done, lambda: self.line(op, f"goto {after}"))
            self.block(op.body.block)
        if has_effects:
            self.line(op, f"label {after}")

    def constant_term(self, op: Operation, value: SSAValue) -> Term:
        """A term that means the same in every state."""
        term = self.term(value)
        return (
            self.temporary(op, value.type, term) if effects_of(value) & ~pvl.READS_LOCAL else term
        )

    def subject(self, op: pvl.SyncOp) -> tuple[Term, pvl.ClassOp]:
        self.evaluate(op.operands)
        subject = self.constant_term(op, op.subject)
        self.line(op, "assert ", binary(subject, "!=", NULL), check="null")
        return subject, self.symbols.class_of(op.subject.type)

    def state(self, op: Operation, kind: str, subject: Term) -> Term:
        return Term(
            "acc", "", (self.vocabulary.token(kind, subject), WRITE), origin=self.origin(op, kind)
        )

    def lock_step(self, op: pvl.SyncOp) -> None:
        subject, owner = self.subject(op)
        held, committed = self.state(op, "held", subject), self.vocabulary.committed(subject)

        def invariant() -> Term:
            clauses = owner.lock_invariants
            with self.bound({clause.body.block.args[0]: subject for clause in clauses}, op):
                return self.formula(clauses)

        if isinstance(op, pvl.LockOp) and owner.lock_invariants:
            self.line(op, "assert ", committed, check="committed")
        if isinstance(op, pvl.NotifyOp):
            self.line(op, "assert ", held)
        if isinstance(op, pvl.UnlockOp | pvl.WaitOp):
            self.exhale(op, held)
        if isinstance(op, pvl.UnlockOp | pvl.WaitOp | pvl.CommitOp):
            self.exhale(op, invariant(), "lock-invariant")
        if isinstance(op, pvl.LockOp | pvl.WaitOp):
            self.inhale(op, conjunction([held, invariant()]))
        if isinstance(op, pvl.CommitOp):
            self.inhale(op, committed)

    def fork(self, op: pvl.ForkOp) -> None:
        subject, owner = self.subject(op)
        assert (run := owner.thread) is not None
        with self.bound({run.block.args[0]: subject}, op):
            needed = self.formula(run.preconditions)
        self.exhale(
            op, conjunction([self.state(op, "idle", subject), needed]), "thread-precondition"
        )
        self.inhale(op, self.state(op, "running", subject))

    def join(self, op: pvl.JoinOp) -> None:
        subject, owner = self.subject(op)
        assert (run := owner.thread) is not None
        self.exhale(op, self.state(op, "running", subject))
        # The state at the fork is not known here, so what refers to it is not learnt.
        parts = [part for clause in run.postconditions for part in conjuncts(clause.formula)]
        parts = [part for part in parts if not any(doubted_commits(self.symbols, part))]
        with self.bound({run.block.args[0]: subject}, op):
            ensured = [self.term(part) for part in parts if not self.symbols.has_old(part)]
        self.inhale(op, conjunction([self.state(op, "idle", subject), *ensured]))
