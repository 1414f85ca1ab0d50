"""The initial guess chooses the minimiser, and the whole run is on record."""

import time
from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
import pytest
import ufl

from app import minimize
from app.driver.nested import solve_levels
from app.driver.report import Observer
from app.newton.options import Options
from app.output import heartbeat
from app.posing.levels import pose_levels
from forms import Box, Problem
from forms.models import paper
from meshes.source import open_mesh
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, owned, total, unknown


def stripe(domain):
    """Two phases. The thin stripe of the guess is held by a well that coarse meshes miss."""
    u, well = unknown(domain), unknown(domain)
    well.interpolate(lambda x: 1.0 * (abs(x[0] - 0.3) < 0.012))
    u.x.array[:] = 2 * well.x.array - 1
    f = (2e-3 * dirichlet_energy(u) - 250 * u**2 - 50 * well * u) * domain.dx
    return Problem(u, f, Box(-1.0, 1.0))


def elastica(domain):
    """The angle of a column, bent the way that its side load opposes. Too few cells lock it."""
    u, h = unknown(domain), ufl.CellDiameter(domain.mesh)
    u.interpolate(lambda x: 1.5 * np.sin(np.pi / 2 * x[0]))
    f = ((1 + 100 * h**2) * dirichlet_energy(u) + 3.7 * ufl.cos(u) + 0.01 * u) * domain.dx(degree=3)
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "xmin"))


def largest_values():
    results = [minimize(problem, "interval", 9) for problem in (stripe, elastica)]
    return [total(owned(result.u)[1].max(), MPI.MAX) for result in results]


@pytest.mark.parametrize("ranks", [1, 3])
def test_coarse_meshes_do_not_lead_away_from_the_guess(ranks):
    in_stripe, angle = on_ranks(ranks, largest_values)
    assert in_stripe == 1
    assert angle == pytest.approx(np.radians(98.7), rel=0.02)  # Euler's, at 1.5 times his load


def test_coarse_meshes_still_serve_a_rough_guess():
    levels = minimize("friction", levels=3).levels
    assert len(levels) > 1 and levels[-1].warm_up_steps


def test_the_course_has_every_level_and_the_warm_up():
    with ExitStack() as cleanup:
        source = open_mesh(MPI.COMM_WORLD, paper.MESH)
        levels = pose_levels(source, 3, paper.problem, cleanup, on_coarse_levels=True)
        outcome = solve_levels(levels, Options(), Observer(), cleanup)
    assert len(outcome.levels) > 1 and outcome.levels[-1].warm_up_steps
    for report in outcome.levels:
        events = [event for event in outcome.course if event.level == report.level]
        kinds = [event.kind for event in events]
        assert kinds.count("warm-up") == report.warm_up_steps
        assert kinds.count("accepted") == report.accepted
        assert (np.diff([event.energy for event in events]) <= 1e-12).all()


def test_a_long_step_breaks_the_silence(monkeypatch, capsys):
    monkeypatch.setattr(heartbeat, "SILENCE", 0.05)
    minimize("ball", levels=3, verbose=True, callback=lambda _: time.sleep(0.3))
    assert "s: TNNMG iteration" in capsys.readouterr().out
