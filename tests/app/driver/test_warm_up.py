"""The steps without a Hessian, between one level's solution and Newton's method on the next."""

from contextlib import ExitStack
from itertools import islice

from mpi4py import MPI

import numpy as np
import pytest
import ufl

from app import minimize
from app.driver import level_solve, nested, warm_up
from app.driver.report import Observer
from app.newton.options import Options
from app.posing.levels import pose_levels
from forms import Box, Problem
from forms.models import paper
from meshes.source import open_mesh
from tests.launch import on_ranks
from tests.problems import KNOWN, dirichlet_energy, unknown


def stiffening(domain):
    u = unknown(domain)
    f = (dirichlet_energy(u) + dirichlet_energy(u) ** 2 - 30 * u) * domain.dx(degree=2)
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0))


def test_the_steps_are_those_of_dense_bfgs(monkeypatch):
    errors, gains = [], []

    def compare(start, metric, *_):
        prolongation = metric.prolongation
        problem, free = start.operators.problem, ~start.operators.g.terms.fixed.ravel()
        identity = np.eye(len(free))
        coarse = [
            prolongation(metric.below(prolongation.restrict(unit[:, None].copy())))
            for unit in identity
        ]
        M = identity / metric.diagonal + warm_up.COARSE_WEIGHT * np.hstack(coarse)
        M *= np.outer(free, free)
        x, inverse = start.x, 2 * M  # too long a first step, which must be taken back
        for best, gain in islice(warm_up._steps(start, metric), 8):
            s = -inverse @ problem.gradient(x)
            y = problem.gradient(x + s) - problem.gradient(x)
            sy = np.vdot(s, y)
            turn = identity - s @ y.T / sy
            inverse = turn @ (sy / np.vdot(y, M @ y) * M) @ turn.T + s @ s.T / sy
            x = x + s if gain else x
            errors.append(abs(best.x - x).max())
            gains.append(gain)
        return start, []

    monkeypatch.setattr(warm_up, "FIRST_LENGTH", 2.0)
    monkeypatch.setattr(level_solve, "warm_up", compare)
    minimize(stiffening, "square", 4)
    assert len(errors) == 8 and max(errors) < 1e-12
    assert gains[0] == 0 and np.count_nonzero(gains) >= 6


def counts(norm):
    runs = [
        minimize("paper", levels=4, parameters={"norm": norm, "load": "wave"}, warm_up=limit)
        for limit in (0, 5, 100)
    ]
    return [(run.levels[-1].warm_up_steps, run.accepted, run.energy) for run in runs]


@pytest.mark.parametrize(
    ("norm", "ranks"), [("l2", 1), pytest.param("l1", 3, marks=pytest.mark.slow)]
)
def test_it_saves_newton_steps_and_keeps_the_answer(norm, ranks):
    warm_up_steps, newton_steps, energies = zip(*on_ranks(ranks, counts, norm), strict=True)
    assert warm_up_steps[:2] == (0, 5) and 5 < warm_up_steps[2] < 100  # it ends by itself
    assert newton_steps[2] <= newton_steps[0] / 2
    assert energies == pytest.approx([KNOWN[4, 40, norm, "wave"][0]] * 3, rel=1e-9)


def test_a_slow_spell_does_not_end_it():
    """The gains of this stiff problem hardly fall at first. Without them it takes 11 steps."""
    results = [
        minimize("paper", levels=4, parameters={"alpha": a}) for a in np.arange(240.0, 361, 20)
    ]
    assert sum(result.levels[-1].warm_up_steps > 40 for result in results) >= len(results) - 1
    assert np.median([result.accepted for result in results]) <= 5  # rounding decides each one


def barrier(domain):
    """Beyond the barrier f is NaN, but its derivative is finite."""
    u = unknown(domain)
    u.x.array[:] = 1
    f = (dirichlet_energy(u) + 50 * u - 1e-3 * ufl.ln(u)) * domain.dx(degree=2)
    return Problem(u, f, (), domain.dirichlet(u.function_space, 1.0))


def test_a_warm_up_that_leaves_the_domain_of_f_is_dropped():
    warm, cold = (minimize(barrier, "square", 5, warm_up=limit) for limit in (100, 0))
    assert any(level.warm_up_steps for level in warm.levels)
    assert warm.energy == pytest.approx(cold.energy, rel=1e-12)


def unseen_load(domain):
    """It is zero at the nodes of every mesh below level 8."""
    u, load = unknown(domain), unknown(domain)
    load.interpolate(lambda x: 1e3 * np.sin(128 * np.pi * x[0]))
    f = (dirichlet_energy(u) + u**4 - load * u) * domain.dx
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0))


def test_the_force_before_the_warm_up_explains_the_size_of_u():
    warm, cold = (minimize(unseen_load, "interval", 8, warm_up=limit) for limit in (100, 0))
    assert warm.levels[-1].warm_up_steps and warm.energy == pytest.approx(cold.energy)


def pressed(domain):
    u = unknown(domain)
    f = (dirichlet_energy(u) + u**4 - 30 * u) * domain.dx
    return Problem(u, f, Box(upper=1e-3), domain.dirichlet(u.function_space, 0.0))


def test_a_warm_up_that_solves_the_problem_is_no_stationary_start():
    result = minimize(pressed, "square", 4)
    assert result.levels[-1].warm_up_steps
    assert (result.accepted, result.stationarity, result.message) == (0, 0, "")


def test_a_quadratic_f_needs_none():
    assert not any(level.warm_up_steps for level in minimize("ball", levels=5).levels)


def test_none_follows_a_skipped_level():
    class AfterTheFirstLevel(Observer):
        has_begun = False

        def coarse_level_done(self, report):
            self.has_begun = True

        def is_interrupted(self):
            return self.has_begun

    with ExitStack() as cleanup:
        source = open_mesh(MPI.COMM_WORLD, paper.MESH)
        levels = pose_levels(source, 4, paper.problem, cleanup, on_coarse_levels=True)
        outcome = nested.solve_levels(levels, Options(), AfterTheFirstLevel(), cleanup)
    assert outcome.ending.status == "interrupted"
    assert [level.level for level in outcome.levels] == [2, 4]
    assert outcome.levels[-1].warm_up_steps == 0
