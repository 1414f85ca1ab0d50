"""`escape_saddles` leaves a saddle, and only a saddle."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import minimize
from app.cli.arguments import options_from, solve_parser
from forms import L1, Box, Norm, Problem
from meshes import Grid
from tests.app.newton.membranes import attempt, distance, membrane, solve
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, owned, total, unknown

ESCAPE = {"escape_saddles": True}


def escapes(result):
    assert result.status == "converged"
    return sum(step.stopped_by == "saddle" for step in result.history)


def pitchforks():
    """Held at x = 0, the lowest mode is sin(πx/2). Near its eigenvalue, the amplitude a obeys
    ¾·a² = the excess. Bounds and kinks freeze what sits on them."""

    def result(share, g=(), **options):
        numbers = {"held": "xmin", "mass": -share * np.pi**2 / 4, "quartic": 1}
        return attempt(membrane(domain_of("square", 4), g, **numbers), **ESCAPE, **options)

    stable, bent = result(0.99), result(1.05)
    assert escapes(stable) == 0 and distance(stable, 0) == 0
    assert escapes(bent) == 1
    assert distance(bent, 0) == pytest.approx(np.sqrt(0.05 * np.pi**2 / 3), rel=0.02)
    assert distance(result(1.05, Box(-0.1, 0.1)), 0) == 0.1
    assert escapes(result(1.05, L1(0.1))) == 0
    assert result(1.05, max_iterations=0).status == "max_iterations"
    assert escapes(solve(ESCAPE, tilt=1)) == 0  # a free body, whose H is singular
    assert solve(ESCAPE, mass=-1e4, quartic=1e4, tension=1e4).energy == pytest.approx(-2500)


@pytest.mark.parametrize("ranks", [1, 3])
def test_pitchforks(ranks):
    on_ranks(ranks, pitchforks)


def test_the_flag():
    parse = solve_parser().parse_args
    assert options_from(parse(["--escape-saddles"])).escape_saddles
    assert not options_from(parse([])).escape_saddles


@pytest.mark.slow
@pytest.mark.parametrize(("softening", "count"), [(0.0, 0), (0.9, 0), (1.1, 1)])
def test_the_curvature_of_a_norm_counts(softening, count):
    """At u = (1, 0), the norm's curvature across u is 1."""

    def problem(domain):
        u = unknown(domain, (2,))
        u.x.array[::2] = 1
        across = u[1] ** 4 - fem.Constant(domain.mesh, softening) * u[1] ** 2 / 2
        return Problem(u, (dirichlet_energy(u) + (u[0] - 2) ** 2 / 2 + across) * domain.dx, Norm(1))

    assert escapes(minimize(problem(domain_of("square", 3)), **ESCAPE, tol=1e-4)) == count


@pytest.mark.slow
def test_a_circle_of_minimisers_is_no_saddle():
    def problem(domain):
        u = unknown(domain, (2,))
        return Problem(u, (dirichlet_energy(u) + (1 - u**2) ** 2) * domain.dx)

    result = minimize(problem(domain_of("square", 3)), **ESCAPE)
    assert escapes(result) == 1 and result.energy < 1e-14


def sway_of_a_column(share):
    """A column of height 1 and width 0.04, at a share of Euler's load."""

    def problem(domain):
        u = unknown(domain, (2,))
        strain = ufl.sym(ufl.grad(u)) + ufl.grad(u).T * ufl.grad(u) / 2
        load = fem.Constant(domain.mesh, share * np.pi**2 / 4 * 0.04**2 / 12)
        f = strain**2 / 2 * domain.dx + load * u[1] * domain.ds("ymax")
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0, "ymin"))

    result = minimize(problem, Grid((0, 0), (0.04, 1), (1, 25), "quadrilateral"), 3, **ESCAPE)
    return total(abs(owned(result.u)[1][:, 0]).max(initial=0), MPI.MAX)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_column_buckles_into_the_elastica(ranks):
    """With its tip turned by 80°, the elastica has 1.293 times Euler's load and a sway of 0.719."""
    assert on_ranks(ranks, sway_of_a_column, 0.95) < 1e-6
    assert on_ranks(ranks, sway_of_a_column, 1.293) == pytest.approx(0.719, rel=0.02)


def soft_column(push, **options):
    """A neo-Hookean column at 1.5 times Euler's load. Returns its sway and TNNMG's iterations."""

    def problem(domain):
        u = unknown(domain, (2,))
        stretch = ufl.Identity(2) + ufl.grad(u)
        load = fem.Constant(domain.mesh, np.pi**2 * 0.02**2 / 48 * 1e3 * np.array([1.5, -push]))
        stored = 1e3 / 4 * (stretch**2 - 2 - 2 * ufl.ln(ufl.det(stretch)))
        f = stored * domain.dx + ufl.dot(load, u) * domain.ds("xmax")
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0, "xmin"))

    result = minimize(problem, Grid((0, 0), (1, 0.02), (8, 1), "quadrilateral"), 4, **options)
    sway = total(abs(owned(result.u)[1][:, 1]).max(initial=0), MPI.MAX)
    return sway, sum(level.inner_iterations for level in result.levels)


def sway_from_straight():
    return soft_column(0.0, **ESCAPE)[0]


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_rounding_is_told_from_curvature_on_small_cells(ranks):
    """The elastica sways by 0.79 at this load."""
    assert on_ranks(ranks, sway_from_straight) == pytest.approx(0.79, rel=0.03)


def test_an_indefinite_factorisation_is_noticed_and_not_shifted():
    sway, iterations = soft_column(1e-2)
    assert sway == pytest.approx(0.79, rel=0.03)
    assert iterations < 1000
