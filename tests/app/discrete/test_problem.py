"""The problem as arrays."""

import numpy as np
import pytest

from app.discrete.borrowing import borrowed
from forms import Box, Problem
from tests.problems import dirichlet_energy, first_point, unknown


def floating(domain, lower=None, upper=None):
    u = unknown(domain)
    return Problem(u, dirichlet_energy(u) * domain.dx, Box(lower, upper))


@pytest.mark.parametrize(
    ("upper", "count"),
    [(None, 1), (1.0, 0), (lambda x: np.where(x[0] < 0.5, 1.0, np.inf), 1)],
    ids=["open", "boxed", "partly"],
)
def test_only_bounds_all_round_rule_out_a_rigid_motion(upper, count):
    with first_point(floating, "square", 1, lower=0.0, upper=upper) as point:
        assert len(point.operators.problem.rigid_motions()) == count


def test_a_borrowed_function_survives_an_interrupt():
    with first_point(floating, "square", 1, lower=0.0) as point:
        u = point.operators.problem.u
        u.x.array[:] = 3.0
        with pytest.raises(KeyboardInterrupt), borrowed(u):
            u.x.array[:] = 0.0
            raise KeyboardInterrupt
        assert (u.x.array == 3.0).all()
