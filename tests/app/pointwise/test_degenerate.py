"""Pointwise unknowns without a unique minimiser, and what is reported of terms with multipliers."""

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from ufl import grad

from meshes import InputError
from proxnewton import L1, Ball, Box, Norm, NotConverged, Problem, Reaction, Steps, minimize
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, unknown

OF_BAR = -1 / 24  # the least of u′²/2 − u with both ends fixed, which degree 2 reaches


def at_points(domain, shape=(), degree=4):
    element = basix.ufl.quadrature_element("interval", shape, degree=degree)
    return fem.Function(fem.functionspace(domain.mesh, element), name="p")


def beside_a_bar(density, terms=lambda p: (), shape=(), **options):
    def problem(domain):
        u, p = unknown(domain), at_points(domain, shape)
        f = (dirichlet_energy(u) - u + density(p)) * domain.dx
        return Problem((u, p), f, terms(p), domain.dirichlet(u.function_space, 0.0))

    return minimize(problem, "interval", 2, degree=2, **options)


@pytest.mark.parametrize(
    ("density", "terms"),
    [
        (lambda p: p[0] + p[1] ** 2, lambda p: ()),
        (lambda p: p[0] + p[1], lambda p: Norm(1.0, of=p)),
        (lambda p: p[0] + (p[0] - p[1]) ** 2, lambda p: ()),
        (lambda p: p[0] - p**2, lambda p: ()),
        (lambda p: (p**2) ** 0.6 - p[0], lambda p: Norm(0.5, of=p)),
        (lambda p: p**2, lambda p: [Ball(0.1, of=p), Box(lower=1.0, of=p)]),
    ],
)
def test_an_unknown_without_a_minimiser_is_named(density, terms):
    with pytest.raises(NotConverged, match="no minimiser over p "):
        beside_a_bar(density, terms, (2,))


@pytest.mark.parametrize("bound", [1.0, 1e13])
def test_a_linear_energy_goes_all_the_way_to_a_bound(bound):
    result = beside_a_bar(lambda p: p, lambda p: Box(-bound, bound, of=p))
    assert np.all(result.u[1].x.array == -bound)


@pytest.mark.parametrize(
    ("density", "least"),
    [
        (lambda p: (p**2 - 1) ** 2, 0),
        (lambda p: (1e-16 * p**2 - 1) ** 2, 0),
        (lambda p: (1e16 * p**2 - 1) ** 2, 0),
        (lambda p: p[0] * p[1] + (p**2) ** 2, -1 / 16),
    ],
)
def test_saddles_of_a_pointwise_unknown_are_left(density, least):
    result = beside_a_bar(density, shape=(2,), escape_saddles=True)
    assert result.energy == pytest.approx(OF_BAR + least, rel=1e-9)


def reactions(kind):
    """A bar is pulled by 1 at its end, which goes a quarter of the way that it would."""

    def problem(domain):
        u = unknown(domain)
        f = dirichlet_energy(u) * domain.dx - u * domain.ds("xmax")
        g = {"obstacle": Ball(0.25), "stress": Ball(0.25, of=grad(u))}[kind]
        outputs = {side: Reaction(side) for side in ("xmin", "xmax")}
        return Problem(u, f, g, domain.dirichlet(u.function_space, 0.0, "xmin"), outputs=outputs)

    return list(minimize(problem, "interval", 3).outputs.values())


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(("kind", "forces"), [("obstacle", [-0.25, -0.75]), ("stress", [-1, 0])])
def test_reactions_balance_the_load_with_a_ball(kind, forces, ranks):
    assert on_ranks(ranks, reactions, kind) == pytest.approx(forces, abs=1e-8)


def test_a_bound_that_cannot_be_kept_adds_nothing_to_the_energy():
    def problem(domain):
        u = unknown(domain)
        ends = domain.dirichlet(u.function_space, lambda x: x[0])
        return Problem(u, dirichlet_energy(u) * domain.dx, Ball(0.1, of=grad(u)), ends)

    with pytest.raises(NotConverged, match="Ball is still missed") as failure:
        minimize(problem, "interval", 2)
    assert failure.value.result.energy == pytest.approx(0.5)


def test_an_update_between_unlike_rules_is_refused():
    def problem(domain):
        u, steps = unknown(domain), Steps(domain.mesh, [0, 1])
        steps.update(at_points(domain, degree=6), abs(at_points(domain)))
        return Problem(u, u**2 * domain.dx, steps=steps)

    with pytest.raises(InputError, match="quadrature space with that rule"):
        minimize(problem, "interval", 2)


def test_a_kink_outside_a_ball_does_not_draw_the_unknown_out():
    def density(p):
        return p**2 / 2 + 0.9 * p[0] * p[1] - p[0] - p[1]

    def terms(p):
        return [Norm(0.5, at=(1.5, 0.0), of=p), Ball(1.0, of=p)]

    circle = np.array([np.cos(angles := np.linspace(0, 1, 100_001)), np.sin(angles)])
    energies = (
        0.9 * circle.prod(axis=0) - circle.sum(axis=0) + np.hypot(*(circle.T - (1.5, 0)).T) / 2
    )
    found = beside_a_bar(density, terms, (2,)).u[1].x.array[:2]
    assert found == pytest.approx(circle[:, energies.argmin()], abs=1e-5)


@pytest.mark.parametrize("unit", [1.0, 1e-14])
def test_a_component_that_hardly_yields_does_not_hold_back_the_others(unit):
    drives = np.array([1.0, 0.5, 0.01])

    def density(p):
        return sum(abs(p[i] / unit) ** 1.1 / 1.1 - (1 + drives[i]) * p[i] / unit for i in range(3))

    found = beside_a_bar(density, lambda p: L1(1 / unit, of=p), (3,)).u[1].x.array[:3]
    assert found / unit == pytest.approx(drives**10, abs=1e-8)
