"""Checks what depends on where code stands: side effects, `\\old`, `return` and the like."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from xdsl.dialects.builtin import ModuleOp
from xdsl.ir import Operation

from choreo_dialect import chor, ep, pvl, sorts
from choreo_dialect.checks.final_fields import final_write
from choreo_dialect.diagnostics import Errors, note
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import ancestors, conjuncts, predicate_instance, tree


@dataclass(frozen=True)
class _Context:
    pure: str | None = None
    """What we are in, if it may not have side effects."""
    no_past: str | None = None
    """What we are in, if it has no earlier state."""


def check_contexts(module: ModuleOp, symbols: Symbols, errors: Errors) -> None:
    contexts = _Contexts(symbols, errors)
    for op in module.ops:
        contexts.visit(op, _Context())


def _inside(op: Operation, region: int, outer: _Context) -> _Context:
    """The context within one region of an operation."""
    parent = op.parent_op()
    match op:
        case pvl.FunctionOp():
            return _Context("a pure function", "a pure function")
        case pvl.PredicateOp():
            return _Context("a predicate", None if op.inline is not None else "a predicate")
        case pvl.AxiomOp() | pvl.LockInvariantOp() | sorts.InvariantBase():
            what = "an axiom" if isinstance(op, pvl.AxiomOp) else "this kind of invariant"
            return _Context("a specification", what)
        case pvl.ClauseOp() if op.BEFORE and not isinstance(parent, pvl.ParOp):
            return _Context("a specification", "a precondition")
        case pvl.FormulaOp():
            return replace(outer, pure=outer.pure or "a specification")
        case pvl.QuantifierOp() | pvl.OldOp() | pvl.UnfoldingOp():
            return replace(outer, pure=outer.pure or "a specification")
        case chor.IfOp() if region == 0:
            return _Context("a guard", "a guard")
        case chor.WhileOp() | chor.ForOp() if region in (1, 3):
            return _Context("a guard", "a guard")
        case chor.AtOp() | sorts.SideOp() | sorts.SortOp():
            return _Context(None, "executable code of a choreography")
        case _:
            return outer


@cache
def _changes_context(kind: type[Operation]) -> bool:
    return not issubclass(kind, pvl.ShortCircuitOp | pvl.SelectOp | pvl.IfOp | sorts.LinkOp)


class _Contexts:
    def __init__(self, symbols: Symbols, errors: Errors) -> None:
        self.symbols = symbols
        self.errors = errors
        self.handlers: dict[type[Operation], Callable[[Any, _Context], None]] = {
            pvl.CallOp: self.mutation,
            pvl.NewOp: self.mutation,
            pvl.NewArrayOp: self.mutation,
            pvl.OldOp: self.old,
            pvl.WildcardOp: self.wildcard,
            pvl.TriggerOp: self.specification_only,
            pvl.CommittedOp: self.specification_only,
            pvl.PermOp: self.perm,
            pvl.FoldOp: self.folding,
            pvl.UnfoldOp: self.folding,
            pvl.UnfoldingOp: self.folding,
            pvl.ReturnOp: self.return_,
            pvl.WriteOp: self.write,
            pvl.ForkOp: self.thread,
            pvl.JoinOp: self.thread,
            pvl.FunctionOp: self.function,
            pvl.PredicateOp: self.inlined,
            chor.GlobalOp: self.global_,
        }

    def visit(self, op: Operation, context: _Context) -> None:
        if handler := self.handlers.get(type(op)):
            handler(op, context)
        if op.regions and isinstance(op, pvl.ChoreoOp):
            for number, region in enumerate(op.regions):
                inner = _inside(op, number, context) if _changes_context(type(op)) else context
                for child in region.block.ops:
                    self.visit(child, inner)

    def mutation(self, op: Operation, context: _Context) -> None:
        for place in op.operands:
            if isinstance(place.type, pvl.PlaceType):
                self.variable_write(op, place.owner)
        if context.pure is None:
            return
        if isinstance(op, pvl.CallOp):
            callee = self.symbols.callee(op)
            self.errors.add(
                "side-effect",
                op,
                f"the method `{callee.source_name}` cannot be called in {context.pure}",
                note(callee, "it is not declared `pure`"),
                help="declare it `pure`, or call it beforehand and store its result",
            )
        else:
            self.errors.add("side-effect", op, f"`new` cannot be used in {context.pure}")

    def old(self, op: pvl.OldOp, context: _Context) -> None:
        if context.no_past is not None:
            self.errors.add("misplaced", op, f"`\\old` has no meaning in {context.no_past}")

    def wildcard(self, op: pvl.WildcardOp, context: _Context) -> None:
        for use in op.result.uses:
            user = use.operation
            if user.parent is not None and not isinstance(user, pvl.PermOp | pvl.ScaleOp):
                self.errors.add(
                    "misplaced",
                    op,
                    "`read` is not a number: it can only be the amount of a permission",
                    help="use a fraction such as `1\\2`",
                )

    def specification_only(self, op: Operation, context: _Context) -> None:
        if context.pure is None:
            self.errors.add("misplaced", op, "this can only stand in a specification")

    def perm(self, op: pvl.PermOp, context: _Context) -> None:
        place = op.place.owner
        if isinstance(place, pvl.FieldOfOp) and self.symbols.is_final(op.place):
            field = self.symbols.field(place)
            self.errors.add(
                "final-field",
                op,
                f"`{field.source_name}` is final, so there is no permission to it",
                note(field, "it is declared here"),
                help="leave the permission out: a final field can always be read",
            )

    def folding(self, op: pvl.FoldOp | pvl.UnfoldOp | pvl.UnfoldingOp, context: _Context) -> None:
        value = op.predicate if isinstance(op, pvl.UnfoldingOp) else op.formula
        instance = predicate_instance(value)
        if instance is None:
            self.errors.add("type", op, "only a predicate can be folded or unfolded")
        elif (callee := self.symbols.callee(instance)).is_abstract and not self.errors.found:
            message = f"`{callee.source_name}` has no definition to fold or unfold"
            self.errors.add("misplaced", op, message, note(callee, "it is declared here"))

    def return_(self, op: pvl.ReturnOp, context: _Context) -> None:
        outer = next(o for o in ancestors(op) if isinstance(o, pvl.ContractedOp))
        if not isinstance(outer, pvl.CallableOp) or isinstance(outer, ep.MethodOp | ep.SystemOp):
            if not isinstance(outer, chor.RunOp):
                what = (
                    "an endpoint program" if not isinstance(outer, pvl.ParOp) else "a `par` block"
                )
                self.errors.add("misplaced", op, f"`return` cannot leave {what}")
        elif outer.result_type is None:
            if op.value is not None:
                self.errors.add("type", op, f"`{outer.source_name}` returns no value")
        elif op.value is None or not pvl.assignable(op.value.type, outer.result_type):
            found = "nothing" if op.value is None else pvl.spell(op.value.type)
            message = f"wrong type: must return {pvl.spell(outer.result_type)}, found {found}"
            self.errors.add("type", op, message, note(outer, "the result type is declared here"))

    def write(self, op: pvl.WriteOp, context: _Context) -> None:
        place = op.place.owner
        if not isinstance(place, pvl.HeapPlaceOp):
            self.variable_write(op, place)
        elif isinstance(place, pvl.FieldOfOp) and self.symbols.is_final(op.place):
            outer = next(o for o in ancestors(op) if isinstance(o, pvl.CallableOp))
            if not isinstance(outer, pvl.ConstructorOp) or place.receiver is not outer.this:
                self.errors.found += final_write(op, self.symbols.field(place)).diagnostics

    def variable_write(self, op: Operation, declaration: Any) -> None:
        par = next((o for o in ancestors(op) if isinstance(o, pvl.ParOp)), None)
        if par is not None and not par.is_ancestor(declaration):
            self.errors.add(
                "not-assignable",
                op,
                "the threads of a `par` block cannot write a variable declared outside it",
                help="use a field or an array cell, with a permission in the block's contract",
            )

    def thread(self, op: pvl.SyncOp, context: _Context) -> None:
        owner = self.symbols.class_of(op.subject.type)
        if owner.thread is None:
            message = f"the class `{owner.source_name}` has no `run` to fork or join"
            self.errors.add("type", op, message, note(owner, "it is declared here"))

    def function(self, op: pvl.FunctionOp, context: _Context) -> None:
        self.inlined(op, context)
        for clause in op.postconditions:
            resources = [c for c in conjuncts(clause.formula) if c.type == pvl.RESOURCE]
            if any(
                part.results[0].type == pvl.RESOURCE and self.symbols.touches_heap(part)
                for resource in resources
                for part in tree(resource)
            ):
                message = "a pure function cannot ensure a permission: it takes none away"
                self.errors.add("misplaced", clause, message, help="only require it")

    def inlined(self, op: pvl.CallableOp, context: _Context) -> None:
        if op.inline is None:
            return
        stack, seen = [op], set[pvl.CallableOp]()
        while stack:
            for callee in self.symbols.callees(stack.pop()):
                if callee.inline is not None and callee not in seen:
                    seen.add(callee)
                    stack.append(callee)
        if op in seen:
            message = f"`{op.source_name}` is recursive, so it cannot be inlined"
            self.errors.add("recursion", op, message, help="leave out `inline`")

    def global_(self, op: chor.GlobalOp, context: _Context) -> None:
        if not any(isinstance(o, chor.ChoreographyOp | chor.ConfinedOp) for o in ancestors(op)):
            self.errors.add("misplaced", op, "`\\chor` can only stand in a choreography")
