"""The commands, the xDSL plug-in and the Python API."""
