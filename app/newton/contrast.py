"""Modes that are far softer than the rest, as of a stiff part that only a soft one holds. Rounding
errors drown their force in the residual, and their curvature in H."""

from math import inf, sqrt

from app.newton.functional import Point
from app.newton.thresholds import MARGIN
from app.newton.trial import Trial


def is_sharp(point: Point, tol: float) -> bool:
    """Whether H can tell, to this tolerance, that the point needs no step."""
    return not _may_hide_a_mode(point, point, tol) or point.curvature_error(point) <= tol


def is_too_blurred(trial: Trial, tol: float, size: float) -> bool:
    """To be the last step."""
    step, candidate = trial.step_norm, trial.inner.candidate
    if candidate is None or step <= tol * size:
        return False
    softest = candidate.curvature / candidate.step_norm / candidate.step_norm
    blur = trial.blur if _may_hide_a_mode(trial.start, trial.reached, tol, softest) else 0.0
    # Islands whose walls have no digit are as good as free, and further steps would not help.
    of_islands = trial.start.curvature_error_of_islands()
    return max(blur, of_islands if MARGIN * of_islands < 1 else 0.0) * step > tol * size


def is_blind(trial: Trial, tol: float) -> bool:
    """Whether no step can tell where a stiff part belongs. The blur alone does not show that, since
    it is as large for stiff parts that supports hold."""
    has_no_digit = _may_hide_a_mode(trial.start, trial.reached, tol) and MARGIN * trial.blur >= 1
    return has_no_digit and trial.start.is_singular_to_rounding()


def _may_hide_a_mode(start: Point, end: Point, tol: float, softest: float = inf) -> bool:
    """In the residual at the end. `softest` is the curvature of a known mode, which may be below
    that of any node."""
    return not end.stationarity <= sqrt(tol) * end.size * min(start.holding_stiffness, softest)
