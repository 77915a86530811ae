"""Writes code that can name endpoints and families."""

from xdsl.ir import SSAValue

from choreo_dialect import ep, pvl, sorts
from choreo_dialect.emit.python.expressions import ATOM, Written
from choreo_dialect.emit.python.names import PythonNames
from choreo_dialect.emit.python.statements import Statements


class SortStatements(Statements):
    """The Python name of a sort is an `rt.Endpoint` or an `rt.Family`, which has the objects."""

    def __init__(self, names: PythonNames, declaration: pvl.ContractedOp) -> None:
        super().__init__(names, declaration)
        self.named = set[SSAValue]()
        """The sorts whose objects the code so far needs."""

    def written(self, value: SSAValue) -> Written:
        op = value.owner
        if isinstance(op, pvl.SizeOp) and sorts.sort_of(op.value):
            return f"len({self.name(op.value)})", ATOM
        if (sort := sorts.sort_of(value)) is None:
            return super().written(value)
        self.named.add(value)
        objects = "members" if isinstance(sort, sorts.FamilyBase) else "member"
        return f"{self.name(value)}.{objects}", ATOM

    def bounds_check(self, op: ep.InBoundsOp) -> str:
        self.ghosts.require_real(op, *op.indices)
        method = "check_range" if op.is_range else "check"
        return self.call(f"{self.name(op.sort)}.{method}", op.indices)[0]
