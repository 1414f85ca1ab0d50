"""Bounds on a gradient that carry no force: not yet, or no longer."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import minimize
from forms import Ball, Problem, Steps
from meshes import Grid

WIDTH, CURRENT = 0.01, 1e8


def means_in_a_superconductor(fields, levels):
    """By Bean's model, in a square bar, for these applied fields. Also the Newton steps."""

    def problem(domain):
        u = fem.Function(V := fem.functionspace(domain.mesh, ("Lagrange", 1)))
        steps = Steps(domain.mesh, np.arange(len(fields) + 1))
        f = 2e-7 * np.pi * (u - steps.previous(u)) ** 2 * domain.dx
        applied = domain.dirichlet(V, steps.amplitude([0, *fields]))
        outputs = {"mean": u / WIDTH**2 * domain.dx}
        return Problem(u, f, Ball(CURRENT, of=ufl.grad(u)), applied, steps=steps, outputs=outputs)

    rows = minimize(problem, Grid((0, 0), (WIDTH, WIDTH)), levels, max_cuts=0).steps
    return [row["mean"] for row in rows], [row["accepted"] for row in rows]


def test_a_field_that_is_held_leaves_the_flux_as_it_is():
    means, steps = means_in_a_superconductor([1e5, 2e5, 2e5, 2e5], levels=6)
    depth = 2e5 / CURRENT / WIDTH
    assert means[1] == pytest.approx(2e5 * (2 * depth - 4 / 3 * depth**2), rel=0.01)
    assert means[2:] == pytest.approx([means[1]] * 2, rel=1e-6)
    assert max(steps[2:]) < steps[1]


def test_a_field_too_weak_for_the_bound_acts_linearly():
    means, _ = means_in_a_superconductor([2e3, 6e3], levels=4)
    assert means[1] == pytest.approx(3 * means[0], rel=1e-7) and means[0] > 0
