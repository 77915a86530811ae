"""
What valid IR is: each operation passes its verifier, and the program passes the checks here.
`module.verify()`, `validate` and `check` all ask just that, of PVL and of hand-written IR alike.
"""

from xdsl.dialects.builtin import ModuleOp

from choreo_dialect import chor, pvl
from choreo_dialect.checks.choreographies import check_choreography
from choreo_dialect.checks.contexts import check_contexts
from choreo_dialect.checks.final_fields import check_final_fields
from choreo_dialect.checks.operations import verify_operations
from choreo_dialect.checks.records import Checked, Record
from choreo_dialect.checks.structure import check_structure
from choreo_dialect.diagnostics import CompileError, Errors, InvalidIR
from choreo_dialect.ir.symbols import Symbols
from choreo_dialect.ir.tree_form import ensure_tree_form, is_plainly_tree_form
from choreo_dialect.support.limits import allow_deep_recursion


def check(module: ModuleOp, errors: Errors | None = None) -> Symbols:
    """
    Validate the module, and bring it into tree form. Each pass and target starts here.
    Raises `CompileError` with all that is wrong, after the errors that `errors` already holds.
    """
    is_tree_form = _validate(Record(module), module, errors or Errors())
    symbols = Symbols(module)
    if not is_tree_form:
        ensure_tree_form(module, symbols)
        Record(module).reach(Checked.TREE_FORM)
    return symbols


def validate(module: ModuleOp) -> bool:
    """Like `check`, but it changes nothing. Returns whether the module is in tree form."""
    return _validate(Record(module), module, Errors())


def checked_copy(module: ModuleOp) -> ModuleOp:
    """A copy of a valid module, which need not be checked again."""
    is_tree_form, copy = validate(module), module.clone()
    Record(copy).reach(Checked.TREE_FORM if is_tree_form else Checked.PROGRAM)
    return copy


def trust_operations(module: ModuleOp) -> None:
    """We have just built the module ourselves, so a check may skip the operations' verifiers."""
    Record(module).reach(Checked.OPERATIONS)


def verify_program(module: ModuleOp) -> None:
    """The end of `module.verify()`, which has been through the operations."""
    record = Record(module)
    record.reach(Checked.OPERATIONS)
    try:
        _validate(record, module, Errors())
    except CompileError as problem:
        raise InvalidIR(problem.diagnostics) from None


def _validate(record: Record, module: ModuleOp, errors: Errors) -> bool:
    allow_deep_recursion()
    earlier, checked = len(errors.found), record.checked
    if checked < Checked.OPERATIONS:
        verify_operations(module, errors)
    if checked < Checked.PROGRAM and len(errors.found) == earlier:
        check_structure(module, Symbols(module), errors)
        if len(errors.found) == earlier:
            checked = Checked.TREE_FORM if is_plainly_tree_form(module) else Checked.PROGRAM
            with errors:
                _check_meaning(module, checked, errors)
    errors.raise_if_any()
    record.reach(checked)
    return checked is Checked.TREE_FORM


def _check_meaning(module: ModuleOp, checked: Checked, errors: Errors) -> None:
    """These checks read expressions as trees, so other IR is checked on a copy in tree form."""
    if checked is not Checked.TREE_FORM:
        module = module.clone()
        ensure_tree_form(module, Symbols(module))
    symbols = Symbols(module)
    check_contexts(module, symbols, errors)
    for op in module.ops:
        if isinstance(op, chor.ChoreographyOp):
            check_choreography(op, symbols, errors)
        elif isinstance(op, pvl.ClassOp):
            check_final_fields(op, symbols, errors)
