"""Builds a module from declarations: first every signature, then every contract and body."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from xdsl.dialects.builtin import ModuleOp, StringAttr, UnitAttr
from xdsl.ir import Attribute, Block, SSAValue

from choreo_dialect import chor, pvl
from choreo_dialect.diagnostics import CompileError, Errors, Note, error, note
from choreo_dialect.frontend import ast
from choreo_dialect.frontend.choreographies import Choreography
from choreo_dialect.frontend.generics import Template
from choreo_dialect.frontend.scopes import Bindings, Namespace, Program, duplicate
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

_T = TypeVar("_T")
_CLAUSES: dict[type[pvl.CallableOp], tuple[str, ...]] = {
    pvl.FunctionOp: ("requires", "ensures", "given", "decreases"),
    pvl.PredicateOp: (),
    pvl.MethodOp: (*METHOD_CLAUSES, "given", "yields"),
    pvl.ConstructorOp: (*METHOD_CLAUSES, "given"),
    pvl.RunOp: METHOD_CLAUSES,
}


def build_module(declarations: Sequence[ast.Declaration], errors: Errors) -> ModuleOp:
    return _Declarations(errors).build(declarations)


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
        self.module = ModuleOp([])
        self.bodies = deque[tuple[Callable[[], None], Bindings, tuple[Note, ...]]]()
        """What is yet to be built, each with its types and the notes for its errors."""
        self.notes: tuple[Note, ...] = ()
        self.templates: list[Template[Any]] = []
        self.instances = 0
        self.opaque_types = set[str]()
        self.symbols: Symbols | None = None
        """Set once all bodies are built. An instance that comes later is then built at once."""

    def builder(self, node: ast.Node) -> Builder:
        return Builder(self.location(node.at))

    def later(self, build: Callable[[], None]) -> None:
        self.bodies.append((build, self.program.bindings, self.notes))

    @contextmanager
    def inside(self, bindings: Bindings, notes: tuple[Note, ...]) -> Generator[None]:
        """Build with these types. An error also says which instance it is in."""
        outer, self.notes, start = self.notes, notes, len(self.errors.found)
        try:
            with self.program.bound(bindings):
                yield
        finally:
            self.notes, found = outer, self.errors.found
            for n in range(start, len(found)) if notes else ():
                found[n] = replace(found[n], notes=tuple(dict.fromkeys([*found[n].notes, *notes])))

    def build_bodies(self) -> None:
        while self.bodies:
            build, bindings, notes = self.bodies.popleft()
            with self.inside(bindings, notes), self.errors:
                build()

    def build(self, declarations: Sequence[ast.Declaration]) -> ModuleOp:
        block, program = self.module.body.block, self.program
        types: dict[ast.Declaration, Namespace] = {}
        for node in declarations:
            with self.errors:
                if isinstance(node, ast.Enum):
                    self.enum(node)
                elif isinstance(node, ast.Class) and node.type_parameters:
                    self.generic_class(node)
                elif isinstance(node, ast.Class | ast.Adt):
                    types[node] = self.declare_type(node, node.word)
        choreographies: list[tuple[ast.Choreography, chor.ChoreographyOp]] = []
        for node in declarations:
            with self.errors:
                if isinstance(node, ast.Callable):
                    self.member(node, program.globals, block)
                elif isinstance(node, ast.Choreography):
                    choreographies.append((node, self.choreography(node, block)))
                elif isinstance(node, ast.Class | ast.Adt) and node in types:
                    self.container(node, types[node], block)
        self.build_bodies()
        # Last, because inference needs to know which functions read the heap.
        self.symbols = symbols = Symbols(self.module)
        for node, op in choreographies:
            Choreography(program, self.errors, symbols, op).build(node)
        for template in self.templates:
            if not template.instances:
                with self.errors:
                    self.check_unused(template)
        return self.module

    def declare_type(self, node: ast.Class | ast.Adt, word: ast.Word) -> Namespace:
        kind = pvl.ClassOp if isinstance(node, ast.Class) else pvl.AdtOp
        op = self.builder(node).declare(kind, self.program.globals.symbol(word))
        return self.program.declare_type(word, op)

    def enum(self, node: ast.Enum) -> None:
        for clause in node.contract:
            raise error(
                "misplaced", clause.at, f"`{clause.keyword}` cannot stand on an enumeration"
            )
        cases: dict[str, ast.Word] = {}
        for word in node.cases:
            if (first := cases.setdefault(word.text, word)) is not word:
                self.errors.found += duplicate(word, first.at).diagnostics
        op = self.builder(node).put(pvl.EnumOp(self.program.globals.symbol(node.word), list(cases)))
        self.program.declare_enum(node.word, op)
        self.module.body.block.add_op(op)

    # Generics

    def template(
        self, node: ast.Class | ast.Callable, declare: Callable[[ast.Word], _T]
    ) -> Template[_T]:
        def instance(name: ast.Word, bindings: Bindings, use: ast.Word) -> _T:
            self.instances += 1
            with self.inside(bindings, (note(use.at, f"`{name.text}` is needed here"),)):
                return declare(name)

        self.templates.append(
            Template(node, self.program.bindings, instance, lambda: self.instances)
        )
        return self.templates[-1]

    def complete(self, template: Template[_T], use: ast.Word, types: Sequence[pvl.DataType]) -> _T:
        """An instance for a choreography has its bodies at once, as inference looks into them."""
        symbols, self.symbols, count = self.symbols, None, self.instances
        try:
            return template(use, types)
        finally:
            if symbols is not None and count != self.instances:
                self.build_bodies()
                for op in self.module.ops:
                    assert isinstance(op, pvl.SymbolOp)
                    symbols.index(op)
            self.symbols = symbols

    def generic_class(self, node: ast.Class) -> None:
        # An instance may use itself. Any other type of its name is a duplicate.
        begun = dict[str, Bindings]()

        def declare(name: ast.Word) -> pvl.DataType:
            if begun.get(name.text) != self.program.bindings:
                begun[name.text] = self.program.bindings
                space = self.declare_type(node, name)
                space.bindings = self.program.bindings
                self.container(node, space, self.module.body.block)
            return self.program.type(ast.Type(name.at, name, builtin=False))

        self.program.require_new_type(node.word)
        instantiate = partial(self.complete, self.template(node, declare))
        self.program.generic_classes[node.word.text] = node, instantiate

    def member(self, node: ast.Callable, space: Namespace, block: Block) -> None:
        if not node.type_parameters:
            self.callable(node, space, block)
            return

        def declare(name: ast.Word) -> pvl.CallableOp:
            return self.callable(replace(node, word=name), space, block)

        instantiate = partial(self.complete, self.template(node, declare))
        space.generics.setdefault(node.word.text, []).append((node, instantiate))

    def check_unused(self, template: Template[Any]) -> None:
        """What has no instance is still checked and proved, for types of which nothing is known."""
        types: list[pvl.DataType] = []
        for word in template.node.type_parameters:
            name = replace(word, text=f"any {word.text}", quoted=True)
            if name.text not in self.opaque_types:
                self.opaque_types.add(name.text)
                opaque = ast.Adt(word.at, [], name, [])
                self.container(opaque, self.declare_type(opaque, name), self.module.body.block)
            types.append(self.program.type(ast.Type(word.at, name, builtin=False)))
        self.complete(template, template.node.word, types)

    # Declarations

    def choreography(self, node: ast.Choreography, block: Block) -> chor.ChoreographyOp:
        binders = [self.program.parameter(v) for v in node.parameters]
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
                self.later(partial(self.formula, clause, space))
        for member in node.members:
            with self.errors:
                if isinstance(member, ast.Fields):
                    self.fields(member, space, content)
                elif isinstance(member, ast.Clause):
                    self.later(partial(self.formula, member, space))
                else:
                    self.member(member, space, content)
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

    def callable(self, node: ast.Callable, space: Namespace, block: Block) -> pvl.CallableOp:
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
        self.later(partial(self.body, node, op, space))
        return op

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
        binders += [self.program.parameter(v) for v in (*node.parameters, *given)]
        binders += [(name, place_of(type)) for name, type in map(self.program.parameter, yields)]
        if given:
            properties["given_count"] = int_attr(len(given))
        word = node.word if node.result else ast.Word(node.at, node.word.text, quoted=True)
        return self.builder(node).declare(kind, space.symbol(word), binders, **properties)

    def ghosts(self, node: ast.Callable, kind: type[pvl.CallableOp]) -> list[list[ast.Variable]]:
        return [_ghosts(node, k) if k in _CLAUSES[kind] else [] for k in ("given", "yields")]

    def body(self, node: ast.Callable, op: pvl.CallableOp, space: Namespace) -> None:
        s = Statements(self.program, self.errors, space if space.op else None)
        s.this, s.result_type, b = op.this, op.result_type, s.b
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
