"""Guesses what a proof lacks, when no run has shown the program to be wrong."""

from collections.abc import Iterator

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import Diagnostic, position_of
from choreo_dialect.emit.pvl import describe
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, conjuncts, free_binders, same, walk
from choreo_passes.endpoints import constant_facts

_ABOUT_VALUES = (
    "assertion", "precondition", "postcondition", "run-precondition", "invariant-not-established",
    "invariant-not-maintained", "channel-invariant", "branch-not-unanimous", "not-injective",
    "loop-unanimity-not-established", "loop-unanimity-not-maintained", "out-of-bounds", "null",
    "division-by-zero",
)  # fmt: skip


def advice(
    module: ModuleOp, diagnostic: Diagnostic, has_inferred: bool, has_generated: bool
) -> str | None:
    """The help line, if there is something to add to the one that it has."""
    adviser = _Adviser(module, diagnostic, has_generated)
    if diagnostic.code == "permission":
        is_bare = not (has_inferred or has_generated or adviser.states_permissions())
        return "state the permissions, or let --infer find them" if is_bare else None
    if diagnostic.code not in _ABOUT_VALUES:
        return None
    if has_inferred:
        has_loop = any(isinstance(op, pvl.LoopOp) for op in walk(module))
        wanted = "the loop invariant that carries the idea" if has_loop else "a contract"
        return f"--infer finds only routine facts, so the proof probably lacks {wanted}"
    gap = next(adviser.gaps(), None)
    if gap is None and diagnostic.code.startswith("loop-unanimity"):
        gap = diagnostic.help
    return f"{gap}, or let --infer find it" if gap else None


def _fields(symbols: Symbols, ops: Iterator[Operation], user: type) -> set[pvl.FieldOp]:
    """Those whose places these operations use in one way."""
    places = (op for op in ops if isinstance(op, pvl.FieldOfOp))
    return {symbols.field(p) for p in places if isinstance(p.result.get_user_of_unique_use(), user)}


class _Adviser:
    def __init__(self, module: ModuleOp, diagnostic: Diagnostic, has_generated: bool) -> None:
        self.module = module
        self.symbols = Symbols(module)
        self.code = diagnostic.code
        self.has_generated = has_generated
        places = [diagnostic.position, *(note.position for note in diagnostic.notes)]
        lines = {place[:2] for place in places if place}
        self.here = [op for op in walk(module) if (p := position_of(op)) and p[:2] in lines]
        self.read = _fields(self.symbols, iter(self.here), pvl.ReadOp)
        around = (outer for op in self.here for outer in (op, *ancestors(op)))
        self.routine = next((o for o in around if isinstance(o, chor.RunOp | chor.MethodOp)), None)

    def states_permissions(self) -> bool:
        written = (op for op in self.symbols.declarations() if not getattr(op, "implicit", None))
        clauses = (c for op in written if isinstance(op, pvl.CallableOp) for c in op.clauses)
        runs = (c for op in walk(self.module) if isinstance(op, chor.RunOp) for c in op.clauses)
        return any(clause.formula.type == pvl.RESOURCE for clause in (*clauses, *runs))

    def written_in(self, op: Operation) -> set[pvl.FieldOp]:
        parts = (op, *self.symbols.reachable(self.symbols.callees(op)))
        ops = [inner for part in parts for inner in walk(part)]
        kinds = (pvl.WriteOp, pvl.YieldOp)
        return {field for kind in kinds for field in _fields(self.symbols, iter(ops), kind)}

    def said_of(self, clauses: list[pvl.ClauseOp] | list[pvl.LoopInvariantOp]) -> set[pvl.FieldOp]:
        return _fields(self.symbols, (op for clause in clauses for op in walk(clause)), pvl.ReadOp)

    def gaps(self) -> Iterator[str]:
        """The likeliest comes first."""
        if self.routine is None:
            return
        assert isinstance(choreography := self.routine.parent_op(), chor.ChoreographyOp)
        if self.code == "run-precondition":
            yield from self.constructors(choreography)
            return
        yield from self.forgetful_loops()
        yield from self.parameters(choreography)
        yield from self.silent_methods()
        if unknown := _names(self.read - self.said_of(choreography.run.preconditions)):
            yield f"`run` knows only its own precondition: say there what {unknown} starts as"

    def constructors(self, choreography: chor.ChoreographyOp) -> Iterator[str]:
        for constructor in (self.symbols.callee(sort.new) for sort in choreography.sorts):
            own = {field for field in self.read if field.container is constructor.container}
            if unknown := _names(own - self.said_of(constructor.postconditions)):
                yield (
                    "a run starts each field at zero, but a proof knows only what the constructor "
                    f"ensures: assign {unknown} there and ensure its value"
                )

    def forgetful_loops(self) -> Iterator[str]:
        assert self.routine is not None
        for loop in (op for op in walk(self.routine) if isinstance(op, pvl.LoopOp)):
            clauses = (op for clause in loop.invariants for op in walk(clause))
            held = self.read if self.has_generated else _fields(self.symbols, clauses, pvl.PermOp)
            lost = (self.read & held) - self.said_of(loop.invariants) - self.written_in(loop)
            if lost and (position := position_of(loop)):
                yield (
                    f"the loop at line {position.line} holds the permission to {_names(lost)}, so "
                    "the proof forgets its value though the loop never writes it: say in an "
                    "invariant there that it stays the same"
                )

    def parameters(self, choreography: chor.ChoreographyOp) -> Iterator[str]:
        clauses = [*choreography.run.preconditions]
        clauses += [c for c in choreography.clauses if isinstance(c, pvl.ContextEverywhereOp)]
        known = [part for clause in clauses for part in conjuncts(clause.formula)]
        facts = constant_facts(self.symbols, choreography)
        lacking = [f for f in facts if free_binders(f) and not any(same(f, k) for k in known)]
        if lacking:
            text = " && ".join(describe(fact, self.symbols) for fact in lacking)
            yield f"`run` knows only its own precondition: repeat `requires {text};` there"

    def silent_methods(self) -> Iterator[str]:
        assert self.routine is not None
        for callee in self.symbols.callees(self.routine):
            changed = self.read if self.has_generated else self.read & self.written_in(callee)
            own = {field for field in changed if field.container is callee.container}
            unknown = own - self.said_of(callee.postconditions)
            if unknown and isinstance(callee, pvl.MethodOp):
                wanted = f"let `{callee.source_name}` ensure what {_names(unknown)} is"
                yield f"a call is known only by its contract: {wanted}"


def _names(fields: set[pvl.FieldOp]) -> str:
    return " and ".join(sorted(f"`{field.source_name}`" for field in fields))
