"""Solves the Newton subproblems of one level: TNNMG, its first iterate, and its adaptive cycle."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from math import inf

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.adaptive import AdaptiveMultigrid
from app.newton.functional import InnerIterate, NotConvex
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.start import coarse_start
from meshes.runtime.progress import now_doing

LEAST_SHARE = 0.1  # of a prediction; if less of it lowers the model, it has missed a turn


@dataclass(frozen=True)
class Opening:
    """How the next subproblem begins."""

    reviews: bool = False  # it probes the cycle before that has proved slow
    is_coarse: bool = False  # it solves in the coarse spaces first
    prediction: np.ndarray | None = None  # it goes towards this, as far as the model falls
    start: np.ndarray | None = None  # or it is this, if x itself is not feasible


class Subproblems:
    """All methods are collective."""

    def __init__(self, g: Nonsmooth, square: Callable[[np.ndarray], float]) -> None:
        self._g, self._square, self.opening = g, square, Opening()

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
        opening, self.opening = self.opening, Opening()
        is_wanted = (opening.is_coarse or opening.reviews) and cycle.spaces.steps
        if is_wanted and cycle.truncate(~self._g.terms.fixed):
            if opening.reviews:
                cycle.review()
            if opening.is_coarse and (iterates := self._from_coarse_spaces(cycle, x, gradient)):
                return iterates
        start = opening.start
        if opening.prediction is not None:
            start = self._towards(opening.prediction, cycle.matrix, x, gradient)
        return tnnmg(cycle, self._g, self._square, x, gradient, start)

    def _towards(
        self, prediction: np.ndarray, A: BlockMatrix, x: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray | None:
        """None unless the model is convex on the way, so that no barrier is passed."""
        step = prediction - x
        slope = dot(gradient, step) + self._g.difference(x, prediction)
        slope, curvature = reduce(A.pattern.comm, slope, dot(step, A @ step))
        if not 0 < LEAST_SHARE * curvature < -slope:
            return None
        # Near its end, it pays more to be on the predicted bounds than at the least value.
        return prediction if -slope > 0.75 * curvature else x - slope / curvature * step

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
