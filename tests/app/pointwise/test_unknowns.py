"""Several unknowns: the forms in which they may come, their units, their files, and mistakes."""

import basix.ufl
import numpy as np
import pytest
import pyvista as pv
import ufl
from dolfinx import fem
from ufl import dot, grad, inner

from app import NotConverged, Solver, minimize
from forms import L1, MCP, Ball, Box, Norm, Problem, Steps
from meshes import InputError
from tests.launch import on_ranks, solve, summary
from tests.problems import dirichlet_energy, domain_of, owned, total, unknown


def pair(domain, form="tuple", unit=1.0, has_steps=False):
    """A vector and a scalar, which is measured in a unit of its own."""
    if form == "tuple":
        given = u, scaled = unknown(domain, (2,)), unknown(domain)
        V, D = u.function_space, scaled.function_space
    else:
        shapes = {"mixed": [(2,), ()], "one": [(3,)]}[form]
        parts = [basix.ufl.element("P", "triangle", domain.degree, shape=s) for s in shapes]
        element = basix.ufl.mixed_element(parts) if form == "mixed" else parts[0]
        given = fem.Function(W := fem.functionspace(domain.mesh, element))
        u, scaled = ufl.as_vector([given[0], given[1]]), given[2]
        V, D = (W.sub(0), W.sub(1)) if form == "mixed" else (W, W.sub(2))
    d, steps = (
        scaled * fem.Constant(domain.mesh, unit),
        Steps(domain.mesh, range(3)) if has_steps else None,
    )
    f = (1 + d**2) * dirichlet_energy(u) + dirichlet_energy(d) - 9 * (u[0] + d) - u[1]
    g = [Box(-1.0, 0.4 / unit, of=scaled), Norm(2.0, of=u), MCP(unit, 5 / unit**2, of=scaled)]
    if steps:
        g.append(L1(unit, at=steps.previous(scaled), of=scaled))
        f -= 4 * ufl.cos(3 * steps.t) * d
    bcs = [domain.dirichlet(V.sub(0), 0.1, "xmin"), domain.dirichlet(V.sub(1), -0.1, "xmin")]
    bcs = [domain.dirichlet(V, (0.1, -0.1), "xmin")] if form == "mixed" else bcs
    bcs.append(domain.dirichlet(D, 0.2 / unit, "ymin"))
    return Problem(given, f * domain.dx(degree=4), g, bcs, steps=steps)


def energies_of_pairs(degree):
    cases = [("one", 1.0), ("tuple", 1.0), ("mixed", 1.0), ("tuple", 3e9), ("mixed", 7e-9)]
    solves = ({"form": form, "unit": unit} for form, unit in cases)
    results = [minimize(pair, "square", 6 - degree, case, degree=degree) for case in solves]
    assert max(result.accepted + result.declined for result in results) < 8
    scaled, active = (owned(pair[1])[1] for pair in (results[3].u, results[3].active))
    assert total(int((scaled == 0.4 / 3e9).sum())) == total(int(active.sum())) > 0
    return [result.energy for result in results]


@pytest.mark.parametrize(
    ("ranks", "degree"), [(1, 1), (3, 1), pytest.param(3, 2, marks=pytest.mark.slow)]
)
def test_neither_the_form_nor_the_units_matter(ranks, degree):
    first, *others = on_ranks(ranks, energies_of_pairs, degree)
    assert others == pytest.approx([first] * 4, rel=1e-10)


def test_a_part_of_a_mixed_function_has_a_previous_value():
    cases = ({"form": form, "has_steps": True} for form in ("tuple", "mixed"))
    ours, theirs = ([row.energy for row in minimize(pair, "square", 3, c).steps] for c in cases)
    assert ours == pytest.approx(theirs, rel=1e-9)


def test_a_solver_goes_on_with_its_multipliers():
    with Solver("bingham", levels=4) as solver:
        found = [solver.solve(drop=drop).energy for drop in (10.0, 6.0)] + [solver.solve().energy]
    alone = minimize("bingham", levels=4, parameters={"drop": 6.0}).energy
    assert found[1:] == pytest.approx([alone] * 2, rel=2e-7)


@pytest.mark.parametrize(
    ("model", "parameters"), [("bingham", {"drop": 3.0}), ("denoising", {"weight": 1.0})]
)
def test_a_solution_without_any_slope_can_be_solved_again_and_again(model, parameters):
    with Solver(model, levels=4, parameters=parameters) as solver:
        results = [solver.solve() for _ in range(6)]
    assert results[-1].accepted <= 5 and np.ptp(results[-1].u.x.array) < 1e-8


def test_a_ball_of_a_nodal_unknown():
    def problem(domain):
        u = unknown(domain, (2,))
        return Problem(
            u, (dirichlet_energy(u) + dot(u, u) / 2 - 3 * u[0] - 4 * u[1]) * domain.dx, Ball(2.0)
        )

    result = minimize(problem, "square", 3)
    assert owned(result.u)[1] == pytest.approx(np.tile([1.2, 1.6], (81, 1)), rel=1e-6)
    assert owned(result.fields["multiplier Ball"])[1].mean(axis=0) == pytest.approx([1.8, 2.4])


def test_a_bound_that_the_supports_forbid_does_not_converge():
    def problem(domain):
        u = unknown(domain)
        bcs = domain.dirichlet(u.function_space, lambda x: 2 * x[0])
        return Problem(u, dirichlet_energy(u) * domain.dx, Ball(1.0, of=grad(u)), bcs)

    with pytest.raises(NotConverged, match="stalled: The term Ball is still missed"):
        minimize(problem, "square", 3)


@pytest.mark.parametrize("of", [lambda u: u, lambda u: 4 * u[0] - 3 * u[1], grad])
def test_an_idle_bound_is_met_although_the_energy_vanishes(of):
    def problem(domain):
        u = unknown(domain, (2,))
        f = (dirichlet_energy(u) + (u[0] - 3) ** 2 + (u[1] - 4) ** 2) * domain.dx
        return Problem(u, f, Ball(10.0, of=of(u)))

    assert owned(minimize(problem, "square", 3).u)[1] == pytest.approx(np.tile([3, 4], (81, 1)))


def test_an_unknown_with_little_energy_is_solved_too():
    def problem(domain):
        u, v = unknown(domain), unknown(domain)
        f = (dirichlet_energy(u) - u + 1e-8 * (dirichlet_energy(v) - 10 * v)) * domain.dx
        bcs = [domain.dirichlet(w.function_space, 0.0) for w in (u, v)]
        return Problem((u, v), f, Norm(1e-8, of=grad(v)), bcs)

    assert minimize(problem, "interval", 0, divisions=40).u[1].x.array.max() == pytest.approx(0.8)


@pytest.mark.parametrize("load", [3.001, 3.3, 4.0, 10.0])
@pytest.mark.parametrize("mesh", ["interval", "square"])
def test_no_step_converges_beyond_the_limit_load(mesh, load):
    def problem(domain):
        u, steps = unknown(domain), Steps(domain.mesh, np.linspace(0, load, 6))
        p = pointwise(domain, ("DG", 0, grad(u).ufl_shape))
        f = 50 * dot(grad(u) - p, grad(u) - p) * domain.dx - steps.t * u * domain.ds("xmax")
        g, bcs = Norm(3.0, steps.previous(p), of=p), domain.dirichlet(u.function_space, 0.0, "xmin")
        return Problem((u, p), f, g, bcs, steps=steps)

    with pytest.raises(NotConverged, match="unbounded") as failure:
        minimize(problem, mesh, 3, max_cuts=5)
    assert 2.9 < failure.value.result.steps[-1].t < 3 + 1e-6


def pointwise(domain, element=None):
    element = element or basix.ufl.quadrature_element("triangle", (2,), degree=2)
    return fem.Function(fem.functionspace(domain.mesh, element), name="p")


def with_other(d, u, f, other, *more):
    return Problem((u, other), f + inner(other, other) * d.dx, *more)


MISTAKES = {
    "not linear in the unknowns": lambda d, u, p, f: Problem(u, f, L1(1.0, of=u * grad(u))),
    "holds no unknown": lambda d, u, p, f: Problem(u, f, L1(1.0, of=unknown(d))),
    "a second derivative": lambda d, u, p, f: Problem(
        w := pointwise(d, ("P", 2)), w**2 * d.dx, L1(1.0, of=ufl.div(grad(w)))
    ),
    "derivative of the pointwise unknown p": lambda d, u, p, f: Problem(
        (u, p), f + ufl.div(p) ** 2 * d.dx
    ),
    "unknown p have unlike quadrature rules": lambda d, u, p, f: Problem(
        (u, p), f + dot(p, p) * d.dx(degree=4)
    ),
    "have unlike quadrature": lambda d, u, p, f: with_other(
        d, u, f + (z := pointwise(d, ("DG", 0))) * d.dx(degree=1) + u * z * d.dx(degree=2), z
    ),
    "unlike degree, 1 and 2": lambda d, u, p, f: with_other(d, u, f, pointwise(d, ("P", 2))),
    "unlike meshes": lambda d, u, p, f: Problem((u, unknown(domain_of("square"))), f),
    "two unknowns share": lambda d, u, p, f: with_other(
        d, u, f, fem.Function(u.function_space), (), d.dirichlet(u.function_space, 0.0)
    ),
    "listed twice": lambda d, u, p, f: Problem((u, u), f),
    "first unknown must be": lambda d, u, p, f: Problem((p, u), f),
    "does not depend on p": lambda d, u, p, f: Problem((u, p), f),
    "no values on the boundary": lambda d, u, p, f: Problem((u, p), f + dot(p, p) * d.ds),
    "expression of a pointwise": lambda d, u, p, f: with_other(d, u, f, p, L1(1.0, of=grad(u) - p)),
    "cannot act on a boundary": lambda d, u, p, f: Problem(u, f, L1(1.0, of=grad(u), on=d.ds)),
    "data of L1 depend on p": lambda d, u, p, f: with_other(d, u, f, p, L1(p[0])),
    "what it acts on have unlike quadrature": lambda d, u, p, f: with_other(
        d, u, f, p, L1(pointwise(d, basix.ufl.quadrature_element("triangle", degree=4)), of=p)
    ),
    "radius of Ball is negative": lambda d, u, p, f: with_other(d, u, f, p, Ball(-1.0, of=p)),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named(message):
    def problem(domain):
        u = unknown(domain)
        return MISTAKES[message](
            domain, u, pointwise(domain), (dirichlet_energy(u) + u**2) * domain.dx
        )

    with pytest.raises(InputError, match=message):
        minimize(problem, "square", 2)


EVERYTHING = """
import os
from forms.models import plasticity
from proxnewton import *
import ufl
from dolfinx import fem

MESH, LEVELS, ELEMENT_DEGREE = plasticity.MESH, 1, 2

def problem(domain):
    beam = plasticity.problem(domain, count=2)
    (u, p), steps = beam.u, beam.steps
    heat = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 2)), name="heat")
    f = beam.f + 1e-9 * (heat - 1e4 * u[1]) ** 2 * domain.dx
    f += ufl.sqrt(float(os.environ.get("END", 9)) - steps.t) * 1e-9 * domain.dx
    g = [*beam.g, Norm(1e-4, of=ufl.grad(heat))]
    return Problem((u, p, heat), f, g, beam.bcs, steps=steps, outputs=beam.outputs)
"""


@pytest.mark.slow
def test_all_kinds_together_resume_on_other_ranks_and_reach_the_files(tmp_path):
    def forces():
        return np.genfromtxt(tmp_path / "results/steps.csv", delimiter=",", names=True)["force"]

    (tmp_path / "mine.py").write_text(EVERYTHING)
    assert solve(tmp_path, "mine.py").returncode == 0
    unbroken = forces()
    assert (
        solve(tmp_path, "mine.py", "--max-cuts", "0", ranks=3, env={"END": "1.2"}).returncode == 1
    )
    assert len(forces()) == 2
    run = solve(tmp_path, "mine.py", "--resume", ranks=2, plots=True)
    assert run.returncode == 0 and forces() == pytest.approx(unbroken, rel=1e-6), run.stderr
    assert (tmp_path / "results/solution.png").exists() or "GL library" in run.stdout

    grid = pv.read(tmp_path / "results/solution.vtu")
    names = {
        f"{mark}{name}" for mark in ("", "active ", "multiplier ") for name in ("u", "p", "heat")
    }
    assert names | {"active Norm 2", "fixed u"} <= set(grid.point_data.keys())
    assert np.linalg.norm(grid.cell_data["multiplier Norm 2"], axis=1).max() <= 1.000001e-4
    assert abs(grid["heat"]).max() > 100 * abs(grid["u"]).max()


def test_a_solve_resumes_between_two_rounds(tmp_path):
    command = ["bingham", "--levels", "5"]
    solve(tmp_path, *command, "--max-iterations", "9", ranks=3)
    assert summary(tmp_path)["status"] == "max_iterations"
    assert solve(tmp_path, *command, "--resume").returncode == 0
    assert summary(tmp_path)["energy"] == pytest.approx(
        minimize("bingham", levels=5).energy, rel=2e-7
    )
