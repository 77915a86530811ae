"""Builds a module from declarations: first every signature, then every contract and body."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from xdsl.dialects.builtin import ModuleOp, StringAttr, UnitAttr
from xdsl.ir import Attribute, Block, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import CompileError, Errors, error
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.choreographies import Choreography
from choreo_dialect.frontend.scopes import Namespace, Program, duplicate
from choreo_dialect.frontend.statements import (
    METHOD_CLAUSES,
    Statements,
    ghost_parameters,
    labels_in,
    substatements,
)
from choreo_dialect.frontend.unsupported import unsupported
from choreo_dialect.ir.builder import Binder, Builder, int_attr, place_of
from choreo_dialect.ir.symbols import Symbols

_CLAUSES: dict[type[pvl.CallableOp], tuple[str, ...]] = {
    pvl.FunctionOp: ("requires", "ensures", "given", "decreases"),
    pvl.PredicateOp: (),
    pvl.MethodOp: (*METHOD_CLAUSES, "given", "yields"),
    pvl.ConstructorOp: (*METHOD_CLAUSES, "given"),
    pvl.RunOp: METHOD_CLAUSES,
}


def build_module(declarations: Sequence[ast.Declaration], errors: Errors) -> ModuleOp:
    return _Declarations(errors).module(declarations)


def _kind(node: ast.Callable, in_adt: bool) -> type[pvl.CallableOp]:
    if node.result is None:
        return pvl.ConstructorOp if node.word.text == "constructor" else pvl.RunOp
    if node.result.builtin and node.result.name.text == "resource":
        return pvl.PredicateOp
    pure = in_adt or any(modifier.text == "pure" for modifier in node.modifiers)
    return pvl.FunctionOp if pure or isinstance(node.body, ast.Expr) else pvl.MethodOp


def _ghosts(node: ast.Declaration, keyword: str) -> list[ast.Variable]:
    contents = [clause.content for clause in node.contract if clause.keyword == keyword]
    return [content for content in contents if isinstance(content, ast.Variable)]


class _Declarations:
    def __init__(self, errors: Errors) -> None:
        self.errors = errors
        self.program = Program()
        self.location = Statements(self.program, errors).location
        self.bodies: list[Callable[[], None]] = []

    def builder(self, node: ast.Node) -> Builder:
        return Builder(self.location(node.at))

    def module(self, declarations: Sequence[ast.Declaration]) -> ModuleOp:
        module = ModuleOp([])
        block = module.body.block
        types: dict[ast.Declaration, Namespace] = {}
        for node in declarations:
            if isinstance(node, ast.Class | ast.Adt):
                with self.errors:
                    kind = pvl.ClassOp if isinstance(node, ast.Class) else pvl.AdtOp
                    op = self.builder(node).declare(kind, self.program.globals.symbol(node.word))
                    types[node] = self.program.declare_type(node.word, op)
        choreographies: list[tuple[ast.Choreography, chor.ChoreographyOp]] = []
        for node in declarations:
            with self.errors:
                if isinstance(node, ast.Callable):
                    self.callable(node, self.program.globals, block)
                elif isinstance(node, ast.Choreography):
                    choreographies.append((node, self.choreography(node, block)))
                elif isinstance(node, ast.Class | ast.Adt) and node in types:
                    self.container(node, types[node], block)
        for body in self.bodies:
            with self.errors:
                body()
        # Last, because inference needs to know which functions read the heap.
        symbols = Symbols(module)
        for node, op in choreographies:
            Choreography(self.program, self.errors, symbols, op).build(node)
        return module

    def choreography(self, node: ast.Choreography, block: Block) -> chor.ChoreographyOp:
        binders = [(v.name.text, self.program.type(v.type)) for v in node.parameters]
        symbol = self.program.globals.symbol(node.word)
        op = self.builder(node).declare(chor.ChoreographyOp, symbol, binders)
        block.add_op(op)
        return op

    def container(self, node: ast.Class | ast.Adt, space: Namespace, block: Block) -> None:
        op = space.op
        assert isinstance(op, pvl.ContainerOp)
        block.add_op(op)
        content = op.content.block
        space.broken |= {word.text for word in ghost_parameters(node.contract)}
        for clause in node.contract:
            with self.errors:
                if clause.keyword != "lock_invariant" or isinstance(node, ast.Adt):
                    message = f"`{clause.keyword}` cannot stand on a class or data type"
                    raise error("misplaced", clause.at, message)
                self.bodies.append(partial(self.formula, clause, space))
        for member in node.members:
            with self.errors:
                if isinstance(member, ast.Fields):
                    self.fields(member, space, content)
                elif isinstance(member, ast.Clause):
                    self.bodies.append(partial(self.formula, member, space))
                else:
                    self.callable(member, space, content)
        if isinstance(op, pvl.ClassOp) and not space.constructors:
            space.constructors.append(self.implicit_constructor(op, space, node))

    def formula(self, clause: ast.Clause, space: Namespace) -> None:
        """An axiom or a lock invariant."""
        op, content = space.op, clause.content
        assert isinstance(op, pvl.ContainerOp) and isinstance(content, ast.Expr)
        s = Statements(self.program, self.errors, space)

        def of_object(this: SSAValue) -> SSAValue:
            s.this = this
            return s.formula(content)

        with s.b.into(op.content.block), s.b.at(s.location(clause.at)):
            if isinstance(op, pvl.ClassOp):
                s.b.op(pvl.LockInvariantOp, regions=[s.b.region(of_object, ("this", op.type))])
            else:
                s.b.op(pvl.AxiomOp, regions=[s.b.region(lambda: s.typed(content, pvl.BOOL))])

    def fields(self, node: ast.Fields, space: Namespace, block: Block) -> None:
        names = {variable.name.text for variable in node.variables}
        space.broken |= names
        type = self.program.type(node.variables[0].type)
        for clause in node.contract:
            raise error("misplaced", clause.at, f"`{clause.keyword}` cannot stand on a field")
        for modifier in node.modifiers:
            if modifier.text == "static":
                raise unsupported(modifier.at, "static fields")
            if modifier.text != "final":
                raise error("misplaced", modifier.at, f"a field cannot be `{modifier.text}`")
        space.broken -= names
        for variable in node.variables:
            with self.errors:
                if first := space.fields.get(variable.name.text):
                    raise duplicate(variable.name, first)
                op = self.builder(variable).op(
                    pvl.FieldOp,
                    (),
                    (),
                    (),
                    sym_name=StringAttr(space.symbol(variable.name)),
                    type=type,
                    **{modifier.text: UnitAttr() for modifier in node.modifiers},
                )
                block.add_op(op)
                space.fields[variable.name.text] = op

    def implicit_constructor(
        self, owner: pvl.ClassOp, space: Namespace, node: ast.Node
    ) -> pvl.CallableOp:
        b = self.builder(node)
        symbol = space.symbol(ast.Word(node.at, "constructor", quoted=True))
        op = b.declare(pvl.ConstructorOp, symbol, [("this", owner.type)], implicit=UnitAttr())
        owner.content.block.add_op(op)
        this = op.block.args[0]
        with b.into(op.block):
            grants = [lambda f=f: b.perm(b.field(this, f)) for f in owner.fields if f.final is None]
            if owner.thread is not None:
                grants.append(lambda f=None: b.value(pvl.IdleOp, pvl.RESOURCE, [this]))
            b.formula(pvl.EnsuresOp, lambda: b.all(grants))
        return op

    def callable(self, node: ast.Callable, space: Namespace, block: Block) -> None:
        try:
            op = self.signature(node, space)
        except CompileError:
            space.broken.add(node.word.text)
            raise
        block.add_op(op)
        if refused := ghost_parameters(node.contract, but=_CLAUSES[type(op)]):
            self.program.refused_ghosts[op] = {word.text for word in refused}
        if isinstance(op, pvl.ConstructorOp):
            group = space.constructors
        else:
            group = [] if node.result is None else space.callables.setdefault(node.word.text, [])
        types = [parameter.type for parameter in op.parameters]
        # The check of the whole module reports a repeated signature.
        if all(types != [parameter.type for parameter in other.parameters] for other in group):
            group.append(op)
        self.bodies.append(partial(self.body, node, op, space))

    def signature(self, node: ast.Callable, space: Namespace) -> pvl.CallableOp:
        in_adt = isinstance(space.op, pvl.AdtOp)
        kind = _kind(node, in_adt)
        if in_adt and (node.contract or node.body or kind is not pvl.FunctionOp):
            message = "a function of a data type has only a signature: axioms give it meaning"
            raise error("misplaced", node.at, message)
        properties: dict[str, Attribute] = {}
        for modifier in node.modifiers:
            if modifier.text == "static" and isinstance(space.op, pvl.ClassOp):
                properties["static"] = UnitAttr()
            elif modifier.text == "inline" and kind is not pvl.MethodOp and node.body:
                properties["inline"] = UnitAttr()
            elif modifier.text == "inline":
                raise unsupported(modifier.at, "`inline` on a method, or with no definition")
        if node.result is not None and kind is not pvl.PredicateOp:
            is_void = node.result.builtin and node.result.name.text == "void"
            if not is_void or kind is pvl.FunctionOp:
                properties["result_type"] = self.program.type(node.result)
        binders: list[Binder] = []
        if isinstance(space.op, pvl.ClassOp) and "static" not in properties:
            binders.append(("this", space.op.type))
        given, yields = self.ghosts(node, kind)
        binders += [(v.name.text, self.program.type(v.type)) for v in (*node.parameters, *given)]
        binders += [(v.name.text, place_of(self.program.type(v.type))) for v in yields]
        if given:
            properties["given_count"] = int_attr(len(given))
        word = node.word if node.result else ast.Word(node.at, node.word.text, quoted=True)
        return self.builder(node).declare(kind, space.symbol(word), binders, **properties)

    def ghosts(self, node: ast.Callable, kind: type[pvl.CallableOp]) -> list[list[ast.Variable]]:
        return [_ghosts(node, k) if k in _CLAUSES[kind] else [] for k in ("given", "yields")]

    def body(self, node: ast.Callable, op: pvl.CallableOp, space: Namespace) -> None:
        s = Statements(self.program, self.errors, space if space.op else None)
        s.this, b = op.this, s.b
        given, yields = self.ghosts(node, type(op))
        variables = [*node.parameters, *given, *yields]
        arguments = [*op.parameters, *op.given, *op.yields]
        for variable, argument in zip(variables, arguments, strict=True):
            with self.errors:
                s.scopes.declare(variable.name, argument)
        with b.into(op.block), b.at(op.location):
            what = "a " + op.name.removeprefix("pvl.")
            s.contract(node.contract, _CLAUSES[type(op)], what, op.result_type)
            if node.body is not None and isinstance(op, pvl.FunctionOp | pvl.PredicateOp):
                s.attempt(node.body, partial(self.definition, s, op))
            elif isinstance(node.body, ast.Block):
                b.body(partial(self.statements, s, node.body, variables))
            elif node.body is not None:
                self.errors.add("syntax", node.body.at, f"the body of {what} is a block")

    def definition(self, s: Statements, op: pvl.CallableOp, body: ast.Expr | ast.Block) -> None:
        def value() -> SSAValue:
            assert op.returns is not None
            if isinstance(body, ast.Expr):
                return s.typed(body, op.returns)
            if isinstance(op, pvl.PredicateOp):
                raise unsupported(
                    body.at, "a block as the body of a predicate", "define it with `=`"
                )
            return s.returned([body], op)

        s.b.formula(pvl.DefinitionOp, value)

    def statements(self, s: Statements, body: ast.Block, variables: list[ast.Variable]) -> None:
        """A parameter is a value, so one that is assigned gets a variable of its own."""
        assigned = {
            node.place.word.text
            for node in substatements(body)
            if isinstance(node, ast.Assign) and isinstance(node.place, ast.Name)
        }
        s.all_labels = labels_in(body)
        with s.scopes.nested():
            for name in dict.fromkeys(v.name.text for v in variables if v.name.text in assigned):
                local = s.scopes.find(name)
                assert local is not None and (value := local.declared) is not None
                if not isinstance(value.type, pvl.PlaceType):
                    s.scopes.declare(local.word, s.b.var(name, value.type, value))
            s.statement(body)
