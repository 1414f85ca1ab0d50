"""The rounds of contact end when u is right, and not when the forces merely look small."""

import pytest

from app import minimize
from forms import Box, Contact, Plane, Problem, Reaction, Sphere
from meshes import Grid
from tests.app.contact.solids import constant, displacement, stored_energy


def lifted_strip(domain, is_contact):
    """Steel on a floor, with a fifth of its weight taken at one end."""
    u, weight = displacement(domain), 7.8e4
    f = (stored_energy(u, 2e11) + weight * u[1]) * domain.dx - weight / 5 * u[1] * domain.ds("xmax")
    underside = domain.ds("ymin")
    floor = Box(lower=0.0, on=underside, components=1)
    floor = Contact(underside, Plane((0, 0), (0, 1))) if is_contact else floor
    pin = domain.dirichlet(u.function_space.sub(0), 0.0, lambda x: x[0] + x[1] < 1e-9)
    return Problem(u, f, floor, pin)


@pytest.mark.parametrize("cells", [128, 256])
def test_weak_springs_do_not_hold_a_slender_body_back(cells):
    grid = Grid((0, 0), (1, 2e-3), (cells, 4), "quadrilateral")
    u = minimize(lifted_strip, grid, 0, {"is_contact": True}).u.x.array
    exact = minimize(lifted_strip, grid, 0, {"is_contact": False}, tol=1e-10).u.x.array
    assert abs(u - exact).max() < 5e-6 * abs(exact).max()


def test_the_force_does_not_depend_on_the_origin():
    def indented(domain, origin):
        u, centre = displacement(domain), constant(domain, (origin, origin + 2))
        roller = Contact(domain.ds("ymax"), Sphere(centre, 1.0), shift=(0, -1e-6))
        base = domain.dirichlet(u.function_space, 0.0, "ymin")
        outputs = {"force": Reaction("ymin", 1)}
        return Problem(u, stored_energy(u, 2e11) * domain.dx, roller, base, outputs=outputs)

    def force(origin):
        grid = Grid((origin - 0.01, origin + 0.99), (origin + 0.01, origin + 1), (64, 32))
        return minimize(indented, grid, 0, {"origin": origin}).outputs["force"]

    assert force(1e4) == pytest.approx(force(0.0), rel=5e-6)
