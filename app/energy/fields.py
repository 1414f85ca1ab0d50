"""What a solution tells beside u: where g is active, and with what force."""

import numpy as np
from dolfinx import fem

from app.contact.contacts import STATE
from app.discrete.density import per_measure
from app.discrete.problem import DiscreteProblem
from app.energy.point import NodalPoint
from app.newton.functional import NotFinite
from app.pointwise.group import Group
from app.pointwise.reduced import ReducedProblem


def active_set(point: NodalPoint) -> np.ndarray:
    active, contacts = point.operators.g.terms.active(point.x), point.operators.problem.contacts
    if contacts is not None:
        active[:, : contacts.dim] |= contacts.record[..., STATE].any(axis=1, keepdims=True)
    return active


def multiplier(point: NodalPoint) -> np.ndarray:
    """The μ ∈ ∂g(u) that balances f′(u), per volume, or per area where g acts on a boundary."""
    problem, g = point.operators.problem, point.operators.g
    try:
        force = g.residual(point.x, point.gradient) - point.gradient
    except NotFinite:
        return np.zeros_like(point.x)
    force += problem.gradient_of_smooth_terms(point.x)
    force /= problem.stack.units
    return per_measure(problem.space, problem.terms.sites, force, g.terms.fixed, active_set(point))


def point_groups(problem: DiscreteProblem) -> list[Group]:
    """Those of the problem's own unknowns, and then those of its terms."""
    if not isinstance(problem, ReducedProblem):
        return []
    return [*problem.groups, *(splitting.group for splitting in problem.splittings)]


def pointwise_marks(point: NodalPoint) -> dict[str, dict[fem.Function, fem.Function]]:
    """`active` and `multiplier`, by the Function of each pointwise unknown. Collective."""
    marks: dict[str, dict] = {"active": {}, "multiplier": {}}
    point.write()
    problem = point.operators.problem
    splittings = problem.splittings if isinstance(problem, ReducedProblem) else []
    slacks = {splitting.group: splitting.largest_misfit() for splitting in splittings}
    for group in point_groups(problem):
        marks["active"] |= group.stack.spread(group.active(slacks.get(group, 0.0)), "active")
        marks["multiplier"] |= group.stack.spread(group.force, "multiplier")
    return marks
