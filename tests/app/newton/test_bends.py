"""Slender bodies that turn far, for which a straight step leaves the valley of F."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.integrate import solve_bvp

from app import minimize
from forms import Box, Problem, Steps
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import unknown

HEIGHT, LOAD = 0.01, 3.0  # in EI / L²


def cantilever(domain, law, floor):
    u, steps = unknown(domain, (2,)), Steps(domain.mesh, np.linspace(0, 1, 6))
    F = ufl.Identity(2) + ufl.grad(u)
    log = ufl.ln(ufl.det(F))
    energy = {
        "St Venant": (F.T * F - ufl.Identity(2)) ** 2 / 8,
        "neo-Hooke": (F**2 - 2) / 4 - log / 2 + 10 * log**2,
    }[law]
    tip = u[1] * domain.ds("xmax")
    f = energy * domain.dx + fem.Constant(domain.mesh, LOAD * HEIGHT**2 / 12) * steps.t * tip
    g = Box(lower=(-np.inf, floor)) if floor else ()
    root = domain.dirichlet(u.function_space, 0.0, "xmin")
    return Problem(u, f, g, root, steps=steps, outputs={"tip": tip})


def deflections(law, floor=0.0, tol=1e-7):
    """And the most Newton steps in a load step."""
    grid = Grid((0, 0), (1, HEIGHT), (40, 2), "quadrilateral")
    parameters = {"law": law, "floor": floor}
    rows = minimize(cantilever, grid, 0, parameters, degree=2, tol=tol, max_cuts=0).steps
    return [-row["tip"] / HEIGHT for row in rows], max(row["accepted"] for row in rows)


def elastica(load):
    """Euler's, with the angle, the curvature and the deflection."""

    def equations(_, y):
        return np.array([y[1], -load * np.cos(y[0]), np.sin(y[0])])

    s = np.linspace(0, 1, 20)
    return solve_bvp(equations, lambda a, b: [a[0], b[1], a[2]], s, np.zeros((3, 20))).y[2, -1]


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_cantilever_follows_the_elastica_in_few_steps(ranks):
    found, steps = on_ranks(ranks, deflections, "St Venant")
    assert found == pytest.approx([elastica(LOAD * k / 5) for k in range(1, 6)], rel=5e-4)
    assert steps <= 15


def test_a_step_that_mends_the_stretch_is_not_taken_for_the_last():
    found, exact = (deflections("neo-Hooke", tol=tol)[0] for tol in (1e-7, 1e-11))
    assert found == pytest.approx(exact, rel=2e-7)


def test_a_bent_way_keeps_the_bounds():
    found, steps = deflections("St Venant", floor=-0.4)
    assert found[1] == pytest.approx(elastica(LOAD * 2 / 5), rel=5e-4)
    assert all(0.4 - HEIGHT / 2 < deflection <= 0.4 for deflection in found[2:]) and steps <= 20
