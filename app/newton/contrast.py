"""Modes that are far softer than the rest, as of a stiff part that only a soft one holds. Rounding
errors drown their force in the residual, and their curvature in H."""

from math import inf, sqrt

from app.newton.functional import Point
from app.newton.thresholds import MARGIN
from app.newton.trial import Trial


def blur(start: Point, end: Point, tol: float, softest: float = inf) -> float:
    """The share of a step that H may have missed, without the residual at its end showing it.
    `softest` is the curvature of a known mode, which may be below that of any node."""
    is_harmless = end.stationarity <= sqrt(tol) * end.size * min(start.holding_stiffness, softest)
    return 0.0 if is_harmless else min(start.curvature_error(end), 1.0)


def is_too_blurred(trial: Trial, tol: float, size: float) -> bool:
    """To be the last step."""
    step, candidate = trial.step_norm, trial.inner.candidate
    if candidate is None or step <= tol * size:
        return False
    softest = candidate.curvature / candidate.step_norm / candidate.step_norm
    return blur(trial.start, trial.reached, tol, softest) * step > tol * size


def is_blind(trial: Trial, tol: float) -> bool:
    """Whether no step can tell where a stiff part belongs. The blur alone does not show that, since
    it is as large for stiff parts that supports hold."""
    has_no_digit = MARGIN * blur(trial.start, trial.reached, tol) >= 1
    return has_no_digit and trial.start.is_singular_to_rounding()
