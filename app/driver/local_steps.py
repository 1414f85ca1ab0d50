"""Newton's steps in a window of a few nodes, between those on all.

Near a crack's tip, or a kink of f, the model holds only for short steps. A step that suits the rest
of the body then leaves a residual in a few cells, and the next would be spent on mending those.
"""

from contextlib import ExitStack, suppress
from functools import cached_property
from itertools import islice
from typing import cast

from app.assembly.excerpt import Excerpt
from app.discrete.problem import DiscreteProblem
from app.driver.window import local_point, window_of
from app.energy.point import NodalPoint
from app.multigrid.costs import band_time, iteration_time
from app.multigrid.hierarchy import DIRECT_LIMIT
from app.multigrid.pause import Pause
from app.newton.functional import NotFinite
from app.newton.iteration import proximal_newton
from app.newton.options import Options
from app.newton.strategy import AdaptiveStrategy, Control
from app.newton.trial import Trial

GOOD_STEP = 0.005  # of the stationarity; a step that leaves less needs no mending
ENOUGH = 0.05  # of the gain so far, the global step included; a step that adds less is the last
MOST_STEPS = 12
LONGEST = 3.0  # their way, against the global step's, which alone is tested for a run-away
FACTORISATIONS = 8  # of a window; if an iteration on all nodes costs less, windows do not pay


class LocalSteps:
    """For one solve. All methods are collective."""

    def __init__(self, problem: DiscreteProblem, options: Options) -> None:
        self._problem, self._options, self.count = problem, options, 0
        self._pause = Pause()

    def after(self, trial: Trial, follows_branch: bool) -> NodalPoint:
        """The point to go on from."""
        point = cast(NodalPoint, trial.reached)
        is_poor = trial.accepted and point.stationarity > GOOD_STEP * trial.start.stationarity
        if not (is_poor and self._pays) or trial.is_in_last_digits or self._pause.goes_on():
            return point
        window = window_of(point)
        self._pause.begin(has_found=window is not None)
        if window is None:
            return point
        with ExitStack() as cleanup:
            excerpt = Excerpt(self._problem.space, window)
            cleanup.callback(excerpt.destroy)
            start = local_point(point, excerpt, cleanup)
            end = self._descend(start, trial, follows_branch)
            return NodalPoint(point.operators, excerpt.inserted(end.x, point.x))

    def _descend(self, point: NodalPoint, last: Trial, follows_branch: bool) -> NodalPoint:
        strategy = AdaptiveStrategy(self._options, Control(omega=0.0), follows_branch)
        gain, way_left = -last.change, LONGEST * last.step_norm
        with suppress(NotFinite):  # which is for the next step on all nodes to report
            for trial in islice(proximal_newton(point, strategy), MOST_STEPS):
                self.count += 1
                if not trial.accepted:
                    continue
                gain, way_left = gain - trial.change, way_left - trial.step_norm
                if not way_left >= 0:
                    break
                point = cast(NodalPoint, trial.reached)
                if trial.length == 1 and -trial.change <= ENOUGH * gain:
                    break
        return point

    @cached_property
    def _pays(self) -> bool:
        problem, space = self._problem, self._problem.space
        if self._options.strategy == "paper" or problem.is_quadratic or not problem.has_excerpts:
            return False
        cost = FACTORISATIONS * band_time(DIRECT_LIMIT, 0)
        return cost <= iteration_time(space.pattern, space.block_size)
