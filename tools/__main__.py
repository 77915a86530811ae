"""`python -m choreo_tools` is the command `choreo`."""

from choreo_tools.start import choreo

choreo()
