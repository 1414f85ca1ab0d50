"""Offsets, cancellation and a vanishing Hessian do not change how a run ends."""

from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import minimize
from app.energy import rounding
from forms import Box, Problem, Steps
from meshes import Grid
from tests.app.newton.membranes import attempt, distance, membrane, solve
from tests.launch import on_ranks
from tests.problems import domain_of, first_point, owned, unknown

STRATEGIES = [{"strategy": "adaptive"}, {"strategy": "paper"}]


def offsets_leave_the_accuracy(options):
    how = {"held": "xmin", "load": 5, "power": 1}
    exact = owned(solve(options | {"tol": 1e-11}, **how).u)[1][:, 0]
    for shift in ({"offset": 1e6}, {"constant": 1e12}):
        result = solve(options, **how, **shift)
        assert result.status == "converged"
        assert distance(result, exact + shift.get("offset", 0)) < 1e-7


def a_thin_wall_is_not_climbed(options):
    """The first step ends beyond the wall, where f′ is as the model expects."""
    result = solve(options | {"omega0": 0}, offset=1e4, mass=1, load=0.3, wall=1)
    assert result.status == "converged" and distance(result, 1e4) < 0.1
    energies = [-0.99, *(step.energy for step in result.history)]
    assert all(later <= earlier + 1e-10 for earlier, later in pairwise(energies))


def forces_that_cancel_leave_zero(options):
    """The mass term's force is (w + level) − level, and the load is lost in its last digits."""
    for g in ((), Box(0.0, 1.0)):
        result = solve(options, g=g, held="xmin", mass=30, hidden=1, load=1e-13)
        assert result.status == "converged" and "rounding error" in result.message
        assert distance(result, 0) < 1e-14 and len(result.history) < 15


def a_vanishing_hessian_is_like_none(options):
    """The flux w′⁷ = 1 − x is known, and F = −(7/8)·∫ (1 − x)^(8/7)."""
    none, *tiny = (
        attempt(membrane(domain_of("square", 4), held="xmin", **numbers), **options)
        for numbers in ({"tension": t, "power": 1, "load": 1} for t in (0, 1e-40, 1e-200))
    )
    for result in tiny:
        assert result.status == "converged"
        assert result.energy == pytest.approx(-49 / 120, rel=1e-3)
        assert len(result.history) <= len(none.history) + 15


def only_a_net_load_of_zero_has_a_minimum(options):
    assert solve(options, tilt=1).energy == pytest.approx(-1 / 240, rel=0.01)
    for numbers in ({"load": 1e-11}, {"load": 1e-8, "constant": 1e6}):
        assert solve(options, tilt=1, **numbers).status == "unbounded"
    far = solve(options, load=1, mass=1e-9)
    assert far.status == "converged" and distance(far, 1e9) < 1e3


CHECKS = [
    offsets_leave_the_accuracy,
    a_thin_wall_is_not_climbed,
    forces_that_cancel_leave_zero,
    a_vanishing_hessian_is_like_none,
    only_a_net_load_of_zero_has_a_minimum,
]


def all_checks():
    return [check({}) for check in CHECKS]


@pytest.mark.parametrize("options", STRATEGIES)
@pytest.mark.parametrize("check", CHECKS)
def test_on_one_rank(check, options):
    check(options)


@pytest.mark.slow
def test_on_three_ranks():
    assert len(on_ranks(3, all_checks)) == len(CHECKS)


def test_the_grain_of_the_gradient_is_found_and_curvature_is_not_taken_for_it():
    def grain(length, **numbers):
        with first_point(membrane, "square", 3, **numbers) as point:
            return rounding.grain(point.operators.problem, point.x, length)

    last_digit_on_a_node = np.spacing(1.5e6) / 8**2
    assert 0.03 < abs(np.array(grain(1e-12, mass=1, hidden=1e6))).max() / last_digit_on_a_node < 3
    for length in 10.0 ** np.arange(-7, 0):
        assert not grain(length, tension=0, area=1)
        assert not grain(length, tension=0, wall=1, guess=0.1)


@pytest.mark.parametrize("length", [1e-2, 1.0, 1e2])
def test_a_force_that_saturates_is_no_grain(length):
    """Slopes far above 1 all meet the same force, so its second differences stay level."""
    with first_point(membrane, "square", 3, tension=0, area=1) as point:
        assert not rounding.grain(point.operators.problem, point.x, length)


def test_an_ordinary_run_measures_nothing(monkeypatch):
    monkeypatch.setattr(rounding, "_random_step", lambda *_: pytest.fail("it was measured"))
    assert solve(held="xmin", load=5, power=1).status == "converged"


def test_a_step_that_was_cut_short_must_meet_the_subgradient_criterion():
    """With a bound this tight no step meets it; only those that are exact may be taken."""
    options = {"max_inner": 1, "omega_tilde_max": 1e-3, "strategy": "paper"}
    history = solve(options, held="xmin", load=1).history
    assert {step.accepted for step in history if step.stopped_by == "limit"} == {False}


def test_the_history_has_the_eta_that_was_used():
    history = solve({"tol": 1e-3, "eta0": 1e-4}, held="xmin", load=5, power=1).history
    steps = [step for step in history if step.stopped_by == "relative error"]
    assert all(step.error_estimate <= step.eta for step in steps)
    assert any(step.error_estimate > 1e-4 for step in steps)


@pytest.mark.slow
@pytest.mark.parametrize("options", STRATEGIES)
def test_tiny_strains_that_are_added_to_the_identity(options):
    """With Poisson's ratio 0 and Young's modulus 1, the end of the bar moves by the load."""

    def bar(domain, load):
        u = unknown(domain, (2,))
        F = ufl.Identity(2) + ufl.grad(u)
        f = (F**2 - 2 - 2 * ufl.ln(ufl.det(F))) / 4 * domain.dx
        f -= fem.Constant(domain.mesh, load) * u[0] * domain.ds("xmax")
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0, "xmin"))

    for load in (1e-7, 1e-10, 1e-13):
        result = minimize(bar, "square", 4, {"load": load}, **options)
        assert result.u.x.array.max() == pytest.approx(load, rel=1e-6, abs=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("options", STRATEGIES)
def test_a_slight_net_moment_on_a_free_body(options):
    def plate(domain, moment):
        u, (x, y) = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
        turn = fem.Constant(domain.mesh, moment) * ((y - 0.5) * u[0] - (x - 0.5) * u[1])
        return Problem(u, (ufl.sym(ufl.grad(u)) ** 2 - (x - 0.5) * u[0] + turn) * domain.dx)

    for moment in (0.0, 1e-3, 1e-6, 1e-9):
        status = attempt(plate, "square", 4, {"moment": moment}, **options).status
        assert status == ("unbounded" if moment else "converged")


@pytest.mark.slow
@pytest.mark.parametrize("options", STRATEGIES)
def test_a_guard_that_is_all_but_a_kink_is_not_taken_for_rounding(options):
    def duct(domain, guard):
        u = unknown(domain)
        s = ufl.grad(u) ** 2
        f = (s / 2 + 0.1 * ufl.sqrt(s + fem.Constant(domain.mesh, guard)) - u) * domain.dx
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0))

    smooth, *sharp = (
        attempt(duct(domain_of("square", divisions=12), guard), max_iterations=80, **options)
        for guard in (1e-10, 1e-20, 1e-30)
    )
    for result in sharp:  # a smaller guard lowers the least energy
        is_solved = result.status == "converged" and result.energy <= smooth.energy
        assert is_solved or result.status in ("stalled", "max_iterations")


def solid(domain, law, strain):
    """With Poisson's ratio 0 and Young's modulus 1, its end follows the load."""
    u, steps = unknown(domain, (2,)), Steps(domain.mesh, range(6))
    F = ufl.Identity(2) + ufl.grad(u)
    densities = {
        "neo-Hooke": (F**2 - 2 - 2 * ufl.ln(ufl.det(F))) / 4,
        "St Venant": (F.T * F - ufl.Identity(2)) ** 2 / 8,
    }
    load = steps.amplitude(strain * np.array([0, 1, 0.5, 0, -1, 0]))
    f = densities[law] * domain.dx - load * u[0] * domain.ds("xmax")
    clamp, end = domain.dirichlet(u.function_space, 0.0, "xmin"), u[0] * domain.ds("xmax")
    return Problem(u, f, bcs=clamp, steps=steps, outputs={"end": end})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", ["neo-Hooke", "St Venant"])
def test_large_strain_laws_take_tiny_loads_and_are_unloaded_in_few_steps(law):
    for strain in 10.0 ** np.arange(-11, -4):
        parameters = {"law": law, "strain": strain}
        result = minimize(solid, "square", 4, parameters, cell="quadrilateral", max_cuts=0)
        ends = [row["end"] / strain for row in result.steps]
        assert ends == pytest.approx([1, 0.5, 0, -1, 0], abs=1e-4)
        assert result.accepted + result.declined < 25


@pytest.mark.filterwarnings("ignore:the default quadrature")
@pytest.mark.parametrize("frequency", [7e3, 2e4, 1e6])
def test_a_fine_staircase_is_not_taken_for_a_bias_of_f(frequency):
    """Its treads show f′ a slope that the values of f do not have."""

    def stairs(domain):
        u, w = unknown(domain), fem.Constant(domain.mesh, frequency)
        height = u - 2 / w * ufl.atan2(ufl.sin(w * u), 1.01 + ufl.cos(w * u))
        f = ufl.grad(u) ** 2 / 2 + u**2 / 2 + u**4 / 10 + 5 * height - 3 * u
        return Problem(u, f * domain.dx)

    energies = [0, *(step.energy for step in attempt(stairs, "interval", 0, divisions=4).history)]
    assert all(later <= earlier + 1e-12 for earlier, later in pairwise(energies))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("flux", [1.0, 10.0, 100.0])
def test_a_body_that_has_cooled_to_its_surroundings_gets_no_notice_on_quadrature(flux):
    def radiator(domain):
        T = unknown(domain)
        T.x.array[:] = 300
        steps = Steps(domain.mesh, 100 * np.cumsum([0, 1, 1, 1, 100, 1, 1e3, 1e5, 1e7, 1e7, 1e7]))
        heating = steps.amplitude(flux * np.array([0, 0.5, 1, 1, 1, 0, 0, 0, 0, 0, 0]))
        f = (2e6 * (T - steps.previous(T)) ** 2 / steps.dt + ufl.grad(T) ** 2 / 20) * domain.dx
        f += (5.67e-8 * (T**5 / 5 - 300.0**4 * T) - heating * T) * domain.ds("xmax")
        return Problem(T, f, steps=steps)

    assert distance(minimize(radiator, Grid((0, 0), (0.1, 0.1)), 4), 300) < 1e-9
