"""Checks a choreography: its statements, its endpoint expressions, and who may take part."""

from xdsl.ir import Block, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks.final_fields import final_write
from choreo_dialect.checks.ranges import check_ranged_link, check_ranged_step
from choreo_dialect.diagnostics import Errors, note
from choreo_dialect.ir.formulas import (
    acts,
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
    "a choreography holds assignments, method calls, `communicate`, `if`, `while`, `assert`, "
    "`assume`, `inhale`, `exhale` and `label`; put anything else in a method of an endpoint's class"
)


def check_choreography(op: chor.ChoreographyOp, symbols: Symbols, errors: Errors) -> None:
    checker = _Choreography(symbols, errors)
    for clause in op.clauses:
        checker.plain(clause, clause.formula, "the contract of a choreography")
        if uses_endpoints(clause.formula):
            message = "the contract of a choreography cannot mention its endpoints"
            errors.add("misplaced", clause, message, help="state it in the contract of `run`")
    for sort in op.sorts:
        checker.sort(sort)
    recursive = [method for method in op.methods if symbols.is_recursive(method)]
    for method in recursive:
        errors.add(
            "recursion",
            method,
            f"`{method.source_name}` calls itself, and a method of a choreography cannot recurse",
            help="each call is replaced by the method's body; use a `while` loop",
        )
    for routine in (*op.methods, op.run):
        for clause in routine.clauses:
            checker.formula(clause, clause.formula)
        checker.block(routine.body)
        if not recursive:
            checker.participation(routine.body, None)


class _Choreography:
    def __init__(self, symbols: Symbols, errors: Errors) -> None:
        self.symbols = symbols
        self.errors = errors
        self.checked_calls: set[tuple[Operation, Operation]] = set()

    # Declarations and statements

    def sort(self, op: sorts.SortOp) -> None:
        self.plain(op, op.new.result, "the making of an endpoint")
        if isinstance(op, sorts.FamilyBase):
            self.index(op, op.size, "the size of a family")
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
                for argument in op.arguments:
                    self.index(op, argument, "an argument of a choreography's method")
            elif isinstance(op, chor.BranchOp):
                self.branch(op)
            elif isinstance(op, _PROOF_STEPS):
                self.formula(op, op.formula)
            elif isinstance(op, pvl.ChoreoOp) and not isinstance(op, pvl.LabelOp):
                message = f"the statement {op.name} is not allowed in a choreography"
                self.errors.add("chor-statement", op, message, help=STATEMENT_HELP)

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
        if isinstance(op, chor.WhileOp):
            for clause in op.invariants:
                self.formula(clause, clause.formula)
            for part in op.measure:
                self.global_(part)
        for block in blocks_of(op):
            self.block(block)

    # Expressions

    def target(self, op: sorts.TargetOp) -> None:
        for index in op.indices:
            self.index(op, index, "a range bound" if op.is_range else "the index of an endpoint")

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
            help="every endpoint must be able to work it out: use parameters, binders, constants "
            "and pure functions of them",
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
                    f"`{op.declaration.source_name}` cannot evaluate a part of an expression "
                    f"that belongs to `{outer.declaration.source_name}`",
                    note(outer, "the outer endpoint expression is here"),
                    help="make it a conjunct of its own, or put both inside `(\\chor ...)`",
                )

    # Who takes part

    def participation(self, block: Block, branch: chor.BranchOp | None) -> None:
        """`branch` is the innermost statement whose guard leaves endpoints out."""
        present = {target.sort for target in acts(branch)} if branch else None
        for op in roots(block):
            for target in acts(op):
                if branch and present is not None and target.sort not in present:
                    self.absent(target, op, branch)
            if isinstance(op, chor.BranchOp):
                everyone = any(part.is_shared for part in parts(op.condition))
                for inner in blocks_of(op):
                    self.participation(inner, branch if everyone else op)
            elif isinstance(op, chor.CallOp) and branch:
                callee = self.symbols.callee(op)
                if (callee, branch) not in self.checked_calls:
                    self.checked_calls.add((callee, branch))
                    self.participation(callee.body, branch)

    def absent(self, target: sorts.TargetOp, op: Operation, branch: chor.BranchOp) -> None:
        name = target.declaration.source_name
        kind = "branch" if isinstance(branch, chor.IfOp) else "loop"
        verb = "be in this guard" if isinstance(op, chor.BranchOp) else "act here"
        self.errors.add(
            "participation",
            target,
            f"`{name}` cannot {verb}: it does not take part in the enclosing {kind}",
            note(branch, f"`{name}` is not a participant of this guard, so it cannot know the way"),
            help=f"send `{name}` the decision, and add a condition for it to that guard",
        )
