"""Dirichlet values that the guess lacks must not wreck the cells next to them."""

import numpy as np
import pytest
import ufl

from app import minimize
from forms import Contact, Plane, Problem
from meshes import Grid
from tests.launch import on_ranks
from tests.problems import owned, total, unknown


def neo_hooke(F):
    return ufl.inner(F, F) / 2 - ufl.ln(ufl.det(F))


def fibres(F):
    return neo_hooke(F) + ufl.exp(20 * ufl.max_value(F[0, 0] ** 2 + F[1, 0] ** 2 - 1, 0) ** 2)


def saint_venant(F):
    return (F.T * F - ufl.Identity(2)) ** 2


def bar(domain, law, strain, lies_on_floor):
    """None of the laws contracts it sideways."""
    u = unknown(domain, (2,))
    f = globals()[law](ufl.Identity(2) + ufl.grad(u)) * domain.dx(degree=2 * domain.degree)
    ends = (0.0, "xmin"), ((strain, 0.0), "xmax")
    floor = Contact(domain.ds("ymin"), Plane((0, 0), (0, 1))) if lies_on_floor else ()
    return Problem(u, f, floor, [domain.dirichlet(u.function_space, *end) for end in ends])


def check_even_strain(law, strain, lies_on_floor=False, levels=0, degree=1):
    grid = Grid((0.0, 0.0), (1.0, 0.5), (48 >> levels, 24 >> levels))
    parameters = {"law": law, "strain": strain, "lies_on_floor": lies_on_floor}
    result = minimize(bar, grid, levels, parameters, degree=degree)
    x, u = owned(result.u)
    assert total(not np.allclose(u, np.outer(x[0], (strain, 0)), rtol=0, atol=1e-7)) == 0
    assert max(level.accepted + level.declined for level in result.levels) <= 8


@pytest.mark.parametrize(
    ("law", "strain"),
    [("neo_hooke", -0.05), ("neo_hooke", 0.3), ("fibres", 0.05), ("saint_venant", -0.05)],
)
def test_a_bar_is_strained_evenly(law, strain):
    check_even_strain(law, strain)


@pytest.mark.parametrize("lies_on_floor", [False, True])
def test_with_levels_degree_two_and_three_ranks(lies_on_floor):
    on_ranks(3, check_even_strain, "neo_hooke", -0.05, lies_on_floor, 1, 2)


@pytest.mark.parametrize("guess", [1.45, 1.5])
def test_a_guess_near_a_point_of_inflection_stays_in_its_well(guess):
    def problem(domain):
        u = unknown(domain)
        u.x.array[:] = guess
        f = (4e-4 * ufl.sqrt(1 + ufl.grad(u) ** 2) - ufl.cos(u)) * domain.dx(degree=4)
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0))

    assert abs(minimize(problem, Grid((0, 0), (1, 1), 16), 0).u.x.array).max() < 1e-6


@pytest.mark.parametrize("size", [0.1, 1e-9])
def test_a_guess_that_misses_only_last_digits_costs_no_lift(size):
    def problem(domain):
        u = unknown(domain, (2,))
        u.interpolate(lambda x: np.outer([size, -size / 3], x[0] * (1 + 1e-15 * np.sin(9 * x[1]))))
        ends = {"xmin": (0.0, 0.0), "xmax": (size, -size / 3)}
        bcs = [domain.dirichlet(u.function_space, value, tag) for tag, value in ends.items()]
        return Problem(u, neo_hooke(ufl.Identity(2) + ufl.grad(u)) * domain.dx, bcs=bcs)

    result = minimize(problem, Grid((0, 0), (1, 1), 32), 0)
    assert result.inner_iterations == sum(step.inner_iterations for step in result.history)
