"""A smoothed kink in f must not make the steps zigzag."""

import pytest
import ufl
from dolfinx import fem

from app import minimize
from forms import L1, Problem, Steps
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, unknown

SQUARE = Grid((0.0, 0.0), (1.0, 1.0), 56)
AT_NODES = {"quadrature_rule": "vertex", "quadrature_degree": 1}


def melting(domain, width):
    """Stefan's problem in the temperature, with the latent heat spread over a width, or none."""
    u, nodal = unknown(domain), domain.dx(metadata=AT_NODES)
    u.x.array[:] = -0.2
    steps, heat = Steps(domain.mesh, [0.0, 0.005]), -0.2
    f = (u**2 / 2 + (2.5 - heat) * u) * nodal + steps.dt * dirichlet_energy(u) * domain.dx
    if width:
        f += 2.5 * ufl.sqrt(u**2 + fem.Constant(domain.mesh, width**2)) * nodal
    held = domain.dirichlet(u.function_space, 1.0, "xmin")
    return Problem(u, f, () if width else L1(2.5), held, steps=steps)


def plug_flow(domain, width):
    u = unknown(domain)
    rate = ufl.sqrt(2 * dirichlet_energy(u) + fem.Constant(domain.mesh, width**2))
    f = (dirichlet_energy(u) - 10 * u + rate) * domain.dx
    return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0))


def smoothed_and_exact():
    smoothed, exact = (minimize(melting, SQUARE, 0, {"width": w}) for w in (1e-5, 0.0))
    return smoothed.accepted + smoothed.declined, smoothed.energy, exact.energy


@pytest.mark.parametrize("ranks", [1, 2])
def test_few_steps_lead_near_the_exact_term(ranks):
    steps, energy, exact = on_ranks(ranks, smoothed_and_exact)
    assert steps <= 40
    assert 0 < energy - exact < 2.5e-5  # the integrands differ by no more


def test_a_smoothed_norm_of_the_gradient_converges_from_rest():
    wide, narrow = (minimize(plug_flow, SQUARE, 0, {"width": w}) for w in (1e-3, 1e-5))
    assert wide.accepted <= 30
    assert 0 < wide.energy - narrow.energy < 1e-3  # the integrands differ by less than the width
