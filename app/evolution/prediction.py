"""Extrapolates the last steps by Newton's polynomial."""

from mpi4py import MPI

import numpy as np

from app.linear.parallel import dot, reduce

HIGHEST_DEGREE = 3
SHRINKING = 0.5  # a term that is no smaller than this, beside the last, comes from a kink or noise


class Extrapolation:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._times: list[float] = []  # the latest first
        self._differences: list[np.ndarray] = []  # divided, of rising order

    def add(self, t: float, x: np.ndarray) -> None:
        differences = [x]
        for then, older in zip(self._times[:HIGHEST_DEGREE], self._differences, strict=False):
            differences.append((differences[-1] - older) / (t - then))
        self._times, self._differences = [t, *self._times[:HIGHEST_DEGREE]], differences

    def at(self, t: float) -> np.ndarray | None:
        """None before there are two states. Collective."""
        if len(self._times) < 2:
            return None
        x, *differences = self._differences
        squares = reduce(self._comm, *(dot(d, d) for d in differences))
        factor, last = 1.0, np.inf
        for then, difference, square in zip(self._times, differences, squares, strict=False):
            factor *= t - then
            if not (size := factor * square**0.5) < SHRINKING * last:
                break
            x, last = x + factor * difference, size
        return None if x is self._differences[0] else x
