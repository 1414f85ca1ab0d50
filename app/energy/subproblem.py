"""Solves the Newton subproblems of one level: TNNMG, its first iterate, and its adaptive cycle."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from math import inf, sqrt

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.parallel import dot, reduce
from app.multigrid.adaptive import AdaptiveMultigrid
from app.newton.functional import InnerIterate, NotConvex
from app.tnnmg.iteration import tnnmg
from app.tnnmg.nonsmooth import Nonsmooth
from app.tnnmg.restart import with_restarts
from app.tnnmg.start import coarse_start
from meshes.runtime.progress import now_doing

SOLVED = 1e-10  # of the residual; a factorisation leaves so little once the active set is right
LEAST_SHARE = 0.1  # of a prediction; if less of it lowers the model, it has missed a turn
MOST_SHARE = 0.75  # beyond it, to be on the predicted bounds is worth more than the least value


@dataclass(frozen=True)
class Opening:
    """How the next subproblem begins."""

    reviews: bool = False  # it probes the cycle before that has proved slow
    islands: np.ndarray | None = None  # or does so with this move of theirs
    is_coarse: bool = False  # it solves in the coarse spaces first
    prediction: np.ndarray | None = None  # it goes towards this, as far as the model falls
    start: np.ndarray | None = None  # or it is this, if x itself is not feasible
    is_near: bool = False  # x solves a like problem, so the step is short and its residual exact


class Subproblems:
    """All methods are collective."""

    def __init__(self, g: Nonsmooth, square: Callable[[np.ndarray], float]) -> None:
        self._g, self._square, self.opening = g, square, Opening()
        self._goes_on = False  # from an earlier solution, which had no start from coarser levels
        self._begun = 0  # iterations since the last iterate that was passed on

    def iterates(
        self, cycle: AdaptiveMultigrid, x: np.ndarray, gradient: np.ndarray
    ) -> Iterator[InnerIterate]:
        """For the cycle's matrix; see `tnnmg`."""
        last, previous, is_near = inf, x, self.opening.is_near
        is_direct = is_near and not cycle.multigrid.steps
        first = self._force(x, gradient) if is_direct else 0.0
        self._begun = 0
        cycle.begin_solve()
        origin, iterates = x, self._begin(cycle, x, gradient)
        self._goes_on |= is_near
        if self._goes_on and cycle.can_start_coarse:
            restart = partial(self._from_coarse_spaces, cycle, x, gradient)
            iterates = with_restarts(iterates, cycle, restart)
        for count, iterate in enumerate(iterates, 1):
            moves = (partial(np.subtract, iterate.y, since) for since in (previous, origin))
            cycle.observe(iterate.correction_norm / last, *moves)
            origin = iterate.y if count == 1 else origin
            last, previous = iterate.correction_norm or inf, iterate.y
            now_doing(f"TNNMG iteration {count} has corrected the step by {last:.1e}")
            if is_direct and (force := self._force(iterate.y, -iterate.residual)) < SOLVED * first:
                iterate = replace(iterate, rate=force / first)
            if self._begun > 1:
                iterate = replace(iterate, dropped=self._begun - 1)
            self._begun = 0
            yield iterate if is_near else replace(iterate, residual=None)

    def _force(self, y: np.ndarray, gradient: np.ndarray) -> float:
        residual = self._g.residual(y, gradient)
        return sqrt(reduce(self._g.comm, dot(residual, residual))[0])

    def _begin(
        self, cycle: AdaptiveMultigrid, x: np.ndarray, gradient: np.ndarray
    ) -> Iterator[InnerIterate]:
        opening, self.opening = self.opening, Opening()
        if opening.reviews:
            self._review(cycle, None)
        if opening.islands is not None and not cycle.is_guided_by_this_matrix:
            self._review(cycle, opening.islands)
        if opening.is_coarse and cycle.spaces.steps:
            with suppress(NotConvex):  # in directions that the bounds may forbid
                first = next(iterates := self._from_coarse_spaces(cycle, x, gradient))
                if first.model < 0:
                    return chain([first], iterates)
        start: tuple = (opening.start,)
        if opening.prediction is not None:
            start = self._towards(opening.prediction, cycle.matrix, x, gradient)
        return self._tnnmg(cycle, x, gradient, *start)

    def _review(self, cycle: AdaptiveMultigrid, error: np.ndarray | None) -> None:
        if cycle.spaces.steps and cycle.truncate(~self._g.terms.fixed):
            cycle.review(error)

    def _towards(
        self, prediction: np.ndarray, A: BlockMatrix, x: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """A start and its image. Nothing unless the model is convex and falls on the way there."""
        image = A @ (step := prediction - x)
        slope = dot(gradient, step) + self._g.difference(x, prediction)
        slope, curvature = reduce(A.pattern.comm, slope, dot(step, image))
        if not 0 < LEAST_SHARE * curvature < -slope:
            return ()
        share = -slope / curvature
        return (prediction, image) if share > MOST_SHARE else (x + share * step, share * image)

    def _from_coarse_spaces(
        self,
        cycle: AdaptiveMultigrid,
        x: np.ndarray,
        gradient: np.ndarray,
        last: InnerIterate | None = None,
    ) -> Iterator[InnerIterate]:
        """From what they make of the last iterate, or of x."""
        if not cycle.truncate(~self._g.terms.fixed):
            raise NotConvex
        now_doing("solving in the coarse spaces")
        at = (x, gradient) if last is None else (last.y, -last.residual)
        start = coarse_start(cycle.spaces, cycle.multigrid, self._g.terms, *at)
        return self._tnnmg(cycle, x, gradient, start)

    def _tnnmg(self, cycle: AdaptiveMultigrid, *arrays: np.ndarray) -> Iterator[InnerIterate]:
        iterates = tnnmg(cycle, self._g, self._square, *arrays)
        while True:
            self._begun += 1
            yield next(iterates)
