"""What is abstract in `bounce.pvl`."""

import numpy


class Worker:
    def make(self, size: int) -> object:
        return numpy.arange(size)
