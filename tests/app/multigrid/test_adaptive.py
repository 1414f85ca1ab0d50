"""The cycle turns to what suits the coefficients, and PETSc's options can overrule it."""

from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc

from app import minimize
from app.multigrid.adaptive import RENEWAL
from app.multigrid.probe import rate_on_load
from benchmarks import hard
from forms import Box, Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import first_point, unknown


@contextmanager
def petsc_option(name, value):
    PETSc.Options()[name] = value
    try:
        yield
    finally:
        del PETSc.Options()[name]


def violation(problem, result):
    """Of the conditions of optimality, by DOLFINx's assembly, relative to the largest force."""
    force = fem.assemble_vector(fem.form(ufl.derivative(problem.f, problem.u))).array
    is_free = result.active.x.array == 0
    is_free[problem.bcs[0].dof_indices()[0]] = False
    return abs(force[is_free]).max() / abs(force).max()


def membranes():
    results = []
    for parameters in ({}, {"contrast": 1e6}, {"anisotropy": 1e-4}):
        for levels, divisions in ((0, 128), (7, 1)):
            result = minimize(hard.membrane, "square", levels, parameters, divisions=divisions)
            results.append(
                (result.levels[-1].multigrid.method, result.inner_iterations, result.energy)
            )
    return results


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_matrix_guides_where_coefficients_are_hard(ranks):
    methods, iterations, energies = zip(*on_ranks(ranks, membranes), strict=True)
    assert methods == ("geometry", "mesh", *["matrix"] * 4)
    assert max(iterations) <= 20
    assert energies[::2] == pytest.approx(energies[1::2], rel=1e-10)


def test_a_guided_cycle_starts_with_the_galerkin_products_of_its_guide():
    with first_point(hard.membrane, Grid((0.0, 0.0), (1.0, 1.0), 40), 0, contrast=1e3) as point:
        point.operators.starts_guided = True
        cycle, rng = point.operators.multigrid(point.x, 0.0).multigrid, np.random.default_rng(0)
        free = np.ones(point.x.shape, bool)
        free[rng.integers(len(free), size=5)] = False
        assert cycle.truncate(free) and len(cycle.steps) > 1
        for step, fine, coarse in zip(cycle.steps, cycle.levels, cycle.levels[1:], strict=False):
            fresh = step.product(fine)
            assert np.allclose(coarse.matrix.values, fresh.values, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize(
    ("grid", "parameters", "method", "most"),
    [
        (Grid((0.0, 0.0), (1.0, 1.0), 48), {"poisson": 0.49999}, "factorisation", 40),
        (Grid((0.0, 0.0), (100.0, 1.0), (128, 32), "quadrilateral"), {}, "geometry", 30),
    ],
    ids=["incompressible", "stretched"],
)
def test_hard_solids(grid, parameters, method, most):
    posed = []

    def problem(domain):
        posed.append(hard.cantilever(domain, **parameters))
        return posed[-1]

    result = minimize(problem, grid, 0)
    assert result.levels[-1].multigrid.method == method and result.inner_iterations <= most
    assert violation(posed[-1], result) < 1e-4 and result.active.x.array.any()


@pytest.mark.parametrize(
    ("ratios", "is_probed"), [((0.7, 0.1, 0.7), False), ((0.7, 0.3, 0.7), True), ((0.7, 0.7), True)]
)
def test_a_fast_iteration_clears_the_slow_one_before_it(ratios, is_probed):
    with first_point(hard.membrane, Grid((0.0, 0.0), (1.0, 1.0), 40), 0) as point:
        cycle, asked = point.operators.multigrid(point.x, 0.0), []
        for ratio in ratios:
            cycle.observe(ratio, lambda: asked.append(True), list)
    assert bool(asked) == is_probed


@pytest.mark.parametrize(("ratio", "is_renewed"), [(0.2, False), (0.5, True)])
def test_guided_levels_follow_a_matrix_that_has_changed(ratio, is_renewed):
    """They are made for a uniform membrane, which then gets stiff spots."""
    grid = Grid((0.0, 0.0), (1.0, 1.0), 80)
    with first_point(hard.membrane, grid, 0, contrast=1e6) as point:
        spotted = point.operators.matrix(point.x, 0.0).values.copy()
    with first_point(hard.membrane, grid, 0) as point:
        point.operators.starts_guided = True
        cycle, free = point.operators.multigrid(point.x, 0.0), ~point.operators.g.terms.fixed
        for _ in range(RENEWAL):
            cycle.observe(ratio, list, list)
        cycle.matrix.values[:] = spotted
        cycle.matrix.version += 1
        assert cycle.truncate(free)
        assert (rate_on_load(cycle.multigrid) < 0.7) == is_renewed


@pytest.mark.parametrize("contrast", [1.0, 1e4])
def test_a_solid_with_soft_parts_is_guided_before_its_cycle_is_very_slow(monkeypatch, contrast):
    def probe(multigrid):
        return 0.3 if "matrix" in multigrid.hierarchy.origins else 0.8

    monkeypatch.setattr("app.multigrid.adaptive.rate_on_load", probe)
    grid = Grid((0.0, 0.0), (1.0, 1.0), 40)
    with first_point(hard.cantilever, grid, 0, contrast=contrast) as point:
        cycle = point.operators.multigrid(point.x, 0.0)
        cycle.truncate(~point.operators.g.terms.fixed)
        cycle.review()
        assert cycle.is_guided == (contrast > 1)


def test_a_clipped_correction_is_mended():
    """Clipping alone takes fifty iterations here, although each linear solve is exact."""
    result = minimize(hard.cantilever, "square", 0, {"poisson": 0.4999}, divisions=8)
    assert result.inner_iterations <= 15


def comb(domain):
    """Its teeth bend against a stop, each under a load of its own."""
    u, y = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)[1]
    f = (ufl.sym(ufl.grad(u)) ** 2 - (1 + 20 * y) * u[1]) * domain.dx
    return Problem(u, f, Box(upper=400.0), domain.dirichlet(u.function_space, 0, _at_root))


def _at_root(x):
    return x[0] == 0


def counts_of_a_comb():
    cells = 30, 60
    whole = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (1, 0.18)], cells)
    middles = mesh.compute_midpoints(whole, 2, np.arange(whole.topology.index_map(2).size_local))
    teeth = np.flatnonzero(middles[:, 1] // 0.003 % 2 == 0)
    result = minimize(comb, mesh.create_submesh(whole, 2, teeth)[0])
    return result.inner_iterations, result.energy


def test_many_slender_bodies_meet_a_stop_at_once():
    (count, energy), (other_count, other_energy) = (on_ranks(n, counts_of_a_comb) for n in (1, 2))
    assert max(count, other_count) <= 30
    assert energy == pytest.approx(other_energy, rel=1e-7)


def beam(domain):
    u = unknown(domain, (2,))
    f = (ufl.sym(ufl.grad(u)) ** 2 + u[1]) * domain.dx
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0, "xmin"))


def test_gamg_can_be_chosen_and_gets_the_rigid_body_modes(monkeypatch):
    def solve():
        return minimize(beam, Grid((0.0, 0.0), (20.0, 1.0), (240, 12)), 0)

    ours = solve()
    with petsc_option("tnnmg_coarse_pc_type", "gamg"):
        # Nor may the dual norm factorise.
        monkeypatch.setattr("app.multigrid.sparse_solver._MUMPS", None)
        with_modes = solve()
        monkeypatch.setattr("app.multigrid.cycle.Multigrid.is_elastic", False)
        assert with_modes.inner_iterations < 0.8 * solve().inner_iterations
    assert with_modes.levels[-1].multigrid.method == "petsc"
    assert with_modes.energy == pytest.approx(ours.energy, rel=1e-9)


def test_an_indefinite_factorisation_is_renewed_when_omega_grows():
    """The start is unstable, and the coarsest level is large enough for MUMPS."""

    def compressed(domain):
        u = unknown(domain, (3,))
        u.interpolate(lambda x: np.outer([0.01, 0.0, 0.0], np.sin(np.pi * x).prod(axis=0)))
        f = (ufl.grad(u) ** 2 / 2 - 20 * ufl.dot(u, u) + 10 * ufl.dot(u, u) ** 2) * domain.dx
        return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0))

    result = minimize(compressed, "cube", 0, divisions=6)
    assert result.declined > 0 and result.energy < -0.1


def block_on_a_hill(domain):
    """Nothing holds it sideways."""
    u = unknown(domain, (3,))
    f = (ufl.sym(ufl.grad(u)) ** 2 + ufl.div(u) ** 2 + 0.01 * u[1]) * domain.dx
    hill = Box(lower=lambda x: -0.2 * (x[0] - 0.5) ** 2, on=domain.ds("ymin"), components=1)
    return Problem(u, f, hill)


def test_rounding_errors_do_not_set_a_free_body_adrift():
    plain = {
        n: minimize(block_on_a_hill, "cube", 0, cell="tetrahedron", divisions=n)
        for n in range(18, 23)
    }
    refined = minimize(block_on_a_hill, "cube", 2, cell="tetrahedron", divisions=5)
    assert plain[20].energy == pytest.approx(refined.energy, rel=1e-9)
    assert plain[20].declined == 0
    # On one mesh, the count depends on how the processor rounds the net force.
    assert np.median([result.inner_iterations for result in plain.values()]) < 40


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_free_body_comes_to_rest_nearby_on_every_mesh(cell):
    for divisions in range(3, 18):
        result = minimize(block_on_a_hill, "cube", 0, cell=cell, divisions=divisions)
        assert abs(result.u.x.array).max() < 10, divisions
