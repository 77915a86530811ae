"""The abstract method of scatter_gather.pvl."""

import math


class Worker:
    def solve(self, n: int) -> int:
        return math.isqrt(n)
