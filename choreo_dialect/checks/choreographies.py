"""Checks a choreography: its statements, its endpoint expressions, and who may take part."""

from typing import NamedTuple

from xdsl.ir import Block, Operation, Region, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks.final_fields import final_write
from choreo_dialect.checks.ranges import check_ranged_link, check_ranged_step
from choreo_dialect.diagnostics import Errors, Note, call_note, note, position_of
from choreo_dialect.ir.formulas import (
    acts,
    as_mention,
    blocks_of,
    is_choreographic,
    mentions,
    parts,
    uses_endpoints,
)
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import expression_of, roots, tree

_PROOF_STEPS = pvl.AssertOp | pvl.AssumeOp | pvl.InhaleOp | pvl.ExhaleOp
STATEMENT_HELP = (
    "a choreography holds assignments, method calls, `communicate`, `if`, `while`, `for`, pure "
    "variables and proof steps; put anything else in a method of an endpoint's class"
)


class _Guard(NamedTuple):
    branch: chor.BranchOp
    present: frozenset[SSAValue]


_Cast = dict[SSAValue, SSAValue]
"""The sort that plays each role."""


def check_choreography(op: chor.ChoreographyOp, symbols: Symbols, errors: Errors) -> None:
    checker = _Choreography(symbols, errors)
    for clause in op.clauses:
        checker.plain(clause, clause.formula, "the contract of a choreography")
        if uses_endpoints(clause.formula):
            message = "the contract of a choreography cannot mention its endpoints"
            errors.add("misplaced", clause, message, help="state it in the contract of `run`")
    for sort in op.sorts:
        checker.sort(sort)
    for routine in (*op.methods, op.run):
        for clause in routine.clauses:
            checker.formula(clause, clause.formula)
        checker.block(routine.body)
        checker.participation(routine.body, None, {})


class _Choreography:
    def __init__(self, symbols: Symbols, errors: Errors) -> None:
        self.symbols = symbols
        self.errors = errors
        self.checked_calls: set[object] = set()
        self.calls: list[Note] = []
        """The calls that lead to the method being checked."""

    # Declarations and statements

    def sort(self, op: sorts.SortOp) -> None:
        self.plain(op, op.new.result, "the making of an endpoint")
        if isinstance(op, sorts.FamilyBase):
            for size in op.sizes:
                self.index(op, size, "the size of a family")
            for argument in op.new.arguments:
                if self.symbols.reads_heap(argument):
                    self.errors.add(
                        "impure-index",
                        expression_of(argument),
                        "the arguments for a family's members must be pure, but this uses the heap",
                        help="pass plain values, and let the constructor make what it needs",
                    )

    def block(self, block: Block) -> None:
        for op in roots(block):
            if isinstance(op, chor.AtOp):
                self.at(op)
            elif isinstance(op, chor.CommunicateOp):
                self.communicate(op)
            elif isinstance(op, chor.CallOp):
                self.call(op)
            elif isinstance(op, chor.LetOp):
                self.index(op, op.value, "a variable of a choreography")
            elif isinstance(op, chor.BranchOp):
                self.branch(op)
            elif isinstance(op, _PROOF_STEPS):
                self.formula(op, op.formula)
            elif isinstance(op, pvl.ChoreoOp) and not isinstance(op, pvl.LabelOp):
                message = f"the statement {op.name} is not allowed in a choreography"
                self.errors.add("chor-statement", op, message, help=STATEMENT_HELP)

    def call(self, op: chor.CallOp) -> None:
        for formal, argument in self.symbols.bindings(op).items():
            if not sorts.is_role(formal):
                self.index(op, argument, "an argument of a choreography's method")
            elif (mention := as_mention(argument)) and not is_choreographic(argument):
                for index in mention.indices:
                    self.index(op, index, "the index of an endpoint")
            else:
                self.errors.add(
                    "bad-target",
                    expression_of(argument) or op,
                    f"the role `{sorts.title_of(formal)}` takes an endpoint or a member",
                    note(self.symbols.callee(op), "it is declared here"),
                    help="to pass another object, store it in a field of an endpoint",
                )

    def at(self, op: chor.AtOp) -> None:
        self.target(op)
        action = op.action
        for other in roots(op.body.block)[:-1]:
            if isinstance(other, pvl.ChoreoOp):
                self.errors.add("chor-statement", other, "chor.at holds a single statement")
        for value in action.operands:
            self.plain(action, value, "a statement")
        if op.is_range:
            check_ranged_step(action, self.errors)

    def communicate(self, op: chor.CommunicateOp) -> None:
        for bound in op.bounds:
            self.index(op, bound, "a range bound")
        self.filter(op, op.filter)
        for side in (op.sender, op.receiver):
            self.target(side)
            self.plain(side, pvl.yielded(side.regions[0]), "a message or its destination")
        place = op.destination.owner
        if isinstance(place, pvl.FieldOfOp) and self.symbols.is_final(op.destination):
            self.errors.found += final_write(place, self.symbols.field(place)).diagnostics
        if invariant := op.invariant:
            for part in parts(invariant.formula):
                for value in part.conditions:
                    self.plain(invariant, value, "the condition of `==>`")
                if isinstance(inner := part.value.owner, chor.GlobalOp):
                    self.global_(inner)
                else:
                    self.plain(invariant, part.value, "this part of a channel invariant")
        if op.bounds:
            check_ranged_link(op, self.symbols, self.errors)

    def branch(self, op: chor.BranchOp) -> None:
        if isinstance(op, chor.ForOp):
            for value, part in (
                (op.start, "start"),
                (op.condition, "guard"),
                (op.following, "step"),
            ):
                self.index(op, value, f"the {part} of a `for` loop in a choreography")
        else:
            self.guard(op)
        if isinstance(op, pvl.LoopOp):
            for clause in op.invariants:
                self.formula(clause, clause.formula)
            for part in op.measure:
                self.global_(part)
        for block in blocks_of(op):
            self.block(block)

    def guard(self, op: chor.BranchOp) -> None:
        for part in parts(op.condition):
            if part.conditions:
                self.plain(op, part.value, "`==>` in a guard")
            elif part.is_global:
                self.errors.add(
                    "endpoint-position",
                    expression_of(part.value),
                    "`\\chor` cannot stand in a guard, because no endpoint could evaluate it",
                    help="give each endpoint a condition on its own state, joined with `&&`",
                )
        self.formula(op, op.condition)

    # Expressions

    def target(self, op: sorts.TargetOp) -> None:
        for index in op.indices:
            self.index(op, index, "a range bound" if op.is_range else "the index of an endpoint")
        self.filter(op, op.ranges.filter)

    def filter(self, user: Operation, filter: Region | None) -> None:
        if filter is not None:
            self.index(user, pvl.yielded(filter), "the filter of a range")

    def index(self, user: Operation, value: SSAValue, what: str) -> None:
        for op in tree(value):
            if isinstance(op, pvl.ReadOp | pvl.OldOp) or self.symbols.touches_heap(op):
                culprit, reason = op, "reads the heap"
                break
        else:
            if not uses_endpoints(value):
                return
            culprit, reason = expression_of(value) or user, "uses an endpoint"
        self.errors.add(
            "impure-index",
            culprit,
            f"{what} must be pure, but this {reason}",
            help="every endpoint must be able to work it out: use parameters, pure variables, "
            "binders, constants and pure functions of them",
        )

    def plain(self, user: Operation, value: SSAValue, what: str) -> None:
        """There is no `\\endpoint` or `\\chor` in `value`."""
        for op in tree(value):
            if isinstance(op, chor.ExprOp | chor.GlobalOp | chor.ConfinedOp):
                word = "\\chor" if isinstance(op, chor.GlobalOp) else "\\endpoint"
                self.errors.add("endpoint-position", op, f"`{word}` cannot stand in {what}")
                return

    def formula(self, user: Operation, formula: SSAValue) -> None:
        for part in parts(formula):
            op = part.value.owner
            for value in (*part.conditions, *([part.value] if part.is_shared else [])):
                self.shared(user, value)
            if isinstance(op, chor.ExprOp):
                self.endpoint_expression(op)
            elif isinstance(op, chor.GlobalOp):
                self.global_(op)

    def shared(self, user: Operation, value: SSAValue) -> None:
        where = expression_of(value) or user
        if is_choreographic(value):
            self.plain(user, value, "anything but a conjunction: others would take it as `true`")
        elif mentions(value) or self.symbols.reads_heap(value):
            self.errors.add(
                "no-endpoint",
                where,
                "cannot infer which endpoint evaluates this",
                help="say whose memory it is about, with `(\\endpoint name; ...)`",
            )

    def global_(self, op: chor.GlobalOp | pvl.DecreasesOp) -> None:
        for inner in tree(pvl.yielded(op.body)):
            if isinstance(inner, chor.ExprOp):
                self.endpoint_expression(inner)

    def endpoint_expression(self, op: chor.ExprOp) -> None:
        self.target(op)
        body = pvl.yielded(op.body)
        for inner in tree(body):
            if isinstance(inner, chor.GlobalOp):
                self.errors.add(
                    "chor-in-endpoint",
                    inner,
                    "`\\chor` is not allowed inside an endpoint expression",
                    note(op, "this endpoint can only use its own memory"),
                    help="make it a conjunct of its own",
                )
                return
        self.nested(op, body)

    def nested(self, outer: chor.ExprOp, value: SSAValue) -> None:
        """An endpoint expression inside another must be a conjunct about the same sort."""
        for part in parts(value):
            op = part.value.owner
            for condition in part.conditions:
                self.plain(outer, condition, "the condition of `==>`")
            if isinstance(op, pvl.ForallOp):
                self.nested(outer, pvl.yielded(op.body))
            elif not isinstance(op, chor.ExprOp):
                self.plain(outer, part.value, "this position, where it cannot be taken as `true`")
            elif op.sort is outer.sort:
                self.endpoint_expression(op)
            else:
                self.errors.add(
                    "endpoint-position",
                    op,
                    f"`{sorts.title_of(op.sort)}` cannot evaluate a part of an expression "
                    f"that belongs to `{sorts.title_of(outer.sort)}`",
                    note(outer, "the outer endpoint expression is here"),
                    help="make it a conjunct of its own, or put both inside `(\\chor ...)`",
                )

    # Who takes part

    def participation(self, block: Block, guard: _Guard | None, cast: _Cast) -> None:
        """`guard` is the innermost one that leaves endpoints out."""
        for op in roots(block):
            for target in acts(op):
                sort = cast.get(target.sort, target.sort)
                if guard and sort not in guard.present:
                    self.absent(target, sorts.title_of(sort), op, guard.branch)
            if isinstance(op, chor.BranchOp):
                own = _Guard(op, frozenset(cast.get(t.sort, t.sort) for t in acts(op)))
                everyone = any(part.is_shared for part in parts(op.condition))
                for inner in blocks_of(op):
                    self.participation(inner, guard if everyone else own, cast)
            elif isinstance(op, chor.CallOp) and guard:
                self.participation_in_call(op, guard, cast)

    def participation_in_call(self, op: chor.CallOp, guard: _Guard, cast: _Cast) -> None:
        callee, inner = self.symbols.callee(op), _Cast()
        for formal, argument in self.symbols.bindings(op).items():
            if sorts.is_role(formal) and (mention := as_mention(argument)):
                inner[formal] = cast.get(mention.sort, mention.sort)
        if (key := (callee, guard, *inner.values())) not in self.checked_calls:
            self.checked_calls.add(key)
            self.calls.append(call_note(callee.source_name, position_of(op)))
            self.participation(callee.body, guard, inner)
            self.calls.pop()

    def absent(self, target: Operation, name: str, op: Operation, branch: chor.BranchOp) -> None:
        kind = "branch" if isinstance(branch, chor.IfOp) else "loop"
        verb = "be in this guard" if isinstance(op, chor.BranchOp) else "act here"
        self.errors.add(
            "participation",
            target,
            f"`{name}` cannot {verb}: it does not take part in the enclosing {kind}",
            note(branch, f"`{name}` is not a participant of this guard, so it cannot know the way"),
            *reversed(self.calls),
            help=f"send `{name}` the decision, and add a condition for it to that guard",
        )
