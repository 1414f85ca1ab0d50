"""Plasticity, fracture and terms of ∇u against published values and closed forms."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dolfinx_mesh
from ufl import dot, sqrt, tr

from app import NotConverged, minimize
from forms import Box, Norm, Problem, Reaction, Steps
from forms.models import fracture
from forms.models.plasticity import deviator, strain
from meshes import Grid
from tests.launch import on_ranks
from tests.meshes.round import round_file
from tests.problems import owned, total, unknown

RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])


def at_points(domain, shape=()):
    degree = 2 * domain.degree
    element = basix.ufl.quadrature_element(domain.mesh.basix_cell(), shape, degree=degree)
    return fem.Function(fem.functionspace(domain.mesh, element))


def plastic(domain, u, steps, young, poisson, hardening, kinematic=0.0):
    """p, f, g and the von Mises stress. `hardening(α)` gives the stored energy and its slope."""
    dim, μ, κ = len(u), young / (2 + 2 * poisson), young / (3 - 6 * poisson)
    p, α = at_points(domain, (2 * dim - 1,)), at_points(domain)
    flow, elastic = p - steps.previous(p), deviator(strain(u), dim) - p
    growth = sqrt(2 / 3 * dot(flow, flow) + 1e-40)
    stored = hardening(α + growth, ufl)[0] - hardening(α, ufl)[1] * growth
    f = (μ * dot(elastic, elastic) + kinematic / 3 * dot(p, p) + stored) * domain.dx
    f += κ / 2 * tr(strain(u)) ** 2 * domain.dx(degree=2 * domain.degree - 2)
    steps.update(α, α + growth)
    g = Norm((2 / 3) ** 0.5 * hardening(α, ufl)[1], at=steps.previous(p), of=p)
    return p, f, g, μ * sqrt(6 * dot(elastic, elastic))


def linear_law(stress, modulus):
    return lambda α, _: (stress * α + modulus / 2 * α**2, stress + modulus * α)


def voce_law(α, library):
    fading = library.exp(-α / 2e-5)
    return 9 * α + 4 * 2e-5 * (fading - 1), 9 - 4 * fading


LAWS = {"linear": linear_law(5.0, 62_500.0), "Voce": voce_law}


def return_mapping(strains, law, kinematic):
    """The von Mises stresses, with 3 × 3 tensors and bisection."""
    p, α, stresses, μ = np.zeros((3, 3)), 0.0, [], 1e5
    for ε in strains:
        e = np.pad(ε + ε.T, (0, 3 - len(ε))) / 2
        e -= np.trace(e) / 3 * np.eye(3)
        relative = 2 * μ * (e - p) - 2 / 3 * kinematic * p
        size, low, high = 1.5**0.5 * np.linalg.norm(relative), 0.0, 1.0
        for _ in range(90):
            γ = (low + high) / 2
            is_outside = size - (3 * μ + kinematic) * γ > LAWS[law](α + γ, np)[1]
            low, high = (γ, high) if is_outside else (low, γ)
        p, α = p + 1.5 * low * relative / size, α + low
        stresses.append(1.5**0.5 * 2 * μ * np.linalg.norm(e - p))
    return stresses


def stresses_under(strains, law, kinematic, cell):
    """In a unit box whose boundary follows these strains."""

    def problem(domain):
        u, steps = unknown(domain, (dim,)), Steps(domain.mesh, range(len(strains) + 1))
        p, f, g, stress = plastic(domain, u, steps, 250e3, 0.25, LAWS[law], kinematic)
        move = steps.amplitude([np.zeros((dim, dim)), *strains]) * ufl.SpatialCoordinate(u)
        bcs, outputs = domain.dirichlet(u.function_space, move), {"stress": stress * domain.dx}
        return Problem((u, p), f, g, bcs, steps=steps, outputs=outputs)

    dim = len(strains[0])
    steps = minimize(problem, Grid((0.0,) * dim, (1.0,) * dim, 2, cell), 0).steps
    return [row.stress for row in steps]


@RANKS
def test_nafems_nl1(ranks):
    corners = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1), (0, 0)])
    path = [np.interp(np.arange(1, 401) / 50, range(9), 2.5e-5 * part) for part in corners.T]
    strains = np.array([np.diag(pair) for pair in zip(*path, strict=True)])
    found = on_ranks(ranks, stresses_under, strains.tolist(), "linear", 0.0, "quadrilateral")
    published = [5.000, 5.862, 5.482, 6.362, 6.640, 7.322, 4.230, 5.673]
    assert found[49::50] == pytest.approx(published, rel=0.015)
    assert found == pytest.approx(return_mapping(strains, "linear", 0.0), rel=1e-6)


def test_a_step_that_starts_solved_is_not_cut_when_one_node_is_free():
    strains = [np.diag([ε, 0]).tolist() for ε in 2.5e-5 * (np.arange(1, 31) / 50)]
    assert len(on_ranks(3, stresses_under, strains, "linear", 0.0, "quadrilateral")) == len(strains)


@pytest.mark.parametrize(
    ("law", "cell"),
    [("Voce", "triangle"), pytest.param("linear", "hexahedron", marks=pytest.mark.slow)],
)
def test_random_load_cycles(law, cell):
    dim = 2 if cell == "triangle" else 3
    strains = np.random.default_rng(dim).normal(0, 2e-5, (40, dim, dim))
    found = stresses_under(strains, law, 2e4, cell)
    assert found == pytest.approx(return_mapping(strains, law, 2e4), rel=1e-6)


COLLAPSE = 2 / 3**0.5 * 240 * np.log(2)


def hills_cylinder():
    def problem(domain):
        u, steps = unknown(domain, (2,)), Steps(domain.mesh, [0, 0.5, 0.9, 1.1])
        p, f, g, _ = plastic(domain, u, steps, 210e3, 0.3, linear_law(240.0, 0.0))
        x, V = ufl.SpatialCoordinate(domain.mesh), u.function_space
        n, square = ufl.FacetNormal(domain.mesh), dot(x, x)
        f += (
            ufl.conditional(dot(n, x) < -0.9, COLLAPSE * steps.t, 0)
            * dot(u, n)
            * domain.ds(degree=4)
        )
        bcs = [domain.dirichlet(V.sub(i), 0.0, lambda x, i=i: x[i] < 1e-9) for i in range(2)]
        growth = ufl.conditional(dot(n, x) > 1.9, dot(u, x) / sqrt(square) / np.pi, 0) * domain.ds
        return Problem((u, p), f, g, bcs, steps=steps, outputs={"growth": growth})

    box = Grid((1.0, 0.0), (2.0, np.pi / 2), (8, 6), "quadrilateral").raw()
    nodes = basix.ufl.element("P", "quadrilateral", 2).basix_element.points
    polar = basix.ufl.element("P", "quadrilateral", 1).tabulate(0, nodes)[0] @ box.points[box.cells]
    polar, cells = np.unique(polar.reshape(-1, 2).round(12), return_inverse=True, axis=0)
    points = polar[:, :1] * np.column_stack([np.cos(polar[:, 1]), np.sin(polar[:, 1])])
    element, share = (
        basix.ufl.element("P", "quadrilateral", 2, shape=(2,)),
        None if MPI.COMM_WORLD.rank == 0 else 0,
    )
    ring = dolfinx_mesh.create_mesh(
        MPI.COMM_WORLD, cells.reshape(-1, 9)[:share], ufl.Mesh(element), points[:share]
    )
    with pytest.raises(NotConverged) as failure:
        minimize(problem, ring, 0, degree=2, max_cuts=7)
    result = failure.value.result
    return result.status, result.message, result.steps[1].growth, result.steps[-1].t


@RANKS
@pytest.mark.slow
def test_hills_cylinder_collapses(ranks):
    status, message, growth, last = on_ranks(ranks, hills_cylinder)
    assert status == "unbounded" and "beyond what the body can bear" in message
    assert growth == pytest.approx(1.349e-3, rel=0.02) and last == pytest.approx(1, rel=0.01)


def at1_bar():
    young, toughness, width = 3e10, 100.0, 0.05  # in SI units
    critical = (3 * toughness * young / (8 * width)) ** 0.5

    def problem(domain):
        u, d, steps = (
            unknown(domain),
            unknown(domain),
            Steps(domain.mesh, np.arange(0, 1.2, 0.0333)),
        )
        f = (1 - d) ** 2 * young * u.dx(0) ** 2 / 2
        f += 3 * toughness / 8 * (d / width + width * d.dx(0) ** 2)
        V, g = u.function_space, Box(steps.previous(d), 1.0, of=d)
        bcs = [domain.dirichlet(V, critical / young * steps.t * ufl.SpatialCoordinate(u)[0])]
        bcs.append(domain.dirichlet(d.function_space, 0.0))
        outputs = {"stress": Reaction("xmax"), "damage": d * domain.dx}
        return Problem((u, d), f * domain.dx, g, bcs, steps=steps, outputs=outputs)

    rows = minimize(problem, "interval", 8).steps
    return [(row.t, row.stress / critical, row.damage) for row in rows]


@RANKS
def test_the_at1_bar_is_intact_up_to_its_critical_stress(ranks):
    t, stress, damage = np.transpose(on_ranks(ranks, at1_bar))
    assert np.array_equal(damage > 0, t > 1) and stress[t < 1] == pytest.approx(t[t < 1])
    assert stress.max() == pytest.approx(1, rel=0.002)


def pipe_flow(file, degree):
    def solve(τ):
        return minimize(
            "bingham", file, 5 - degree, {"yield_stress": τ, "drop": 4.0}, degree=degree
        )

    result, at_rest = solve(1.0), solve(2.2)
    x, plug = owned(result.fields["active Norm"])
    radii = np.linalg.norm(x, axis=0)
    speeds = (abs(r.u.x.array).max() for r in (result, at_rest))
    extremes = *speeds, radii[plug.all(axis=1)].max(initial=0), -radii[~plug.any(axis=1)].min()
    return [total(extreme, MPI.MAX) for extreme in extremes]


@RANKS
@pytest.mark.parametrize("degree", [1, 2])
def test_binghams_plug(tmp_path, ranks, degree):
    found = on_ranks(ranks, pipe_flow, round_file(tmp_path, "triangle", 2), degree)
    speed, at_rest, outermost_in_plug, minus_innermost_in_shear = found
    assert speed == pytest.approx(4 * 0.5**2 / 4, rel=0.005) and at_rest < 1e-7 * 4 / 4
    assert [outermost_in_plug, -minus_innermost_in_shear] == pytest.approx([0.5, 0.5], abs=0.06)


def height_of_the_disc():
    x, u = owned(minimize("denoising", levels=7, parameters={"noise": 0.0}).u)
    inside = total(u[np.hypot(x[0] - 0.5, x[1] - 0.5) < 0.2, 0].tolist())
    return min(inside), max(inside)


@RANKS
def test_the_height_of_a_disc_under_total_variation(ranks):
    assert on_ranks(ranks, height_of_the_disc) == pytest.approx(
        [1 - 2 * 0.02 / 0.25] * 2, rel=0.015
    )


def test_a_bound_on_the_slope_is_the_obstacle_problem_of_torsion():
    energies = [minimize(name, levels=6).energy for name in ("plastic_torsion", "torsion")]
    assert energies[0] == pytest.approx(energies[1], rel=1e-3)


@pytest.mark.parametrize("kind", ["AT1", "AT2"])
def test_damage_never_heals_and_the_energy_never_rises(kind):
    def problem(domain):
        posed.append(fracture.problem(domain, kind, length=0.1, travel=0.012, count=8))
        return posed[-1]

    def watch(step):
        damage, steps = posed[-1].u[1], posed[-1].steps
        assert (damage.x.array >= steps.previous(damage).x.array).all()
        energies.setdefault(steps.present, []).append(step.energy)

    posed, energies = [], {}
    forces = [row.force for row in minimize(problem, fracture.MESH, 4, callback=watch).steps]
    assert all((np.diff(values) <= 1e-14).all() for values in energies.values())
    assert forces[-1] < 0.02 * max(forces)


def test_a_broken_plate_follows_its_supports_in_few_steps():
    """Its energy curves down along their move, which is no reason to distrust the lift."""
    parameters = {"length": 0.1, "travel": 0.012, "count": 16}
    rows = list(minimize(fracture.problem, fracture.MESH, 4, parameters).steps)
    assert rows[-6].force < 0.1 * max(row.force for row in rows)
    # Rounding scatters this from 23 to 29, and from 38 to 47 if the lift is distrusted.
    assert sum(row.accepted for row in rows[-6:]) <= 33
