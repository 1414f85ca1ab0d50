"""The linear kernels against dense versions."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from scipy.linalg import block_diag

from app.linear.adapter import ArrayAdapter
from app.linear.export import ScalarCopy
from app.multigrid.additive import Additive
from app.multigrid.band import Band
from app.multigrid.cycle import Multigrid
from app.multigrid.descent import Descent
from forms import Problem
from forms.models import friction
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dense, dirichlet_energy, first_point, total, unknown


@pytest.fixture(scope="module")
def multigrid():
    with first_point(friction.problem, friction.MESH, 2) as point:
        yield point.operators.multigrid(point.x, 1e6).multigrid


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
    P = multigrid.steps[0].prolongation.as_petsc(fine).convert("dense")[:, :]
    for with_extra in (True, False):
        free, A = truncate_at_random(multigrid, rng, with_extra)
        copy = ScalarCopy(fine.pattern, 3)
        copy.set(fine.matrix.values, free, 2 * fine.diagonal_blocks(), 2.0)
        assert np.allclose(copy.matrix[:, :], 2 * A)
        assert np.allclose(dense(multigrid.levels[1].matrix), P.T @ A @ P)
    for node in rng.integers(len(free), size=3):  # now only a few rows are recomputed
        free[node] = ~free[node]
        multigrid.truncate(free)
        A = dense(multigrid.matrix) * np.outer(free, free)
        assert np.allclose(dense(multigrid.levels[1].matrix), P.T @ A @ P)


def test_galerkin_product_follows_entries_that_changed_while_frozen():
    with first_point(friction.problem, friction.MESH, 2) as point:
        multigrid, rng = point.operators.multigrid(point.x, 1e6).multigrid, np.random.default_rng(4)
        matrix, free = multigrid.matrix, np.ones(point.x.shape, bool)
        P = multigrid.steps[0].prolongation.as_petsc(multigrid.levels[0]).convert("dense")[:, :]
        for _ in range(12):
            node = rng.integers(3) * 40
            if rng.random() < 0.6:
                matrix.values[matrix.pattern.diagonal[node]] *= 1.5
                matrix.version += 1
            free[node] = rng.random(3) < 0.4
            assert multigrid.truncate(free)
            A = dense(matrix) * np.outer(free, free)
            assert np.allclose(dense(multigrid.levels[1].matrix), P.T @ A @ P)


@pytest.mark.parametrize("with_extra", [False, True])
def test_a_band_is_solved_like_a_dense_matrix(multigrid, with_extra):
    rng, level = np.random.default_rng(5), multigrid.levels[0]
    free, A = truncate_at_random(multigrid, rng, with_extra)
    band, b = Band(level), rng.normal(size=free.size)
    blocks = 2 * level.diagonal_blocks() + ~free[..., None] * np.eye(3)
    assert band.update(blocks, 2.0)
    expected = np.linalg.solve(2 * A + np.diag(~free.ravel()), b)
    assert band.solve(b) == pytest.approx(expected, rel=1e-8, abs=0)
    blocks[7] *= -1
    assert not band.update(blocks, 2.0)


def test_only_rows_that_change_between_free_components_have_new_digests(multigrid):
    rng, matrix = np.random.default_rng(3), multigrid.matrix
    free = rng.random((matrix.pattern.size, matrix.block_size)) < 0.8
    before, saved, starts = matrix.digests(free), matrix.values.copy(), matrix.pattern.indptr
    rows = np.arange(len(free)).repeat(np.diff(starts))
    counts = free[rows, :, None] & free[matrix.pattern.indices, None, :]
    changes = np.flip, np.negative, lambda row: row * (1 + 1e-9), lambda row: np.roll(row, 1)
    for row in rng.integers(matrix.pattern.owned, size=200):
        values = matrix.values[starts[row] : starts[row + 1]].reshape(-1)
        some = rng.choice(len(values), 2, replace=False)
        values[some] = changes[row % 4](values[some])
        change = abs(matrix.values - saved)[counts].max() / abs(values).max()
        found = np.flatnonzero(matrix.digests(free) != before).tolist()
        assert found == [row] * bool(change) or (0 < change < 1e-14 and not found)
        matrix.values[:] = saved


@pytest.mark.parametrize("sweeps", [1, 2, 3, 4])
@pytest.mark.parametrize("down", [True, False])
def test_block_gauss_seidel(multigrid, down, sweeps):
    rng = np.random.default_rng(2)
    free, A = truncate_at_random(multigrid, rng, True)
    b, x = rng.normal(0, 1e5, free.shape) * free, rng.normal(size=free.shape)
    expected = (x * free * (not down)).ravel()
    forwards = list(range(len(free)))
    order = (2 * (forwards + forwards[::-1]))[: sweeps * len(free)]
    for node in reversed(order) if down else order:
        rows = slice(3 * node, 3 * node + 3)
        expected[rows] += np.linalg.pinv(A[rows, rows]) @ (b[node] - A[rows] @ expected)
    if down:
        residual = multigrid.levels[0].relax_down(b, x, sweeps) * free
        assert np.allclose(residual.ravel(), b.ravel() - A @ expected, atol=1e-4)
    else:
        multigrid.levels[0].relax_up(b, x, sweeps)
    assert np.allclose(x.ravel(), expected)


def test_a_product_with_a_vector_that_is_mostly_zero(multigrid):
    A, rng = multigrid.matrix, np.random.default_rng(3)
    for node in rng.integers(A.pattern.owned, size=5):
        x = np.zeros((A.pattern.owned, 3))
        x[node, 2] = 1
        assert np.array_equal((A @ x).ravel(), dense(A)[:, 3 * node + 2])


@pytest.fixture
def symmetric(multigrid):
    cycle = Multigrid(multigrid.matrix, multigrid.hierarchy, "test_", sweeps=2)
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


def test_half_a_cycle_spares_what_has_no_load_and_stays_a_close_bound(symmetric):
    rng = np.random.default_rng(6)
    free, A = truncate_at_random(symmetric, rng, False)
    kept, energy = free.ravel(), Descent.through(symmetric).energy
    for loaded in np.array_split(np.arange(len(free)), 5):
        b = np.zeros(free.shape)
        b[loaded] = rng.normal(size=b[loaded].shape) * free[loaded]
        load = b.ravel()[kept]
        assert 0.8 < energy(b) / (load @ np.linalg.solve(A[np.ix_(kept, kept)], load)) < 1


def test_the_additive_preconditioner_sums_jacobi_steps(multigrid):
    rng = np.random.default_rng(5)
    free, A = truncate_at_random(multigrid, rng, True)
    r = rng.normal(size=free.shape)
    basis, expected = np.diag(free.ravel() * 1.0), 0
    for step, level in [(None, None), *zip(multigrid.steps, multigrid.levels, strict=False)]:
        if step:
            basis = basis @ step.prolongation.as_petsc(level).convert("dense")[:, :]
        diagonal = (basis * (A @ basis)).sum(axis=0)
        expected += basis @ (basis.T @ r.ravel() / np.where(diagonal > 0, diagonal, np.inf))
    assert np.allclose(Additive(multigrid)(r).ravel(), expected, rtol=1e-10, atol=0)


def test_the_cycle_can_be_symmetric_and_contracts(multigrid):
    rng = np.random.default_rng(3)
    free, A = truncate_at_random(multigrid, rng, False)
    a, b = rng.normal(size=(2, *free.shape)) * free
    assert np.vdot(a, multigrid.cycle(b, True)) == pytest.approx(
        np.vdot(b, multigrid.cycle(a, True))
    )
    error = (a - multigrid.cycle((A @ a.ravel()).reshape(a.shape))).ravel()
    assert error @ A @ error < 0.01 * a.ravel() @ A @ a.ravel()


def skew_blocks(domain):
    """The blocks between two nodes are not symmetric, so a missed transposition shows."""
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    twist = (1 + x[0]) * (u[0].dx(0) + u[1]) ** 2
    return Problem(u, (dirichlet_energy(u) + ufl.dot(u, u) + twist) * domain.dx(degree=2))


def mismatches(mesh, cell, levels):
    """Of each distributed matrix, against the gradient of the quadratic f."""
    rng, errors = np.random.default_rng(MPI.COMM_WORLD.rank), []

    def compare(a, b):
        errors.append(total(abs(a - b).max(initial=0), MPI.MAX))

    def times(product, x):
        y = np.empty_like(x)
        ArrayAdapter(MPI.COMM_WORLD, x).apply(product, x, y)
        return y

    with first_point(skew_blocks, mesh, levels, cell) as point:
        multigrid = point.operators.multigrid(point.x, 0.0).multigrid
        H = point.operators.problem.gradient
        A, x = multigrid.matrix, rng.normal(size=point.x.shape)
        compare(A @ x, H(x))
        riesz = point.operators.riesz
        image = np.column_stack([(riesz.blocks @ part.copy()) for part in np.hsplit(x, 2)])
        compare(np.array(total(riesz.square(x)) / total(np.vdot(x, image))), 1)

        free = np.ones(x.shape, bool)
        for share in (0.3, 0.01, 0.003):  # the later ones leave most coarse entries as they are
            free ^= rng.random(x.shape) < share
            multigrid.truncate(free)
            for depth, level in enumerate(multigrid.levels):
                v = fine = rng.normal(size=(level.pattern.owned, 2))
                for step in reversed(multigrid.steps[:depth]):
                    fine = step.prolongation(fine)
                expected = free * H(free * fine)
                for step in multigrid.steps[:depth]:
                    expected = step.prolongation.restrict(expected)
                copy = ScalarCopy(level.pattern, 2)
                copy.set(level.matrix.values, level.free, level.diagonal_blocks(), 1.0)
                compare(times(copy.matrix.mult, v), expected)
    return errors


def mismatches_on_all_cells():
    squares = [("square", cell, 5) for cell in ("triangle", "quadrilateral")]
    cubes = [("cube", cell, 4) for cell in ("tetrahedron", "hexahedron")]
    plain = [(Grid((0.0, 0.0), (1.0, 2.0), (30, 35)), "triangle", n) for n in (0, 1)]
    return [error for case in squares + cubes + plain for error in mismatches(*case)]


@pytest.mark.parametrize("ranks", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 7))])
def test_distributed_matrices_on_every_level(ranks):
    errors = on_ranks(ranks, mismatches_on_all_cells)
    assert len(errors) > 40 and max(errors) < 1e-12
