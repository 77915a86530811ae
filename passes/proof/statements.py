"""Rewrites of the statements that Viper lacks, into plain proof steps."""

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.dialects.builtin import StringAttr, UnitAttr
from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import pvl
from choreo_dialect.ir.arrays import fresh_array
from choreo_dialect.ir.builder import BLAME, CHECK, Builder, Copier, Substitution, Thunk, blame_of
from choreo_dialect.ir.execution import may_fall_off
from choreo_dialect.ir.trees import ancestors, effects_of
from choreo_dialect.support.names import name_of
from choreo_passes.endpoints import stands_for
from choreo_passes.proof.expansion import Tagger, reading
from choreo_passes.proof.permissions import DONE, Rescaler
from choreo_passes.rules import Rule
from choreo_passes.side_branches import aside, end_path


def _everywhere(op: Operation) -> list[pvl.ClauseOp]:
    owner = next(o for o in ancestors(op) if isinstance(o, pvl.CallableOp))
    return [clause for clause in owner.clauses if isinstance(clause, pvl.ContextEverywhereOp)]


def _joined(b: Builder, clauses: Sequence[pvl.ClauseOp], names: Substitution) -> list[Thunk]:
    """The clauses as conjuncts of one formula, each still blamed as its clause was."""

    def conjunct(clause: pvl.ClauseOp) -> SSAValue:
        blame = {BLAME: clause.attributes[BLAME]} if BLAME in clause.attributes else {}
        return Tagger(b, names, blame).value(clause.formula)

    return [partial(conjunct, clause) for clause in clauses]


def _step(b: Builder, kind: type[pvl.ProofStepOp], parts: Sequence[Thunk], check: str) -> None:
    count = len(b.ops)
    b.formula(kind, lambda: b.all(parts))
    for op in b.ops[count:]:
        op.attributes[CHECK] = StringAttr(check)


class _ThreadBody(Copier):
    """Copies a thread's statements. Its own loops keep its share of `context_everywhere`."""

    def __init__(self, b: Builder, names: Substitution, context: Sequence[Thunk]) -> None:
        super().__init__(b, names)
        self.context = context

    def operation(self, op: Operation, kind: type[Operation] | None = None) -> Operation:
        if isinstance(op, pvl.ParOp):
            outer, self.context = self.context, ()
            copy = super().operation(op, kind)
            self.context = outer
            return copy
        copy = super().operation(op, kind)
        if isinstance(copy, pvl.WhileOp) and self.context:
            outer, self.b.ops = self.b.ops, []
            for part in self.context:
                self.b.formula(pvl.LoopInvariantOp, part)
            Rewriter.insert_op(self.b.ops, InsertPoint.at_start(copy.contract.block))
            self.b.ops = outer
            copy.attributes[DONE] = UnitAttr()
        return copy


class LowerPar(Rule[pvl.ParOp]):
    """
    `par (int i = a .. b) requires P; ensures Q; { S }` becomes a proof of one thread, and then
    `exhale (\\forall* int i = a .. b; P); inhale (\\forall* int i = a .. b; Q);`.

    The thread is the body of a loop with no invariant, so it starts with no permission. It
    borrows an unknown share of `context_everywhere` and has to give that share back.
    """

    KIND = pvl.ParOp

    def rewrite(self, op: pvl.ParOp, b: Builder) -> None:
        bounds = [self._fixed(b, bound) for bound in op.bounds]
        context = _everywhere(op)

        def in_range(names: Substitution) -> list[Thunk]:
            ranges = zip(op.block.args, bounds[::2], bounds[1::2], strict=True)
            return [partial(_in_range, b, names[i], lo, hi) for i, lo, hi in ranges]

        def of_all(clauses: Sequence[pvl.ClauseOp]) -> list[Thunk]:
            def body(*binders: SSAValue) -> SSAValue:
                names: Substitution = dict(zip(op.block.args, binders, strict=True))
                return b.implies(b.all(in_range(names)), lambda: b.all(_joined(b, clauses, names)))

            if not op.bounds or not clauses:
                return _joined(b, clauses, {})
            binders = [(name_of(binder), pvl.INT) for binder in op.block.args]
            return [partial(b.quantifier, pvl.ForallOp, body, *binders)]

        more = b.var("more", pvl.BOOL)
        b.while_(lambda: None, partial(b.read, more), partial(self._thread, op, b, in_range))
        b.ops[-1].attributes[DONE] = UnitAttr()
        _step(b, pvl.ExhaleOp, of_all(op.preconditions), "thread-precondition")
        # What is left must still let the threads read the context, so none of them writes it.
        kept = [partial(reading, b, part) for part in _joined(b, context, {})]
        _step(b, pvl.AssertOp, kept, "thread-precondition")
        _step(b, pvl.InhaleOp, of_all(op.postconditions), "thread-postcondition")

    def _fixed(self, b: Builder, bound: SSAValue) -> Thunk:
        """A bound as an expression that means the same in every state."""
        if not effects_of(bound):
            return partial(b.copy, bound)
        return partial(b.read, b.var("bound", pvl.INT, b.copy(bound)))

    def _thread(
        self, op: pvl.ParOp, b: Builder, in_range: Callable[[Substitution], list[Thunk]]
    ) -> None:
        names: Substitution = {
            i: partial(b.read, b.var(name_of(i), pvl.INT)) for i in op.block.args
        }
        known, borrowed = in_range(names), list[Thunk]()
        if context := _everywhere(op):
            share = partial(b.read, b.var("share", pvl.RATIONAL))
            known.append(lambda: b.lt(b.integer(0), share()))
            borrowed = [partial(Rescaler(b, share=share).formula, c.formula) for c in context]
        before = [*known, *borrowed, *_joined(b, op.preconditions, names)]
        _step(b, pvl.InhaleOp, before, "thread-precondition")
        _ThreadBody(b, names, borrowed).statements(op.body)
        after = [*_joined(b, op.postconditions, names), *borrowed]
        _step(b, pvl.ExhaleOp, after, "thread-postcondition")
        end_path(b)


def _in_range(b: Builder, index: SSAValue | Thunk, lo: Thunk, hi: Thunk) -> SSAValue:
    return b.in_range(b.get(index), lo, hi)


class SpreadContext(Rule[pvl.WhileOp]):
    """A loop outside any `par` block gets each `context_everywhere` as an invariant."""

    KIND = pvl.WhileOp

    def applies(self, op: pvl.WhileOp) -> bool:
        in_par = any(isinstance(outer, pvl.ParOp) for outer in ancestors(op))
        return DONE not in op.attributes and not in_par and bool(_everywhere(op))

    def rewrite(self, op: pvl.WhileOp, b: Builder) -> None:
        def contract() -> None:
            for clause in _everywhere(op):
                Copier(b).operation(clause, pvl.LoopInvariantOp)
            b.take(op.contract.block)

        loop = pvl.WhileOp(b.move(op.guard), b.move(op.body), b.statements(contract))
        b.put(loop).attributes = {**op.attributes, DONE: UnitAttr()}


class LowerNewArray(Rule[pvl.NewArrayOp]):
    """`new T[n]` becomes a call of an abstract method, which ensures what a new array is like."""

    KIND = pvl.NewArrayOp

    def rewrite(self, op: pvl.NewArrayOp, b: Builder) -> SSAValue:
        binders, type = [("size", pvl.INT)] * len(op.sizes), op.result.type
        method = b.declare(pvl.MethodOp, self.symbols.fresh("new_array"), binders, result_type=type)
        stands_for(method, "`new`")
        sizes = method.block.args

        def is_fresh(array: SSAValue) -> SSAValue:
            return fresh_array(b, lambda: array, sizes)

        with b.into(method.block):
            for size in sizes:
                b.formula(pvl.RequiresOp, lambda: b.le(b.integer(0), size), blame="array-size")
            b.formula(pvl.EnsuresOp, is_fresh, ("result", type))
        b.add_declaration(self.symbols.module, method)
        self.symbols.index(method)
        return b.apply(method, *[b.copy(size) for size in op.sizes])


class RequireReturn(Rule[pvl.BodyOp]):
    """A method with a result ends in `assert false`, unless every path plainly returns."""

    KIND = pvl.BodyOp

    def applies(self, op: pvl.BodyOp) -> bool:
        method, last = op.parent_op(), op.body.block.last_op
        is_checked = last is not None and blame_of(last) == "no-value"
        return isinstance(method, pvl.MethodOp) and may_fall_off(method) and not is_checked

    def rewrite(self, op: pvl.BodyOp, b: Builder) -> None:
        def statements() -> None:
            b.take(op.body.block)
            b.formula(pvl.AssertOp, partial(b.boolean, False), blame="no-value")

        b.body(statements)


class CheckInjectivityAside(Rule[pvl.AssertOp]):
    """
    CP's assertion that an index map is injective moves to a branch of its own. Kept as a fact,
    it would be tried on every pair of indices from there on.
    """

    KIND = pvl.AssertOp

    def applies(self, op: pvl.AssertOp) -> bool:
        return blame_of(op) == "not-injective" and DONE not in op.attributes

    def rewrite(self, op: pvl.AssertOp, b: Builder) -> None:
        def check() -> None:
            Copier(b).operation(op).attributes[DONE] = UnitAttr()

        aside(b, "checked", check)
