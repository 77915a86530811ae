"""Random choreographies that share objects and arrays, and have no data race."""

from heaps.writer import IMPL, generate

__all__ = ["IMPL", "generate"]
