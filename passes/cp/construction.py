"""
Turns a choreography whose statements are projected into two methods. One is `run`, proved
against its own contract. The other makes the endpoints and deals out their permissions.
"""

from functools import partial

from xdsl.ir import SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, extended, inherit
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import effects_of
from choreo_dialect.support.names import name_of
from choreo_passes.contracts import Relabel, looks_back, post, pre
from choreo_passes.endpoints import Identities, constant_facts, entry_symbol, stands_for


def construct(op: chor.ChoreographyOp, symbols: Symbols) -> None:
    identities = Identities(symbols, op.sorts)
    if not op.sorts:
        _drop_preconditions(op.run)
    entry = _entry(op, symbols, identities)
    run = _run(op, symbols, identities)
    Rewriter.insert_op([*identities.functions.values(), entry, run], InsertPoint.before(op))
    Rewriter.erase_op(op)


def _drop_preconditions(run: chor.RunOp) -> None:
    """With no endpoint, there is nobody to require anything."""
    for clause in run.preconditions:
        if clause.AFTER:
            b = Builder()
            Copier(b).operation(clause, pvl.EnsuresOp)
            Rewriter.insert_op(b.ops, InsertPoint.before(clause))
        Rewriter.erase_op(clause)


def _run(op: chor.ChoreographyOp, symbols: Symbols, identities: Identities) -> pvl.MethodOp:
    b = Builder(op.run.location)
    binders = [(name_of(parameter), parameter.type) for parameter in op.parameters]
    binders += [(sort.source_name, sort.value.type) for sort in op.sorts]
    method = b.declare(pvl.MethodOp, symbols.fresh(f"{op.source_name}_run"), binders)
    stands_for(method, "run")
    inherit(method, op.run)
    values = [*op.parameters, *(sort.value for sort in op.sorts)]
    names = dict(zip(values, method.block.args, strict=True))
    with b.into(method.block):
        # A size such as `N / k` has no meaning without what is known of the parameters.
        if any(effects_of(size) & pvl.FAILS for sort in op.sorts for size in sort.operands):
            for fact in constant_facts(symbols, op):
                b.formula(pvl.RequiresOp, lambda: b.copy(fact, names))
        for sort in op.sorts:
            b.formula(pvl.RequiresOp, lambda: identities.facts(b, sort, names))
        b.take(op.run.block)
    for old, new in names.items():
        hint = new.name_hint
        old.replace_all_uses_with(new)
        new.name_hint = hint
    return method


class _Unconfined(Relabel):
    """Permissions have no owners until `run` starts."""

    def expression(self, op: pvl.Expression) -> SSAValue:
        if isinstance(op, chor.ConfinedOp | chor.GlobalOp):
            return self.value(pvl.yielded(op.body))
        return super().expression(op)


def _entry(op: chor.ChoreographyOp, symbols: Symbols, identities: Identities) -> pvl.MethodOp:
    b, run = Builder(op.location), op.run
    binders = [(name_of(parameter), parameter.type) for parameter in op.parameters]
    method = b.declare(pvl.MethodOp, entry_symbol(symbols, op), binders)
    inherit(method, op)
    names: dict[SSAValue, SSAValue | Thunk] = dict(
        zip(op.parameters, method.block.args, strict=True)
    )

    def body() -> None:
        for sort in op.sorts:
            with b.at(sort.location), b.replacing(sort):
                _make(b, symbols, identities, sort, names)
        b.location = run.location
        label = b.label("start") if looks_back(symbols, run) else None
        copier = _Unconfined(b, symbols, names, label)
        before = [partial(copier.value, clause.formula) for clause in run.preconditions]
        after = [partial(copier.value, clause.formula) for clause in run.postconditions]
        b.formula(pvl.ExhaleOp, lambda: b.all(before), blame="run-precondition")
        if op.postconditions:
            b.formula(pvl.InhaleOp, lambda: b.all(after))

    with b.into(method.block):
        for clause in op.clauses:
            kind = pvl.ContextOp if isinstance(clause, pvl.ContextEverywhereOp) else None
            Copier(b, names).operation(clause, kind)
        b.body(body)
    return method


def _make(
    b: Builder,
    symbols: Symbols,
    identities: Identities,
    sort: sorts.SortOp,
    names: dict[SSAValue, SSAValue | Thunk],
) -> None:
    if not isinstance(sort, sorts.FamilyBase):
        variable = b.var(sort.source_name, sort.value.type, b.copy(sort.new.result, names))
        names[sort.value] = lambda: b.read(variable)
        b.formula(pvl.AssumeOp, lambda: identities.facts(b, sort, names))
        return
    constructor, binder = symbols.callee(sort.new), sort.creation.block.args[0]
    name, zero, size = name_of(binder), partial(b.integer, 0), partial(b.copy, sort.size, names)

    def arguments(i: SSAValue) -> Substitution:
        bound = symbols.bindings(sort.new).items()
        return {
            formal: partial(b.copy, value, extended(names, {binder: i})) for formal, value in bound
        }

    def make_one(i: SSAValue) -> None:
        b.formula(pvl.RequiresOp, lambda: pre(b, constructor, arguments(i)), blame="precondition")
        b.body(lambda: Copier(b, extended(names, {binder: i})).operation(sort.new))

    def made(i: SSAValue) -> SSAValue:
        this = {constructor.block.args[0]: lambda: b.index(b.read(variable), i)}
        return post(b, symbols, constructor, {**arguments(i), **this}, label)

    label = b.label("before") if looks_back(symbols, constructor) else None
    # The block shows that each member can be made. What is known of them is then stated whole.
    b.par(name, zero, size, make_one)
    variable = b.var(sort.source_name, sort.value.type)
    names[sort.value] = lambda: b.read(variable)
    b.formula(pvl.AssumeOp, lambda: identities.facts(b, sort, names))
    if constructor.postconditions:
        b.formula(pvl.InhaleOp, lambda: b.forall(name, zero, size, made))
