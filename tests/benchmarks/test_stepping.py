"""The peer for time steps solves the problem that we solve."""

import numpy as np
import pytest

from app import minimize
from benchmarks.evolutions import heat
from benchmarks.peers.stepping import Stepping, Tuning
from benchmarks.step_section import CASES
from tests.problems import domain_of


@pytest.mark.parametrize("solver", ["Cholesky", "CG, kept GAMG"])
@pytest.mark.parametrize("extrapolates", [False, True])
def test_snes_reaches_our_last_state(solver, extrapolates):
    ours, problem = minimize(heat, "square", 4, {"count": 10}), heat(domain_of("square", 4), 10)
    seconds, _ = Stepping(problem).evolve(Tuning(solver, 0.01, 1e-10, extrapolates), np.inf, None)
    assert seconds < np.inf and ours.active.x.array.any()
    assert np.allclose(problem.u.x.array, ours.u.x.array, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["heat, small", "American put", "Allen–Cahn, 2D"])
def test_a_case_asks_for_no_output_that_the_peer_leaves_out(name):
    problem, grid, _, parameters = CASES[name]
    assert not minimize(problem, grid, 0, parameters | {"count": 20}).outputs
