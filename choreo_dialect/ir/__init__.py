"""Tools for reading and building our IR."""
