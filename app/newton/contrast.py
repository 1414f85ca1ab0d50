"""A stiff part that only a soft one holds. Its rounding errors drown the force that would move it
in the residual, and the soft part's resistance in H."""

from math import sqrt

from app.newton.functional import Point
from app.newton.options import Options
from app.newton.thresholds import MARGIN


def blur(start: Point, end: Point, tol: float) -> float:
    """The share of a step that H may have missed, without the residual at its end showing it."""
    is_harmless = end.stationarity <= sqrt(tol) * end.size * start.holding_stiffness
    return 0.0 if is_harmless else min(start.curvature_error(end), 1.0)


def is_blind(point: Point, share: float, options: Options) -> bool:
    """Whether no step can tell where the part belongs. The blur alone does not show that, since it
    is as large for stiff parts that supports hold."""
    return MARGIN * share >= 1 and point.is_singular_to_rounding(options.max_inner)
