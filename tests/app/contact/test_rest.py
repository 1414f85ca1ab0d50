"""The rounds of contact end when u is right, and not when the forces merely look small."""

import numpy as np
import pytest

from app import minimize
from forms import Box, Contact, Plane, Problem, Reaction, Sphere, Steps
from meshes import Grid
from tests.app.contact.solids import Block, constant, displacement, mesh_of, stored_energy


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


BLOCK = Grid((0, 0), (0.02, 0.01), (2, 1))


@pytest.mark.parametrize("count", [1, 5])
def test_a_steel_block_that_is_dragged_far_obeys_coulombs_law(count):
    def dragged(domain):
        u, steps = displacement(domain), Steps(domain.mesh, range(count + 2))
        f = stored_energy(u, 2e11) * domain.dx + 1e3 * u[1] * domain.ds("ymax")
        travel = steps.amplitude([0, *np.linspace(0, 1, count + 1)])
        grip = domain.dirichlet(u.function_space.sub(0), travel, "ymax")
        floor = Contact(domain.ds("ymin"), Plane((0, 0), (0, 1)), friction=0.3)
        return Problem(u, f, floor, grip, steps=steps, outputs={"pull": Reaction("ymax", 0)})

    rows = minimize(dragged, BLOCK, 3, max_cuts=0).steps[1:]
    assert [row["pull"] for row in rows] == pytest.approx([0.3 * 1e3 * 0.02] * count, rel=1e-3)
    assert all(row["accepted"] < 15 for row in rows)


def test_a_sliding_steel_block_comes_to_rest_far_from_its_start():
    dt, braking = 0.05, 0.5 * 9.81

    def sliding(domain):
        u, velocity = displacement(domain), displacement(domain)
        velocity.x.array[::2] = 1.0
        steps = Steps(domain.mesh, dt * np.arange(8))
        rate = (u - steps.previous(u)) / steps.dt
        steps.update(velocity, rate)
        f = (7800 * ((rate - velocity) ** 2 / 2 + 9.81 * u[1]) + stored_energy(u, 2e11)) * domain.dx
        floor = Contact(domain.ds("ymin"), Plane((0, 0), (0, 1)), friction=0.5)
        return Problem(u, f, floor, steps=steps)

    travel = dt * (1 - braking * dt * np.arange(1, 8)).clip(0).sum()  # by implicit Euler
    assert minimize(sliding, BLOCK, 3, max_cuts=0).u.x.array[::2] == pytest.approx(travel, rel=1e-4)


def test_a_large_spheres_rounding_does_not_keep_thin_cells_from_rest():
    def pressed(domain, is_sphere):
        u, radius = displacement(domain), 5e4

        def same_circle(x):  # without a difference of large numbers
            return (x[0] ** 2 + x[1] ** 2) / (2 * radius) - x[1]

        shape = Sphere((0, radius), radius) if is_sphere else same_circle
        roller = Contact(domain.ds("body y+"), shape, friction=0.3, shift=(0.002, -0.002))
        base = domain.dirichlet(u.function_space, 0.0, "body y-")
        outputs = {"force": Reaction("body y-", 1)}
        return Problem(u, stored_energy(u, 2e5) * domain.dx, roller, base, outputs=outputs)

    def graded(s):
        return np.column_stack([20 * s[:, 0] - 10, -3 * (1 - s[:, 1]) ** 4])

    with mesh_of("quadrilateral", [Block("body", (40, 24), graded)]) as mesh:
        sphere, exact = (minimize(pressed, mesh, 0, {"is_sphere": s}) for s in (True, False))
    assert sphere.outputs["force"] == pytest.approx(exact.outputs["force"], rel=1e-6)
    assert sphere.accepted <= exact.accepted + 2


def test_a_large_spheres_rounding_is_no_penetration():
    def pressed(domain, shape):
        u = displacement(domain)
        roller = Contact(domain.ds("ymax"), shape, shift=(3e-6, -1e-5))
        base = domain.dirichlet(u.function_space, 0.0, "ymin")
        return Problem(u, stored_energy(u) * domain.dx, roller, base)

    strip = Grid((-1, -0.1), (1, 0), (30, 8), "quadrilateral")
    shapes = Sphere((0, 1e5), 1e5), lambda x: (x[0] ** 2 + x[1] ** 2) / 2e5 - x[1]
    sphere, exact = (minimize(pressed, strip, 0, {"shape": shape}) for shape in shapes)
    assert sphere.energy == pytest.approx(exact.energy, rel=1e-4)
