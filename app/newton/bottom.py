"""Ends a shortened step where the next Hessian will know what made it too long.

That is a yield surface, a penalty or a smoothed kink, of which H sees nothing from either side. A
step that stops short of it would be shortened again, and steps that leap over it would zigzag.
"""

from math import nan
from typing import NamedTuple

from app.newton.functional import NotFinite
from app.newton.thresholds import BOTTOM, MOST_SEARCHES, TANGENT
from app.newton.trial import Trial


class Tangent(NamedTuple):
    """Of F along the way of a step."""

    length: float
    change: float
    slope: float

    @staticmethod
    def at(trial: Trial) -> "Tangent":
        start, end, candidate = trial.start, trial.end, trial.inner.candidate
        assert end is not None and candidate is not None
        back = TANGENT * trial.length if trial.is_bent else trial.length
        before = start.towards(candidate, trial.length - back) if trial.is_bent else start
        try:
            slope = -end.linear_change(before) / back
        except NotFinite:
            slope = nan
        return Tangent(trial.length, trial.change, slope)

    def meets(self, other: "Tangent") -> float:
        """At this length, for a V-shaped F, lies its tip."""
        rise = other.change - self.change + self.length * self.slope - other.length * other.slope
        return rise / (self.slope - other.slope) if self.slope < other.slope else nan

    def curvature_to(self, other: "Tangent") -> float:
        return (other.slope - self.slope) / (other.length - self.length)


def near_the_bottom(trial: Trial, refused: Trial, gamma: float) -> Trial:
    """For a trial with sufficient decrease and a longer one without. The result has it too."""
    candidate = trial.inner.candidate
    assert candidate is not None
    slope = trial.model / trial.length - trial.length * candidate.curvature / 2
    low = first = Tangent(0.0, 0.0, slope)
    high, best, has_passed = Tangent.at(refused), trial, False
    for searches in range(MOST_SEARCHES + 1):
        here, is_good = Tangent.at(trial), trial.has_sufficient_decrease(gamma)
        if is_good and _is_informed(first, here, high):
            return trial
        if is_good and here.slope < 0:
            low, best = here, best if has_passed else trial
        else:
            high = here
            if is_good and here.slope > 0:
                best, has_passed = trial, True
        # Far up a steep wall, a tangent says little of its foot.
        length = low.meets(high) if has_passed else nan
        if not low.length < length < high.length:
            length = (low.length + high.length) / 2
        if searches == MOST_SEARCHES or not low.length < length < high.length:
            break
        trial = trial.at(length)
    return best


def _is_informed(first: Tangent, here: Tangent, beyond: Tangent) -> bool:
    """F is flat here, as by Wolfe's strong condition, or it is a wall that goes on curving."""
    if here.slope <= BOTTOM[1] * -first.slope:
        return here.slope >= BOTTOM[0] * -first.slope
    return here.curvature_to(beyond) >= first.curvature_to(here)
