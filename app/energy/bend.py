"""The bend c that keeps the way x + t·s + t²·c at the bottom of a curved valley of F.

A straight step that turns a slender body also stretches it, by the square of the angle, and that
soon costs more than the turn gains. The bend takes the stretch back.
"""

from dataclasses import replace
from itertools import islice
from math import sqrt

import numpy as np

from app.energy.operators import Operators
from app.energy.subproblem import Opening
from app.linear.parallel import dot, reduce
from app.newton.functional import InnerIterate, NotConvex

PIECE = 3e-3  # of the step, between the points at which f′ is sampled
SECOND_DERIVATIVE = -5, 4, -1  # their weights; it is exact for a cubic, and needs no step back
TOLERANCE, MOST_ITERATIONS = 0.01, 30


def bend_of(
    operators: Operators,
    x: np.ndarray,
    gradient: np.ndarray,
    candidate: InnerIterate,
    omega: float,
    least_gain: float,
) -> tuple[InnerIterate | None, int]:
    """The candidate with its bend, or None if that gains too little; and the iterations.

    The bend answers the force f‴(s, s)/2. It is a difference of two subproblems' solutions, so the
    way is a mean of feasible points. Collective.
    """
    problem, riesz = operators.problem, operators.riesz
    if not problem.may_have_valleys():
        return None, 0
    step, force = candidate.y - x, np.zeros(x.shape)
    for k, weight in enumerate(SECOND_DERIVATIVE, 1):
        force += weight / (2 * PIECE**2) * (problem.gradient(x + k * PIECE * step) - gradient)
    work, flaws = reduce(operators.comm, dot(force, step), not np.isfinite(force).all())
    if flaws:
        return None, 0
    # A part of c in the soft modes would turn the body further, and so stretch it again.
    damping = sqrt(max(candidate.curvature, 0) * operators.stiffness(x)[0]) / candidate.step_norm
    force -= damping * (riesz @ step) * ~operators.g.terms.fixed
    unbent = candidate.model + work - damping / 2 * candidate.step_norm**2

    operators.subproblems.opening = Opening(start=candidate.y)
    iterates, count = operators.subproblem(x, gradient + force, omega + damping), 0
    try:
        for iterate in islice(iterates, MOST_ITERATIONS):
            count += 1 + iterate.dropped
            if not unbent - iterate.model >= least_gain:
                return None, count
            norm = riesz.norm(bend := iterate.y - candidate.y)
            if iterate.correction_norm <= TOLERANCE * norm:
                break
    except NotConvex:
        return None, count + 1
    return replace(candidate, bend=bend, bend_norm=norm, residual=None), count
