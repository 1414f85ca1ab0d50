"""The linear kernels against dense versions."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from app.linear.descent import Descent
from app.linear.multigrid import Hierarchy, Multigrid
from forms.models import friction
from tests.problems import dense, first_point


@pytest.fixture(scope="module")
def multigrid():
    with first_point(friction.problem, friction.MESH, 2) as point:
        yield point.functional.multigrid(point.x, 1e6)


def truncate_at_random(multigrid, rng, with_extra):
    nodes = multigrid.matrix.pattern.owned
    free, roots = rng.random((nodes, 3)) < 0.8, rng.normal(0, 100, (nodes, 3, 3))
    extra = roots @ roots.transpose(0, 2, 1) * (rng.random((nodes, 1, 1)) < 0.05)
    assert multigrid.truncate(free, extra if with_extra else None)
    A = dense(multigrid.matrix) + with_extra * block_diag(*extra)
    return free, A * np.outer(free, free)


def test_product(multigrid):
    x = np.random.default_rng(0).normal(size=(multigrid.matrix.pattern.owned, 3))
    assert np.allclose((multigrid.matrix @ x).ravel(), dense(multigrid.matrix) @ x.ravel())


def test_galerkin_product_follows_each_change(multigrid):
    rng, fine = np.random.default_rng(1), multigrid.levels[0]
    P = multigrid.steps[0].prolongation.matrix(3)[:, :]
    for with_extra in (True, False):
        free, A = truncate_at_random(multigrid, rng, with_extra)
        assert np.allclose(dense(fine.matrix, fine.explicit_values()), A)
        assert np.allclose(dense(multigrid.levels[1].matrix), P.T @ A @ P)
    for node in rng.integers(len(free), size=3):  # now only a few rows are recomputed
        free[node] = ~free[node]
        multigrid.truncate(free)
        A = dense(multigrid.matrix) * np.outer(free, free)
        assert np.allclose(dense(multigrid.levels[1].matrix), P.T @ A @ P)


@pytest.mark.parametrize("down", [True, False])
def test_block_gauss_seidel(multigrid, down):
    rng = np.random.default_rng(2)
    free, A = truncate_at_random(multigrid, rng, True)
    b, x = rng.normal(0, 1e5, free.shape) * free, rng.normal(size=free.shape)
    expected = (x * free * (not down)).ravel()
    forwards = list(range(len(free)))
    for node in forwards + forwards[::-1] + forwards:
        rows = slice(3 * node, 3 * node + 3)
        expected[rows] += np.linalg.pinv(A[rows, rows]) @ (b[node] - A[rows] @ expected)
    multigrid.levels[0].relax(b, x, 3, down)
    assert np.allclose(x.ravel(), expected)


@pytest.fixture
def symmetric(multigrid):
    hierarchy = Hierarchy(multigrid.steps, multigrid.steps[-1].prolongation.coarse)
    cycle = Multigrid(multigrid.matrix, hierarchy, "test_", sweeps=2)
    yield cycle
    cycle.destroy()


def test_half_a_cycle_bounds_the_energy(symmetric):
    rng = np.random.default_rng(4)
    free, A = truncate_at_random(symmetric, rng, False)
    x = rng.normal(size=free.shape) * free
    b = (A @ x.ravel()).reshape(x.shape)
    energy = Descent.through(symmetric).energy
    assert energy(b) == pytest.approx(np.vdot(b, symmetric.cycle(b)))
    assert energy(np.hstack([b, 2 * b])) == pytest.approx(5 * energy(b))
    assert 0.95 * np.vdot(b, x) < energy(b) < np.vdot(b, x)


def test_the_cycle_is_symmetric_and_contracts(symmetric):
    rng, multigrid = np.random.default_rng(3), symmetric
    free, A = truncate_at_random(multigrid, rng, False)
    a, b = rng.normal(size=(2, *free.shape)) * free
    assert np.vdot(a, multigrid.cycle(b)) == pytest.approx(np.vdot(b, multigrid.cycle(a)))
    error = (a - multigrid.cycle((A @ a.ravel()).reshape(a.shape))).ravel()
    assert error @ A @ error < 0.01 * a.ravel() @ A @ a.ravel()
