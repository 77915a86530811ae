"""Builds the IR of sequential statements and contracts."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

from xdsl.ir import Attribute, Region, SSAValue

from choreo_dialect import pvl
from choreo_dialect.diagnostics import CompileError, Errors, error, note
from choreo_dialect.frontend import ast, calls, data
from choreo_dialect.frontend.expressions import Expressions, independently
from choreo_dialect.frontend.scopes import Namespace, Program
from choreo_dialect.frontend.typecheck import expect, expect_kind
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.ir.builder import Thunk
from choreo_dialect.ir.trees import effects_of, expression_of, is_root

_BY_KEYWORD = {kind.name.removeprefix("pvl."): kind for kind in pvl.PVL.operations}
METHOD_CLAUSES = ("requires", "ensures", "context", "context_everywhere")
_INVARIANTS = ("loop_invariant", "lock_invariant", "channel_invariant")


def substatements(node: ast.Stmt) -> Iterator[ast.Stmt]:
    stack = [node]
    while stack:
        yield (current := stack.pop())
        match current:
            case ast.Block():
                stack += current.statements
            case ast.If():
                stack += [current.then, *([current.otherwise] if current.otherwise else [])]
            case ast.Loop():
                stack += [*current.start, *current.step, current.body]
            case ast.Par() | ast.RangedFor():
                stack.append(current.body)
            case _:
                pass


def labels_in(body: ast.Stmt) -> set[str]:
    return {node.word.text for node in substatements(body) if isinstance(node, ast.Label)}


def ghost_parameters(clauses: Sequence[ast.Clause], but: Collection[str] = ()) -> list[ast.Word]:
    """The names that `given` and `yields` declare, leaving aside the keywords in `but`."""
    contents = [clause.content for clause in clauses if clause.keyword not in but]
    return [content.name for content in contents if isinstance(content, ast.Variable)]


class Statements(Expressions):
    def __init__(self, program: Program, errors: Errors, owner: Namespace | None = None) -> None:
        super().__init__(program, errors, owner)
        self.result_type: Attribute | None = None
        self._statements: dict[type[ast.Stmt], Callable[[Any], object]] = {
            ast.Block: self.block,
            ast.Declare: self.declare,
            ast.Assign: self.assign,
            ast.Evaluate: self.evaluate,
            ast.Command: self.command,
            ast.Label: self.label,
            ast.If: self.if_,
            ast.Loop: self.loop,
            ast.RangedFor: self.ranged_for,
            ast.Par: self.par,
            ast.Communicate: self.communicate,
            ast.Annotated: self.annotated,
        }

    def attempt(self, node: ast.Node, build: Callable[[Any], object]) -> None:
        """Build one statement or clause. If it has an error, record that and leave it out."""
        ops, start = self.b.ops, len(self.b.ops)
        outer, self.spare_variables = self.spare_variables, []
        try:
            self.located(node, build)
            ops[start:start] = self.spare_variables
        except CompileError as problem:
            self.errors.found += problem.diagnostics
            ops[start:] = [
                op for op in ops[start:] if isinstance(op, pvl.VarOp) and not op.operands
            ]
        finally:
            self.spare_variables = outer

    def statement(self, node: ast.Stmt) -> None:
        if isinstance(node, ast.Block):
            self.located(node, self.block)
        else:
            self.attempt(node, self._statements[type(node)])

    def branch(self, *nodes: ast.Stmt | None) -> Region:
        def build() -> None:
            for node in filter(None, nodes):
                with self.scopes.nested(), self.labels.nested():
                    self.statement(node)

        return self.b.statements(build)

    # Contracts

    def formula(self, node: ast.Expr) -> SSAValue:
        return self.typed(node, pvl.RESOURCE)

    def contract(
        self,
        clauses: Sequence[ast.Clause],
        allowed: Collection[str],
        what: str,
        result: Attribute | None = None,
    ) -> None:
        """A ghost parameter that is not allowed is declared all the same, as one with an error."""

        def build(clause: ast.Clause) -> None:
            keyword, content = clause.keyword, clause.content
            if keyword not in allowed:
                if keyword in _INVARIANTS or not allowed:
                    raise error("misplaced", clause.at, f"`{keyword}` cannot stand on {what}")
                if keyword == "decreases":
                    feature = "proofs of termination, except of pure functions and loops"
                    raise unsupported(clause.at, feature)
                raise unsupported(clause.at, f"`{keyword}` on {what}")
            if isinstance(content, ast.Expr):
                self.clause(keyword, content, result)
            elif isinstance(content, list):
                of_loop = "loop_invariant" in allowed
                for measure in content:
                    region = self.b.region(partial(self.measure, measure, of_loop))
                    self.b.op(pvl.DecreasesOp, regions=[region])

        for word in ghost_parameters(clauses, but=allowed):
            self.scopes.declare_broken(word)
        for clause in clauses:
            self.attempt(clause, build)

    def clause(self, keyword: str, content: ast.Expr, result: Attribute | None) -> None:
        def formula(*arguments: SSAValue) -> SSAValue:
            self.specials = dict(zip(["\\result"], arguments, strict=False))
            try:
                return self.formula(content)
            finally:
                self.specials = {}

        binders = [("result", result)] if result is not None and keyword == "ensures" else []
        self.b.op(_BY_KEYWORD[keyword], regions=[self.b.region(formula, *binders)])

    def measure(self, node: ast.Expr, of_loop: bool) -> SSAValue:
        word = node.word if isinstance(node, ast.Name) else None
        if word and word.text == "assume" and not self.is_declared(word):
            raise unsupported(node.at, "`decreases` without a measure")
        value = self.value(node)
        if isinstance(value.type, pvl.SeqType | pvl.SetType | pvl.MapType):
            return self.b.size(value)
        is_instance = isinstance(value.owner, pvl.ApplyOp) and value.type == pvl.RESOURCE
        if value.type == pvl.INT or (is_instance and not of_loop):
            return value
        help = "a measure is an int, a sequence, a set or, on a function, a predicate instance"
        raise unsupported(ast.start(node), f"this measure of type {pvl.spell(value.type)}", help)

    # Statements

    def block(self, node: ast.Block) -> None:
        with self.scopes.nested():
            for statement in node.statements:
                self.statement(statement)

    def declare(self, node: ast.Declare) -> None:
        for variable in node.variables:
            self.attempt(variable, self.variable)

    def variable(self, node: ast.Variable) -> None:
        place = None
        try:
            type = self.program.type(node.type)
            try:
                initial = self.typed(node.values[0], type) if node.values else None
            except CompileError:
                place = self.b.var(node.name.text, type)
                raise
            place = self.b.var(node.name.text, type, initial)
        finally:
            with self.errors:
                if place is None:
                    self.scopes.declare_broken(node.name)
                else:
                    self.scopes.declare(node.name, place)

    def assign(self, node: ast.Assign) -> None:
        place, value = independently(lambda: self.place(node.place), lambda: self.value(node.value))
        self.b.write(place, self.fits(node.value, value, place))

    def fits(self, node: ast.Expr, value: SSAValue, place: SSAValue) -> SSAValue:
        """`value`, if it can be stored in `place`."""
        type, op = pvl.element_of(place.type), place.owner
        value = data.converted(self.b, value, type)
        if pvl.assignable(value.type, type):
            return value
        notes = [note(op, "the variable is declared here")] if isinstance(op, pvl.VarOp) else []
        if isinstance(op, pvl.FieldOfOp) and (members := self.program.members(op.receiver.type)):
            field = next(f for f in members.fields.values() if f.reference() == op.field)
            notes = [note(field, f"`{field.source_name}` is declared here")]
        return expect(node, value, type, *notes)

    def evaluate(self, node: ast.Evaluate) -> None:
        if isinstance(node.value, ast.Call):
            result = self.located(node.value, lambda call: calls.call(self, call))
        else:
            result = self.value(node.value)
        if isinstance(result, SSAValue) and not (self.b.ops and is_root(self.b.ops[-1])):
            # The value is dropped, but whatever could go wrong in it still must not.
            expect_kind(node.value, result, pvl.DataType, "a statement")
            self.b.var("unused", result.type, result)

    def command(self, node: ast.Command) -> None:
        kind, value = _BY_KEYWORD[node.keyword], node.value
        if value is None or kind is pvl.ReturnOp:
            results = self.values([value] if value else [])
            self.b.op(kind, [data.converted(self.b, v, self.result_type) for v in results])
        elif issubclass(kind, pvl.SyncOp):
            self.b.op(kind, [expect_kind(value, self.value(value), pvl.RefType, "an object")])
        else:
            if kind in (pvl.FoldOp, pvl.UnfoldOp):
                calls.refuse_unless_null(value)
            wanted = pvl.BOOL if kind is pvl.AssumeOp else pvl.RESOURCE
            region = self.b.region(lambda: expect(value, self.formula(value), wanted))
            self.b.op(kind, regions=[self.without_calls(region)])

    def without_calls(self, formula: Region) -> Region:
        """As in VerCors, the method calls in an asserted boolean really run, just before it."""
        value = pvl.yielded(formula)
        if value.type != pvl.BOOL or not effects_of(value) & pvl.MUTATES:
            return formula
        holds = self.b.var("holds", pvl.BOOL, self.b.inline(formula))
        return self.b.region(lambda: self.b.read(holds))

    def label(self, node: ast.Label) -> None:
        self.labels.declare(node.word, self.b.label(node.word.text))

    def if_(self, node: ast.If) -> None:
        parts: list[Any] = independently(
            lambda: self.typed(node.condition, pvl.BOOL),
            lambda: self.branch(node.then),
            lambda: self.branch(node.otherwise),
        )
        self.b.op(pvl.IfOp, parts[:1], parts[1:])

    def loop_contract(self, node: ast.Loop | ast.RangedFor) -> None:
        self.contract(node.contract, ["loop_invariant", "decreases"], "a loop")

    def loop(self, node: ast.Loop) -> None:
        b, test = self.b, node.condition
        with self.scopes.nested():
            for statement in node.start:
                self.statement(statement)
            regions = independently(
                lambda: b.statements(lambda: self.loop_contract(node)),
                lambda: b.region(lambda: self.typed(test, pvl.BOOL) if test else b.boolean(True)),
                lambda: self.branch(node.body, *node.step),
            )
            b.op(pvl.WhileOp, regions=regions)

    def ranged_for(self, node: ast.RangedFor) -> None:
        """A `while` loop that counts from `lo` up to `hi`, with that range as an invariant."""
        b, word = self.b, node.counter.name
        if self.program.type(node.counter.type) != pvl.INT:
            raise error("type", node.counter.at, "only a variable of type int can have a range")
        first, last = node.counter.values
        lo, hi = independently(lambda: self.fixed(first, "lo"), lambda: self.fixed(last, "hi"))
        counter = b.var(word.text, pvl.INT, lo())

        def in_range() -> SSAValue:
            # An empty range may have `hi` below `lo`.
            ends = [lambda: b.le(b.read(counter), hi()), lambda: b.eq(b.read(counter), lo())]
            return b.and_(b.le(lo(), b.read(counter)), lambda: b.any(ends))

        def contract() -> None:
            b.formula(pvl.LoopInvariantOp, in_range)
            self.loop_contract(node)

        def body() -> None:
            b.take(self.branch(node.body).block)
            b.write(counter, b.add(b.read(counter), b.integer(1)))

        with self.scopes.nested():
            self.scopes.declare(word, counter)
            b.while_(contract, lambda: b.lt(b.read(counter), hi()), body)

    def fixed(self, node: ast.Expr, name: str) -> Thunk:
        """The value that an integer expression has now, whatever happens later."""
        value = self.typed(node, pvl.INT)
        if expression_of(value) is None:
            return lambda: value
        if (number := pvl.constant_of(value)) is not None:
            self.b.ops.pop()
            return lambda: self.b.integer(number)
        variable = self.b.var(name, pvl.INT, value)
        return lambda: self.b.read(variable)

    def par(self, node: ast.Par) -> None:
        def content(*_: SSAValue) -> None:
            self.contract(node.contract, METHOD_CLAUSES[:3], "a `par` block")
            self.b.op(pvl.BodyOp, regions=[self.branch(node.body)])

        with self.scopes.nested():
            bounds = self.par_bounds(node)
        region = self.scoped([(binder.name, pvl.INT) for binder in node.binders], content)
        self.b.op(pvl.ParOp, bounds, [region])

    def par_bounds(self, node: ast.Par) -> list[SSAValue]:
        def dependent(word: ast.Word) -> SSAValue:
            raise unsupported(word.at, "a `par` range that uses another binder", "nest two blocks")

        bounds: list[SSAValue] = []
        previous: list[ast.Expr] = []
        for binder in node.binders:
            if len(binder.values) != 2 or self.program.type(binder.type) != pvl.INT:
                raise error("type", binder.at, "a binder of `par` is written `int i = a .. b`")
            # In `int i, j = a .. b` the range is written once, so its calls are made once.
            if binder.values is previous and any(effects_of(v) & pvl.MUTATES for v in bounds[-2:]):
                bounds += bounds[-2:]
            else:
                bounds += [self.typed(bound, pvl.INT) for bound in binder.values]
            previous = binder.values
            if not self.is_declared(binder.name):
                self.scopes.declare(binder.name, partial(dependent, binder.name))
        return bounds

    def communicate(self, node: ast.Communicate) -> None:
        raise error("misplaced", node.at, "`communicate` can only stand in a choreography")

    def annotated(self, node: ast.Annotated) -> None:
        raise error("misplaced", node.at, "only a statement of a choreography names an endpoint")

    # Pure methods

    def returned(self, statements: list[ast.Stmt], owner: pvl.CallableOp) -> SSAValue:
        """The body of a pure method as one expression."""
        if not statements:
            raise error("type", owner, f"`{owner.source_name}` does not always return a value")
        first, rest = statements[0], statements[1:]
        assert owner.result_type is not None
        match first:
            case ast.Command(keyword="return", value=ast.Expr() as value):
                return self.typed(value, owner.result_type)
            case ast.Block() if not _declares(first) or not rest or _always_returns(first):
                return self.returned([*first.statements, *rest], owner)
            case ast.If() if (
                not rest or _always_returns(first.then) or _always_returns(first.otherwise)
            ):
                arms = [
                    [ast.Block(arm.at, [arm]), *rest] if arm else rest
                    for arm in (first.then, first.otherwise)
                ]
                with self.b.at(self.location(first.at)):
                    return self.b.select(
                        self.typed(first.condition, pvl.BOOL),
                        lambda: self.returned(arms[0], owner),
                        lambda: self.returned(arms[1], owner),
                    )
            case ast.Declare(variables=[ast.Variable(values=[value]) as variable, *others]):
                type = self.program.type(variable.type)
                following = [*([ast.Declare(first.at, others)] if others else []), *rest]
                initial = self.typed(value, type)
                body = self.with_name(variable.name, type, lambda: self.returned(following, owner))
                return self.b.value(pvl.LetOp, pvl.yielded(body).type, [initial], [body])
            case _:
                raise error(
                    "side-effect",
                    first.at,
                    "this statement cannot stand in a pure method",
                    help="a pure method holds initialised variables, `return` and returning `if`s",
                )


def _declares(block: ast.Block) -> bool:
    return any(isinstance(statement, ast.Declare) for statement in block.statements)


def _always_returns(node: ast.Stmt | None) -> bool:
    match node:
        case ast.Block():
            return any(map(_always_returns, node.statements))
        case ast.If():
            return _always_returns(node.then) and _always_returns(node.otherwise)
        case _:
            return isinstance(node, ast.Command) and node.keyword == "return"
