"""Runs a choreography on small arguments, and writes down the terms of each site that it passes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from random import Random
from typing import Any

from xdsl.ir import Operation, Region, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.emit.python.names import descriptor
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.symbols import Symbols
from choreo_runtime.errors import Fault
from choreo_tools.inference.candidates import Group
from choreo_tools.inference.terms import Site, Term
from choreo_tools.reference.evaluator import Environment, NotExecutable
from choreo_tools.reference.interpreter import Routine
from choreo_tools.search.arguments import Proposals, Values
from choreo_tools.search.trials import GaveUp, Trials

Member = tuple[int, ...]
Snapshot = dict[Term, dict[Member, Any]]
"""Each term's value for each member of its group, or for `()`. `UNDEFINED` where it has none."""
UNDEFINED = object()
_RUNS, _TRIES, _STEPS, _ALL_STEPS = 36, 600, 3_000, 40_000
_VISITS = 25
"""How many visits to a site one run records, besides the last of each loop."""
_GUESSES = 30


def observe(symbols: Symbols, sites: Sequence[Site]) -> dict[int, list[Snapshot]]:
    """The snapshots of each site, by its `id`."""
    seen = defaultdict[int, list[Snapshot]](list)
    for op in symbols.module.ops if any(site.terms for site in sites) else ():
        if isinstance(op, chor.ChoreographyOp):
            observer, runs, steps = _Observer(symbols, op, sites, seen), 0, 0
            for arguments in islice(Proposals(symbols, op).small(), _TRIES):
                if (environment := observer.admit(arguments)) is None:
                    continue
                observer.visits.clear()
                # What a run saw before it failed is still true.
                with suppress(Fault, GaveUp, NotExecutable):
                    observer.play(environment)
                runs, steps = runs + 1, steps + _STEPS - observer.steps_left
                if runs == _RUNS or steps > _ALL_STEPS:
                    break
            for region in observer.drafts.values():
                region.erase()
    return seen


class _Observer(Trials):
    def __init__(
        self,
        symbols: Symbols,
        op: chor.ChoreographyOp,
        sites: Iterable[Site],
        seen: dict[int, list[Snapshot]],
    ) -> None:
        super().__init__(symbols, op, _STEPS)
        self.sites: dict[tuple[Operation, str], Site] = {
            (site.holder, site.moment): site for site in sites
        }
        self.seen = seen
        self.visits = defaultdict[int, int](int)
        self.drafts: dict[Term, Region] = {}
        self.guesses = Values(symbols, Random(0))
        self.is_looking = False

    def look(self, site: Site, environment: Environment, start: Snapshot | None) -> Snapshot:
        outer = self.is_looking, self.evaluating
        self.is_looking, self.evaluating = True, None
        try:
            members = {id(group): self.members_of(group, environment) for group in site.groups}
            now = {
                term: {
                    member: self.evaluate(term, member, environment)
                    for member in (members[id(term.group)] if term.group else [()])
                }
                for term in site.terms
                if term.earlier is None
            }
        finally:
            self.is_looking, self.evaluating = outer
        return now | {t: (start or now)[t.earlier] for t in site.terms if t.earlier is not None}

    def members_of(self, group: Group, environment: Environment) -> list[Member]:
        if group.target is None:
            return [indices for sort, indices in self.objects if sort is group.sort]
        return [indices for _, indices in self.each(group.target, environment)]

    def evaluate(self, term: Term, member: Member, environment: Environment) -> Any:
        if term not in self.drafts:
            b, rank = Builder(), sorts.rank(term.group.sort) if term.group else 0
            self.drafts[term] = b.region(lambda *at: term.build(b, at), *[("i", pvl.INT)] * rank)
        region = self.drafts[term]
        environment.update(zip(map(id, region.block.args), member, strict=True))
        try:
            return self.value(pvl.yielded(region), environment)
        except (Fault, NotExecutable):
            return UNDEFINED

    def record(self, site: Site, snapshot: Callable[[], Snapshot]) -> None:
        self.visits[id(site)] += 1
        if self.visits[id(site)] <= _VISITS:
            self.seen[id(site)].append(snapshot())

    def loop(
        self,
        op: pvl.LoopOp,
        routine: Routine,
        environment: Environment,
        test: Callable[[], bool],
        body: Callable[[], None],
    ) -> None:
        if (site := self.sites.get((op, "loop"))) is None or self.is_looking:
            super().loop(op, routine, environment, test, body)
            return
        start = self.look(site, environment, None)

        def watched_test() -> bool:
            self.record(site, partial(self.look, site, environment, start))
            if not (goes_on := test()):
                self.seen[id(site)].append(self.look(site, environment, start))
            return goes_on

        super().loop(op, routine, environment, watched_test, body)

    def around(self, op: Operation, environment: Environment, call: Callable[[], Any]) -> Any:
        entry, exit = (
            None if self.is_looking else self.sites.get((op, m)) for m in ("entry", "exit")
        )
        if entry is not None:
            self.record(entry, partial(self.look, entry, environment, None))
        start = exit and self.look(exit, environment, None)
        result = call()
        if exit is not None:
            environment[id(exit.result)] = result
            self.record(exit, partial(self.look, exit, environment, start))
        return result

    def perform(self, op: pvl.ContractedOp, outer: Environment, call: chor.CallOp | None) -> None:
        environment = outer | (self.arguments_of(call, outer) if call else {})
        self.around(op, environment, partial(super().perform, op, outer, call))

    def body(
        self,
        callee: pvl.CallableOp,
        routine: Routine,
        environment: Environment,
        arguments: Sequence[Any],
    ) -> Any:
        if callee.is_abstract and callee.implicit is None:
            return self.guess(callee, routine, environment)
        call = partial(super().body, callee, routine, environment, arguments)
        return self.around(callee, environment, call)

    def guess(self, callee: pvl.CallableOp, routine: Routine, environment: Environment) -> Any:
        """Any result that meets the postcondition will do, since a proof has to allow for it."""
        if self.in_specification:
            raise NotExecutable
        if (type := callee.result_type) is None:
            return None
        for _ in range(_GUESSES):
            result = self.program.types.conform(self.guesses.of(type), descriptor(type))
            results: list[SSAValue] = [
                v for clause in routine.after for v in clause.body.block.args
            ]
            environment.update(dict.fromkeys(map(id, results), result))
            with suppress(Fault):
                self.check(routine.after, environment, "postcondition", "")
                return result
        raise GaveUp
