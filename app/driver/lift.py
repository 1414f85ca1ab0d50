"""A start for Newton's method, after the supports or the obstacles have moved."""

from itertools import islice
from math import inf, isfinite, sqrt

import numpy as np

from app.energy.operators import Operators
from app.energy.point import NodalPoint
from app.energy.rounding import largest
from app.energy.subproblem import Opening
from app.linear.parallel import dot, reduce
from app.newton.functional import NotConvex, NotFinite
from app.newton.thresholds import EPSILON

LIFT_TOLERANCE, LIFT_ITERATIONS = 0.01, 30  # its model is seldom more exact than that
LIFT_OMEGAS = 0.0, 1e-3, 0.03, 1.0  # times the stiffness; tried until the model can be trusted
TRUSTED = 4.0  # the factor by which the curvature on the way may differ from the model's
TORN = 0.2  # off 2, in the power of the supports' move with which F grows


def start_from(
    operators: Operators, last: np.ndarray, prediction: np.ndarray | None, omega: float | None
) -> tuple[NodalPoint, int]:
    """And the iterations that it took. Neither array need keep the present bounds and Dirichlet
    values. It sets the opening of the first subproblem. Collective."""
    problem = operators.problem
    start, lifting = NodalPoint(operators, problem.terms.project(last.copy())), 0
    # A predicted motion that nothing holds would stay, and be predicted again.
    if operators.cycle is not None and operators.cycle.multigrid.is_singular():
        prediction = None
    if prediction is not None:
        problem.terms.project(prediction)
    if not problem.is_quadratic and reduce(problem.comm, (start.x != last).any())[0]:
        start, lifting = _lifted(last, start, prediction, omega or 0.0)
        prediction = None
    operators.subproblems.opening = Opening(prediction=prediction, is_near=True)
    return start, lifting


def is_torn(guess: NodalPoint) -> bool:
    """Whether the Dirichlet values have distorted the initial guess beyond the reach of a quadratic
    model. Newton's method would take many steps to mend that, if it could start. Collective."""
    problem = guess.operators.problem
    last, comm = problem.guess_before_supports, problem.comm
    if problem.is_quadratic:
        return False
    # A guess that was meant to have these values may miss their last digits.
    if not largest(problem, jump := guess.x - last) > sqrt(EPSILON) * largest(problem, last):
        return False
    (before, first), (after, second) = map(problem.value_and_forces, (last, guess.x))
    slope, end_slope = reduce(comm, dot(first, jump), dot(second, jump))
    rise = after - before - slope
    is_mild = abs(end_slope - slope - 2 * rise) <= TORN * abs(rise) < inf
    return isfinite(before + slope) and not is_mild


def mended(guess: NodalPoint) -> tuple[NodalPoint, int]:
    """For one that is torn; and the iterations that it took. Collective."""
    subproblems, last = guess.operators.subproblems, guess.operators.problem.guess_before_supports
    opening, result = subproblems.opening, _lifted(last, guess, None, 0.0, is_guess=True)
    subproblems.opening = opening
    return result


def _lifted(
    last: np.ndarray,
    projected: NodalPoint,
    prediction: np.ndarray | None,
    omega: float,
    is_guess: bool = False,
) -> tuple[NodalPoint, int]:
    """The body's linear response to the move of its supports, and the iterations that it took.

    To move them alone would distort the cells next to them, and may invert these. A guess is in no
    balance, and an undamped step for its forces could leave its valley.
    """
    operators, count = projected.operators, 0
    problem, first = operators.problem, projected.x if prediction is None else prediction
    before, forces = problem.value_and_forces(last)
    loads, trusted = (np.zeros_like(forces), inf) if is_guess else (forces, TRUSTED)
    for least in LIFT_OMEGAS:
        try:
            omega = max(omega, least and least * operators.stiffness(last)[0])
            operators.subproblems.opening = Opening(start=first)
            for iterate in islice(operators.subproblem(last, loads, omega), LIFT_ITERATIONS):
                count += 1 + iterate.dropped
                if iterate.correction_norm <= LIFT_TOLERANCE * iterate.step_norm:
                    break
        except NotConvex:
            continue
        except NotFinite:
            break
        lifted = NodalPoint(operators, iterate.y)
        (work,) = reduce(problem.comm, dot(forces, lifted.x - last))
        bend = 2 * (lifted.smooth_energy - before - work) + omega * iterate.step_norm**2
        # Both are negative where a body softens under its moving supports.
        low, high = sorted((iterate.curvature / trusted, iterate.curvature * trusted))
        is_trusted = low <= bend <= high
        if (is_trusted and lifted.energy < projected.energy) or not isfinite(projected.energy):
            return lifted, count
    return projected, count
