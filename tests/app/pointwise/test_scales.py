"""A term of an expression is as accurate under a soft f, in odd units and after other data."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import grad, sym

from proxnewton import L1, Ball, Box, Grid, Norm, Problem, Solver, Steps, minimize
from tests.launch import on_ranks
from tests.problems import unknown


def ramp(domain, stiffness=1.0, load=1.0, radius=1.0):
    """The slope is the radius, but within stiffness·radius/load of the free end."""
    u, data = unknown(domain), [fem.Constant(domain.mesh, v) for v in (stiffness, load, radius)]
    f = (data[0] * grad(u) ** 2 / 2 - data[1] * u) * domain.dx
    support = domain.dirichlet(u.function_space, 0.0, "xmin")
    problem = Problem(u, f, Ball(data[2], of=grad(u)), support)
    problem.data = data
    return problem


@pytest.mark.parametrize("levels", [0, 4])
@pytest.mark.parametrize("stiffness", [1e-6, 1e-9, 1e-16])
def test_a_soft_f_does_not_loosen_a_bound(stiffness, levels):
    result = minimize(ramp, "square", levels, {"stiffness": stiffness}, divisions=16 >> levels)
    x = result.u.function_space.tabulate_dof_coordinates()[:, 0]
    assert result.energy == pytest.approx((stiffness - 1) / 2, rel=1e-7)
    assert result.u.x.array == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize(("load", "radius"), [(1e-9, 1), (1e-4, 1e4), (1e9, 1e-9)])
def test_without_a_hessian_the_units_do_not_matter(load, radius):
    plain, scaled = (
        minimize(ramp, "square", 3, {"stiffness": 0.0} | data)
        for data in ({}, {"load": load, "radius": radius})
    )
    assert scaled.energy == pytest.approx(-load * radius / 2, rel=1e-7, abs=0)
    assert scaled.accepted < 2 * plain.accepted


def thickening(domain, unit=1.0, stress=0.45, offset=0.0):
    """f has no Hessian at the guess, but where that jumps to the offset."""
    u = unknown(domain)
    f = fem.Constant(domain.mesh, unit) * ((grad(u) ** 2) ** 2 / 4 - u) * domain.dx
    walls = domain.dirichlet(u.function_space, offset)
    return Problem(u, f, Norm(stress * unit, of=grad(u)), walls)


@pytest.mark.parametrize("stress", [0.49, 0.6])
@pytest.mark.parametrize("data", [{"unit": 1e-15}, {"unit": 1e15}, {"offset": 1e5}])
def test_without_a_hessian_or_a_bound_neither_units_nor_offsets_matter(data, stress):
    """The slope cubed is what the distance from the middle leaves beyond the yield stress."""
    height = np.cbrt(((np.arange(64) + 0.5) / 128 - stress).clip(0)).sum() / 128
    result = minimize(thickening, "interval", 7, data | {"stress": stress})
    assert result.u.x.array.max() - data.get("offset", 0) == pytest.approx(height, abs=1e-8)


def test_a_rigid_strip_or_a_flat_spot_of_f_leaves_a_bound_easy():
    def membrane(domain, contrast=1.0):
        u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)[0]
        tension = ufl.conditional(x < 0.25, fem.Constant(domain.mesh, contrast), 1)
        f = (tension * grad(u) ** 2 / 2 - 10 * u) * domain.dx(degree=2)
        return Problem(u, f, Ball(1.0, of=grad(u)), domain.dirichlet(u.function_space, 0.0))

    rigid, slack, void = (
        minimize(membrane, "square", 3, {"contrast": c}) for c in (1e12, 1e-40, 0.0)
    )
    clarabel = -0.68243839  # at a contrast of 1e9
    assert rigid.energy == pytest.approx(clarabel, rel=1e-7) and rigid.accepted < 30
    assert slack.energy == pytest.approx(void.energy, rel=1e-7)


@pytest.mark.parametrize("viscosity", [1e-8, 1e-13])
def test_a_soft_f_does_not_hide_a_driven_flow(viscosity):
    def sheared(domain):
        """The load is below the limit, and the flow shears in the last cell."""
        u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)[0]
        f = (fem.Constant(domain.mesh, viscosity) * grad(u) ** 2 / 2 + u) * domain.dx
        return Problem(u, f, Norm(1.0, of=grad(u)), domain.dirichlet(u.function_space, x))

    result = minimize(sheared, "interval", 0, divisions=16)
    assert result.energy == pytest.approx(1 + 1 / 32 + 8 * viscosity, rel=1e-7)


def after_other_data(before):
    with Solver(ramp, "square", 4, before, divisions=1) as solver:
        solver.solve()
        for constant, value in zip(solver.problem.data, (1.0, 2.0, 1.0), strict=True):
            constant.value = value
        again = solver.solve()
    fresh = minimize(ramp, "square", 0, {"load": 2.0}, divisions=16)
    return again.energy / fresh.energy - 1, again.accepted - fresh.accepted


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "before",
    [{"load": 1e5}, {"load": 1e12, "radius": 1e12}, {"load": 1e7, "stiffness": 1e6}],
)
def test_earlier_data_cost_neither_accuracy_nor_steps(ranks, before):
    error, further_steps = on_ranks(ranks, after_other_data, before)
    assert abs(error) < 1e-7 and further_steps <= 8


def pipe(domain, viscosity=1.0, drops=(0.0, 3.5)):
    """It flows beyond a drop of 3.77."""
    u, steps = unknown(domain), Steps(domain.mesh, range(len(drops)))
    f = fem.Constant(domain.mesh, viscosity) * grad(u) ** 2 / 2 - steps.amplitude(drops) * u
    walls, outputs = domain.dirichlet(u.function_space, 0.0), {"flow": u * domain.dx}
    return Problem(u, f * domain.dx, Norm(1.0, of=grad(u)), walls, steps=steps, outputs=outputs)


@pytest.mark.parametrize("viscosity", [0.0, 1.0])
def test_a_fluid_stays_at_rest_at_little_cost(viscosity):
    drops = [0.0] + [3.5] * 8 + [0.0] * 30
    rows = minimize(pipe, "square", 3, {"viscosity": viscosity, "drops": drops}).steps
    assert max(abs(row.flow) for row in rows) < 1e-10
    assert max(row.accepted for row in rows[-20:]) < 10


@pytest.mark.parametrize("power", [4 / 3, 3 / 2])
def test_a_flow_that_has_stopped_may_fade_away(power):
    def paste(domain, stress):
        u, steps = unknown(domain), Steps(domain.mesh, 0.1 * np.arange(15))
        drop, viscous = steps.amplitude([0, 1e3, 1e3] + [0] * 12), grad(u) ** 2 + 1e-12
        f = 500 * (u - steps.previous(u)) ** 2 / steps.dt + 5 * viscous ** (power / 2) / power
        g = Norm(fem.Constant(domain.mesh, stress), of=grad(u))
        walls = domain.dirichlet(u.function_space, 0.0)
        return Problem(u, (f - drop * u) * domain.dx, g, walls, steps=steps)

    for stress in np.arange(6.0, 14.0):
        result = minimize(paste, Grid((0, 0), (0.1, 0.1)), 3, {"stress": stress}, max_cuts=0)
        assert abs(result.u.x.array).max() < 1e-20


def duct(domain, stress, kind):
    u = unknown(domain)
    terms = {
        "radial": Norm(stress, of=grad(u)),
        "general": Norm(stress, of=ufl.as_vector([*grad(u), u]), components=(0, 1)),
        "square": L1(stress, of=grad(u)),
    }
    f = (grad(u) ** 2 / 2 - 10 * u) * domain.dx
    return Problem(u, f, terms[kind], domain.dirichlet(u.function_space, 0.0))


@pytest.mark.parametrize(
    ("levels", "stress"), [(6, 2.6), (6, 2.66), pytest.param(7, 2.66, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("kind", ["radial", "general"])
def test_a_fluid_that_is_barely_at_rest_takes_few_steps(levels, stress, kind):
    result = minimize(duct, "square", levels, {"stress": stress, "kind": kind}, max_iterations=100)
    assert abs(result.u.x.array).max() < 1e-12


@pytest.mark.parametrize(
    ("levels", "stress"), [(6, 2.42), pytest.param(7, 2.453, marks=pytest.mark.slow)]
)
def test_a_fluid_that_barely_flows_gets_no_huge_penalty(levels, stress):
    """Neither from the meshes below, nor from rounds that end early and so look easy."""
    parameters = {"stress": stress, "kind": "square"}
    nested = minimize(duct, "square", levels, parameters, max_iterations=400)
    alone = minimize(duct, "square", 0, parameters, divisions=2**levels)
    assert nested.energy == pytest.approx(alone.energy, rel=1e-6) and nested.energy < 0


def test_a_flood_leaves_the_next_step_accurate():
    after, alone = (minimize(pipe, "square", 3, {"drops": d}) for d in ([0, 1e9, 10], [0, 10]))
    assert after.energy == pytest.approx(alone.energy, rel=1e-7)


def test_an_unknown_that_only_terms_hold_has_its_own_units():
    def generalised_variation(domain, unit=1.0):
        u, p, x = unknown(domain), unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
        slope = fem.Constant(domain.mesh, unit) * p
        image = ufl.conditional(x[0] < 0.5, x[1], 1 - x[0])
        g = [Norm(0.01, of=grad(u) - slope), Norm(0.002, of=sym(grad(slope)))]
        return Problem((u, p), (u - image) ** 2 * domain.dx(degree=2), g)

    results = [minimize(generalised_variation, "square", 3, {"unit": s}) for s in (1, 1e6, 1e-9)]
    assert [r.energy for r in results] == pytest.approx([results[0].energy] * 3, rel=1e-7)
    assert np.ptp([r.accepted for r in results]) < 10


def locking(domain, load=1.0, is_round=False):
    u = unknown(domain, (2,))
    strain = sym(grad(u))
    f = (strain**2 + ufl.tr(strain) ** 2 + fem.Constant(domain.mesh, load) * u[1]) * domain.dx
    bound = Ball(0.05, of=strain) if is_round else Box(-0.02, 0.05, of=strain)
    return Problem(u, f, bound, domain.dirichlet(u.function_space, 0.0, "xmin"))


@pytest.mark.parametrize("parameters", [{}, {"load": 100.0, "is_round": True}])
def test_a_locking_material_is_accurate_within_some_hundred_steps(parameters):
    result, sharp = (
        minimize(locking, "square", 4, parameters, divisions=1, degree=2, tol=tol)
        for tol in (1e-7, 1e-10)
    )
    assert result.energy == pytest.approx(sharp.energy, rel=1e-7) and result.accepted < 130


def test_a_shortened_step_goes_on_until_it_meets_the_bound():
    result = minimize(locking, "square", 4, {"load": 100.0}, divisions=1, degree=2)
    assert result.accepted < 550  # 759 if it stops short


def test_a_pile_under_a_spout_does_not_stall():
    def pile(domain):
        u, (x, y) = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
        spout = ufl.conditional((x - 0.4) ** 2 + (y - 0.5) ** 2 < 0.01, 10, 0)
        f = (u**2 / 2 - spout * u) * domain.dx(degree=2)
        return Problem(u, f, Ball(1.0, of=grad(u)), domain.dirichlet(u.function_space, 0.0))

    clarabel = -0.10773127583
    assert minimize(pile, "square", 5, divisions=1).energy == pytest.approx(clarabel, rel=1e-7)


def pinned(domain, has_term=True):
    u = unknown(domain)
    support = domain.dirichlet(u.function_space, ufl.SpatialCoordinate(domain.mesh)[0])
    return Problem(u, grad(u) ** 2 * domain.dx, [Norm(3.0, of=grad(u))] * has_term, support)


@pytest.mark.parametrize("escapes", [False, True])
@pytest.mark.parametrize(("has_term", "energy"), [(False, 1), (True, 4)])
def test_all_nodes_may_be_fixed(has_term, energy, escapes):
    result = minimize(pinned, "square", 0, {"has_term": has_term}, escape_saddles=escapes)
    assert result.energy == pytest.approx(energy, rel=1e-7)
