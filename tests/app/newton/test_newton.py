from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import NotConverged, composite_gradient, minimize
from forms import L1, Box, Norm, Problem
from forms.models import paper
from meshes import Grid
from tests.problems import KNOWN, LEVEL_3, dirichlet_energy, domain_of, membrane, unknown


def solve_paper(alpha=40, **options):
    return minimize(
        "paper", levels=3, parameters={"alpha": alpha}, **{"strategy": "paper", **options}
    )


def test_convergence_is_superlinear_without_the_max_term():
    norms = [step.step_norm for step in solve_paper(0, tol=1e-10).history if step.step_norm > 1e-13]
    ratios = [b / a for a, b in pairwise(norms)][1:]
    assert all(later < earlier for earlier, later in pairwise(ratios[:4]))
    assert min(ratios) < 1e-3


def test_the_papers_rules_for_omega_and_eta():
    history, streak = solve_paper(160).history, 0
    assert (history[0].omega, history[0].eta) == (pytest.approx(1, rel=0.01), 0.9)
    assert not all(step.accepted for step in history)
    for step, following in pairwise(history):
        streak = streak + 1 if step.accepted else 0
        assert following.eta == pytest.approx(step.eta * (0.6 if step.accepted else 1))
        if step.omega > 0 and following.omega > 0:
            assert following.omega == pytest.approx(step.omega * (0.5**streak**2 if streak else 2))
        assert step.accepted or following.omega > 0
    assert history[-1].omega == 0


@pytest.mark.parametrize(("strategy", "gamma"), [("paper", 0.5), ("adaptive", 0.2)])
def test_accepted_steps_keep_the_criteria(strategy, gamma):
    history = solve_paper(160, strategy=strategy, warm_up=0).history
    for before, step in pairwise(history):
        if step.accepted:
            assert step.energy - before.energy <= gamma * step.model_decrease + 1e-14
        if step.stopped_by == "relative error" and step.step_norm > 1e-4:
            assert step.error_estimate <= max(step.eta, 1e-3)
            assert step.omega_tilde < 1e8
    assert any(step.step_length < 1 for step in history) == (strategy == "adaptive")


def test_all_criteria_reach_the_same_energy_at_different_cost():
    results = {c: solve_paper(criterion=c) for c in ("inexact", "exact", "gradient")}
    assert [r.energy for r in results.values()] == pytest.approx([LEVEL_3] * 3, rel=1e-10)
    assert results["exact"].inner_iterations > 1.5 * results["inexact"].inner_iterations


def test_the_subgradient_criterion_can_decide():
    """With f = ½‖u‖²_X − load and ω = 0, the exact step has ω̃ = 1, and a poorer one has more."""

    def problem(domain):
        u = unknown(domain)
        f = (dirichlet_energy(u) + u**2 / 2 - u) * domain.dx
        return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0))

    def first_step(**options):
        stretched = Grid((0.0, 0.0), (1.0, 1.0), (5, 1))  # on which multigrid is slow
        return minimize(
            problem, stretched, 3, strategy="paper", omega0=0, sweeps=1, **options
        ).history[0]

    relaxed = first_step()
    strict = first_step(omega_tilde_max=relaxed.omega_tilde * (1 - 1e-7))
    assert (relaxed.stopped_by, strict.stopped_by) == ("relative error", "subgradient")
    assert strict.inner_iterations > relaxed.inner_iterations


def test_each_of_the_papers_stopping_tests_ends_a_run():
    by_step, by_model = solve_paper(tol=1e-6, model_tol=0), solve_paper(tol=1e-6, model_tol=1e-7)
    assert by_step.history[-1].step_norm < 2e-6 < by_model.history[-1].step_norm


def test_the_composite_gradient():
    domain = domain_of("square", 3)
    u = unknown(domain)
    problem = Problem(u, (dirichlet_energy(u) + u**2 / 2 - 3 * u) * domain.dx, L1(1.0))
    assert np.allclose(composite_gradient(problem, tau=5.0).x.array, -2)  # R⁻¹(−3 + 1)
    minimize(problem)
    assert np.allclose(u.x.array, 2)
    assert abs(composite_gradient(problem).x.array).max() < 1e-7


def scaled_paper(domain, energy=1.0, length=1.0):
    """The wave problem, with energies and lengths in other units."""
    u = unknown(domain, (3,))
    k, L = fem.Constant(domain.mesh, (energy / length**3, length))
    x, square = ufl.SpatialCoordinate(domain.mesh) / L, 2 * dirichlet_energy(u)
    excess = ufl.sqrt(ufl.conditional(square > 1, square, 1)) - 1
    load = ufl.as_vector([ufl.sin(6 * x[i]) for i in range(3)])
    f = k * (square / 2 + 40 * excess**2 - 150 * ufl.dot(load, u) / L) * domain.dx
    g = [Norm(80 * energy / length**4), Box(upper=0.1 * length)]
    return Problem(u, f, g, domain.dirichlet(u.function_space, 0.0))


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize("where", [{"levels": 3}, {"levels": 0, "divisions": 8}])
def test_units_do_not_matter(strategy, where):
    def solve(energy, length):
        mesh, units = Grid((0.0,) * 3, (length,) * 3), {"energy": energy, "length": length}
        return minimize(scaled_paper, mesh, parameters=units, strategy=strategy, **where)

    plain = solve(1.0, 1.0)
    for energy, length in [(2e11, 1.0), (1e-12, 1.0), (1.0, 1e3), (1e-12, 1e-3)]:
        other = solve(energy, length)
        assert other.energy / energy == pytest.approx(plain.energy, rel=1e-11)
        assert abs(len(other.history) - len(plain.history)) <= 1
        assert abs(other.inner_iterations - plain.inner_iterations) <= 4


def test_a_large_constant_in_the_energy_does_not_matter():
    def problem(domain):
        plain = paper.problem(domain, alpha=0.0)
        return Problem(plain.u, plain.f + 1e9 * domain.dx(degree=2), plain.g, plain.bcs)

    assert minimize(problem, "cube", 3).energy - 1e9 == pytest.approx(
        KNOWN[3, 0, "l1", "constant"][0], abs=1e-5
    )


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_a_trial_step_with_nan_energy_is_not_taken(strategy):
    def barrier(domain):
        u = unknown(domain)
        return Problem(u, (dirichlet_energy(u) - ufl.ln(1 - u) - 50 * u) * domain.dx)

    result = minimize(barrier, "interval", 3, strategy=strategy)
    assert not result.history[0].accepted or result.history[0].step_length < 1
    assert np.allclose(result.u.x.array, 1 - 1 / 50)


def free_body(domain, density, guess=0.0):
    u = unknown(domain)
    u.x.array[:] = guess
    return Problem(u, (dirichlet_energy(u) + density(u)) * domain.dx)


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize(
    ("density", "status", "words"),
    [
        (lambda u: -u, "unbounded", "boundary condition"),
        (lambda u: -(u**4) - u, "unbounded", "keeps falling"),
        (lambda u: ufl.ln(u - 1), "not_finite", "value of f is not finite"),
        (
            lambda u: ufl.max_value(ufl.sqrt(2 * dirichlet_energy(u)) - 1, 0) ** 2,
            "not_finite",
            "first derivative.*square root",
        ),
        (lambda u: abs(u) ** 1.5 - u, "not_finite", "second derivative"),
        (lambda u: 5 * abs(u - 0.3) + u**2, "stalled", "kink in f"),
    ],
)
def test_each_failure_has_its_status(strategy, density, status, words):
    with pytest.raises(NotConverged, match=words) as failure:
        minimize(free_body, "square", 2, {"density": density}, strategy=strategy)
    assert failure.value.result.status == status
    assert np.isfinite(failure.value.result.u.x.array).all()


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.raises(NotConverged, match="stalled"):
        minimize(membrane, "square", 6, tol=1e-18)


def test_the_iteration_limit_leaves_the_result_so_far():
    with pytest.raises(NotConverged, match="max_iterations") as failure:
        solve_paper(max_iterations=2)
    assert failure.value.result.accepted == 2
    assert LEVEL_3 < failure.value.result.energy < 0


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_solutions_that_are_zero_or_not_unique(strategy):
    def solve(density):
        return minimize(
            free_body, "square", 4, {"density": density, "guess": 1.0}, strategy=strategy
        )

    assert abs(solve(lambda u: u**2 + u**4).u.x.array).max() < 1e-10
    floating = solve(lambda u: u * (ufl.SpatialCoordinate(u.function_space.mesh)[0] - 0.5))
    assert floating.energy == pytest.approx(-1 / 240, rel=0.01)


def falling_block(domain, gap):
    """Steel under its own weight, held by nothing but the floor, far below for its stiffness."""
    u = unknown(domain, (2,))
    strain = ufl.sym(ufl.grad(u))
    f = (8e10 * ufl.inner(strain, strain) + 6e10 * ufl.tr(strain) ** 2 + 8e4 * u[1]) * domain.dx
    floor = domain.ds("ymin")
    return Problem(
        u, f, [Box(lower=-gap, on=floor, components=1), Norm(1e4, on=floor, components=0)]
    )


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_a_free_body_finds_its_obstacle(strategy):
    resting, fallen = (
        minimize(falling_block, "square", 5, {"gap": gap}, strategy=strategy) for gap in (0.0, 1e-2)
    )
    assert fallen.energy + 8e4 * 1e-2 == pytest.approx(resting.energy, rel=1e-5)
    assert fallen.inner_iterations < 300


def stiff_in_part(domain, penalty):
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    k = 1.0 if penalty else ufl.conditional(x[0] < 0.5, 1e8, 1.0)
    f = (k * dirichlet_energy(u) + u**4 - 30 * u) * domain.dx
    if penalty:
        return Problem(u, f + 1e12 * (u - 1) ** 2 * domain.ds, L1(1.0))
    return Problem(u, f, L1(1.0), domain.dirichlet(u.function_space, 1.0))


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize("penalty", [False, True])
def test_a_stiff_part_does_not_hide_the_error_of_a_soft_one(strategy, penalty):
    problem = stiff_in_part(domain_of("square", divisions=32), penalty)
    u = minimize(problem, strategy=strategy).u
    soft = (abs(u.function_space.tabulate_dof_coordinates()[:, :2] - [0.75, 0.5]) < 0.2).all(axis=1)
    gradient = fem.assemble_vector(fem.form(ufl.derivative(problem.f, u))).array
    assert np.allclose(gradient[soft] * 32**2, -1, atol=1e-3)  # minus the weight of L1


@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
@pytest.mark.parametrize("net_load", [1e-4, 1e-6])
@pytest.mark.parametrize("levels", [4, 6])
def test_a_slight_net_load_on_a_free_body_is_not_convergence(strategy, net_load, levels):
    def density(u):
        mesh = u.function_space.mesh
        return u * (ufl.SpatialCoordinate(mesh)[0] - fem.Constant(mesh, 0.5 - net_load))

    with pytest.raises(NotConverged, match="unbounded|stalled"):
        minimize(free_body, "square", levels, {"density": density}, strategy=strategy)


def test_starts_at_and_next_to_a_maximum():
    def solve(guess):
        return minimize(
            free_body, "square", 2, {"density": lambda u: (1 - u**2) ** 2, "guess": guess}
        )

    assert "maximum" in solve(0.0).message
    assert np.allclose(solve(1e-11).u.x.array, 1)


@pytest.mark.parametrize(
    ("anisotropy", "levels", "tol"), [(1e4, 4, 1e-7), (1e6, 4, 1e-5), (1e6, 6, 1e-7)]
)
def test_a_slow_inner_solver_does_not_stall_the_outer_one(anisotropy, levels, tol):
    def problem(domain):
        u = unknown(domain)
        f = (
            (u.dx(0) ** 2 + fem.Constant(domain.mesh, anisotropy) * u.dx(1) ** 2) / 2 - u
        ) * domain.dx
        return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "xmin"))

    result = minimize(problem, "square", levels, tol=tol)
    assert result.energy == pytest.approx(-1 / 6 + 4.0**-levels / 24, rel=1e-5)  # that of a bar
    assert result.inner_iterations < 600
