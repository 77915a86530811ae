"""Prints declarations and statements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Block, Operation

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.checks.refusals import cannot_emit, refuse_foreign
from choreo_dialect.emit.layout import SPACE, Break, Doc, group, listed, render
from choreo_dialect.emit.pvl.callees import is_static, unambiguous_callees
from choreo_dialect.emit.pvl.expressions import ExpressionPrinter, quote, type_text
from choreo_dialect.emit.scopes import BinderNames
from choreo_dialect.ir.dispatch import by_class
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import roots


def print_pvl(module: ModuleOp, symbols: Symbols) -> str:
    refuse_foreign(module, "PVL")
    printer = _Printer(symbols)
    printer.callees = unambiguous_callees(module, symbols)
    printer.declarations([each for op in module.ops for each in (op, *_static_members(op))])
    return "".join(line + "\n" for line in printer.lines)


def _static_members(op: Operation) -> list[Operation]:
    return list(filter(is_static, op.children())) if isinstance(op, pvl.ContainerOp) else []


def _keyword(op: Operation) -> str:
    return op.name.partition(".")[2]


class _Printer(ExpressionPrinter):
    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols)
        self.lines: list[str] = []
        self.indent = 0
        # A variable of such a name would hide the `X` in `X.f()`.
        self.qualifiers = {
            op.container.source_name
            for op in symbols.declarations()
            if isinstance(op, pvl.CallableOp) and op.this is None and not is_static(op)
            if isinstance(op.container, pvl.ContainerOp)
        }
        self.qualifiers |= {
            op.source_name for op in symbols.module.ops if isinstance(op, pvl.EnumOp)
        }
        table: list[tuple[Any, Callable[[Any], None]]] = [
            (pvl.ContainerOp, self.container_),
            (pvl.EnumOp, self.enum),
            (pvl.FieldOp, self.field_declaration),
            (chor.ChoreographyOp, self.choreography),
            (chor.RunOp, self.run),
            (sorts.SortOp, self.sort),
            (pvl.FunctionOp | pvl.PredicateOp | pvl.MethodOp, self.callable),
            (pvl.ConstructorOp | pvl.RunOp | chor.MethodOp, self.callable),
            (pvl.FormulaOp, self.formula),
            (pvl.VarOp, self.variable),
            (pvl.WriteOp, lambda op: self.line(self.assignment(op, "="), ";")),
            (pvl.ReturnOp | pvl.SyncOp, self.command),
            (pvl.LabelOp, lambda op: self.line(f"label {quote(self.names.declare(op.result))};")),
            (pvl.IfOp | chor.IfOp, self.branch),
            (chor.LetOp, self.pure_variable),
            (chor.ForOp, self.counted_loop),
            (pvl.WhileOp | chor.WhileOp, self.loop),
            (pvl.ParOp, self.par),
            (chor.AtOp, self.at),
            (chor.CommunicateOp, self.communicate),
            (chor.CallOp, lambda op: self.line(self.invocation(op)[0], ";")),
            (pvl.InvocationOp | pvl.NewArrayOp, lambda op: self.line(self.call(op), ";")),
            (Operation, self.refuse),
        ]
        self.rule = by_class(table)

    def line(self, *parts: Doc | Break) -> None:
        self.lines.append(render(group(*parts), self.indent))

    def refuse(self, op: Operation) -> None:
        raise cannot_emit(op, "PVL", "finish the projection first, with cp-confine or ep-to-pvl")

    def indented(self, head: Doc, content: Callable[[], None]) -> None:
        """`head {`, the content and `}`."""
        self.line(head, " {" if head else "{")
        start = len(self.lines)
        self.indent += 2
        with self.names.scope():
            content()
        self.indent -= 2
        if len(self.lines) == start:
            self.lines[-1] += "}"
        else:
            self.line("}")

    def block(self, head: Doc, block: Block) -> None:
        self.indented(head, lambda: self.each(roots(block)))

    def each(self, ops: Sequence[Operation]) -> None:
        for op in ops:
            self.rule(type(op))(op)

    # Declarations

    def declarations(self, ops: Sequence[Operation]) -> None:
        previous: Operation | None = None
        for op in ops:
            if isinstance(op, pvl.ConstructorOp) and op.implicit is not None:
                continue
            compact = (pvl.FieldOp, pvl.AxiomOp, sorts.SortOp)
            if previous and not any(isinstance(op, k) and isinstance(previous, k) for k in compact):
                self.lines.append("")
            if not isinstance(op.parent_op(), chor.ChoreographyOp):
                self.enter(op)
            self.rule(type(op))(op)
            previous = op

    def enter(self, op: Operation) -> None:
        self.names = BinderNames(op, self.qualifiers)
        self.container, self.this = op.parent_op(), None
        if isinstance(op, pvl.CallableOp):
            self.this = op.this
        elif isinstance(op, pvl.LockInvariantOp):
            self.this = op.body.block.args[0]
        self.keywords = {self.this: "this"} if self.this else {}

    def container_(self, op: pvl.ContainerOp) -> None:
        members: list[Operation] = []
        for member in op.children():
            if isinstance(member, pvl.LockInvariantOp):
                self.enter(member)
                self.formula(member)
            elif not is_static(member):
                members.append(member)
        members.sort(key=lambda member: isinstance(member, pvl.AxiomOp))
        self.indented(f"{_keyword(op)} {quote(op.source_name)}", lambda: self.declarations(members))

    def enum(self, op: pvl.EnumOp) -> None:
        self.line(listed(f"enum {quote(op.source_name)} {{ ", [*map(quote, op.names)], " }"))

    def field_declaration(self, op: pvl.FieldOp) -> None:
        final = "final " if op.final is not None else ""
        self.line(f"{final}{type_text(op.type)} {quote(op.source_name)};")

    def formula(self, op: pvl.FormulaOp) -> None:
        if isinstance(op, pvl.EnsuresOp):
            self.keywords.update(dict.fromkeys(op.body.block.args, "\\result"))
        self.line(f"{_keyword(op)} ", self.doc(op.formula), ";")

    def contract(self, op: pvl.ContractedOp) -> None:
        self.clauses(op.children())

    def clauses(self, ops: Sequence[Operation]) -> None:
        """The parts of a measure make one clause, which stands where the first does."""
        measure = [op for op in ops if isinstance(op, pvl.DecreasesOp)]
        for op in ops:
            if isinstance(op, pvl.ClauseOp):
                self.formula(op)
            elif measure and op is measure[0]:
                self.line(listed("decreases ", self.docs([m.formula for m in measure]), ";"))

    def header(self, op: pvl.CallableOp, prefix: str) -> Doc:
        """Print the contract, and return the signature that follows it."""
        # Callers name the ghost parameters, so these get their names first.
        for keyword, arguments in (("given", op.given), ("yields", op.yields)):
            for argument in arguments:
                self.line(f"{keyword} {self.declared(argument)};")
        parameters: list[Doc] = [
            "endpoint " * sorts.is_role(argument) + self.declared(argument)
            for argument in op.parameters
        ]
        for _ in range(self.callees.padding.get(op, 0)):
            parameters.append(f"boolean {self.padding_name()}")
        self.contract(op)
        return prefix if isinstance(op, pvl.RunOp) else listed(f"{prefix}(", parameters, ")")

    def padding_name(self) -> str:
        """It must hide no field, so it counts as a name that the declaration wants."""
        self.names.wanted.add(name := self.names.fresh("overload"))
        return name

    def callable(self, op: pvl.CallableOp) -> None:
        words = [] if op.inline is None else ["inline"]
        if isinstance(op, pvl.FunctionOp):
            words.append("pure")
        if isinstance(op, pvl.ConstructorOp | pvl.RunOp):
            words.append(_keyword(op))
        else:
            words += [
                "void" if op.returns is None else type_text(op.returns),
                self.callee_name(op),
            ]
        with self.names.scope():
            signature = self.header(op, " ".join(words))
            if op.statements is not None:
                self.block(signature, op.statements)
            elif op.definition is not None:
                self.line(signature, " =", SPACE, self.doc(op.definition), ";")
            else:
                self.line(signature, ";")

    # Statements

    def variable(self, op: pvl.VarOp) -> None:
        initial = (" =", SPACE, self.doc(op.initial)) if op.initial else ()
        self.line(self.declared(op.result), *initial, ";")

    def assignment(self, op: pvl.WriteOp, symbol: str) -> Doc:
        return group(self.doc(op.place), f" {symbol}", SPACE, self.doc(op.value))

    def command(self, op: Operation) -> None:
        self.line(_keyword(op), " " if op.operands else "", *self.docs(op.operands), ";")

    def branch(self, op: pvl.IfOp | chor.IfOp) -> None:
        opener = "if ("
        while True:
            self.block(group(opener, self.doc(op.condition), ")"), op.then.block)
            rest = roots(op.otherwise.block)
            if not rest:
                return
            if self.lines[-1].endswith("{}"):
                self.lines[-1] = self.lines[-1][:-1]
            else:
                self.lines.pop()
            if len(rest) > 1 or not isinstance(rest[0], pvl.IfOp | chor.IfOp):
                self.block("} else", op.otherwise.block)
                return
            opener, op = "} else if (", rest[0]

    def loop(self, op: pvl.LoopOp) -> None:
        self.clauses(list(op.contract.block.ops))
        self.block(group("while (", self.doc(op.condition), ")"), op.body.block)

    def par(self, op: pvl.ParOp) -> None:
        ranges = [(binder, self.bounds(bounds)) for binder, *bounds in op.ranges()]
        with self.names.scope():
            binders = [group(self.declared(binder), " = ", bounds) for binder, bounds in ranges]
            head = listed("par (", binders, ")") if binders else "par"
            if op.clauses:
                self.line(head)
                self.indent += 2
                self.contract(op)
                self.indent -= 2
            self.block("" if op.clauses else head, op.body)

    # Choreographies

    def choreography(self, op: chor.ChoreographyOp) -> None:
        signature = self.header(op, f"choreography {quote(op.source_name)}")
        self.indented(signature, lambda: self.declarations([*op.sorts, *op.methods, op.run]))

    def sort(self, op: sorts.SortOp) -> None:
        sizes = self.docs(op.sizes)
        head: Doc = f"endpoint {quote(self.names.declare(op.value))}"
        with self.names.scope():
            for binder, size in zip(op.creation.block.args, sizes, strict=True):
                head = group(head, f"[{quote(self.names.declare(binder))} := 0 .. ", size, "]")
            self.line(head, " =", SPACE, self.invocation(op.new, prefix="")[0], ";")

    def run(self, op: chor.RunOp) -> None:
        self.contract(op)
        self.block("run", op.body)

    def pure_variable(self, op: chor.LetOp) -> None:
        value = self.doc(op.value)
        self.line(self.declared(op.result), " =", SPACE, value, ";")

    def counted_loop(self, op: chor.ForOp) -> None:
        start, count = self.doc(op.start), op.count
        with self.names.scope():
            head = group(f"for ({self.declared(op.counter)} = ", start)
            for counter in op.counters:
                self.names.alias(counter, self.names[op.counter])
            if count and count.direction > 0 and not count.includes_limit:
                head = group(head, " ..", SPACE, self.doc(count.limit), ")")
            else:
                step = group(self.doc(op.counter), " = ", self.doc(op.following))
                head = group(head, ";", SPACE, self.doc(op.condition), ";", SPACE, step, ")")
            self.clauses(list(op.contract.block.ops))
            self.block(head, op.body.block)

    def at(self, op: chor.AtOp) -> None:
        with self.names.scope():
            target, action = self.target(op), op.action
            is_write = isinstance(action, pvl.WriteOp)
            step = self.assignment(action, ":=") if is_write else self.call(action)
            self.line("endpoint ", target, ":", SPACE, step, ";")

    def communicate(self, op: chor.CommunicateOp) -> None:
        with self.names.scope():
            source, sink = self.targets(op.ranges, [op.sender, op.receiver])
            if invariant := op.invariant:
                words = ("\\msg", "\\sender", "\\receiver")
                self.keywords.update(zip(invariant.body.block.args, words, strict=True))
                self.formula(invariant)
            sender = group(source, ":", SPACE, self.doc(op.message))
            receiver = group(sink, ":", SPACE, self.doc(op.destination))
            self.line("communicate ", sender, SPACE, "-> ", receiver, ";")
