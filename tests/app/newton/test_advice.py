"""Each status's advice is followed, and leads to the solution."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from forms import L1, Box, Problem
from meshes import Grid
from tests.app.driver.random_problems import KinkAt
from tests.app.newton.membranes import attempt, distance, membrane, solve
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, unknown


def advises(result, status, words):
    return result.status == status and words in result.message


def the_limit_on_steps():
    how = {"held": "xmin", "load": 1, "power": 1, "tension": 1e-9}
    short = solve({"max_iterations": 2, "strategy": "paper"}, **how)
    assert advises(short, "max_iterations", "Raise --max-iterations")
    assert solve({"strategy": "paper"}, **how).energy == pytest.approx(-49 / 120, rel=1e-3)


def a_missing_condition_and_a_wrong_sign():
    assert advises(solve(load=1), "unbounded", "missing boundary condition")
    assert advises(solve(load=1, held="xmin", tension=-1), "unbounded", "wrong sign")
    assert distance(solve(load=1, held="xmin"), lambda x: x[0] - x[0] ** 2 / 2) < 2e-3


def a_load_beyond_collapse():
    """A film carries a flux below 1, and that in the first cells is load·(1 − h/2)."""
    limit = 1 / (1 - 1 / 32)
    for strategy in ("adaptive", "paper"):
        beyond, below = (
            solve({"strategy": strategy}, held="xmin", tension=0, area=1, load=share * limit)
            for share in (1.01, 0.99)
        )
        assert advises(beyond, "unbounded", "load beyond") and below.status == "converged"


def a_tolerance_below_rounding():
    assert advises(solve({"tol": 1e-18}, held="xmin", load=1), "stalled", "Raise --tol")
    assert solve({"tol": 1e-12}, held="xmin", load=1).status == "converged"


def a_stationary_start():
    assert advises(solve(mass=-1, quartic=1), "converged", "--escape-saddles, or another initial")
    assert solve({"escape_saddles": True}, mass=-1, quartic=1).energy == pytest.approx(-1 / 4)
    assert distance(solve(mass=-1, quartic=1, guess=1e-20), 1) < 1e-7


def a_kink_in_f():
    in_f = attempt(membrane(domain_of("square", 4), mass=2, kink=5), max_iterations=30)
    assert in_f.status != "converged" and "kink in f, which belongs in g" in in_f.message
    assert distance(solve(mass=2, g=KinkAt(5.0, 0.3)), 0.3) == 0


CHECKS = [
    the_limit_on_steps,
    a_missing_condition_and_a_wrong_sign,
    a_load_beyond_collapse,
    a_tolerance_below_rounding,
    a_stationary_start,
    a_kink_in_f,
]


def all_checks():
    return [check() for check in CHECKS]


@pytest.mark.parametrize("check", CHECKS)
def test_on_one_rank(check):
    check()


@pytest.mark.slow
def test_on_three_ranks():
    assert len(on_ranks(3, all_checks)) == len(CHECKS)


def channel(domain, density, g=(), guess=0.0):
    u = unknown(domain)
    u.x.array[:] = guess
    f = (dirichlet_energy(u) + density(u) - u) * domain.dx
    return Problem(u, f, g, domain.dirichlet(u.function_space, guess))


def test_a_guarded_square_root():
    """A Bingham fluid between plates has a plug that moves at (½ − yield stress)²/2."""

    def flow(t):
        def density(u):
            return 0.1 * ufl.sqrt(2 * dirichlet_energy(u) + fem.Constant(u.function_space.mesh, t))

        return attempt(channel, "interval", 7, {"density": density})

    assert advises(flow(0.0), "not_finite", "Write sqrt(s + t) with a small t > 0")
    assert flow(1e-30).status != "unbounded"  # though it starts out rigid, and then gives way
    for result in map(flow, (1e-8, 1e-12)):
        assert result.status == "converged"
        assert result.u.x.array.max() == pytest.approx(0.08, rel=1e-3)


@pytest.mark.slow
def test_a_norm_as_a_term_and_an_admissible_start():
    def result(density, **how):
        return attempt(channel, "interval", 5, {"density": density, **how})

    assert advises(result(lambda u: ufl.sqrt(u * u) / 2), "not_finite", "the terms L1 and Norm")
    assert distance(result(lambda u: 0, g=L1(0.5)), lambda x: x[0] * (1 - x[0]) / 4) < 1e-9
    assert advises(result(lambda u: 2 * u - ufl.ln(u)), "not_finite", "admissible u")
    assert distance(result(lambda u: 2 * u - ufl.ln(u), g=Box(upper=2.0), guess=1.0), 1) < 1e-9


def pipe(domain, share):
    """A quarter of a perfectly plastic pipe with radii 1 and 3, at a share of its limit load."""
    x = domain.mesh.geometry.x
    x[:, :2] = x[:, :1] * np.column_stack([np.cos(x[:, 1]), np.sin(x[:, 1])])
    u, shear, strength = unknown(domain, (2,)), 300.0, 1.0
    square = 2 * shear**2 * (ufl.sym(ufl.grad(u)) ** 2 - ufl.div(u) ** 2 / 3)
    plastic = 2 * strength * ufl.sqrt(ufl.max_value(square, strength**2)) - strength**2
    f = ufl.conditional(square > strength**2, plastic, square) / (2 * shear) * domain.dx(degree=2)
    f += shear * ufl.div(u) ** 2 * domain.dx(degree=0)
    pressure = fem.Constant(domain.mesh, share * 2 * strength * np.log(3))
    f += pressure * ufl.dot(u, ufl.FacetNormal(domain.mesh)) * domain.ds("xmin")
    V = u.function_space
    bcs = [domain.dirichlet(V.sub(i), 0.0, side) for i, side in enumerate(["ymax", "ymin"])]
    return Problem(u, f, bcs=bcs)


def statuses_of_the_pipe(strategy):
    grid = Grid((1, 0), (3, np.pi / 2), (20, 24), "quadrilateral")
    results = (attempt(pipe, grid, 0, {"share": s}, strategy=strategy) for s in (0.995, 1.005, 1.5))
    return [result.status for result in results]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("strategy", ["adaptive", "paper"])
def test_a_plastic_pipe_bursts_at_its_limit_load(ranks, strategy):
    assert on_ranks(ranks, statuses_of_the_pipe, strategy) == ["converged", *["unbounded"] * 2]
