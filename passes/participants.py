"""Who takes part in an `if`, a loop or a call: everyone who occurs in it."""

from __future__ import annotations

from collections.abc import Iterable

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, ep
from choreo_dialect.ir.formulas import acts, blocks_of, parts
from choreo_dialect.ir.routines import acting_sorts, declaration_of
from choreo_passes.members import Members

Participants = dict[SSAValue, dict[object, Members]]
"""For each sort that takes part, its distinct groups of members."""

_EVERYONE = object()


def _add(found: Participants, members: Members, key: object = None) -> None:
    groups = found.setdefault(members.sort, {})
    if members.is_everyone:
        found[members.sort] = {_EVERYONE: members}
    elif _EVERYONE not in groups:
        groups.setdefault(key or members.key(), members)


def involves_everyone(op: chor.BranchOp) -> bool:
    """A conjunct that names no endpoint belongs to all that are present."""
    return any(part.is_shared for part in parts(op.condition))


def groups_of(participants: Participants) -> list[Members]:
    return [members for groups in participants.values() for members in groups.values()]


def may_disagree(op: chor.BranchOp, participants: Participants) -> bool:
    """Whether several endpoints evaluate the guard, and not all of it is the same for each."""
    first, *others = groups_of(participants) or [None]
    is_one = first is not None and first.is_one and not others
    return not is_one and not all(part.is_shared for part in parts(op.condition))


def acting(op: Operation) -> list[Members]:
    """Who acts in a statement itself. A recursive method takes whole families."""
    if isinstance(op, chor.CallOp):
        return [Members(sort) for sort in acting_sorts(op)]
    if isinstance(op, ep.CallOp) and (routine := ep.routine_of(op)):
        return [Members(routine.sort)]
    return [Members.of(target) for target in acts(op)]


def _is_known_before(members: Members, branch: Operation) -> bool:
    """Whether the members can be worked out before a branch, from what is declared outside it."""
    declarations = map(declaration_of, members.outer_binders())
    return not any(isinstance(op, chor.StepOp) and branch.is_ancestor(op) for op in declarations)


def find_participants(body: Block, everyone: Iterable[SSAValue]) -> dict[Operation, Participants]:
    """The participants of each `if`, `while` and `for` in `body`."""
    table: dict[Operation, Participants] = {}

    def occurring(block: Block, branch: Operation | None) -> None:
        def occurs(members: Members, key: object = None) -> None:
            if branch is not None:
                is_known = _is_known_before(members, branch)
                _add(table[branch], members if is_known else Members(members.sort), key)

        for op in block.ops:
            if isinstance(op, chor.BranchOp):
                own = table[op] = Participants()
                for members in acting(op):
                    _add(own, members)
                for inner in blocks_of(op):
                    occurring(inner, op)
                for groups in own.values():
                    for key, members in groups.items():
                        occurs(members, key)
            elif branch is not None:
                for members in acting(op):
                    occurs(members)

    def widen(block: Block, present: Participants) -> None:
        for op in block.ops:
            if isinstance(op, chor.BranchOp):
                if involves_everyone(op):
                    table[op] = present
                for inner in blocks_of(op):
                    widen(inner, table[op])

    occurring(body, None)
    widen(body, {sort: {_EVERYONE: Members(sort)} for sort in everyone})
    return table


def participants_in(routine: chor.RunOp | chor.MethodOp) -> dict[Operation, Participants]:
    return find_participants(routine.body, present_in(routine))


def present_in(routine: chor.RunOp | chor.MethodOp) -> list[SSAValue]:
    """All sorts start `run`. A recursive method is called by those that act in it."""
    assert isinstance(choreography := routine.parent_op(), chor.ChoreographyOp)
    if isinstance(routine, chor.RunOp):
        return [sort.value for sort in choreography.sorts]
    return acting_sorts(routine)
