"""Resolves a reference to a declaration."""

from xdsl.dialects.builtin import ModuleOp, StringAttr, SymbolRefAttr
from xdsl.ir import Operation

_INDEX = "_choreo_index"


def module_of(op: Operation) -> ModuleOp | None:
    outer = op.parent_op()
    while outer is not None and not isinstance(outer, ModuleOp):
        outer = outer.parent_op()
    return outer


def lookup(module: ModuleOp, reference: SymbolRefAttr) -> Operation | None:
    """The declaration `@f` or `@C::@m`. A reference always starts at the module."""
    found: Operation | None = module
    for name in (reference.root_reference, *reference.nested_references.data):
        found = _member(found, name) if found is not None and found.regions else None
    return found


def _member(table: Operation, name: StringAttr) -> Operation | None:
    """xDSL's own lookup is linear. This keeps an index, and makes it anew when it is wrong."""
    block = table.regions[0].block
    found: Operation | None = vars(table).get(_INDEX, {}).get(name)
    if found is None or found.parent is not block or found.get_attr_or_prop("sym_name") != name:
        index = vars(table)[_INDEX] = {op.get_attr_or_prop("sym_name"): op for op in block.ops}
        found = index.get(name)
    return found
