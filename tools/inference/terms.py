"""The values that a fact at a loop head, or at either end of a call, can be about."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from xdsl.ir import Attribute, Block, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.ir.builder import Builder
from choreo_dialect.ir.formulas import parts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, conjuncts, effects_of, free_binders, tree
from choreo_tools.inference.candidates import Group, Indices
from choreo_tools.inference.paths import Footprint, Path, is_assigned, may_change
from choreo_tools.inference.relevance import Source

Moment = Literal["loop", "entry", "exit"]


@dataclass(frozen=True, eq=False)
class Term:
    build: Callable[[Builder, Indices], SSAValue]
    """Takes the indices of a member of its group."""
    type: Attribute
    group: Group | None = None
    changes: bool = False
    """Whether facts about it are wanted. What does not change is known anyway."""
    role: Literal["value", "length", "exists", "guard"] = "value"
    """`exists` says that a reference is not null, and `guard` is one side of a loop's test."""
    is_in_heap: bool = False
    earlier: Term | None = None
    """If set, this is that term's value on entering the loop or the method."""


@dataclass
class Site:
    holder: pvl.LoopOp | pvl.CallableOp
    moment: Moment
    terms: list[Term] = field(default_factory=list[Term])
    tests: list[tuple[Term, Term]] = field(default_factory=list[tuple[Term, Term]])
    """Pairs from the guard. While the loop goes on, the first is at most the second."""
    result: SSAValue | None = None
    """Stands for `\\result` in the terms."""

    @property
    def groups(self) -> list[Group]:
        found = {id(term.group): term.group for term in self.terms if term.group}
        return list(found.values())


def _variables(holder: Operation) -> Iterator[SSAValue]:
    """Those that are in scope, from the outermost in."""
    for op in [holder, *ancestors(holder)][::-1]:
        if op.parent is None or not op.parent_op() or op.parent_op() is op.get_toplevel_object():
            continue
        yield from op.parent.args
        for earlier in op.parent.ops:
            if earlier is op:
                break
            if isinstance(earlier, pvl.VarOp | chor.LetOp):
                yield earlier.result
    if isinstance(holder, pvl.CallableOp):
        yield from holder.parameters
    elif isinstance(holder, chor.ForOp):
        yield holder.contract.block.args[0]


def _groups(holder: Operation, sort: SSAValue) -> list[Group]:
    """The members that evaluate a loop's guard, or else the whole sort."""
    guard = parts(holder.condition) if isinstance(holder, chor.WhileOp) else []
    targets = [part.target for part in guard if part.target and part.target.sort is sort]
    distinct = {tuple(map(str, target.indices)): target for target in targets}
    return [Group(sort, target) for target in distinct.values()] or [Group(sort)]


def _measures(term: Term) -> Iterator[Term]:
    """A value itself, or what can be said of it."""

    def of(measure: Callable[[Builder, SSAValue], SSAValue], b: Builder, at: Indices) -> SSAValue:
        return measure(b, term.build(b, at))

    def is_some(b: Builder, option: SSAValue) -> SSAValue:
        return b.ne(option, b.constant("None"))

    if pvl.is_reference(term.type) or isinstance(term.type, pvl.OptionType):
        test = is_some if isinstance(term.type, pvl.OptionType) else Builder.non_null
        yield replace(term, build=partial(of, test), type=pvl.BOOL, role="exists")
    if isinstance(term.type, pvl.ArrayType | pvl.SeqType | pvl.SetType | pvl.MapType):
        size = Builder.length if isinstance(term.type, pvl.ArrayType) else Builder.size
        yield replace(term, build=partial(of, size), type=pvl.INT, role="length")
    if not pvl.is_reference(term.type) and not pvl.holds(term.type, pvl.AdtType):
        yield term


def site_at(
    symbols: Symbols,
    holder: pvl.LoopOp | pvl.CallableOp,
    moment: Moment,
    footprint: Footprint,
    relevant: set[Source],
) -> Site:
    site, groups = Site(holder, moment), dict[SSAValue, list[Group]]()
    is_choreographic = any(isinstance(o, chor.ChoreographyOp) for o in ancestors(holder))
    for variable in _variables(holder):
        is_counter = isinstance(holder, chor.ForOp) and variable in holder.counters
        is_own = isinstance(holder, pvl.CallableOp) and variable in holder.parameters
        if sorts.is_sort(variable) or not (variable in relevant or is_counter):
            continue
        if isinstance(owner := variable.owner, pvl.VarOp) and owner.initial is None:
            continue
        changes = (
            is_own if moment == "entry" else moment == "loop" and is_assigned(variable, holder)
        )
        path = Path(variable)
        site.terms += _measures(Term(path.value, path.type, changes=changes))
    for path in footprint:
        if None in path.steps or path.steps[-1] not in relevant:
            continue
        if is_choreographic and not sorts.is_sort(path.root):
            continue
        is_moving = may_change(footprint, path)
        is_new = isinstance(holder, pvl.ConstructorOp) and path.root is holder.block.args[0]
        if is_new and moment == "entry":
            continue
        if is_choreographic:
            groups.setdefault(path.root, _groups(holder, path.root))
        for group in groups.get(path.root, [None]):
            changes = is_moving or moment == "entry"
            found = list(_measures(Term(path.value, path.type, group, changes, is_in_heap=True)))
            has_past = is_moving and moment != "entry" and not is_new
            numbers = [term for term in found if term.type == pvl.INT and has_past]
            site.terms += [*(replace(t, changes=False, earlier=t) for t in numbers), *found]
    for group in [group for found in groups.values() for group in found if group.is_plural]:
        for n in range(sorts.rank(group.sort)):
            site.terms.append(Term(lambda b, at, n=n: b.get(at[n]), pvl.INT, group))
    type = holder.result_type if isinstance(holder, pvl.CallableOp) else None
    if moment == "exit" and type is not None and holder in relevant:
        site.result = Block(arg_types=[type]).args[0]
        site.terms += _measures(Term(Path(site.result).value, type, changes=True))
    if isinstance(holder, pvl.WhileOp | chor.WhileOp):
        _add_tests(site, symbols, groups)
    return site


def _add_tests(site: Site, symbols: Symbols, groups: dict[SSAValue, list[Group]]) -> None:
    assert isinstance(site.holder, pvl.LoopOp)
    for part in parts(site.holder.condition):
        target = part.target
        own = [g for g in groups.get(target.sort, ()) if g.target is target] if target else [None]
        for value in conjuncts(pvl.yielded(target.body) if target else part.value) if own else ():
            op = value.owner
            is_test = isinstance(op, pvl.OrderOp | pvl.NeOp) and {*op.operand_types} == {pvl.INT}
            if not is_test or not isinstance(op, pvl.BinaryOp) or effects_of(value) & pvl.MUTATES:
                continue

            small, large = (
                Term(
                    partial(_at_member, v, target),
                    pvl.INT,
                    own[0],
                    _moves(symbols, v, site.holder),
                    "guard",
                )
                for v in (op.operands[::-1] if isinstance(op, pvl.GtOp | pvl.GeOp) else op.operands)
            )
            site.terms += [small, large]
            site.tests += [(small, large), (large, small)][: 1 + isinstance(op, pvl.NeOp)]


def _at_member(value: SSAValue, target: chor.ExprOp | None, b: Builder, at: Indices) -> SSAValue:
    pairs = zip(target.position, at, strict=True) if target else ()
    return b.copy(value, {i: own for i, own in pairs if target and i in target.ranges.binders})


def _moves(symbols: Symbols, value: SSAValue, loop: Operation) -> bool:
    is_local = any(is_assigned(binder, loop) for binder in free_binders(value))
    return is_local or any(map(symbols.touches_heap, tree(value)))
