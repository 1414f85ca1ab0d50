"""Neither a collapse nor a residual hides behind the rounding errors of a term's penalty."""

import numpy as np
import pytest
from dolfinx import fem
from ufl import SpatialCoordinate, grad

from proxnewton import Ball, Norm, Problem, Steps, minimize
from tests.app.newton.membranes import attempt, distance
from tests.launch import on_ranks
from tests.problems import unknown


def layer(domain, load=1.0, unit=1.0, viscosity=0.0, guess=0.0, has_steps=False):
    u, steps = unknown(domain), Steps(domain.mesh, np.linspace(0, 1, 8)) if has_steps else None
    u.interpolate(lambda x: guess * (x[0] > 0))
    force, strength, μ = (fem.Constant(domain.mesh, c) for c in (load * unit, unit, viscosity))
    f = (μ * (grad(u) ** 2) ** 2 / 4 - force * (steps.t if steps else 1) * u) * domain.dx
    support = domain.dirichlet(u.function_space, 0.0, "xmin")
    return Problem(u, f, Norm(strength, of=grad(u)), support, steps=steps)


def limit(levels):
    """It shears in the first column of cells, whose load the support shares."""
    return 1 / (1 - 0.5 ** (levels + 1))


@pytest.mark.parametrize(
    ("levels", "unit", "excess"), [(2, 1e-6, 3e-5), (4, 1e-6, 3e-5), (4, 1e8, 3e-5)]
)
def test_a_load_just_beyond_the_limit_is_not_borne(levels, unit, excess):
    numbers = {"load": limit(levels) * (1 + excess), "unit": unit}
    assert attempt(layer, "square", levels, numbers).status in ("unbounded", "max_iterations")


def last_load_borne():
    result = attempt(layer, "square", 4, {"load": 2.0, "has_steps": True})
    assert result.status == "unbounded" and distance(result, 0) < 1e-9
    return 2 * result.steps[-1].t


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_steps_end_at_the_limit(ranks):
    assert 0.999 * limit(4) < on_ranks(ranks, last_load_borne) <= limit(4)


def test_a_far_guess_does_not_pass_for_a_minimiser():
    result = attempt(layer, "square", 0, {"load": 1.5, "guess": 1e14}, divisions=16)
    assert result.status in ("unbounded", "stalled")


def test_a_far_minimiser_is_found():
    """F is proportional to viscosity^(−1/3)."""
    near, far = (minimize(layer, "square", 4, {"load": 2.0, "viscosity": μ}) for μ in (1.0, 1e-24))
    assert far.energy == pytest.approx(1e8 * near.energy, rel=1e-6)


@pytest.mark.parametrize(("levels", "divisions", "most_steps"), [(0, 2048, 300), (14, 1, 60)])
def test_a_force_that_saturates_is_not_taken_for_rounding(levels, divisions, most_steps):
    def ramp(domain):
        u, x = unknown(domain), SpatialCoordinate(domain.mesh)[0]
        return Problem(u, (u - x) ** 2 / 2 * domain.dx, Norm(1 / 32, of=grad(u)))

    result = minimize(ramp, "interval", levels, divisions=divisions)
    assert distance(result, lambda x: np.clip(x[0], 0.25, 0.75)) < 1e-5
    assert result.accepted < most_steps


@pytest.mark.slow
@pytest.mark.parametrize("divisions", [4096, 12288, 16384])
def test_a_penalty_that_hides_the_forces_is_no_convergence(divisions):
    def pile(domain):
        u = unknown(domain)
        support = domain.dirichlet(u.function_space, 0.0, "xmin")
        return Problem(u, (4 * u**2 - u) * domain.dx, Ball(1.0, of=grad(u)), support)

    result = attempt(pile, "interval", 0, divisions=divisions, tol=1e-10)
    error = distance(result, lambda x: np.minimum(x[0], 1 / 8))
    assert result.status != "converged" or error < 1e-7
