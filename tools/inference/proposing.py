"""Decides what to propose for each loop and declaration."""

from collections.abc import Iterator
from functools import partial

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks import check
from choreo_dialect.ir.builder import Builder, Thunk
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, conjuncts, same, walk
from choreo_passes.endpoints import constant_facts
from choreo_passes.inline_methods import choreographies, flatten
from choreo_tools.inference.annotations import Annotations
from choreo_tools.inference.candidates import Candidate, Formula, Holder, Labels
from choreo_tools.inference.constructors import known_at_start, start_at_zero
from choreo_tools.inference.observing import observe
from choreo_tools.inference.paths import Footprint, Footprints, Path, Use, may_change
from choreo_tools.inference.permissions import Permissions
from choreo_tools.inference.relations import Relations
from choreo_tools.inference.relevance import checked_operands, relevant_sources
from choreo_tools.inference.summaries import RESULT, Known, summarise
from choreo_tools.inference.terms import Moment, Site, site_at

_KINDS: dict[Moment, type[pvl.ClauseOp]] = {
    "loop": pvl.LoopInvariantOp,
    "entry": pvl.RequiresOp,
    "exit": pvl.EnsuresOp,
}


class Proposer:
    """It never touches what is abstract, or a choreography's own contract."""

    def __init__(self, module: ModuleOp) -> None:
        self.symbols = symbols = check(module)
        for op in choreographies(module):
            flatten(op, symbols)
        self.symbols = symbols = Symbols(module)
        self.relevant = relevant_sources(symbols)
        for op in symbols.declarations():
            if isinstance(op, pvl.ConstructorOp):
                start_at_zero(symbols, op, self.relevant)
        self.permissions = Permissions(symbols, Footprints(symbols))
        axioms = [op for op in walk(module) if isinstance(op, pvl.AxiomOp)]
        self.in_axioms = set(symbols.reachable(f for op in axioms for f in symbols.callees(op)))
        self.holders = [op for op in walk(module) if isinstance(op, Holder) and self.is_open(op)]
        self.footprints = {holder: self.permissions.footprint(holder) for holder in self.holders}
        self.labels = Labels()

    def is_open(self, op: Operation) -> bool:
        if isinstance(op, pvl.PredicateOp | chor.ChoreographyOp | pvl.ParOp):
            return False
        if isinstance(op, pvl.CallableOp):
            return not (op.is_abstract or op.inline is not None or op in self.in_axioms)
        return op.dialect_name() != "ep"

    def annotate(self) -> Annotations:
        summaries = {op: self.summary(op) for op in self.holders if _has_effects(op)}
        sites = [site for holder in self.holders for site in self.sites(holder, summaries)]
        seen, annotations = observe(self.symbols, sites), Annotations()
        annotations.add(c for op in self.holders for c in self.permissions.proposed(op))
        annotations.add(c for op in self.holders for c in self.frames(op))
        for op, summary in summaries.items():
            annotations.add(self.summarised(op, summary))
        for site in sites:
            if seen[id(site)] or site.moment == "loop":
                found = Relations(site, seen[id(site)], self.labels).proposed()
                annotations.add(Candidate(site.holder, _KINDS[site.moment], f) for f in found if f)
        for op in choreographies(self.symbols.module):
            annotations.add(self.from_the_choreography(op))
        return annotations

    # Summaries

    def summary(self, op: Holder) -> dict[object, Known | None]:
        assert isinstance(op, pvl.CallableOp)
        found = summarise(self.symbols, self.permissions.footprints, op).items()
        return {
            key: known for key, known in found if (op if key == RESULT else key) in self.relevant
        }

    def summarised(self, op: Holder, summary: dict[object, Known | None]) -> Iterator[Candidate]:
        def formula(key: object, known: Known, b: Builder, *result: SSAValue) -> SSAValue:
            def value() -> SSAValue:
                if isinstance(key, pvl.FieldOp):
                    return b.read(b.field(op.regions[0].block.args[0], key))
                return result[0]

            if not known.is_length:
                return b.eq(value(), known.build(b))
            return b.and_(b.non_null(value()), lambda: b.eq(b.length(value()), known.build(b)))

        for key, known in summary.items():
            if known is not None:
                yield Candidate(op, pvl.EnsuresOp, [partial(formula, key, known)])

    # What runs show

    def sites(
        self, holder: Holder, summaries: dict[Holder, dict[object, Known | None]]
    ) -> Iterator[Site]:
        moments: list[Moment] = []
        if isinstance(holder, pvl.LoopOp):
            moments = ["loop"]
        elif isinstance(holder, pvl.CallableOp) and holder in self.permissions.called:
            is_vague = (
                isinstance(holder, chor.MethodOp) or None in summaries.get(holder, {}).values()
            )
            needs_facts = is_vague or any(
                checked_operands(op) or isinstance(op, pvl.InvocationOp) for op in walk(holder)
            )
            wanted: dict[Moment, bool] = {"entry": needs_facts, "exit": is_vague}
            moments = [moment for moment in wanted if wanted[moment]]
        for moment in moments:
            assert isinstance(holder, pvl.LoopOp | pvl.CallableOp)
            footprint, relevant = self.footprints[holder], self.relevant
            if moment == "exit":
                relevant = relevant - {
                    holder if key == RESULT else key
                    for key, known in summaries.get(holder, {}).items()
                    if known
                }
            yield site_at(self.symbols, holder, moment, footprint, relevant)

    # What stays as it was

    def frames(self, holder: Holder) -> Iterator[Candidate]:
        """
        A loop's body knows only the invariants, also of what it just reads. A caller forgets what
        it keeps no share of.
        """
        is_loop = isinstance(holder, pvl.LoopOp)
        if not (is_loop or isinstance(holder, chor.MethodOp | pvl.MethodOp)):
            return
        is_recursive = isinstance(holder, pvl.CallableOp) and self.symbols.is_recursive(holder)
        footprint = self.footprints[holder]
        for path, use in footprint.items():
            has_owner = not self.permissions.is_choreographic(holder) or sorts.is_sort(path.root)
            is_kept = has_owner and path.needs_permission and not may_change(footprint, path)
            if is_kept and (is_loop or is_recursive or use is Use.HELD) and self.matters(path):
                kind = pvl.LoopInvariantOp if is_loop else pvl.EnsuresOp
                yield Candidate(holder, kind, [partial(self.unchanged, holder, path)])

    def matters(self, path: Path) -> bool:
        return (path.steps[-1] or Path(path.root, path.steps[:-1]).type) in self.relevant

    def unchanged(self, holder: Holder, path: Path, b: Builder, *_: SSAValue) -> SSAValue:
        def as_before(place: Thunk) -> SSAValue:
            return b.eq(b.read(place()), self.labels.before(b, holder, lambda: b.read(place())))

        return self.permissions.about(b, holder, path, lambda at: path.each(b, at, as_before))

    def from_the_choreography(self, op: chor.ChoreographyOp) -> Iterator[Candidate]:
        for routine in op.routines:
            stated = [part for c in routine.preconditions for part in conjuncts(c.formula)]
            for fact in reversed(constant_facts(self.symbols, op)):
                if not any(same(fact, part) for part in stated):
                    formula: Formula = partial(_copy, fact)
                    yield Candidate(routine, pvl.RequiresOp, [formula], is_first=True)
        footprint: Footprint = self.footprints[op.run]
        yield from known_at_start(self.symbols, op, footprint, self.permissions.stated(op.run))


def _copy(value: SSAValue, b: Builder) -> SSAValue:
    return b.copy(value)


def _has_effects(op: Operation) -> bool:
    in_choreography = any(isinstance(outer, chor.ChoreographyOp) for outer in ancestors(op))
    return isinstance(op, pvl.MethodOp | pvl.ConstructorOp) and not in_choreography
