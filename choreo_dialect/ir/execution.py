"""Which parts of a program a run executes, and which are ghost code that only a proof needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import itemgetter

from xdsl.ir import Attribute, Block, Operation, SSAValue

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import CompileError, error
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.trees import (
    ancestors,
    depends_on,
    effects_of,
    expression_of,
    guards_of,
    inputs,
    range_guard,
    roots,
    walk,
)


@dataclass(frozen=True)
class Domain:
    """The values to try for a binder: a collection, `lo + start .. hi + stop`, or booleans."""

    binder: SSAValue
    collection: SSAValue | None = None
    lo: tuple[SSAValue, int] | None = None
    hi: tuple[SSAValue, int] | None = None
    conditions: tuple[SSAValue, ...] = ()
    """The guards in front of the limits. Unless all hold, the limits must not be evaluated."""

    @property
    def limits(self) -> list[SSAValue]:
        return [self.collection] if self.collection else [b[0] for b in (self.lo, self.hi) if b]

    @property
    def is_finite(self) -> bool:
        return self.binder.type == pvl.BOOL or bool(self.collection or (self.lo and self.hi))


# For `binder OP bound`, what to add to the bound to get the first value and one past the last.
_BOUNDS: dict[type[Operation], tuple[int | None, int | None]] = {
    pvl.LtOp: (None, 0),
    pvl.LeOp: (None, 1),
    pvl.GtOp: (1, None),
    pvl.GeOp: (0, None),
    pvl.EqOp: (0, 1),
}
_MIRRORED: dict[type[Operation], type[Operation]] = {
    pvl.LtOp: pvl.GtOp,
    pvl.GtOp: pvl.LtOp,
    pvl.LeOp: pvl.GeOp,
    pvl.GeOp: pvl.LeOp,
}


def _narrowed(domain: Domain, guard: SSAValue) -> Domain:
    op, binder = guard.owner, domain.binder
    if bounds := range_guard(guard, binder):
        return Domain(binder, None, (bounds[0], 0), (bounds[1], 0))
    if isinstance(op, pvl.MemberOp) and op.lhs is binder:
        # Among rationals, an integer or a `frac` would be given values that it cannot have.
        element = pvl.parts_of(op.rhs.type)[0]
        fits = pvl.assignable(element, binder.type) and not pvl.narrows(element, binder.type)
        return Domain(binder, op.rhs) if fits else domain
    if not isinstance(op, pvl.BinaryOp) or type(op) not in _BOUNDS or op.lhs.type != op.rhs.type:
        return domain
    if binder.type != pvl.INT or binder not in op.operands:
        return domain
    kind: type[Operation] = type(op) if op.lhs is binder else _MIRRORED.get(type(op), type(op))
    bound, (start, stop) = op.rhs if op.lhs is binder else op.lhs, _BOUNDS[kind]
    lo = domain.lo or (None if start is None else (bound, start))
    return Domain(binder, None, lo, domain.hi or (None if stop is None else (bound, stop)))


def _domain_of(
    binder: SSAValue, guards: list[SSAValue], unbound: list[SSAValue]
) -> tuple[int, Domain] | None:
    """The first domain that the guards give, and how many of them it takes to get there."""
    domain, conditions = Domain(binder), list[SSAValue]()
    # Whether a guard has been passed that cannot be evaluated yet. What comes after it may fail
    # where the formula would not get that far.
    is_shielded = False
    for taken, guard in enumerate(guards):
        if domain.is_finite:
            return taken, replace(domain, conditions=tuple(conditions))
        if not depends_on(guard, *unbound):
            if not (is_shielded and effects_of(guard) & pvl.FAILS):
                conditions.append(guard)
            continue
        narrowed = _narrowed(domain, guard)
        if narrowed == domain or any(
            depends_on(limit, *unbound) or (is_shielded and effects_of(limit) & pvl.FAILS)
            for limit in narrowed.limits
            if limit not in domain.limits
        ):
            is_shielded = True
        else:
            domain = narrowed
    found = replace(domain, conditions=tuple(conditions))
    return (len(guards), found) if domain.is_finite else None


def is_implied(guard: SSAValue, domain: Domain) -> bool:
    """Whether the guard holds for every value in the domain."""
    own = _narrowed(Domain(domain.binder), guard)
    pairs = (own.collection, domain.collection), (own.lo, domain.lo), (own.hi, domain.hi)
    return bool(own.limits) and all(part is None or part == whole for part, whole in pairs)


def domains(op: pvl.QuantifierOp) -> list[Domain] | None:
    """
    What to try for each binder, from the outermost loop to the innermost, or `None` if the guards
    do not bound them all. The binders come in the order in which the guards bound them.
    """
    unbound: list[SSAValue] = list(op.body.block.args)
    guards, found = guards_of(op), list[Domain]()
    while unbound:
        options = [option for b in unbound if (option := _domain_of(b, guards, unbound))]
        if not options:
            return None
        _, domain = min(options, key=itemgetter(0))
        found.append(domain)
        unbound.remove(domain.binder)
        guards = [g for g in guards if g not in domain.conditions and not is_implied(g, domain)]
    return found


def real_operands(symbols: Symbols, op: pvl.InvocationOp) -> list[SSAValue]:
    """The operands of a call, less those for `given` and `yields`."""
    callee = symbols.callee(op)
    return list(op.arguments[: len(callee.formals) - len(callee.given) - len(callee.yields)])


def has_own_equality(type: Attribute) -> bool:
    """Whether Python's `==` may not say if two values are the same: a float, or a NumPy array."""
    return pvl.holds(type, pvl.FloatType | pvl.AdtType)


def not_executable(op: Operation, what: str) -> CompileError:
    help = (
        "only a proof can use it: keep it in specifications, or in variables that a run never needs"
    )
    return error("cannot-emit", op, f"this cannot be run: {what}", help=help)


class Ghosts:
    """The variables of one declaration whose values a run does not have."""

    def __init__(self, symbols: Symbols, declaration: pvl.ContractedOp) -> None:
        self.symbols = symbols
        self.variables = set[SSAValue]()
        if isinstance(declaration, pvl.CallableOp):
            self.variables.update(declaration.given, declaration.yields)
        writes: list[tuple[SSAValue, list[SSAValue]]] = []
        for op in walk(declaration):
            if isinstance(op, pvl.CallOp):
                self.variables.update(v for v in op.operands if isinstance(v.type, pvl.PlaceType))
            elif isinstance(op, pvl.VarOp):
                writes.append((op.result, list(op.operands)))
            elif isinstance(op, pvl.WriteOp) and not isinstance(op.place.owner, pvl.HeapPlaceOp):
                branches = [o for o in ancestors(op) if isinstance(o, pvl.IfOp | pvl.WhileOp)]
                writes.append((op.place, [op.value, *(branch.condition for branch in branches)]))
        while found := {
            v for v, sources in writes if v not in self.variables and self.any(sources)
        }:
            self.variables |= found

    def any(self, values: list[SSAValue]) -> bool:
        return any(self.culprit(value) is not None for value in values)

    def culprit(self, value: SSAValue) -> str | None:
        """What keeps a run from evaluating `value`."""
        stack, seen = [value], set[SSAValue]()
        while stack:
            if (current := stack.pop()) in self.variables:
                return "it depends on a ghost variable"
            if isinstance(current.owner, chor.LetOp):
                stack.append(current.owner.value)
            if (op := expression_of(current)) is None or current in seen:
                continue
            seen.add(current)
            if isinstance(op, pvl.OldOp):
                return "it uses `\\old`"
            if isinstance(op, pvl.QuantifierOp) and domains(op) is None:
                return "a quantifier in it has no bounds"
            if isinstance(op, pvl.InvocationOp):
                stack += real_operands(self.symbols, op)
            else:
                stack += [pvl.yielded(op.body)] if isinstance(op, pvl.UnfoldingOp) else inputs(op)
        return None

    def require_real(self, op: Operation, *values: SSAValue) -> None:
        for value in values:
            if (reason := self.culprit(value)) is not None:
                raise not_executable(expression_of(value) or op, reason)

    def executed(self, block: Block) -> list[Operation]:
        """The statements that a run executes. An assignment to a ghost leaves just its call."""
        found: list[Operation] = []
        for op in roots(block):
            if isinstance(op, pvl.ProofStepOp | pvl.LabelOp):
                continue
            if isinstance(op, pvl.CommitOp) or (
                isinstance(op, pvl.VarOp | pvl.WriteOp)
                and (op.result if isinstance(op, pvl.VarOp) else op.place) in self.variables
            ):
                found += self._calls_in(op)
                continue
            if isinstance(op, pvl.IfOp | pvl.WhileOp) and self._is_erased(op):
                continue
            self._check(op)
            found.append(op)
        return found

    def _is_erased(self, op: pvl.IfOp | pvl.WhileOp) -> bool:
        if not self.culprit(op.condition) or effects_of(op.condition) & pvl.MUTATES:
            return False
        bodies = op.regions if isinstance(op, pvl.IfOp) else [op.body]
        return not any(self.executed(region.block) for region in bodies)

    def may_skip(self, loop: pvl.LoopOp) -> bool:
        """Whether a run goes on without this loop. In a choreography, some endpoint may."""
        if not isinstance(loop, pvl.WhileOp):
            return self.culprit(loop.condition) is not None
        try:
            return self._is_erased(loop)
        except CompileError:
            return False

    def _calls_in(self, op: Operation) -> list[Operation]:
        value = op.operands[-1] if op.operands else None
        if value is None or not effects_of(value) & pvl.MUTATES:
            return []
        if not isinstance(call := value.owner, pvl.CallOp | pvl.NewOp):
            raise not_executable(op, "it mixes a method call with ghost code")
        self._check(call)
        return [call]

    def _check(self, op: Operation) -> None:
        if isinstance(op, pvl.LockOp | pvl.UnlockOp | pvl.WaitOp | pvl.NotifyOp):
            message = f"this cannot be run: the engines have no `{op.name.removeprefix('pvl.')}`"
            raise error("cannot-emit", op, message, help="let endpoints `communicate` instead")
        if isinstance(op, pvl.InvocationOp):
            operands = real_operands(self.symbols, op)
            erased = op.arguments[len(operands) :]
            if any(effects_of(value) & pvl.MUTATES for value in erased):
                raise not_executable(op, "a ghost argument calls a method")
            self.require_real(op, *operands)
        elif not isinstance(op, sorts.TargetOp):
            self.require_real(op, *op.operands)
        if isinstance(op, pvl.LoopOp):
            self.require_real(op, op.condition)


def may_fall_off(method: pvl.CallableOp) -> bool:
    """Whether a method with a result can reach the end of its body."""

    def returns(block: Block) -> bool:
        return any(
            isinstance(op, pvl.ReturnOp)
            or (isinstance(op, pvl.IfOp) and all(returns(region.block) for region in op.regions))
            for op in block.ops
        )

    body = method.statements
    return method.result_type is not None and body is not None and not returns(body)


def calls_for_effect(symbols: Symbols, method: pvl.CallableOp) -> list[pvl.CallOp]:
    """
    All calls of a method that counts as `void` despite its type: it has no `return`, and no call
    or postcondition takes its result. For any other method there are none.
    """
    if not may_fall_off(method) or any(isinstance(op, pvl.ReturnOp) for op in walk(method)):
        return []
    calls = [op for op in walk(symbols.module) if isinstance(op, pvl.CallOp)]
    calls = [call for call in calls if symbols.callee(call) is method]
    results = [
        *(result for call in calls for result in call.results),
        *(result for clause in method.postconditions for result in clause.body.block.args),
    ]
    return [] if any(result.uses for result in results) else calls
