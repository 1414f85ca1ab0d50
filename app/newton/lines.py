"""Searches along a line: for a way down that never ends, and for the way off a saddle."""

from math import ceil, inf, log, sqrt

from app.newton.criteria import Demand, InnerSolve
from app.newton.functional import Line, Point
from app.newton.options import Options
from app.newton.thresholds import BEYOND_ITERATES, MOST_STRIDES, SLACK, STRIDE
from app.newton.trial import Trial, change_of_energy


def falls_all_the_way(
    point: Point, line: Line[Point], near: float, far: float, stress: float
) -> bool:
    """Whether F meets no barrier between the two distances, and is still falling at the end.

    Where F falls ever faster, as next to a saddle, the end recedes. Far out, rounding strains even
    a rigid motion, and the work of the `stress` on that is no fall.
    """
    if not 0 < near < far < inf:
        return False
    last = line(far).energy
    if last >= point.energy or -inf < last >= line(far / STRIDE).energy:  # as on most lines
        return False
    lowest, steepest, strides = point, 0.0, ceil(log(far / near, STRIDE))
    for distance in [far * STRIDE**k for k in range(-strides, MOST_STRIDES)]:
        following = line(distance)
        fall = lowest.energy - following.energy
        if fall == inf or not fall >= -lowest.summation_error:
            return fall == inf
        if fall / distance > STRIDE * steepest:
            steepest, far = fall / distance, max(far, BEYOND_ITERATES * distance)
        lowest = following
        if distance >= far:
            break
    return fall > lowest.energy_error(lowest) + stress * lowest.resolution


def lies_in_a_valley(point: Point, origin: Point, distance: float) -> bool:
    """Whether F rises as far onwards by a fair part of its fall. A parabola rises by all of it."""
    rise = point.away_from(origin)(distance).energy - point.energy
    return rise > (origin.energy - point.energy) / 4 > 0


def leave_saddle(point: Point, options: Options) -> Trial | None:
    """A step along negative curvature, as far as F falls. None if there is no such step."""
    found = point.negative_curvature(options.max_inner)
    if found is None:
        return None
    line, curvature = found

    def step(distance: float) -> Trial:
        end, inner = line(distance), InnerSolve(stopped_by="saddle")
        model = curvature * distance * distance / 2
        change = change_of_energy(point, end, model)
        return Trial(point, Demand(0.0, 0.0), inner, end, 1.0, distance, model, *change, True)

    best = step(sqrt(options.tol) * point.unit_length)
    for _ in range(MOST_STRIDES):  # back to where the model holds
        if best.change <= best.model / 2 or best.is_in_last_digits:
            break
        best = step(best.step_norm / STRIDE)
    for _ in range(MOST_STRIDES):
        further = step(best.step_norm * STRIDE)
        if not -inf < further.change < best.change:
            break
        best = further
    # Within the tolerance of a flat valley of minimisers, there is a little negative curvature too.
    accuracy = SLACK * (options.tol * point.size + point.resolution)
    return best if -best.change > point.stiffness * accuracy**2 + point.error_of_g else None
