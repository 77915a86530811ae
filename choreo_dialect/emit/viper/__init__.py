"""Translates prepared `pvl` to Viper, and adds triggers. See `docs/verification.md`."""

from choreo_dialect.emit.viper.program import has_measures, translate
from choreo_dialect.emit.viper.terms import Origin
from choreo_dialect.emit.viper.text import Text

__all__ = ["Origin", "Text", "has_measures", "translate"]
