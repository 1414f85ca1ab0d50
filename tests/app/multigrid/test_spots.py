"""Exact solves in the places where a cycle is slow."""

from unittest.mock import patch

from mpi4py import MPI

import numpy as np
import pytest
import ufl

from app import minimize
from app.multigrid import spots
from app.multigrid.spots import SlowSpots
from app.multigrid.subdomain import Subdomain
from forms import Box, Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dense, first_point, total, unknown

SQUARE = Grid((0.0, 0.0), (1.0, 1.0), 5, "quadrilateral")


def seam(domain):
    """A slanted layer that resists only a change of volume, in a body that sinks onto a floor."""
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    shear = ufl.conditional(abs(x[1] - 0.4 - 0.2 * x[0]) < 0.012, 1e-4, 1.0)
    energy = shear * ufl.sym(ufl.grad(u)) ** 2 + ufl.div(u) ** 2 + u[1] * x[0] / 1000
    held = [domain.dirichlet(u.function_space, 0.0, side) for side in ("ymin", "xmin")]
    return Problem(u, energy * domain.dx(degree=2), Box(lower=(-np.inf, -1e-3)), held)


def truncated_at_random(point):
    multigrid = point.operators.multigrid(point.x, 0.0).multigrid
    rng = np.random.default_rng(MPI.COMM_WORLD.rank)
    free = (rng.random(point.x.shape) < 0.9) & ~point.operators.g.terms.fixed
    roots = rng.normal(size=(len(free), 2, 2)) * (rng.random((len(free), 1, 1)) < 0.1)
    assert multigrid.truncate(free, roots @ roots.transpose(0, 2, 1))
    return multigrid, free, rng.normal(size=(2, *free.shape)) * free


def errors_of_a_subdomain():
    """Inside and outside, for a strip across the ranks and for a corner that only one holds."""
    errors = []
    with first_point(seam, SQUARE, 3) as point:
        x, y = point.operators.problem.space.points.T
        multigrid, _, (b, _) = truncated_at_random(point)
        for is_inside in ((abs(y - 0.5) < 0.1) | (abs(x - 0.5) < 0.05), x + y > 1.8):
            subdomain, fine = Subdomain(multigrid.matrix, is_inside), multigrid.levels[0]
            assert subdomain.follow(fine)
            u = subdomain.solve(b)
            errors += [total(abs(fine @ u - b)[is_inside].sum()), total(abs(u)[~is_inside].sum())]
            subdomain.destroy()
    return errors


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_subdomain_is_solved_exactly_and_nothing_else_moves(ranks):
    errors = on_ranks(ranks, errors_of_a_subdomain)
    assert max(errors[::2]) < 1e-4
    assert errors[1::2] == [0, 0]


def test_a_subdomain_follows_its_matrix_and_notices_negative_curvature():
    with first_point(seam, SQUARE, 2) as point:
        multigrid, free, (b, _) = truncated_at_random(point)
        matrix, fine = multigrid.matrix, multigrid.levels[0]
        is_inside = abs(point.operators.problem.space.points[:, 1] - 0.5) < 0.2
        subdomain, kept = Subdomain(matrix, is_inside), (free & is_inside[:, None]).ravel()
        for factor in (1, 2, 0.1):
            matrix.values[matrix.pattern.diagonal] *= factor
            fine.freeze(free)
            A = dense(matrix)[np.ix_(kept, kept)]
            assert subdomain.follow(fine) == (np.linalg.eigvalsh(A)[0] > 0) == (factor >= 1)
            if factor >= 1:
                expected = np.linalg.solve(A, b.ravel()[kept])
                assert subdomain.solve(b).ravel()[kept] == pytest.approx(expected, abs=1e-4)
        subdomain.destroy()


def test_a_strip_gets_a_band_as_narrow_as_itself():
    with first_point(seam, SQUARE, 4) as point:
        x, y = point.operators.problem.space.points.T
        is_inside = (abs(y - 0.5) < 0.03) | ((abs(x - 0.5) < 0.001) & (abs(y - 0.5) < 0.045))
        subdomain = Subdomain(point.operators.matrix(point.x, 0.0), is_inside)
        assert subdomain.width <= 2 * (2 * 5 + 2)  # two components, two rows of five nodes
        subdomain.destroy()


def test_spots_keep_a_cycle_symmetric_and_expire():
    with first_point(seam, SQUARE, 3) as point:
        multigrid, free, (a, b) = truncated_at_random(point)
        slow, spike = SlowSpots(multigrid.matrix), np.zeros(free.shape)
        spike[len(free) // 2] = 1

        def cycle(residual):
            return multigrid.cycle(residual, symmetric=True)

        def around(residual):
            return slow.around(cycle, multigrid.levels[0], residual, symmetric=True)

        slow.look(lambda: a)
        assert (around(b) == cycle(b)).all()  # noise is nowhere in particular
        slow.look(lambda: spike)
        assert np.vdot(a, around(b)) == pytest.approx(np.vdot(b, around(a)), rel=1e-9)
        assert not np.allclose(around(b), cycle(b))
        for _ in range(spots.LIFETIME):
            around(b)
        assert (around(b) == cycle(b)).all()


def with_and_without_spots():
    """The notch is loaded until just before it runs, so there is only one minimiser near. On a
    coarser mesh, two ranks could barely afford a spot."""
    arguments = {"levels": 4, "divisions": 10, "parameters": {"count": 6, "travel": 0.0045}}
    with patch.object(SlowSpots, "look"):
        without = minimize("fracture", **arguments)
    return [[r.inner_iterations, r.energy] for r in (minimize("fracture", **arguments), without)]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_spots_save_iterations_at_a_notch_and_keep_the_answer(ranks):
    (iterations, energy), (without, expected) = on_ranks(ranks, with_and_without_spots)
    assert iterations < 0.95 * without
    assert energy == pytest.approx(expected, rel=1e-10)
