"""Writes the function with which a script checks a system's precondition."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack

from xdsl.ir import Operation, SSAValue

from choreo_dialect import ep, pvl
from choreo_dialect.diagnostics import CompileError
from choreo_dialect.emit.pvl import describe
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.statements import Statements
from choreo_dialect.ir.execution import Domain, domains, is_implied
from choreo_dialect.ir.trees import conjuncts, expression_of

Reach = Callable[[Iterable[pvl.CallableOp]], list[pvl.CallableOp]]
"""Writes these declarations and all that they execute. It fails if one cannot be run."""


class Precondition(Statements):
    """It leaves out permissions, and whatever else a run cannot evaluate."""

    def __init__(self, names: PythonNames, op: ep.SystemOp, reach: Reach) -> None:
        super().__init__(names, op)
        self.reach = reach
        self.checks = 0
        self.domains: list[Domain] = []
        self.function = names.fresh_global(f"{op.source_name}_precondition")
        with self.definition(op, f"def {self.function}", self.parameters(op.parameters)):
            for clause in op.preconditions:
                self.formula(clause, clause.formula)

    def formula(self, clause: Operation, formula: SSAValue) -> None:
        for part in conjuncts(formula):
            lines, invoked, checks = len(self.lines), len(self.invoked), self.checks
            try:
                self.part(expression_of(part) or clause, part)
                reached = self.reach(self.invoked[invoked:])
            except CompileError:
                self.checks, reached = checks, []
            if self.checks == checks:
                del self.lines[lines:], self.invoked[invoked:]
            elif any(callee.is_abstract for callee in reached):
                inner, self.lines = self.lines[lines:], self.lines[:lines]
                self.line(clause, "with rt.if_supplied():")
                self.lines += [("    " + text, origin) for text, origin in inner]

    def part(self, op: Operation, part: SSAValue) -> None:
        if isinstance(op, pvl.ImpliesOp) and all(map(self.is_known, conjuncts(op.lhs))):
            self.formula(op, op.right)
        elif isinstance(op, pvl.ImpliesOp):
            with self.suite(op, f"if {self.real(op, op.lhs)}"):
                self.formula(op, op.right)
        elif isinstance(op, pvl.ForallOp):
            self.for_all(op)
        elif part.type == pvl.BOOL:
            claim = describe(part, self.symbols)
            self.line(op, f"rt.require({self.real(op, part)}, {claim!a})")
            self.checks += 1
        elif isinstance(op, pvl.SelectOp):
            for header, arm in (
                (f"if {self.real(op, op.condition)}", op.then),
                ("else", op.otherwise),
            ):
                with self.suite(op, header):
                    self.formula(op, pvl.yielded(arm))
        elif isinstance(op, pvl.ScaleOp):
            self.formula(op, op.resource)
        elif isinstance(op, pvl.LetOp):
            self.with_values(op, {op.body.block.args[0]: op.value}, pvl.yielded(op.body))
        elif isinstance(op, pvl.ApplyOp) and (definition := self.symbols.inlined(op)) is not None:
            self.with_values(op, self.symbols.bindings(op), definition)

    def is_known(self, guard: SSAValue) -> bool:
        """Whether the loops over a quantifier's binders have seen to this guard."""
        return any(guard in d.conditions or is_implied(guard, d) for d in self.domains)

    def with_values(self, op: Operation, values: dict[SSAValue, SSAValue], body: SSAValue) -> None:
        for binder, text in [(binder, self.real(op, value)) for binder, value in values.items()]:
            self.line(op, f"{self.locals.declare(binder)} = {text}")
        self.formula(op, body)

    def for_all(self, op: pvl.ForallOp) -> None:
        if (found := domains(op)) is None:
            return
        self.domains += found
        with ExitStack() as nest:
            for domain in found:
                self.ghosts.require_real(op, *domain.conditions, *domain.limits)
                if domain.conditions:
                    nest.enter_context(self.suite(op, f"if {self.all_of(domain.conditions)[0]}"))
                name = self.locals.declare(domain.binder)
                nest.enter_context(self.suite(op, f"for {name} in {self.domain(domain)}"))
            self.formula(op, pvl.yielded(op.body))
