"""A slow cycle learns the modes that it misses."""

from itertools import islice

import numpy as np
import pytest
from scipy.linalg import block_diag

from app.multigrid.deflation import Deflation
from benchmarks import hard
from forms import Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dense, first_point, membrane

SMALL, LARGE = (Grid((0.0, 0.0), (1.0, 1.0), divisions) for divisions in (5, 48))


@pytest.mark.parametrize("with_extra", [False, True])
def test_it_is_the_balancing_preconditioner_as_the_free_components_change(with_extra):
    rng = np.random.default_rng(0)
    with first_point(hard.cantilever, SMALL, 0) as point:
        matrix, shape = point.operators.matrix(point.x, 1.0), point.x.shape
        deflation, modes = Deflation(matrix), rng.normal(size=(3, *shape))
        for mode in modes:
            deflation.add(mode)
        for turn in range(4):
            if turn == 2:
                matrix.values *= 2
                matrix.version += 1
            free, roots = rng.random(shape) < 0.8, rng.normal(size=(*shape, 2))
            extra = roots @ roots.transpose(0, 2, 1)
            deflation.truncate(free, extra if with_extra else None)
            A = (dense(matrix) + with_extra * block_diag(*extra)) * np.outer(free, free)
            V, weights = (modes[1:] * free).reshape(2, -1).T, rng.random(shape) * free
            Q = V @ np.linalg.solve(V.T @ A @ V, V.T)
            away = np.eye(free.size) - Q @ A
            b = rng.normal(size=shape) * free
            expected = (Q + away @ np.diag(weights.ravel()) @ away.T) @ b.ravel()
            assert np.allclose(deflation.around(weights.__mul__, b).ravel(), expected)


@pytest.mark.parametrize("second", [0.0, 2.0, np.nan])
def test_modes_that_span_too_little_are_not_used(second):
    with first_point(hard.cantilever, SMALL, 0) as point:
        deflation = Deflation(point.operators.matrix(point.x, 1.0))
        mode, b = np.random.default_rng(0).normal(size=(2, *point.x.shape))
        deflation.add(mode)
        deflation.add(second * mode)
        deflation.truncate(np.ones(mode.shape, bool), None)
        assert np.array_equal(deflation.around(np.negative, b), -b)


def test_a_mode_too_small_to_divide_by_is_not_used():
    with first_point(hard.cantilever, SMALL, 0) as point:
        deflation = Deflation(point.operators.matrix(point.x, 1.0))
        mode, b = np.random.default_rng(0).normal(size=(2, *point.x.shape))
        deflation.add(1e-160 * mode)
        deflation.truncate(np.ones(mode.shape, bool), None)
        assert np.array_equal(deflation.around(np.negative, b), -b)


def unhindered(domain, is_held=True):
    posed = hard.cantilever(domain, poisson=0.48)
    return Problem(posed.u, posed.f, None, posed.bcs if is_held else [])


def first_errors():
    """Of the same subproblem, as it is solved again and again."""
    with first_point(unhindered, LARGE, 0) as point:
        cycle, norm = point.operators.multigrid(point.x, 0.0), point.operators.riesz.norm
        cycle.truncate(~point.operators.g.terms.fixed)
        cycle.review()
        cycle.patience, errors = np.inf, []
        for _ in range(2):
            first, *_, last = islice(point.subproblem(0.0), 25)
            errors.append(norm(last.y - first.y) / last.step_norm)
        return errors, last.model


def test_a_slow_cycle_does_not_miss_the_same_mode_twice():
    (errors, model), (others, other_model) = (on_ranks(n, first_errors) for n in (1, 3))
    assert errors[1] < errors[0] / 3 and others[1] < others[0] / 3
    assert model == pytest.approx(other_model, rel=1e-9)


@pytest.mark.parametrize("is_held", [False, True])
def test_a_free_body_is_singular(is_held):
    with first_point(unhindered, SMALL, 3, is_held=is_held) as point:
        multigrid = point.operators.multigrid(point.x, 0.0).multigrid
        assert multigrid.truncate(~point.operators.g.terms.fixed)
        assert multigrid.is_singular() != is_held


def test_coarse_functions_that_freezing_makes_alike_are_no_free_body():
    with first_point(membrane, SMALL, 2) as point:
        multigrid = point.operators.multigrid(point.x, 0.0).multigrid
        free = np.zeros(point.x.shape, bool)
        free[np.argmax(multigrid.steps[0].prolongation.parents[:, 1] >= 0)] = True
        assert multigrid.truncate(free) and multigrid.coarsest.null_vector is not None
        assert not multigrid.is_singular()
