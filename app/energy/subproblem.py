"""Solves the Newton subproblems of one level: TNNMG, its first iterate, and its adaptive cycle."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from math import inf

import numpy as np

from app.multigrid.adaptive import AdaptiveMultigrid
from app.newton.functional import InnerIterate, NotConvex
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.start import coarse_start
from meshes.runtime.progress import now_doing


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
        starts_coarse, reviews = self.starts_coarse, self.reviews_first
        self.starts_coarse = self.reviews_first = False
        is_wanted = (starts_coarse or reviews) and cycle.spaces.steps
        if is_wanted and cycle.truncate(~self._g.terms.fixed):
            if reviews:
                cycle.review()
            if starts_coarse and (iterates := self._from_coarse_spaces(cycle, x, gradient)):
                return iterates
        return tnnmg(cycle, self._g, self._square, x, gradient)

    def _from_coarse_spaces(
        self, cycle: AdaptiveMultigrid, x: np.ndarray, gradient: np.ndarray
    ) -> Iterator[InnerIterate] | None:
        """None if x is the better start, or the matrix is indefinite where it may not matter."""
        now_doing("solving in the coarse spaces")
        try:
            start = coarse_start(cycle.spaces, cycle.multigrid, self._g.terms, x, gradient)
            iterates = tnnmg(cycle, self._g, self._square, x, gradient, start)
            first = next(iterates)
        except NotConvex:
            return None
        return chain([first], iterates) if first.model < 0 else None
