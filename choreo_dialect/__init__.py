"""
The dialects `pvl`, `chor` and `ep`, with their checks, front end and emitters. Importing any of
them comes here first, which gives the dialects what only the layers above them can supply.
"""

from choreo_dialect.checks import verify_program
from choreo_dialect.ir.canonicalize import Simplify
from choreo_dialect.pvl import hooks

hooks.PROGRAM_VERIFIERS.append(verify_program)
hooks.SIMPLIFICATIONS.append(Simplify())
