"""A `Solver` whose data have changed much must not be far slower than a fresh solve."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import Solver, minimize
from app.energy import subproblem
from app.tnnmg.iteration import tnnmg
from forms import L1, Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, unknown


def sparse(domain, weight):
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    f = (dirichlet_energy(u) - 10 * ufl.sin(7 * x[0]) * ufl.cos(5 * x[1]) * u) * domain.dx
    held = domain.dirichlet(u.function_space, 0.0, "xmin")
    return Problem(u, f, L1(fem.Constant(domain.mesh, weight)), held)


def rough(domain, seed):
    u, k = unknown(domain), fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    field = np.random.default_rng(seed).lognormal(sigma=2.5, size=(24, 24))
    k.interpolate(lambda x: field[*(24 * x[:2]).astype(int)])
    f = (k * dirichlet_energy(u) - u) * domain.dx
    return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0))


def most_iterations(name, cells, levels):
    """Of the later solves, each of which must find what a fresh one does."""
    problem, key, values = {
        "sparse": (sparse, "weight", [2.0, 1.0, 0.5]),
        "rough": (rough, "seed", range(10)),
    }[name]
    grid, counts = Grid((0.0, 0.0), (1.0, 1.0), cells >> levels), []
    with Solver(problem, grid, levels, {key: values[0]}) as solver:
        solver.solve()
        for value in values[1:]:
            result, fresh = (
                solver.solve(**{key: value}),
                minimize(problem, grid, levels, {key: value}),
            )
            assert result.energy == pytest.approx(fresh.energy, rel=1e-10)
            counts.append(result.inner_iterations)
    return max(counts)


@pytest.mark.parametrize(("levels", "ranks"), [(0, 1), (4, 1), (0, 3)])
def test_zeros_give_way_over_many_cells_at_once(levels, ranks):
    assert on_ranks(ranks, most_iterations, "sparse", 192, levels) <= 22


def test_levels_follow_new_coefficients_however_many_came_before():
    assert most_iterations("rough", 96, 0) <= 22


def test_iterations_count_whether_or_not_their_restart_is_kept(monkeypatch):
    computed = []

    def counted(*arguments):
        for iterate in tnnmg(*arguments):
            computed.append(iterate.model)
            yield iterate

    monkeypatch.setattr(subproblem, "tnnmg", counted)
    with Solver(sparse, Grid((0.0, 0.0), (1.0, 1.0), 96), 0, {"weight": 2.0}) as solver:
        solver.solve()
        computed.clear()
        monkeypatch.setattr(
            subproblem, "coarse_start", lambda _, __, ___, y, slope: y - 1e3 * slope
        )
        result = solver.solve(weight=0.5)
    assert np.diff(computed).max() > 0.1, "a restart must have been worse"
    assert result.inner_iterations == len(computed)
