"""Removes the roles of a choreography's methods, by a copy for each way of casting them."""

from dataclasses import dataclass, field
from functools import partial

from xdsl.ir import Operation, SSAValue
from xdsl.rewriter import InsertPoint

from choreo_dialect import chor, pvl, sorts
from choreo_dialect.diagnostics import error
from choreo_dialect.ir.builder import Binder, Builder, Copier
from choreo_dialect.ir.formulas import Mention, as_mention
from choreo_dialect.support.limits import MAX_NESTING
from choreo_dialect.support.names import name_of
from choreo_passes.members import is_member
from choreo_passes.rules import Rule


class _Casting(Copier):
    def __init__(self, b: Builder) -> None:
        super().__init__(b)
        self.cast: dict[SSAValue, Mention] = {}

    def operation(self, op: Operation, kind: type[Operation] | None = None) -> Operation:
        if not isinstance(op, sorts.TargetOp) or op.sort not in self.cast:
            return super().operation(op, kind)
        actor = self.cast[op.sort]
        regions = [self.region(region) for region in op.regions]
        with self.b.at(op.location):
            copy = self.b.op(type(op), [actor.sort, *actor.indices], regions, op.result_types)
        copy.attributes.update(op.attributes)
        return copy


@dataclass
class CastRoles(Rule[chor.CallOp]):
    """
    `m(a, F[k]);` becomes `assert 0 <= k && k < |F|; m_a_F(k);`. That is a copy of `m` with `a` for
    its first role, and for its second the member of `F` at a new parameter.
    """

    KIND = chor.CallOp
    copies: dict[object, chor.MethodOp] = field(default_factory=dict[object, chor.MethodOp])

    def applies(self, op: chor.CallOp) -> bool:
        return sorts.ROLES in self.symbols.callee(op).attributes

    def rewrite(self, op: chor.CallOp, b: Builder) -> None:
        assert isinstance(method := self.symbols.callee(op), chor.MethodOp)
        actors: dict[SSAValue, SSAValue] = {}
        arguments: list[SSAValue] = []
        for formal, argument in self.symbols.bindings(op).items():
            if sorts.is_role(formal) and (actor := as_mention(argument)):
                exists = partial(is_member, b, actor.sort, actor.indices)
                b.formula(pvl.AssertOp, exists, blame="out-of-bounds")
                actors[formal] = actor.sort
                arguments += actor.indices
            else:
                arguments.append(argument)
        key = (method, *actors.values())
        if key not in self.copies:
            if len(self.copies) == MAX_NESTING:
                raise error("limit", op, f"the roles are cast in more than {MAX_NESTING} ways")
            self.copies[key] = self.copy(method, actors, b)
        b.put(chor.CallOp(self.copies[key], [b.copy(argument) for argument in arguments]))

    def copy(
        self, method: chor.MethodOp, actors: dict[SSAValue, SSAValue], outer: Builder
    ) -> chor.MethodOp:
        b, binders = Builder(method.location), list[Binder]()
        for formal in method.parameters:
            is_role = formal in actors
            count, type = (sorts.rank(actors[formal]), pvl.INT) if is_role else (1, formal.type)
            binders += [(name_of(formal), type)] * count
        name = "_".join([method.source_name, *map(sorts.title_of, actors.values())])
        copy, casting = b.declare(chor.MethodOp, self.symbols.fresh(name), binders), _Casting(b)
        copy.attributes.update(method.attributes)
        copy.attributes[sorts.STANDS_FOR], copy.roles = method.sym_name, []
        arguments = iter(copy.parameters)
        for formal in method.parameters:
            if (sort := actors.get(formal)) is None:
                casting.substitution[formal] = next(arguments)
                continue
            indices = tuple(next(arguments) for _ in range(sorts.rank(sort)))
            casting.cast[formal] = Mention(sort, indices)
            casting.substitution[formal] = partial(b.member, sort, indices)
        with b.into(copy.block):
            casting.statements(method.block)
        assert outer.rewriter is not None
        outer.rewriter.insert(copy, InsertPoint.after(method))
        self.symbols.index(copy)
        return copy
