"""Keeps the steps in the valley that descent from the start would follow."""

from itertools import chain, pairwise
from math import inf, isclose

from app.newton.functional import NotFinite, Point
from app.newton.thresholds import DENT, GROWTH, MARGIN, NO_SURPRISE, SAMPLES, SURPRISE
from app.newton.trial import Trial


class BranchGuard:
    def __init__(self) -> None:
        self._has_met_hills = False
        self.longest = inf  # of a step that surprises the model
        self._allowed: Trial | None = None

    def allows(self, trial: Trial) -> bool:
        """For a trial that decreases F enough, and will be accepted if it is allowed."""
        if trial is not self._allowed:
            try:
                if (is_surprising := _is_surprising(trial)) and not self._is_safe(trial):
                    self._has_met_hills = True
                    return False
            except NotFinite:
                return False
            self._allowed = trial
            if self._has_met_hills:  # a few samples of a much longer step would miss the like
                self.longest = max(GROWTH * trial.step_norm, 0 if is_surprising else self.longest)
        return True

    def _is_safe(self, trial: Trial) -> bool:
        start, end, candidate = trial.start, trial.end, trial.inner.candidate
        assert end is not None and candidate is not None
        if trial.step_norm > self.longest and not isclose(trial.step_norm, self.longest):
            return False
        way = {0: start, **{t: start.towards(candidate, trial.length * t) for t in SAMPLES}, 1: end}
        allowed = DENT * abs(trial.change) + MARGIN * start.summation_error
        if _is_one_valley(way, allowed):
            return True
        bias = start.energy_bias(end)
        return bias > 0 and _is_one_valley(way, allowed, bias)


def _is_surprising(trial: Trial) -> bool:
    start, end, candidate = trial.start, trial.end, trial.inner.candidate
    if candidate is None or end is None or trial.is_below_rounding:
        return False
    damping = trial.demand.omega * trial.step_norm**2
    model, curvature = trial.model - damping / 2, trial.length**2 * candidate.curvature - damping
    if abs(trial.change - model) <= NO_SURPRISE * abs(model) or trial.is_in_last_digits:
        return False
    bend = -start.linear_change(end) - end.linear_change(start)
    surprise = max(abs(trial.change - model), abs(bend - curvature) / 2)
    return trial.length < 1 or not surprise <= SURPRISE * abs(model)


def _is_one_valley(way: dict[float, Point], allowed: float, error: float = 0.0) -> bool:
    """Whether the slopes of F, at these points and between them, only fall and then only rise.
    As far as the `error` of F explains its changes, those that f′ gives count instead."""
    slopes = []
    for (s, a), (t, b) in pairwise(way.items()):
        first, change, last = a.linear_change(b), b.energy - a.energy, -b.linear_change(a)
        change = min(max((first + last) / 2, change - error), change + error)
        slopes += [first / (t - s), change / (t - s), last / (t - s)]
    steepest = slopes.index(min(slopes))
    outwards = chain(pairwise(slopes[steepest:]), pairwise(slopes[steepest::-1]))
    return all(outer >= inner - allowed for inner, outer in outwards)
