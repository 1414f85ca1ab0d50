"""Every spelling of a problem's data is read rightly, and when a solve begins."""

from contextlib import ExitStack

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dolfinx_mesh

from app import NotConverged, minimize
from app.assembly.space import NodalSpace
from app.discrete.problem import DiscreteProblem
from forms import L1, MCP, Box, Problem
from meshes import Grid
from meshes.values import NodalReader
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, membrane, owned, total, unknown

INF = np.inf


def function_of(domain, element, values):
    function = fem.Function(fem.functionspace(domain.mesh, element))
    function.interpolate(values)
    return function


def largest_free_force(problem):
    """By DOLFINx."""
    force = fem.assemble_vector(fem.form(ufl.derivative(problem.f, problem.u)))
    force.scatter_reverse(la.InsertMode.add)
    force.array[problem.bcs[0].dof_indices()[0]] = 0
    return total(abs(force.array[: force.index_map.size_local]).max(initial=0), MPI.MAX)


def test_a_bound_may_be_infinite_in_places():
    domain = domain_of("square", 2, divisions=5)
    V, x = unknown(domain).function_space, ufl.SpatialCoordinate(domain.mesh)

    def partly(x):
        return np.where(x[0] < 0.501, 0.25, INF)

    twin = function_of(domain, ("P", 1), partly)
    pair = function_of(domain, ("P", 1, (2,)), lambda x: np.array([-partly(x), x[0] + np.nan]))
    spellings = {
        "twin space": twin,
        "cells": function_of(domain, ("DG", 0), partly),
        "component": -pair[0],
        "sum": ufl.min_value(function_of(domain, ("P", 2), partly) + 1, INF) - 1,
        "conditional": ufl.conditional(x[0] < 0.501, 0.25, INF),
    }
    expected = partly(V.tabulate_dof_coordinates().T)
    for name, bound in spellings.items():
        assert np.allclose(NodalReader(domain.comm, V)(bound, 1, "", np.minimum).T, expected), name


def test_dolfinx_finds_our_solutions_stationary():
    """Of energies with a NaN that is dropped or idle, and of one with a quadrature element."""
    domain = domain_of("square", 0, divisions=14)
    x = ufl.SpatialCoordinate(domain.mesh)
    element = basix.ufl.quadrature_element("triangle", degree=1)
    load = fem.Function(fem.functionspace(domain.mesh, element))
    load.x.array[:] = 300
    for energy in (
        lambda u: (dirichlet_energy(u) + u**4 - load * u) * domain.dx,
        # Two corner cells have fixed nodes only, so that ∇u = 0 and H is NaN there.
        lambda u: (
            (dirichlet_energy(u) ** 1.5 - ufl.max_value(ufl.sqrt(x[0] - 0.3), 0.5) * u)
            * domain.dx(degree=2)
        ),
    ):
        u = unknown(domain)
        u.interpolate(lambda x: np.where(x[0] > 0, np.prod(x[:2] * (1 - x[:2]), axis=0), np.nan))
        problem = Problem(u, energy(u), bcs=domain.dirichlet(u.function_space, 0.0))
        minimize(problem, tol=1e-10)
        assert largest_free_force(problem) < 1e-8


def test_a_nan_in_the_hessian_of_a_free_node_is_reported():
    domain = domain_of("square", 0, divisions=4)
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    f = dirichlet_energy(u) ** 1.5 - ufl.max_value(ufl.sqrt(x[0] - 0.3), 0.5) * u
    with pytest.raises(NotConverged, match="not_finite.*second derivative"):
        minimize(Problem(u, f * domain.dx(degree=2), (), domain.dirichlet(u.function_space, 0.0)))


def test_dirichlet_values_are_read_when_a_solve_begins():
    """The solution is linear, between the values at the two ends."""
    domain = domain_of("square", 0, divisions=14)
    u, lift = unknown(domain, (2,)), fem.Constant(domain.mesh, 1.0)
    V, field, height = u.function_space, unknown(domain), 1.0
    bcs = [domain.dirichlet(V.sub(1), field, "xmax")]
    for side, factor in (("xmin", 0.0), ("xmax", 1.0)):  # each lambda keeps its own factor
        bcs += [domain.dirichlet(V.sub(0), lambda x: factor * height + 0 * x[0], side)]  # noqa: B023
    bcs += [domain.dirichlet(V.sub(1), lift, "xmin")]
    problem = Problem(u, dirichlet_energy(u) * domain.dx, bcs=bcs)
    for height in (1.0, -3.0):
        lift.value, field.x.array[:] = 2 * height, 5 * height
        x, values = owned(minimize(problem, tol=1e-10).u)
        assert np.allclose(values.T, height * np.array([x[0], 2 + 3 * x[0]]), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_kept_problem_reads_all_data_again():
    domain = domain_of("square", 0, divisions=4)
    u, c, w = unknown(domain), fem.Constant(domain.mesh, 1.0), unknown(domain)
    w.x.array[:] = 1
    g = [L1(lambda x: c.value + x[0]), Box(upper=w), MCP(lambda x: c.value + x[1], 3.0)]
    f = (c * dirichlet_energy(u) - w * u) * domain.dx
    problem = Problem(u, f, g, domain.dirichlet(u.function_space, c, "xmin"))
    with ExitStack() as cleanup:
        space = NodalSpace(domain.comm, u.function_space)
        cleanup.callback(space.destroy)
        kept = DiscreteProblem(problem, space)
        x = np.random.default_rng(0).uniform(-9, 9, kept.initial_guess.shape)
        before = kept.gradient(x)
        c.value, w.x.array[:] = 2.0, 3.0
        kept.read_data()
        kept.read_guess()
        fresh = DiscreteProblem(problem, space)
        assert np.array_equal(kept.initial_guess, fresh.initial_guess)
        assert (
            np.all(kept.initial_guess[kept.terms.sum.fixed] == 2) and kept.initial_guess.max() == 3
        )
        assert np.array_equal(kept.terms.sum.kink_weight, fresh.terms.sum.kink_weight)
        assert np.array_equal(kept.gradient(x), fresh.gradient(x))
        assert kept.value(x) == fresh.value(x) and not np.allclose(before, kept.gradient(x))


@pytest.mark.slow
def test_submeshes_of_boxes():
    """On half of a square and on one side of a cube, and on the same meshes made directly."""

    def problem(domain):
        u = unknown(domain)
        f = (dirichlet_energy(u) - 10 * u) * domain.dx
        return Problem(u, f, Box(upper=0.1), domain.dirichlet(u.function_space, 0.0))

    comm, kinds = MPI.COMM_WORLD, dolfinx_mesh.CellType
    square = dolfinx_mesh.create_unit_square(comm, 12, 12, kinds.quadrilateral)
    cube = dolfinx_mesh.create_box(comm, [[0, 0, 0], [0.5, 1, 1]], [6, 12, 2], kinds.hexahedron)
    meshes = [dolfinx_mesh.create_rectangle(comm, [[0, 0], [0.5, 1]], [6, 12], kinds.quadrilateral)]
    for parent, where in ((square, lambda x: x[0] < 0.501), (cube, lambda x: x[2] < 0.001)):
        cells = dolfinx_mesh.locate_entities(parent, 2, where)
        meshes.append(dolfinx_mesh.create_submesh(parent, 2, cells)[0])
    direct, *parts = ([minimize(problem, m, levels).energy for levels in (0, 2)] for m in meshes)
    assert np.allclose(parts, direct, rtol=1e-10, atol=0)


def test_a_submesh():
    square = dolfinx_mesh.create_unit_square(MPI.COMM_WORLD, 12, 12)
    left = dolfinx_mesh.locate_entities(square, 2, lambda x: x[0] < 0.501)
    half = dolfinx_mesh.create_submesh(square, 2, left)[0]
    direct = Grid((0.0, 0.0), (0.5, 1.0), (6, 12))
    for levels in (0, 1):
        energies = [minimize(membrane, mesh, levels).energy for mesh in (half, direct)]
        assert energies[0] == pytest.approx(energies[1], rel=1e-10)


def test_each_part_of_a_tuple_is_integrated_cell_by_cell():
    domain = domain_of("square", 0, divisions=4)
    u, jump = unknown(domain, (2,)), function_of(domain, ("DG", 0), lambda x: 1.0 * (x[0] < 0.5))
    space = NodalSpace(domain.comm, u.function_space)
    problem = Problem(u, dirichlet_energy(u) * domain.dx, L1((jump, 2.0)))
    weights = DiscreteProblem(problem, space).terms.sum.kink_weight
    assert np.allclose(weights.sum(axis=(0, 2)), [0.5, 2])


def run_tests(names):
    return len([globals()[name]() for name in names])


@pytest.mark.parametrize(
    "names",
    [
        [
            "test_a_bound_may_be_infinite_in_places",
            "test_dolfinx_finds_our_solutions_stationary",
            "test_dirichlet_values_are_read_when_a_solve_begins",
            "test_a_submesh",
        ],
        pytest.param(["test_submeshes_of_boxes"], marks=pytest.mark.slow),
    ],
)
def test_on_three_ranks(names):
    assert on_ranks(3, run_tests, names) == len(names)
