"""Newton's steps on a window of nodes."""

from contextlib import ExitStack
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import NotConverged, minimize
from app.assembly.excerpt import Excerpt
from app.driver import local_steps
from app.driver.window import local_point, window_of
from app.energy.point import NodalPoint
from app.multigrid.hierarchy import DIRECT_LIMIT
from forms import L1, Box, Problem, Steps
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, first_point, membrane, total, unknown

SQUARE = Grid((0.0, 0.0), (1.0, 1.0), 3, "triangle")


def at_any_size():
    return patch.object(local_steps, "FACTORISATIONS", 0)


def with_all_kinds_of_terms(domain, degree):
    mesh, x = domain.mesh, ufl.SpatialCoordinate(domain.mesh)
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", degree, (2,))))
    stiffness = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    stiffness.interpolate(lambda x: 1 + x[0])
    inside = stiffness * (1 + ufl.grad(u) ** 2) ** 1.5 + ufl.sin(9 * x[1]) * u[0] * u[1]
    f = (inside - x[0] * u[1]) * domain.dx(degree=4) + (u**2) ** 2 * domain.ds("ymin", degree=4)
    g = [L1(0.3 + x[0]), Box(lower=-0.5, upper=0.5)]
    return Problem(u, f, g, domain.dirichlet(u.function_space, (0.1, 0.2), "xmin"))


def differences_from_the_whole(degree):
    """Of a change of F, of f′ and of H times the move, and what has moved that should stay. One
    window lies across the ranks, and the other in a corner."""
    errors = []
    with first_point(with_all_kinds_of_terms, SQUARE, 3 - degree, degree=degree) as first:
        problem, (x, y) = first.operators.problem, first.operators.problem.space.points.T
        rng = np.random.default_rng(problem.comm.rank)
        start = NodalPoint(
            first.operators, problem.terms.project(rng.normal(0, 0.3, first.x.shape))
        )
        for is_inner in ((y < 0.2) | (abs(x - 0.5) < 0.1), x + y > 1.8):
            with ExitStack() as cleanup:
                excerpt = Excerpt(problem.space, is_inner)
                cleanup.callback(excerpt.destroy)
                a = local_point(start, excerpt, cleanup)
                v = a.operators.problem.terms.project(rng.normal(0, 0.3, a.x.shape))
                b, zero = NodalPoint(a.operators, v), np.zeros(start.x.shape)
                change, gradient = b.energy - a.energy, excerpt.inserted(b.gradient, zero)
                image = excerpt.inserted(b.operators.matrix(v, 0.0) @ (v - a.x), zero)
                end = NodalPoint(start.operators, excerpt.inserted(v, start.x))
            move = end.x - start.x
            assert total(abs(move).sum()) > 1
            errors += [
                abs(end.energy - start.energy - change),
                total(abs(end.gradient - gradient)[is_inner].sum()),
                total(abs(end.operators.matrix(end.x, 0.0) @ move - image)[is_inner].sum()),
                total(abs(move)[~is_inner[:, None] | problem.terms.sum.fixed].sum()),
            ]
    return errors


@pytest.mark.parametrize(("ranks", "degree"), [(1, 1), (3, 1), (3, 2)])
def test_a_window_has_the_energy_and_derivatives_of_the_whole(ranks, degree):
    assert max(on_ranks(ranks, differences_from_the_whole, degree)) < 1e-9


def test_a_window_surrounds_a_peak_and_noise_has_none():
    with first_point(membrane, SQUARE, 5, load=0.0) as flat:
        operators = flat.operators
        operators.matrix(flat.x, 0.0)
        distance = abs(operators.problem.space.points - (0.25, 0.5)).max(axis=1)
        is_inside = window_of(NodalPoint(operators, 1.0 * (distance < 1e-9)[:, None]))
        assert is_inside[distance < 0.08].all() and not is_inside[distance > 0.25].any()
        assert 0.8 * DIRECT_LIMIT < is_inside.sum() < DIRECT_LIMIT
        noise = np.random.default_rng(0).normal(size=flat.x.shape)
        assert window_of(NodalPoint(operators, operators.problem.terms.project(noise))) is None


def with_and_without_local_steps():
    """In the last load step the crack runs, and stops within the plate."""
    arguments = {"levels": 4, "divisions": 6, "parameters": {"count": 5, "travel": 0.0052}}
    without, trials = minimize("fracture", **arguments), []
    with at_any_size():
        result = minimize("fracture", **arguments, callback=trials.append)
    for a, b in pairwise(trial for trial in trials if trial.accepted):
        assert b.iteration == 1 or b.energy <= a.energy + 1e-15
    return [
        [r.levels[-1].local_steps, r.accepted + r.declined, r.energy] for r in (result, without)
    ]


@pytest.mark.parametrize("ranks", [1, 2])
def test_local_steps_save_steps_of_a_crack_and_keep_the_answer(ranks):
    (count, steps, energy), (none, without, expected) = on_ranks(
        ranks, with_and_without_local_steps
    )
    assert none == 0 < count and steps < 0.9 * without
    assert energy == pytest.approx(expected, rel=1e-10)


def test_local_steps_do_not_hide_a_collapse():
    def collapsing(domain):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 0.6, 1.2])
        f = (dirichlet_energy(u) + ufl.sqrt(1 + u * u) - steps.t * u) * domain.dx(degree=2)
        return Problem(u, f, steps=steps)

    with at_any_size(), pytest.raises(NotConverged, match="unbounded") as failure:
        minimize(collapsing, "interval", 2)
    assert failure.value.result.levels[-1].local_steps > 0
