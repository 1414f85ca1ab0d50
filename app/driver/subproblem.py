"""Solves the Newton subproblems of one level: TNNMG, its first iterate, and its adaptive cycle."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from math import inf

import numpy as np

from app.multigrid.adaptive import AdaptiveMultigrid
from app.newton.functional import InnerIterate, NotConvex
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.start import coarse_start
from meshes.progress import now_doing


class Subproblems:
    """The two flags hold for the next subproblem only. All methods are collective."""

    def __init__(self, g: Nonsmooth, square: Callable[[np.ndarray], float]) -> None:
        self._g, self._square = g, square
        self.starts_coarse = False  # whether to solve in the coarse spaces first
        self.reviews_first = False  # whether to probe the cycle before it has proved slow

    def iterates(
        self, cycle: AdaptiveMultigrid, x: np.ndarray, gradient: np.ndarray
    ) -> Iterator[InnerIterate]:
        """For the cycle's matrix; see `tnnmg`."""
        last, previous = inf, x
        for count, iterate in enumerate(self._begin(cycle, x, gradient), 1):
            cycle.observe(iterate.correction_norm / last, partial(np.subtract, iterate.y, previous))
            last, previous = iterate.correction_norm or inf, iterate.y
            now_doing(f"TNNMG iteration {count} has corrected the step by {last:.1e}")
            yield iterate

    def _begin(
        self, cycle: AdaptiveMultigrid, x: np.ndarray, gradient: np.ndarray
    ) -> Iterator[InnerIterate]:
        starts_coarse, reviews = self.starts_coarse, self.starts_coarse or self.reviews_first
        self.starts_coarse = self.reviews_first = False
        if reviews and cycle.spaces.steps and cycle.truncate(~self._g.terms.fixed):
            cycle.review()
            with suppress(NotConvex):  # the part that matters may be convex all the same
                if starts_coarse:
                    now_doing("solving in the coarse spaces")
                    start = coarse_start(cycle.spaces, cycle.multigrid, self._g.terms, x, gradient)
                    iterates = tnnmg(cycle, self._g, self._square, x, gradient, start)
                    first = next(iterates)
                    if first.model < 0:  # not if x was the better start
                        return chain([first], iterates)
        return tnnmg(cycle, self._g, self._square, x, gradient)
