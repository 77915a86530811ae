"""Translates `pvl` to Viper, much as VerCors does. See `docs/verification.md`."""

from choreo_dialect.emit.viper.program import ViperProgram
from choreo_dialect.emit.viper.terms import Origin
from choreo_dialect.emit.viper.text import Text

__all__ = ["Origin", "Text", "ViperProgram"]
