"""Further sweeps where the error lies."""

import numpy as np
import pytest
import ufl

from app import minimize
from app.tnnmg.smoother import smooth
from benchmarks.evolutions import heat
from forms import L1, Box, Norm, Problem
from tests.launch import on_ranks
from tests.problems import dense, dirichlet_energy, first_point, total, unknown


def sheet(domain, term=L1):
    u = unknown(domain, (2,))
    f = (dirichlet_energy(u) + (u[0] + u[1]) ** 2 + ufl.dot(u, u)) * domain.dx
    return Problem(u, f, [term(0.1), Box(-0.5, 0.7)])


def local_load(point, rng):
    points = point.operators.problem.space.points
    is_near = np.linalg.norm(points - rng.uniform(0.2, 0.8, 2), axis=1) < 0.07
    return rng.normal(1, 1, point.x.shape) * is_near[:, None]


def flaws_of_sweeps(is_norm):
    """The largest error of the residual, and the largest change of the energy."""
    flaws = []
    with first_point(sheet, "square", 6, term=Norm if is_norm else L1) as point:
        A, g = point.operators.matrix(point.x, 0.0), point.operators.g
        for seed in range(5):
            load = local_load(point, np.random.default_rng(seed))
            y, residual = np.zeros(load.shape), load.copy()
            assert not smooth(A, g, y, residual) and np.all((y >= -0.5) & (y <= 0.7))
            image = A @ y
            energy = total(np.vdot(y, image / 2 - load) + g.value(y))
            flaws.append((total(abs(load - image - residual).sum()), energy))
    return np.max(flaws, axis=0).tolist()


@pytest.mark.parametrize(("ranks", "is_norm"), [(1, False), (1, True), (3, False)])
def test_the_residual_follows_and_the_energy_falls(ranks, is_norm):
    error, energy = on_ranks(ranks, flaws_of_sweeps, is_norm)
    assert error < 1e-11 and energy < 0


@pytest.mark.parametrize("sweeps", [1, 2, 3])
def test_a_local_error_shrinks_far_more(sweeps):
    rng = np.random.default_rng(1)
    with first_point(sheet, "square", 5) as point:
        multigrid = point.operators.multigrid(point.x, 0.0).multigrid
        free = rng.random(point.x.shape) < 0.9
        assert multigrid.truncate(free)
        A, errors = dense(multigrid.matrix), []
        exact = local_load(point, rng) * free
        for dwells in (False, True):
            x, b = np.zeros(exact.shape), (A @ exact.ravel()).reshape(exact.shape) * free
            multigrid.levels[0].relax_up(b, x, sweeps, dwells)
            errors.append((error := (x - exact).ravel()) @ A @ error)
            assert not x[~free].any()
    assert errors[1] < errors[0] / 4


def way_down(sweeps):
    """The error of the residual, and the share of the nodes that have moved."""
    rng = np.random.default_rng(2)
    with first_point(sheet, "square", 6) as point:
        multigrid = point.operators.multigrid(point.x, 0.0).multigrid
        b, fine, x = local_load(point, rng), multigrid.levels[0], np.empty(point.x.shape)
        assert multigrid.truncate(free := rng.random(b.shape) < 0.9)
        b = (b + 1e-4 * rng.normal(size=b.shape)) * free
        residual = fine.relax_down(b, x, sweeps, dwells=True) * free
        return total(abs(b - fine @ x - residual).sum()), total(np.count_nonzero(x)) / total(x.size)


@pytest.mark.parametrize(("ranks", "sweeps"), [(1, 1), (1, 2), (1, 3), (1, 4), (3, 2), (3, 3)])
def test_the_way_down_leaves_out_quiet_patches_but_not_their_residual(ranks, sweeps):
    error, share = on_ranks(ranks, way_down, sweeps)
    assert error < 1e-11 and 0 < share < (0.2 if ranks == 1 else 0.8)


def test_a_moving_edge_takes_few_iterations():
    result = minimize(heat, "square", 7, {"count": 20})
    assert result.inner_iterations < 122  # 134 without dwelling
