"""
Checks what bystanders do while a step has not ended, and perhaps never will.

In the sequential program, all that follows a loop knows that the loop has ended. An endpoint that
takes no part in it does not wait for that. So its next steps are also proved from before the loop.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice

from xdsl.dialects.builtin import StringAttr
from xdsl.ir import Block, Operation, SSAValue
from xdsl.rewriter import Rewriter

from choreo_dialect import chor, pvl
from choreo_dialect.ir.builder import CHECK, Builder, Copier, Thunk
from choreo_dialect.ir.formulas import blocks_of, parts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import before_statement, effects_of, is_root, roots, walk
from choreo_passes.index_maps import takes_part
from choreo_passes.members import Members
from choreo_passes.participants import Participants, acting, find_participants, groups_of
from choreo_passes.points import Points
from choreo_passes.side_branches import end_path
from choreo_passes.substitution import defined, may_fail

LOOKAHEAD = 32
"""How many steps are followed. A bound keeps the projection linear."""

Table = dict[Operation, Participants]


def check_running_ahead(run: pvl.ContractedOp, symbols: Symbols, participants: Table) -> None:
    """
    Puts `boolean ends; if (ends) {} else { S; assume false; }` before each step that may not end,
    where `S` is what the others can do meanwhile. Adds the branches of `S` to `participants`.
    """

    @cache
    def may_hang(callee: pvl.CallableOp) -> bool:
        return any(
            any(map(_may_hang_here, walk(reached)))
            or (isinstance(reached, pvl.MethodOp) and symbols.is_recursive(reached))
            for reached in symbols.reachable([callee])
        )

    def is_endless(step: Operation) -> bool:
        return any(
            may_hang(symbols.callee(op)) if isinstance(op, pvl.InvocationOp) else _may_hang_here(op)
            for op in walk(step)
        )

    kinds = chor.AtOp | chor.CommunicateOp | chor.WhileOp | chor.ForOp | chor.CallOp
    branches: list[tuple[Operation, list[Operation]]] = []
    for step in [op for op in walk(run) if isinstance(op, kinds) and is_endless(op)]:
        b = Builder(step.location)
        bystanders = _Bystanders(b, participants, _involved(step, participants))
        meanwhile = b.statements(partial(bystanders.follow, islice(_after(step), LOOKAHEAD)))
        if bystanders.have_acted:
            with b.into(meanwhile.block):
                end_path(b)
            ends = b.read(b.var("ends", pvl.BOOL))
            branch = b.op(pvl.IfOp, [ends], [b.statements(lambda: None), meanwhile])
            branch.attributes[CHECK] = StringAttr("run-ahead")
            branches.append((step, b.ops))
        else:
            meanwhile.erase()
    for step, ops in branches:
        Rewriter.insert_op(ops, before_statement(step))


def _may_hang_here(op: Operation) -> bool:
    if isinstance(op, chor.ForOp) and op.count:
        return False
    return isinstance(op, pvl.LockOp | pvl.WaitOp | chor.CallOp) or (
        isinstance(op, pvl.LoopOp) and not op.measure
    )


def _involved(step: Operation, participants: Table) -> list[Members]:
    if isinstance(step, chor.BranchOp):
        return groups_of(participants[step])
    return acting(step)


def _after(step: Operation) -> Iterator[Operation]:
    """The steps that follow, up to the end of the round or of `run`."""
    while True:
        op = step
        while (op := op.next_op) is not None:
            if is_root(op):
                yield op
        if not isinstance(outer := step.parent_op(), chor.IfOp):
            return
        step = outer


class _WithoutAssertions(Copier):
    """An assertion is no step of a run, and may well say what holds once the loop has ended."""

    def statement(self, op: Operation) -> None:
        if not isinstance(op, pvl.AssertOp):
            super().statement(op)


class _Bystanders:
    """Copies steps as far as they wait for nobody who is stuck. In doubt, an endpoint is stuck."""

    def __init__(self, b: Builder, participants: Table, stuck: Iterable[Members]) -> None:
        self.b = b
        self.copier = _WithoutAssertions(b)
        self.participants = participants
        self.stuck: dict[SSAValue, list[Members]] = {}
        self.have_acted = False
        self.hold_up(stuck)

    def hold_up(self, groups: Iterable[Members]) -> None:
        for members in groups:
            # A variable that we have copied may be out of scope where the group is needed.
            uses_copy = any(v in self.copier.substitution for v in members.outer_binders())
            whole = Members(members.sort) if members.box is None or uses_copy else members
            self.stuck.setdefault(members.sort, []).append(whole)

    def follow(self, steps: Iterable[Operation]) -> None:
        for step in steps:
            with self.b.at(step.location):
                self.step(step)

    def step(self, op: Operation) -> None:
        is_apart = not any(
            isinstance(inner, chor.CallOp) or any(v in self.stuck for v in inner.operands)
            for inner in walk(op)
        )
        if isinstance(op, chor.LetOp):
            self.copier.statement(op)
            return
        if not isinstance(op, chor.StepOp):
            if isinstance(op, pvl.LabelOp) or (is_apart and isinstance(op, pvl.FormulaOp)):
                self.copier.statement(op)
            else:
                self.hold_up(_involved(op, self.participants))
            return
        involved = _involved(op, self.participants)
        if isinstance(op, chor.IfOp) and all(part.is_shared for part in parts(op.condition)):
            arms = [partial(self.follow, islice(roots(arm), LOOKAHEAD)) for arm in blocks_of(op)]
            self.b.if_(self.copier.value(op.condition), *arms)
        elif is_apart and not any(members.sort in self.stuck for members in involved):
            self.whole(op, involved)
        elif isinstance(op, chor.AtOp):
            self.own_step(op)
        elif isinstance(op, chor.CommunicateOp) and not op.bounds:
            self.sending_half(op)
        else:
            self.hold_up(involved)

    def whole(self, op: Operation, involved: list[Members]) -> None:
        with self.b.into(Block()) as block:
            self.copier.statement(op)
        self.participants |= find_participants(block, dict.fromkeys(m.sort for m in involved))
        self.b.take(block)
        self.have_acted = True

    def unless_stuck(self, sort: SSAValue, own: Sequence[Thunk], act: Callable[[], object]) -> None:
        b, groups = self.b, self.stuck.get(sort, [])
        if any(members.is_everyone for members in groups):
            return
        self.have_acted = True
        if groups:
            b.if_(b.not_(b.any([partial(takes_part, b, members, own) for members in groups])), act)
        else:
            act()

    def own_step(self, op: chor.AtOp) -> None:
        """Of a range, one member stands for all."""
        b, ranges = self.b, op.ranges
        points = Points(b, ranges, self.copier.substitution)
        point = [partial(b.read, b.var("member", pvl.INT)) for _ in ranges.binders]
        position = points.all_at(point, op.position)

        def act() -> None:
            body = partial(Copier(b, points.names(point)).statements, op.body.block)
            copy = b.op(chor.AtOp, [op.sort, *map(b.get, position)], [b.statements(body)])
            copy.location = op.location

        step = partial(self.unless_stuck, op.sort, position, act)
        if not op.is_range:
            step()
            return
        b.if_(points.contains(point), step)
        self.hold_up([Members.of(op)])

    def sending_half(self, op: chor.CommunicateOp) -> None:
        """A sender does not wait for its receiver, so it works out the message in any case."""
        b, sender = self.b, op.sender

        def is_defined() -> SSAValue:
            region = b.region(lambda: defined(b, self.copier.value(op.message)))
            return b.value(chor.ExprOp, pvl.BOOL, self.copier.values(sender.operands), [region])

        if effects_of(op.message) & pvl.MUTATES:
            self.hold_up([Members.of(sender)])
        elif may_fail(op.message):
            position = [partial(self.copier.value, index) for index in sender.indices]
            self.unless_stuck(sender.sort, position, partial(b.formula, pvl.AssertOp, is_defined))
        self.hold_up([Members.of(op.receiver)])
