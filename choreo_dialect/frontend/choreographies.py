"""Builds the IR of a choreography."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

from xdsl.ir import Attribute, Region, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks.choreographies import STATEMENT_HELP
from choreo_dialect.diagnostics import CompileError, Errors, error
from choreo_dialect.frontend import ast, calls, data, pure_statements
from choreo_dialect.frontend.expressions import independently
from choreo_dialect.frontend.inference import acting_endpoint, no_endpoint, sole_endpoint
from choreo_dialect.frontend.scopes import (
    Namespace,
    Program,
    already_reported,
    choose_overload,
    duplicate,
    unknown,
)
from choreo_dialect.frontend.statements import (
    METHOD_CLAUSES,
    Statements,
    ghost_parameters,
    labels_in,
)
from choreo_dialect.frontend.targets import Targets, ranged_target_in, ranges_of
from choreo_dialect.frontend.typecheck import expect
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.ir.families import of_each
from choreo_dialect.ir.formulas import is_choreographic, mentions, parts
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import tree
from choreo_dialect.support.names import set_name

_EXPRESSION_HELP = "`(\\endpoint name; ...)`, or use `(\\chor ...)` for a fact about several"
_PROOF_STEPS = ("assert", "assume", "inhale", "exhale")


class Choreography(Targets):
    has_variables = False

    def __init__(
        self, program: Program, errors: Errors, symbols: Symbols, op: chor.ChoreographyOp
    ) -> None:
        super().__init__(program, errors)
        self.symbols = symbols
        self.op = op
        self.methods = Namespace(op)
        self.present: list[SSAValue] | None = None
        """The sorts in the enclosing guard, or `None` where everyone is present."""
        self.in_routine = False
        self.in_guard = False
        self._statements[ast.Par] = self.refuse

    # Declarations

    def build(self, node: ast.Choreography) -> None:
        b = self.b
        self.parameters(node.parameters, self.op)
        routines = [member for member in node.members if isinstance(member, ast.Callable)]
        runs = [routine for routine in routines if routine.result is None]
        with b.into(self.op.block), b.at(self.op.location):
            self.contract(node.contract, METHOD_CLAUSES, "a choreography")
        with self.scopes.nested():
            with b.into(self.op.block):
                for member in node.members:
                    if isinstance(member, ast.Endpoint):
                        self.attempt(member, self.endpoint)
            self.in_routine = True
            methods: list[tuple[ast.Callable, pvl.CallableOp]] = []
            for routine in routines:
                with self.errors:
                    if routine.result is not None:
                        methods.append((routine, self.method(routine, routine.result)))
            for routine, method in methods:
                with self.scopes.nested(), b.into(method.block), b.at(method.location):
                    self.parameters(routine.parameters, method)
                    self.routine(routine)
            self.run(node, runs)

    def parameters(self, variables: Sequence[ast.Variable], op: pvl.CallableOp) -> None:
        for variable, argument in zip(variables, op.parameters, strict=True):
            with self.errors:
                self.scopes.declare(variable.name, argument)

    def endpoint(self, node: ast.Endpoint) -> None:
        b, sort = self.b, None
        try:
            for members in node.ranges:
                if not isinstance(members.lo, ast.Integer) or members.lo.value != 0:
                    raise error("bad-target", ast.start(members.lo), "a family starts at index 0")
            with self.out_of_scope(node.ranges):
                sizes = [self.typed(members.hi, pvl.INT) for members in node.ranges]
            region = self.within(node.ranges, partial(self.value, node.creation))
            title = node.word.text
            op = chor.FamilyOp(title, sizes, region) if sizes else chor.EndpointOp(title, region)
            sort = b.put(op).value
            set_name(sort, node.word.text)
            self.sorts.append(sort)
        finally:
            self.scopes.declare(node.word, sort)

    def method(self, node: ast.Callable, result: ast.Type) -> pvl.CallableOp:
        self.methods.broken.add(node.word.text)
        if node.type_parameters:
            raise unsupported(node.at, "generic methods in a choreography", "name the classes")
        if not result.builtin or result.name.text != "void" or node.modifiers:
            message = (
                "a method of a choreography must be plain `void`: no endpoint could hold a result"
            )
            raise error("type", result.at, message, help="declare it outside the choreography")
        binders = [(v.name.text, self.program.type(v.type)) for v in node.parameters]
        for variable, (name, type) in zip(node.parameters, binders, strict=True):
            if variable.is_role and not isinstance(type, pvl.RefType):
                message = f"the role `{name}` needs a class, and has the type {pvl.spell(type)}"
                raise error("type", variable.at, message, help="leave out `endpoint` for a value")
        self.methods.broken.remove(node.word.text)
        with self.b.at(self.location(node.at)):
            op = self.b.declare(chor.MethodOp, self.methods.symbol(node.word), binders)
        op.roles = [op.parameters[n] for n, v in enumerate(node.parameters) if v.is_role]
        self.op.block.add_op(op)
        self.symbols.index(op)
        self.methods.callables.setdefault(node.word.text, []).append(op)
        if refused := ghost_parameters(node.contract):
            self.program.refused_ghosts[op] = {word.text for word in refused}
        return op

    def run(self, node: ast.Choreography, runs: list[ast.Callable]) -> None:
        b = self.b
        if not runs:
            message = f"the choreography `{node.word.text}` has no `run` method"
            self.errors.add("no-run", node.at, message, help="add `run { ... }`")
            runs = [ast.Callable(node.at, [], node.word, [], None, [], ast.Block(node.at, []))]
        for extra in runs[1:]:
            self.errors.found += duplicate(extra.word, runs[0].at).diagnostics
        with self.scopes.nested(), b.into(self.op.block), b.at(self.location(runs[0].at)):
            b.op(chor.RunOp, regions=[b.region(lambda: self.routine(runs[0]))])

    def routine(self, node: ast.Callable) -> None:
        self.contract(node.contract, METHOD_CLAUSES, f"`{node.word.text}`")
        if node.body is None:
            self.errors.found += unsupported(
                node.at, "an abstract `run` or method in a choreography"
            ).diagnostics
        elif not isinstance(node.body, ast.Block):
            self.errors.add("syntax", node.at, f"`{node.word.text}` needs a block as its body")
        body = node.body if isinstance(node.body, ast.Block) else None
        self.all_labels = labels_in(body) if body else set()
        self.b.op(pvl.BodyOp, regions=[self.branch(body)])

    # Formulas

    def endpoint_expr(self, node: ast.EndpointExpr) -> SSAValue:
        if not self.in_routine:
            return super().endpoint_expr(node)

        def body() -> SSAValue:
            if not node.binders:
                return self.value(node.body)
            region = self.quantified(node.binders, lambda: self.typed(node.body, pvl.RESOURCE))
            return self.b.value(pvl.ForallOp, pvl.yielded(region).type, regions=[region])

        (operands, properties), ranges = self.target(node.target), ranges_of(node.target)
        regions = [self.within(ranges, body), *self.filter(ranges)]
        value = pvl.yielded(regions[0])
        if ranges:
            expect(node.body, value, pvl.RESOURCE)
        return self.b.value(chor.ExprOp, value.type, operands, regions, **properties)

    def chor_expr(self, node: ast.ChorExpr) -> SSAValue:
        if not self.in_routine:
            return super().chor_expr(node)
        region = self.b.region(lambda: self.typed(node.body, pvl.RESOURCE))
        return self.b.value(chor.GlobalOp, pvl.yielded(region).type, regions=[region])

    def formula(self, node: ast.Expr) -> SSAValue:
        """A formula in which each conjunct says whose it is."""
        if not self.in_routine:
            return super().formula(node)
        if isinstance(node, ast.Operator) and self.falls_apart(node):
            return self.located(node, lambda _: self.short_circuit(node, self.formula))
        region = self.b.region(lambda: self.typed(node, pvl.RESOURCE))
        value, at = pvl.yielded(region), ast.start(node)
        # The checks on the IR say where a `\chor` may stand.
        is_global = any(isinstance(op, chor.GlobalOp) for op in tree(value))
        if is_global or isinstance(value.owner, chor.ExprOp):
            return self.b.inline(region)
        mention = sole_endpoint(value, at, _EXPRESSION_HELP)
        with self.b.at(self.location(at)):
            if mention is not None:
                return self.b.value(
                    chor.ExprOp, value.type, self.inferred(mention).operands, [region]
                )
            if value.type == pvl.RESOURCE:
                raise no_endpoint(at, "`(\\endpoint name; ...)`")
            if self.symbols.reads_heap(value) and self.can_share():
                return self.b.all([partial(self.shared, sort, value) for sort in self.everyone()])
        return self.b.inline(region)

    def measure(self, node: ast.Expr, of_loop: bool) -> SSAValue:
        value = super().measure(node, of_loop)
        if is_choreographic(value):
            message = "`\\endpoint` and `\\chor` cannot stand in a measure"
            help = "leave it out: a measure reads the memory of every endpoint"
            raise error("endpoint-position", ast.start(node), message, help=help)
        return value

    def falls_apart(self, node: ast.Operator) -> bool:
        """A conjunction does, and so does `==>` if every endpoint can evaluate its condition."""
        if node.symbol != "==>" or self.in_guard:
            return node.symbol in ("&&", "**")
        try:
            region = self.b.region(lambda: self.value(node.operands[0]))
        except CompileError:
            return False
        condition = pvl.yielded(region)
        is_plain = not (is_choreographic(condition) or self.symbols.reads_heap(condition))
        is_plain = is_plain and not mentions(condition)
        region.erase()
        return is_plain

    def everyone(self) -> list[SSAValue]:
        return self.sorts if self.present is None else self.present

    def can_share(self) -> bool:
        """Inside a branch, no target says which members of a family are present."""
        families = any(isinstance(sort.type, pvl.SeqType) for sort in self.everyone())
        return bool(self.everyone()) and (self.present is None or not families)

    def shared(self, sort: SSAValue, value: SSAValue) -> SSAValue:
        """`value`, as each endpoint of this sort evaluates it in its own memory."""
        b = self.b
        return of_each(b, sort, lambda *_: b.copy(value))

    def guard(self, node: ast.Expr) -> Region:
        self.in_guard = True
        try:
            return self.b.region(lambda: expect(node, self.formula(node), pvl.BOOL))
        finally:
            self.in_guard = False

    def guarded(self, test: ast.Expr, *rest: Callable[[], Region]) -> list[Region]:
        """A guard, then the regions in which only its endpoints are present."""
        outer = self.present

        def guard() -> Region:
            region = self.guard(test)
            found = parts(pvl.yielded(region))
            if not any(part.is_shared for part in found):
                self.present = list(dict.fromkeys(p.target.sort for p in found if p.target))
            return region

        try:
            return independently(guard, *rest)
        finally:
            self.present = outer

    # Statements

    def refuse(self, node: ast.Stmt) -> None:
        kinds: dict[type, str] = {ast.Declare: "one endpoint's variable", ast.Par: "`par`"}
        what = f"`{node.keyword}`" if isinstance(node, ast.Command) else kinds[type(node)]
        for variable in node.variables if isinstance(node, ast.Declare) else ():
            self.scopes.declare(variable.name, None)
        message = f"this statement is not allowed in a choreography: {what}"
        raise error("chor-statement", node.at, message, help=STATEMENT_HELP)

    def command(self, node: ast.Command) -> None:
        if node.keyword in _PROOF_STEPS:
            super().command(node)
        else:
            self.refuse(node)

    def without_calls(self, formula: Region) -> Region:
        return formula

    def if_(self, node: ast.If) -> None:
        branches = [partial(self.branch, arm) for arm in (node.then, node.otherwise)]
        self.b.op(chor.IfOp, regions=self.guarded(node.condition, *branches))

    def loop(self, node: ast.Loop) -> None:
        if node.start or node.step or node.condition is None:
            return pure_statements.stepped_for(self, node)
        with self.scopes.nested():
            # The guard comes first, and may name what the contract declares.
            for word in ghost_parameters(node.contract):
                self.scopes.declare_broken(word)
            guard, contract, body = self.guarded(
                node.condition,
                lambda: self.b.statements(lambda: self.loop_contract(node)),
                lambda: self.branch(node.body),
            )
        self.b.op(chor.WhileOp, regions=[contract, guard, body])
        return None

    def ranged_for(self, node: ast.RangedFor) -> None:
        pure_statements.ranged_for(self, node)

    def variable(self, node: ast.Variable) -> None:
        pure_statements.variable(self, node)

    def not_assignable(self, node: ast.Expr, value: SSAValue) -> CompileError:
        if isinstance(node, ast.Name) and not sorts.is_sort(value):
            message = f"`{node.word.text}` is pure, so it cannot be assigned"
            help = "declare a new variable, or keep what changes in a field of an endpoint"
            return error("not-assignable", node.at, message, help=help)
        if mentions(value) and isinstance(value.type, pvl.RefType | pvl.SeqType):
            message = "an endpoint cannot be assigned: it is the same object for the whole run"
            return error(
                "endpoint-assign", ast.start(node), message, help="assign one of its fields"
            )
        return super().not_assignable(node, value)

    def assign(self, node: ast.Assign) -> None:
        self.step(node, ranged_target_in(node.place))

    def evaluate(self, node: ast.Evaluate) -> None:
        call = node.value
        if isinstance(call, ast.Call) and call.receiver is None:
            if call.word.text in self.methods.broken:
                raise already_reported()
            if candidates := self.methods.callables.get(call.word.text):
                if call.ghosts:
                    if any(callee in self.program.refused_ghosts for callee in candidates):
                        raise already_reported()
                    feature = f"`{call.ghosts[0].keyword}` on a call of a choreography's method"
                    raise unsupported(call.ghosts[0].at, feature, "pass a pure parameter")
                arguments = self.values(call.arguments)
                callee = choose_overload(call.word, candidates, [a.type for a in arguments])
                self.b.op(
                    chor.CallOp, calls.passed(self, callee, arguments), callee=callee.reference()
                )
                return
            if call.word.text not in {
                *self.program.globals.callables,
                *self.program.globals.generics,
            }:
                known = [*self.methods.callables, *self.program.globals.callables]
                raise unknown("method", call.word, known)
            raise self.not_a_call(node)
        self.step(node, ranged_target_in(call))

    def annotated(self, node: ast.Annotated) -> None:
        if isinstance(node.statement, ast.Assign | ast.Evaluate):
            self.step(node.statement, node.target)
        else:
            self.refuse(node.statement)

    def not_a_call(self, node: ast.Stmt) -> CompileError:
        return error(
            "chor-call",
            node.at,
            "this invocation is not allowed in a choreography: it is no method call on an endpoint",
            help="call a method of an endpoint, `a.m();`, or store the value, `a.x := ...;`",
        )

    def step(self, node: ast.Assign | ast.Evaluate, target: ast.Expr | None) -> None:
        def action() -> None:
            if isinstance(node, ast.Assign):
                Statements.assign(self, node)
            elif isinstance(node.value, ast.Call):
                self.located(node.value, partial(calls.call, self))
            if not self.b.ops or not isinstance(self.b.ops[-1], pvl.WriteOp | pvl.CallOp):
                raise self.not_a_call(node)

        ranges = ranges_of(target)
        built: list[Any] = independently(
            lambda: target and self.target(target),
            partial(self.within, ranges, action),
            partial(self.filter, ranges),
        )
        who, region, filter = built
        if who is None:
            last = region.block.last_op
            if not last.operands:
                raise no_endpoint(node.at)
            subject, *rest = last.operands
            who = self.inferred(acting_endpoint(subject, node.at, *rest))
        self.b.op(chor.AtOp, who.operands, [region, *filter], (), **who.properties)

    def communicate(self, node: ast.Communicate) -> None:
        sides = (node.sender, node.receiver)
        targets = [side.target or ranged_target_in(side.value) for side in sides]
        ranges = ranges_of(*targets)
        for earlier, later in combinations(ranges, 2):
            if (name := later.binder.text) == earlier.binder.text:
                help = f"write `[{name}]` for the same index, or take another name for all-to-all"
                raise error("ranged-statement", later.at, f"`{name}` has two ranges", help=help)
        with self.out_of_scope(ranges):
            bounds = [bound for members in ranges for bound in self.bounds(members)]
        with self.scopes.nested():
            others = [clause for clause in node.contract if clause.keyword != "channel_invariant"]
            self.contract(others, (), "`communicate`")
            region = self.within(ranges, lambda: self.link(node, *targets))
        self.b.op(chor.CommunicateOp, bounds, [region, *self.filter(ranges)])

    def link(self, node: ast.Communicate, source: ast.Expr | None, sink: ast.Expr | None) -> None:
        sides: list[sorts.SideOp] = []

        def sender(side: ast.Side) -> None:
            region = self.b.region(lambda: self.value(side.value))
            if source is not None:
                who = self.target(source)
            elif mention := sole_endpoint(pvl.yielded(region), side.at, "`name:` in front"):
                who = self.inferred(mention)
            else:
                raise no_endpoint(side.at)
            sides.append(self.b.op(chor.SenderOp, who.operands, [region]))

        def receiver(side: ast.Side) -> None:
            region = self.b.region(lambda: self.place(side.value))
            if sink is not None:
                who = self.target(sink)
            else:
                who = self.inferred(acting_endpoint(pvl.yielded(region), side.at))
            sides.append(self.b.op(chor.ReceiverOp, who.operands, [region]))

        independently(
            lambda: self.located(node.sender, sender), lambda: self.located(node.receiver, receiver)
        )
        message, place = (pvl.yielded(side.regions[0]) for side in sides)
        if not pvl.assignable(message.type, wanted := pvl.element_of(place.type)):
            message = data.yield_as(self.b, sides[0].regions[0], wanted)
            expect(node.sender.value, message, wanted)
        types = [pvl.element_of(place.type), *(sorts.member_type(side.sort) for side in sides)]
        if clauses := [c for c in node.contract if c.keyword == "channel_invariant"]:
            self.attempt(clauses[0], lambda _: self.channel_invariant(clauses, types))

    def channel_invariant(self, clauses: list[ast.Clause], types: Sequence[Attribute]) -> None:
        names = ("msg", "sender", "receiver")

        def conjunct(clause: ast.Clause) -> SSAValue:
            assert isinstance(clause.content, ast.Expr)
            return self.typed(clause.content, pvl.RESOURCE)

        def formula(*arguments: SSAValue) -> SSAValue:
            self.specials = {f"\\{n}": a for n, a in zip(names, arguments, strict=True)}
            try:
                return self.b.all([partial(conjunct, clause) for clause in clauses])
            finally:
                self.specials = {}

        region = self.b.region(formula, *zip(names, types, strict=True))
        self.b.op(chor.ChannelInvariantOp, regions=[region])
