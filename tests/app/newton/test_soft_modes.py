"""What gains next to no energy can still be far from done."""

import numpy as np
import pytest
from dolfinx import fem
from ufl import Identity, SpatialCoordinate, grad, sym, tr

from app import NotConverged, minimize
from forms import Problem, Steps
from meshes import Grid
from tests.problems import dirichlet_energy, unknown

LENGTH = 1000.0


def heated_strip(domain):
    """Its swelling holds nearly all the energy, and its sagging nearly none."""
    u = unknown(domain, (2,))
    strain = sym(grad(u)) + grad(u).T * grad(u) / 2 - 0.01 * Identity(2)
    f = (strain**2 + tr(strain) ** 2 / 2 + 0.01 / LENGTH**3 * u[1]) * domain.dx
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "xmin"))


def test_a_slender_strip_sags_to_the_tolerance():
    grid = Grid((0.0, 0.0), (LENGTH, 1.0), (1000, 1), "quadrilateral")
    usual, strict = (minimize(heated_strip, grid, 0, degree=2, tol=t).u for t in (1e-7, 1e-9))
    assert abs(usual.x.array - strict.x.array).max() < 1e-7 * abs(strict.x.array).max()


def creeping(domain):
    """At rest its curvature is so large that a Newton step is lost in the last digits of u."""
    u, steps = unknown(domain), Steps(domain.mesh, np.array([0.0, 0.5]))
    u.x.array[:] = 0.125
    speed = (u - steps.previous(u)) ** 2 + fem.Constant(domain.mesh, 1e-44)
    return Problem(u, (dirichlet_energy(u) + (u - 1) ** 2 + speed**0.55) * domain.dx, steps=steps)


def test_a_peak_of_the_curvature_is_not_taken_for_an_endless_fall():
    with pytest.raises(NotConverged, match=r"^stalled"):
        minimize(creeping, "square", 2, max_cuts=0)


def free_plate(domain, net):
    u, x = unknown(domain, (3,)), SpatialCoordinate(domain.mesh)
    load = (x[0] / 20 - 1) ** 2 - 1 / 3 + fem.Constant(domain.mesh, net)
    return Problem(u, (sym(grad(u)) ** 2 + 1e-6 * load * u[1]) * domain.dx(degree=4))


def test_a_free_plate_is_unbounded_only_under_a_net_load():
    grid = Grid((0.0, 0.0, 0.0), (40.0, 1.0, 40.0), (12, 1, 4), "hexahedron")
    # A beam's energy, for the moment 1e-6·400·(1 − s²)²/12 over s from −1 to 1.
    energy = -40 * 20 * (1e-6 * 400 / 12) ** 2 * 256 / 315 * 3
    result = minimize(free_plate, grid, 0, {"net": 0.0}, degree=2)
    assert result.energy == pytest.approx(energy, rel=0.03)
    with pytest.raises(NotConverged, match=r"^unbounded"):
        minimize(free_plate, grid, 0, {"net": 1e-8}, degree=2)
