"""Remembers how far a module has been checked, for as long as it does not change."""

from enum import IntEnum

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect.ir.trees import walk

_RECORD = "_choreo_checked"


class Checked(IntEnum):
    NOTHING = 0
    OPERATIONS = 1
    """Each operation has passed its verifier, or was built by our front end or passes."""
    PROGRAM = 2
    TREE_FORM = 3


def _snapshot(module: ModuleOp) -> list[object]:
    """
    All that validity depends on. xDSL has no count of changes, and a pass need not use a
    rewriter. This takes a small part of the time of a check.
    """
    parts: list[object] = []
    for op in walk(module):
        parts += (op, op.parent, *op.operands)
        for result in op.results:
            parts += (result, result.type)
        if op.properties:
            parts += (*op.properties, *op.properties.values())
        if op.attributes:
            parts += (*op.attributes, *op.attributes.values())
        for region in op.regions:
            parts.append(region)
            for block in region.blocks:
                parts += (block, *block.args, *block.arg_types)
    return parts


class Record:
    """The record of a module as it is now."""

    def __init__(self, module: ModuleOp) -> None:
        self._module = module
        self._parts = _snapshot(module)
        earlier: Record | None = vars(module).get(_RECORD)
        is_same = earlier is not None and earlier._parts == self._parts
        self.checked = earlier.checked if earlier and is_same else Checked.NOTHING

    def reach(self, checked: Checked) -> None:
        self.checked = max(self.checked, checked)
        vars(self._module)[_RECORD] = self


def forget(module: ModuleOp) -> None:
    vars(module).pop(_RECORD, None)
