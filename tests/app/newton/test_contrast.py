"""A stiff part that floats in a soft one is solved, or else refused by name."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from forms import Box, Contact, Plane, Problem
from meshes import Grid
from tests.app.newton.membranes import attempt, distance
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, owned, unknown

SQUARE = (0.0, 0.0), (1.0, 1.0)
MESHES = [(Grid(*SQUARE, 40), 0), (Grid(*SQUARE, 5), 3)]


def stiffness(domain, contrast, where):
    k = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    k.interpolate(lambda x: np.where(where(x), contrast, 1.0))
    return k


def is_in_disc(x):
    return (x[0] - 0.45) ** 2 + (x[1] - 0.5) ** 2 < 0.05


def layers(domain, contrast, floats=True):
    """u goes from 1 to 0, in the soft layers alone."""
    u = unknown(domain)
    soft = [0.3, 0.7] if floats else [0.3]
    k = stiffness(domain, contrast, lambda x: np.all([abs(x[0] - s) > 0.1 for s in soft], axis=0))
    bcs = [domain.dirichlet(u.function_space, *end) for end in ((1.0, "xmin"), (0.0, "xmax"))]
    return Problem(u, k * dirichlet_energy(u) * domain.dx, bcs=bcs)


def plate_under_a_ceiling(domain, contrast):
    u = unknown(domain)
    f = (stiffness(domain, contrast, is_in_disc) * dirichlet_energy(u) - u) * domain.dx
    return Problem(u, f, Box(upper=0.4), domain.dirichlet(u.function_space, 0.0, "xmin"))


def block_over_a_floor(domain, contrast):
    u = unknown(domain, (2,))
    strain = ufl.sym(ufl.grad(u)) ** 2 + ufl.div(u) ** 2
    f = (stiffness(domain, contrast, is_in_disc) * strain + u[1] / 100) * domain.dx
    floor = Contact(domain.ds("ymin"), Plane((0, -0.001), (0, 1)), friction=0.2)
    return Problem(u, f, floor, domain.dirichlet(u.function_space, 0.0, "xmin"))


def is_refused(result):
    return result.status == "stalled" and "Lower the contrast" in result.message


def check_layers(grid, levels):
    def exact(x):
        return np.interp(x[0], [0.2, 0.4, 0.6, 0.8], [1, 0.5, 0.5, 0])

    for contrast in (1e9, 1e11):
        result = attempt(layers, grid, levels, {"contrast": contrast})
        assert result.status == "converged" and distance(result, exact) < 1e-6
    for contrast in (1e14, 1e16, 1e20, 1e30):
        result = attempt(layers, grid, levels, {"contrast": contrast}, max_inner=40)
        assert is_refused(result) and len(result.history) < 40


@pytest.mark.parametrize("mesh", MESHES)
def test_the_huge_force_of_a_moved_support_is_no_scale_for_a_floating_layer(mesh):
    check_layers(*mesh)


def check_layers_on_all_meshes():
    return [check_layers(*mesh) for mesh in MESHES]


@pytest.mark.slow
def test_on_three_ranks():
    assert len(on_ranks(3, check_layers_on_all_meshes)) == len(MESHES)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("contrast", [1e14, 1e20])
def test_stiff_parts_that_supports_hold_have_no_limit(mesh, contrast):
    result = attempt(layers, *mesh, {"contrast": contrast, "floats": False})
    assert result.status == "converged"
    assert distance(result, lambda x: np.interp(x[0], [0.2, 0.4], [1, 0])) < 1e-6


@pytest.mark.parametrize("problem", [plate_under_a_ceiling, block_over_a_floor])
@pytest.mark.parametrize("mesh", MESHES)
def test_an_inclusion_tends_to_a_rigid_one(problem, mesh):
    rigid, stiffer, *too_stiff = (
        attempt(problem, *mesh, {"contrast": c}, max_inner=40) for c in (1e7, 1e11, 1e15, 1e20)
    )
    expected = owned(rigid.u)[1]
    assert rigid.status == stiffer.status == "converged"
    assert owned(stiffer.u)[1] == pytest.approx(expected, abs=3e-6 * abs(expected).max())
    assert all(map(is_refused, too_stiff))


def bent_strip(domain, height):
    """Its end is put where pure bending takes it, which quadratic elements hold exactly."""
    V = fem.functionspace(domain.mesh, ("Lagrange", 2, (2,)))
    u, end = fem.Function(V), lambda x: np.array([x[1] - height / 2, -(x[0] ** 2) / 2])
    bcs = [domain.dirichlet(V, 0.0, "xmin"), domain.dirichlet(V, end, "xmax")]
    return Problem(u, ufl.sym(ufl.grad(u)) ** 2 / 2 * domain.dx, bcs=bcs)


@pytest.mark.parametrize("height", [1e-3, 1e-4, 1e-5])
def test_a_step_that_rounding_has_blurred_is_not_the_last(height):
    grid = Grid((0.0, 0.0), (1.0, height), (50, 1), "quadrilateral")
    limits = {"max_inner": 60, "max_iterations": 45}
    result = attempt(bent_strip, grid, 0, {"height": height}, degree=2, **limits)
    x, u = owned(result.u)
    is_right = abs(u[:, 1] + x[0] ** 2 / 2).max() < 1e-6
    assert is_right if result.status == "converged" else height < 1e-3


def tilted_plate_with_a_soft_hole(domain):
    u = unknown(domain, (2,))
    f = stiffness(domain, 1e-11, is_in_disc) * ufl.sym(ufl.grad(u)) ** 2 * domain.dx
    tilt = domain.dirichlet(u.function_space.sub(1), lambda x: x[0] / 20, "ymin")
    return Problem(u, f, bcs=tilt)


def test_a_free_rigid_motion_is_not_taken_for_a_floating_part():
    result = attempt(tilted_plate_with_a_soft_hole, "square", 5)
    assert result.status == "converged"
    x, u = owned(result.u)
    assert u[:, 1] == pytest.approx(x[0] / 20, abs=1e-8)


def block_with_a_penalty(domain, penalty):
    """With Poisson's ratio 0 it is shifted, and squeezed by its weight."""
    u = unknown(domain, (2,))
    f = (ufl.sym(ufl.grad(u)) ** 2 / 2 + u[1] / 100) * domain.dx
    f += fem.Constant(domain.mesh, penalty) * (u[0] - 0.01) ** 2 * domain.ds("xmin")
    return Problem(u, f, Contact(domain.ds("ymin"), Plane((0, 0), (0, 1))))


@pytest.mark.parametrize("penalty", [1e10, 1e12, 1e13])
def test_a_penalty_neither_ends_contact_early_nor_keeps_it_from_rest(penalty):
    result = attempt(
        block_with_a_penalty, Grid(*SQUARE, 4, "quadrilateral"), 2, {"penalty": penalty}
    )
    assert result.status == "converged" and result.accepted < 30
    x, u = owned(result.u)
    assert u[:, 0] == pytest.approx(0.01, abs=1e-8)
    assert u[:, 1] == pytest.approx((x[1] ** 2 / 2 - x[1]) / 100, abs=1e-8)


def test_a_far_minimiser_is_not_called_unbounded():
    def fibres(domain):
        u = unknown(domain)
        f = (u.dx(0) ** 2 / 2 + 1e-12 * u.dx(1) ** 2 / 2 - u) * domain.dx
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0, "ymin"))

    assert is_refused(attempt(fibres, Grid(*SQUARE, 4, "quadrilateral"), 3))


def hardening_beside_a_held_part(domain, contrast):
    u, is_stiff = (
        unknown(domain),
        ufl.conditional(ufl.SpatialCoordinate(domain.mesh)[0] < 0.5, 1, 0),
    )
    soft = dirichlet_energy(u) + ufl.exp(8 * u) - 60 * u
    stiff = fem.Constant(domain.mesh, contrast) * (dirichlet_energy(u) - u)
    f = (is_stiff * stiff + (1 - is_stiff) * soft) * domain.dx(degree=2)
    return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0))


@pytest.mark.parametrize(("grid", "levels"), MESHES)
def test_a_stiff_parts_noise_is_no_excuse_for_a_soft_parts_force(grid, levels):
    first, *others = (
        attempt(hardening_beside_a_held_part, grid, levels, {"contrast": contrast})
        for contrast in (1e10, 1e20, 1e30, 1e40)
    )
    assert others[0].status == "converged"
    for result in others:
        error = abs(result.u.x.array - first.u.x.array).max()
        assert is_refused(result) or (result.status == "converged" and error < 1e-6)
