"""Whatever the parameters, a run ends, and is stationary or says why not."""

from collections import Counter

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import NotConverged, minimize
from app.newton.lines import falls_all_the_way
from forms.models import paper
from tests.app.driver.random_problems import FAMILIES, sweep
from tests.launch import on_ranks


def relative_residual(problem, c, norm):
    """From DOLFINx's f′ and the optimality conditions, on the 8³ grid."""
    u = problem.u.x.array.reshape(-1, 3)
    interior = (abs(problem.u.function_space.tabulate_dof_coordinates() - 0.5) < 0.49).all(axis=1)
    gradient = fem.assemble_vector(fem.form(ufl.derivative(problem.f, problem.u))).array.reshape(
        -1, 3
    )
    u, gradient, weight = u[interior], gradient[interior], c / 8**3

    def length(v):
        return abs(v) if norm == "l1" else np.linalg.norm(v, axis=1, keepdims=True)

    off_kink = length(gradient + weight * u / np.maximum(length(u), 1e-300))
    return np.where(length(u) > 0, off_kink, np.maximum(length(gradient) - weight, 0)).max()


@pytest.fixture
def endless_lines(monkeypatch):
    """The lines on which the solver has found F to fall for ever."""
    lines = []

    def recording(point, line, near, far, stress):
        if falls := falls_all_the_way(point, line, near, far, stress):
            lines.append(line(1e9 * point.size).x)
        return falls

    monkeypatch.setattr("app.newton.stopping.falls_all_the_way", recording)
    return lines


def falls_far(problem, c, witnesses):
    """By DOLFINx, F is hugely negative at a multiple of u, or far along the solver's line."""
    u = problem.u.x.array
    points = [1e9 * u, *(x.ravel() for x in witnesses if x.size == u.size)]  # on the finest mesh
    return any(energy(problem, c, x) < -1e20 for x in points)


def energy(problem, c, x):
    """Σ|uᵢ| bounds both kinds of g."""
    problem.u.x.array[:] = x
    g = c * abs(problem.u.x.array).sum() / 8**3
    return fem.assemble_scalar(fem.form(problem.f)) + g


def run(rng, endless_lines):
    endless_lines.clear()
    values = {
        "alpha": rng.choice([0, 1, 1]) * 10 ** rng.uniform(-1, 3),
        "beta": rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 3),
        "c": rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-1, 3),
        "rho": rng.choice([-1, 1]) * 10 ** rng.uniform(0, 5),
        "norm": rng.choice(["l1", "l2"]),
        "load": rng.choice(["constant", "wave"]),
    }
    posed = []

    def problem(domain):
        posed.append(paper.problem(domain, **values))
        return posed[-1]

    try:
        result = minimize(
            problem, "cube", 3, strategy=rng.choice(["adaptive", "adaptive", "paper"])
        )
    except NotConverged as failure:
        assert failure.result.message and np.isfinite(failure.result.energy), values
        if failure.result.status == "unbounded":
            assert falls_far(posed[-1], values["c"], endless_lines), values
        return failure.result.status
    load_on_a_node = abs(values["rho"]) / 8**3
    assert relative_residual(posed[-1], values["c"], values["norm"]) < 1e-3 * load_on_a_node, values
    return result.status


@pytest.mark.parametrize("count", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_random_parameter_sets(count, endless_lines):
    statuses = Counter(run(np.random.default_rng(seed), endless_lines) for seed in range(count))
    print(dict(statuses))
    assert statuses["converged"] + statuses["unbounded"] >= 0.98 * count
    assert min(statuses["converged"], statuses["unbounded"]) >= 0.1 * count


@pytest.mark.parametrize(("ranks", "count"), [(1, 8), (3, 2)])
def test_random_problems_of_one_family(ranks, count):
    endings, faults = on_ranks(ranks, sweep, 100 * ranks, count, 1)
    assert not faults
    assert sum(n for ending, n in endings.items() if "converged" in ending) == 5 * count


def test_swinging_between_two_roundings_of_the_minimiser_is_convergence():
    assert sweep(656, 1) == ({"strongly convex: converged": 5}, [])


def test_a_group_that_stops_at_the_origin_does_not_stall_a_free_body():
    assert sweep(1831, 1) == ({"convex: converged": 5}, [])


@pytest.mark.slow
@pytest.mark.parametrize("family", range(len(FAMILIES)))
def test_each_family_on_three_ranks(family):
    endings, faults = on_ranks(3, sweep, family, 1)
    assert not faults and sum(endings.values()) == 5


@pytest.mark.slow
def test_2000_random_problems():
    endings, faults = sweep(0, 2000)
    print(endings)
    assert not faults
    decided = (n for ending, n in endings.items() if ending.endswith(("converged", "unbounded")))
    assert sum(decided) >= 0.99 * sum(endings.values())
