"""Where the tangent of a pointwise unknown departs from the consistent one."""

import numpy as np
import pytest

from app.energy.point import NodalPoint
from app.linear.matrix import BlockMatrix
from forms.models import bingham
from tests.problems import first_point


def hessian_at(point):
    problem = point.operators.problem
    problem.hessian(point.x, matrix := BlockMatrix(problem.space.pattern, 1))
    return matrix


def dome(point, height):
    x, y = point.operators.problem.space.points.T[..., None]
    return NodalPoint(point.operators, height * np.sin(np.pi * x) * np.sin(np.pi * y))


@pytest.mark.parametrize(("change", "least", "most"), [(1e-7, 0.0, 0.05), (1e-2, 0.7, 1.0)])
def test_a_tangent_that_hardly_changes_is_kept(change, least, most):
    with first_point(bingham.problem, "square", 4) as start:
        before, after = (hessian_at(dome(start, height)) for height in (2, 2 + change))
        free = np.ones((before.pattern.size, before.block_size), bool)
        assert least <= np.mean(before.digests(free) != after.digests(free)) <= most
