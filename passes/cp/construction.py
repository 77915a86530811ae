"""
Turns a choreography whose statements are projected into methods. `run` and each recursive method
are proved against their own contracts. One more makes the endpoints, and deals out permissions.
"""

from functools import partial

from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint, Rewriter

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder, Copier, Substitution, Thunk, inherit
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import effects_of, walk
from choreo_dialect.sorts.ranges import Ranges
from choreo_passes.contracts import Relabel, looks_back, post, pre
from choreo_passes.cp.ownership import PROTOCOL
from choreo_passes.endpoints import Identities, constant_facts, declare_entry, stands_for
from choreo_passes.points import Point, Points


def declare_routines(op: chor.ChoreographyOp, symbols: Symbols) -> dict[Operation, pvl.MethodOp]:
    """An empty method for each routine. It takes the parameters, the sorts, and then its own."""
    methods: dict[Operation, pvl.MethodOp] = {}
    for routine in op.routines:
        name = routine.source_name if isinstance(routine, chor.MethodOp) else "run"
        values = [*shared_values(op), *routine.block.args]
        binders = [(sorts.title_of(value), value.type) for value in values]
        symbol = symbols.fresh(f"{op.source_name}_{name}")
        methods[routine] = method = Builder(routine.location).declare(pvl.MethodOp, symbol, binders)
        stands_for(method, "run" if routine is op.run else f"`{name}`")
        inherit(method, routine)
        if op.methods:
            method.attributes[PROTOCOL] = op.sym_name
    return methods


def shared_values(op: chor.ChoreographyOp) -> list[SSAValue]:
    return [*op.parameters, *(sort.value for sort in op.sorts)]


def construct(
    op: chor.ChoreographyOp, symbols: Symbols, methods: dict[Operation, pvl.MethodOp]
) -> None:
    identities = Identities(symbols, op.sorts)
    if not op.sorts:
        _drop_preconditions(op.run)
    entry = _entry(op, symbols, identities)
    for routine in op.routines:
        _fill(methods[routine], routine, op, identities)
    made = [*identities.functions.values(), entry, *methods.values()]
    Rewriter.insert_op(made, InsertPoint.before(op))
    Rewriter.erase_op(op)
    for method in methods.values():
        symbols.index(method)


def _drop_preconditions(run: chor.RunOp) -> None:
    """With no endpoint, there is nobody to require anything."""
    for clause in run.preconditions:
        if clause.AFTER:
            b = Builder()
            Copier(b).operation(clause, pvl.EnsuresOp)
            Rewriter.insert_op(b.ops, InsertPoint.before(clause))
        Rewriter.erase_op(clause)


def _fill(
    method: pvl.MethodOp, routine: pvl.ContractedOp, op: chor.ChoreographyOp, identities: Identities
) -> None:
    b = Builder(routine.location)
    names = dict(zip([*shared_values(op), *routine.block.args], method.block.args, strict=True))
    with b.into(method.block):
        # A size such as `N / k` has no meaning without what is known of the parameters.
        if any(effects_of(size) & pvl.FAILS for sort in op.sorts for size in sort.sizes):
            for fact in constant_facts(identities.symbols, op):
                b.formula(pvl.RequiresOp, lambda: b.copy(fact, names))
        for sort in op.sorts:
            b.formula(pvl.RequiresOp, lambda: identities.facts(b, sort, names))
        b.take(routine.block)
    for inner in walk(method):
        for number, operand in enumerate(inner.operands):
            if operand in names:
                inner.operands[number] = names[operand]


class _Unconfined(Relabel):
    """Permissions have no owners until `run` starts."""

    def expression(self, op: pvl.Expression) -> SSAValue:
        if isinstance(op, chor.ConfinedOp | chor.GlobalOp):
            return self.value(pvl.yielded(op.body))
        return super().expression(op)


def _entry(op: chor.ChoreographyOp, symbols: Symbols, identities: Identities) -> pvl.MethodOp:
    b, run = Builder(op.location), op.run
    method = declare_entry(b, symbols, op)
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
    constructor, binders = symbols.callee(sort.new), tuple(sort.creation.block.args)
    origin = pvl.ConstantOp(0).result
    points = Points(b, Ranges(binders, tuple((origin, size) for size in sort.sizes)), names)

    def arguments(point: Point) -> Substitution:
        return {f: partial(points.at, point, v) for f, v in symbols.bindings(sort.new).items()}

    def make_one(point: Point) -> None:
        needed = partial(pre, b, constructor, arguments(point))
        b.formula(pvl.RequiresOp, needed, blame="precondition")
        b.body(lambda: Copier(b, points.names(point)).operation(sort.new))

    def made(point: Point) -> SSAValue:
        this = {constructor.block.args[0]: lambda: b.member(b.read(variable), point)}
        return post(b, symbols, constructor, {**arguments(point), **this}, label)

    label = b.label("before") if looks_back(symbols, constructor) else None
    # The block shows that each member can be made. What is known of them is then stated whole.
    points.par(make_one)
    variable = b.var(sort.source_name, sort.value.type)
    names[sort.value] = lambda: b.read(variable)
    b.formula(pvl.AssumeOp, lambda: identities.facts(b, sort, names))
    if constructor.postconditions:
        b.formula(pvl.InhaleOp, partial(points.each, made))
