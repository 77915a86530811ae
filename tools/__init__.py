"""The commands, the xDSL plug-in and the Python API."""

__version__ = "0.1.0"
