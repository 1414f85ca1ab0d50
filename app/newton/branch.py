"""Keeps the steps in the valley that descent from the start would follow."""

from itertools import chain, pairwise
from math import inf, isclose

from app.newton.functional import NotFinite, Point
from app.newton.thresholds import DENT, GROWTH, MARGIN, NO_SURPRISE, SAMPLES, SURPRISE, TANGENT
from app.newton.trial import Trial

type Piece = tuple[float, float, float, float]  # its first, mean and last slope, and its width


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

        def at(t: float) -> Point:
            return start.towards(candidate, trial.length * t)

        def slope(point: Point, t: float, towards: float) -> float:
            if trial.is_bent:  # a chord would leave the valley
                nearby = t + TANGENT * (towards - t)
                return point.linear_change(at(nearby)) / (nearby - t)
            return point.linear_change(way[towards]) / (towards - t)

        way = {0: start, **{t: at(t) for t in SAMPLES}, 1: end}
        pieces = [
            (slope(a, s, t), (b.energy - a.energy) / (t - s), slope(b, t, s), t - s)
            for (s, a), (t, b) in pairwise(way.items())
        ]
        allowed = DENT * abs(trial.change) + MARGIN * start.summation_error
        if _is_one_valley(pieces, allowed):
            return True
        bias = start.energy_bias(end)
        return bias > 0 and _is_one_valley(pieces, allowed, bias)


def _is_surprising(trial: Trial) -> bool:
    if trial.end is None or trial.is_below_rounding:
        return False
    gain = abs(trial.change - trial.excess)  # by the model without ω
    if abs(trial.excess) <= NO_SURPRISE * gain or trial.is_in_last_digits:
        return False
    surprise = max(abs(trial.excess), abs(trial.excess_slope) / 2)
    return trial.length < 1 or not surprise <= SURPRISE * gain


def _is_one_valley(pieces: list[Piece], allowed: float, error: float = 0.0) -> bool:
    """Whether the slopes of F only fall and then only rise. As far as the `error` of F explains its
    changes, those that f′ gives count instead."""
    slopes = []
    for first, mean, last, width in pieces:
        leeway = error / width
        slopes += [first, min(max((first + last) / 2, mean - leeway), mean + leeway), last]
    steepest = slopes.index(min(slopes))
    outwards = chain(pairwise(slopes[steepest:]), pairwise(slopes[steepest::-1]))
    return all(outer >= inner - allowed for inner, outer in outwards)
