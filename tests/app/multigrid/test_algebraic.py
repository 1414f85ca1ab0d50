"""Coarse levels on meshes that come without coarser ones."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from app import minimize
from app.multigrid.algebraic import on_fewer_ranks
from app.multigrid.cycle import Multigrid
from app.multigrid.dissection import factorisation_flops
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.weights import Rule
from benchmarks import hard
from forms import Box, Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dense, dirichlet_energy, first_point, membrane, total, unknown


def from_arrays(cell, points, cells):
    count = len(cells) * (MPI.COMM_WORLD.rank == 0)
    element = basix.ufl.element("Lagrange", cell, 1, shape=(points.shape[1],))
    return mesh.create_mesh(
        MPI.COMM_WORLD, cells[:count], ufl.Mesh(element), points[: count and None]
    )


def graded_disc(count=2500):
    """Unstructured, and forty times as fine at the centre as at the rim."""
    k = np.arange(count) + 0.5
    radius, angle = np.expm1(4 * k / count) / np.expm1(4), 2.39996 * k
    points = np.sqrt(radius)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return points, Delaunay(points).simplices


def spring_mounted(domain):
    u = unknown(domain, (domain.mesh.geometry.dim,))
    return Problem(u, (dirichlet_energy(u) + ufl.dot(u, u)) * domain.dx)


def levels_of_solids():
    """For each mesh: the error in a linear function, the sizes, and the operator complexity."""
    meshes = [from_arrays("triangle", *graded_disc())]
    meshes.append(Grid((0.0, 0.0), (30.0, 1.0), (40, 40), "quadrilateral"))
    meshes += [
        Grid((0.0,) * 3, (1.0, 1.0, 0.1), (20, 20, 2), c) for c in ("tetrahedron", "hexahedron")
    ]
    results = []
    for given in meshes:
        with first_point(spring_mounted, given, 0) as point:
            spaces = point.operators.multigrid(point.x, 0.0).spaces
            pairs = zip(spaces.steps, spaces.levels, spaces.levels[1:], strict=False)
            errors = [
                abs(s.prolongation(c.locate()) - f.locate()).max(initial=0) for s, f, c in pairs
            ]
            entries = [total(int(n.pattern.indptr[n.pattern.owned])) for n in spaces.levels]
            sizes = [nodes.pattern.total for nodes in spaces.levels]
            results.append((total(max(errors), MPI.MAX), sizes, sum(entries) / entries[0]))
    return results


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_solids_levels_hold_its_rigid_motions_and_stay_small(ranks):
    for error, sizes, complexity in on_ranks(ranks, levels_of_solids):
        assert error < 1e-4 and complexity < 3
        assert all(size <= 0.7**depth * sizes[0] for depth, size in enumerate(sizes))


def test_no_node_is_interpolated_across_a_slot():
    points, cells = graded_disc(1200)
    points = points * [1, 1e-3]
    both = np.vstack([points, points + [0, 2.001e-3]]), np.vstack([cells, cells + len(points)])
    with first_point(membrane, from_arrays("triangle", *both), 0) as point:
        spaces = point.operators.multigrid(point.x, 0.0).spaces
        assert spaces.steps
        for step, fine, coarse in zip(spaces.steps, spaces.levels, spaces.levels[1:], strict=False):
            above = [(nodes.locate()[:, 1:] > 1.0005e-3) * 1.0 for nodes in (fine, coarse)]
            assert np.allclose(step.prolongation(above[1]), above[0])


def test_guided_galerkin_products_follow_each_change():
    rng = np.random.default_rng(0)
    with first_point(hard.membrane, Grid((0.0, 0.0), (1.0, 1.0), 60), 0, contrast=1e3) as point:
        cycle = point.operators.multigrid(point.x, 0.0)
        levels = Hierarchy(1, cycle.spaces.levels[:1])
        levels.extend(Rule.by_closeness(), cycle.matrix)
        multigrid, free = Multigrid(cycle.matrix, levels, "test_", 2), np.ones(point.x.shape, bool)
        assert levels.is_damped and len(levels.steps) >= 2
        for share in (0.1, 0.002):  # the second leaves most coarse entries as they are
            free ^= rng.random(free.shape) < share
            multigrid.truncate(free)
            upper, lower = multigrid.levels[1:3]
            P = levels.steps[1].prolongation.as_petsc(upper).convert("dense")[:, :]
            assert upper.damping.min() < 0.5
            assert np.allclose(dense(lower.matrix), P.T @ dense(upper.matrix) @ P)
        multigrid.destroy()
        levels.destroy()


def string(domain):
    u = unknown(domain)
    hill = Box(lower=lambda x: 0.1 - (x[0] - 0.5) ** 2)
    return Problem(
        u, dirichlet_energy(u) * domain.dx, hill, domain.dirichlet(u.function_space, 0.0)
    )


def plain_and_refined():
    cases = [(string, "interval", 12), (string, "interval", 16), (hard.membrane, "square", 7)]
    pairs = [(minimize(p, m, 0, divisions=2**n), minimize(p, m, n)) for p, m, n in cases]
    return [(plain.energy, refined.energy, plain.inner_iterations) for plain, refined in pairs]


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_plain_mesh_takes_few_iterations_to_the_same_answer(ranks):
    for plain, refined, iterations in on_ranks(ranks, plain_and_refined):
        assert plain == pytest.approx(refined, rel=1e-11) and iterations <= 10


def test_a_curved_surface_coarsens_like_a_plane():
    points, cells = graded_disc()
    bowl = from_arrays("triangle", np.column_stack([points, (points**2).sum(axis=1)]), cells)
    result = minimize(membrane, bowl, 0)
    sizes = result.levels[-1].multigrid.unknowns
    assert sizes[1] < 0.4 * sizes[0] and result.inner_iterations <= 12


def test_more_bodies_than_a_coarsest_level_has_nodes():
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    points = np.vstack([corners + 2 * np.array(divmod(k, 30)) for k in range(900)])

    def pulled(domain):
        u = unknown(domain, (2,))
        return Problem(u, (dirichlet_energy(u) + ufl.dot(u, u) / 2 - u[0]) * domain.dx)

    result = minimize(pulled, from_arrays("triangle", points, np.arange(2700).reshape(-1, 3)), 0)
    assert result.energy == pytest.approx(-900 / 4)


def test_levels_go_on_below_a_large_coarsest_mesh():
    report = minimize(membrane, "square", 1, divisions=50).levels[-1].multigrid
    assert report.origins[:3] == ["mesh", "mesh", "geometry"] and report.unknowns[-1] <= 100


def test_a_level_shrinks_onto_fewer_ranks_step_by_step():
    counts, largest_shares = np.full(1000, 50_000), []
    while counts.sum() > 100:
        starts = np.cumsum([0, *counts // 7])
        counts = np.diff(on_fewer_ranks(starts))
        assert counts.sum() == starts[-1]
        largest_shares.append(counts.max())
    assert np.count_nonzero(counts) == 1 and max(largest_shares[2:]) < 1000


@pytest.mark.parametrize("divisions", [(60, 60), (12, 12, 12), (300, 3, 3)])
def test_the_cost_of_a_factorisation_against_superlu(divisions):
    grid = Grid((0.0,) * len(divisions), (1.0,) * len(divisions), divisions)
    with first_point(membrane, grid, 0) as point:
        nodes = point.operators.multigrid(point.x, 0.0).spaces.levels[0]
        pattern, estimate = nodes.pattern, factorisation_flops(nodes, 1)
        upper = csr_array((np.full(len(pattern.indices), -1.0), pattern.indices, pattern.indptr))
    matrix = (upper + upper.T).tocsc()
    matrix.setdiag(100)
    factor = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L
    assert 1 / 4 < estimate / (np.diff(factor.indptr).astype(float) ** 2).sum() < 4


def chequered_solid(domain):
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    stiffness = ufl.conditional(ufl.sin(20 * x[0]) * ufl.sin(17 * x[1]) > 0.2, 1e-4, 1.0)
    return Problem(u, stiffness * (ufl.sym(ufl.grad(u)) ** 2 + ufl.dot(u, u)) * domain.dx)


def false_alarms_among_few_free_nodes():
    with first_point(chequered_solid, Grid((0.0, 0.0), (1.0, 1.0), 60), 0) as point:
        cycle, rng = point.operators.multigrid(point.x, 0.0), np.random.default_rng(0)
        multigrid = Multigrid(cycle.matrix, cycle._guided_levels(), "test_", 2)
        alarms = sum(not multigrid.truncate(rng.random(point.x.shape) < 0.02) for _ in range(200))
        multigrid.destroy()
        return alarms


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_coarse_function_that_cancels_is_no_negative_curvature(ranks):
    assert on_ranks(ranks, false_alarms_among_few_free_nodes) == 0
