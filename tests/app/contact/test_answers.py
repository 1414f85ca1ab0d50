"""Contact against closed forms and published values."""

from itertools import product

import numpy as np
import pytest
import ufl

from app import minimize
from forms import Contact, Plane, Problem, Reaction, Sphere, Steps
from meshes import Grid
from tests.app.contact.solids import (
    Block,
    box,
    constant,
    displacement,
    everywhere,
    mesh_of,
    rings,
    rotation,
    stored_energy,
)
from tests.launch import on_ranks

slow = pytest.mark.slow
RANKS = [1, pytest.param(3, marks=slow)]
QUICK_PATCHES = ("triangle", 1, 3), ("tetrahedron", 2, 1), ("hexahedron", 1, 1)


def graded(s):
    """From [0, 1] to [0, 40], and nearly uniform up to 1.2."""
    return 2 * s + 38 * s**12


def half_width(nodes, dim):
    """Of Hertz's distribution, from the line that the pressure's square makes over r²."""
    p, squares = nodes["contact pressure"], (nodes["x"][:, : dim - 1] ** 2).sum(axis=1)
    inner = p > 0.4 * p.max()
    slope, peak = np.polyfit(squares[inner], p[inner] ** 2, 1)
    return np.sqrt(-peak / slope)


def hertz_errors(cell, degree, count):
    """A block that only a rigid cylinder or sphere holds, across a gap. The half-width is 1."""
    dim, radius, modulus = 2 + cell.endswith("hedron"), 200.0, 1 / (1 - 0.3**2)
    load = np.pi * modulus / (4 * radius) if dim == 2 else 4 * modulus / (3 * radius)
    peak = 2 * load / np.pi if dim == 2 else 1.5 * load / np.pi

    def problem(domain):
        u, side = displacement(domain), "yz"[dim - 2]
        push = constant(domain, load / 80 ** (dim - 1))
        f = stored_energy(u) * domain.dx + push * u[dim - 1] * domain.ds(f"block {side}+")
        ball = Sphere((0,) * (dim - 1) + (-radius - 0.01,), radius)
        V = u.function_space
        bcs = [domain.dirichlet(V.sub(i), 0.0, f"block {'xy'[i]}-") for i in range(dim - 1)]
        return Problem(u, f, Contact(domain.ds(f"block {side}-"), ball), bcs)

    with mesh_of(cell, [Block("block", (count,) * dim, graded)]) as mesh:
        nodes = everywhere(minimize(problem, mesh, degree=degree))
    return half_width(nodes, dim) - 1, nodes["contact pressure"].max() / peak - 1


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    "case",
    [
        ("quadrilateral", 1, 60),
        pytest.param(("triangle", 2, 30), marks=slow),
        pytest.param(("hexahedron", 1, 30), marks=slow),
    ],
)
def test_hertzs_cylinder_and_sphere_when_they_are_rigid(case, ranks):
    assert np.abs(on_ranks(ranks, hertz_errors, *case)).max() < 0.02


def errors_of_the_model():
    result = minimize("hertz")
    nodes, load = everywhere(result), 4 * result.outputs["quarter force"]
    radius = (3 * load * 50 * (1 - 0.3**2) / (4 * 20e3)) ** (1 / 3)
    peak = 1.5 * load / (np.pi * radius**2)
    return half_width(nodes, 3) / radius - 1, nodes["contact pressure"].max() / peak - 1


@pytest.mark.parametrize("ranks", RANKS)
def test_hertzs_elastic_sphere(ranks):
    assert np.abs(on_ranks(ranks, errors_of_the_model)).max() < 0.02


def ssnv128():
    def problem(domain):
        u = displacement(domain)
        f = stored_energy(u, 130e3, 0.2) * domain.dx
        f += 50 * u[1] * domain.ds("ymax") - 150 * u[0] * domain.ds("xmin")
        floor = Contact(domain.ds("ymin"), Plane((0, 0), (0, 1)), friction=1.0)
        return Problem(u, f, floor, domain.dirichlet(u.function_space.sub(0), 0.0, "xmax"))

    nodes = everywhere(minimize(problem, Grid((0, 0), (40, 40), 2, "quadrilateral"), 5))
    at = [abs(nodes["x"] - (x, 0)).sum(axis=1).argmin() for x in (0, 1.25, 5, 7.5, 11.25)]
    return nodes["u"][at, 0].tolist()


@pytest.mark.parametrize("ranks", RANKS)
def test_code_asters_ssnv128(ranks):
    published = [0.0286, 0.0272, 0.0228, 0.0198, 0.0150]
    assert on_ranks(ranks, ssnv128) == pytest.approx(published, rel=0.05)


def stick_zones(degree):
    """Of a cylinder on a like body: found, by Cattaneo and Mindlin, and the cells' width."""
    radius, friction = 200.0, 0.4

    def shape(side):
        def place(s):
            x, y = np.sign(2 * s[:, 0] - 1) * graded(abs(2 * s[:, 0] - 1)), graded(s[:, 1])
            return np.column_stack([x, side * (y + (1 - y / 40) * x**2 / (4 * radius))])

        return place

    def problem(domain):
        u, steps = displacement(domain), Steps(domain.mesh, [0, 1, 1.5, 2])
        move = steps.amplitude([(0, 0), (0, -0.02), (0.003, -0.02), (0.006, -0.02)])
        g = Contact(domain.ds("upper y-"), domain.ds("lower y-"), friction)
        V = u.function_space
        bcs = [domain.dirichlet(V, 0.0, "lower y+"), domain.dirichlet(V, move, "upper y+")]
        outputs = {"Q": Reaction("upper y+", 0), "P": Reaction("lower y+", 1)}
        return Problem(u, stored_energy(u) * domain.dx, g, bcs, steps=steps, outputs=outputs)

    count = 120 // degree
    blocks = [Block("upper", (count, 20), shape(1)), Block("lower", (count - 14, 20), shape(-1))]
    with mesh_of("quadrilateral", blocks, degree) as mesh:
        result = minimize(problem, mesh, degree=degree)
    nodes, P, Q = everywhere(result), result.outputs["P"], result.outputs["Q"]
    contact = np.sqrt(8 * P * radius * (1 - 0.3**2) / np.pi)
    assert 0.4 < Q / (friction * P) < 0.9
    stuck = nodes["x"][nodes["contact state"] == 2, 0]
    return (np.ptp(stuck) + 4 / count) / 2, contact * np.sqrt(1 - Q / (friction * P)), 4 / count


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=slow)])
def test_cattaneo_and_mindlins_stick_zone(degree, ranks):
    found, expected, cell = on_ranks(ranks, stick_zones, degree)
    assert found == pytest.approx(expected, abs=cell)


def patch_errors(cell, degree):
    """Two turned blocks with unlike, distorted meshes and a gap, under a uniform pressure. The
    upper one is loose, or held on its sides, also at the nodes that touch."""
    dim, errors = 2 + cell.endswith("hedron"), []
    one, up, turn, side = np.ones(dim), np.eye(dim)[-1], rotation(dim, degree), "yz"[dim - 2]
    strain = 0.01 * np.where(up, -0.7 if dim == 2 else -1, 0.3) * (1.3 if dim == 2 else 1)

    def problem(domain, is_held=False, friction=0.0):
        u = displacement(domain)
        normal, slope = constant(domain, turn @ up), constant(domain, turn * strain @ turn.T)
        f = stored_energy(u) * domain.dx + 0.01 * ufl.dot(u, normal) * domain.ds(f"upper {side}+")
        g = Contact(domain.ds(f"upper {side}-"), domain.ds(f"lower {side}+"), friction)
        exact, V = slope * ufl.SpatialCoordinate(domain.mesh), u.function_space
        bcs = [domain.dirichlet(V, exact, [f"lower {side}-"] + ["lower x-"] * is_held)]
        if is_held:
            moved = exact - constant(domain, 0.02 * (1 + strain[-1])) * normal
            bcs.append(domain.dirichlet(V, moved, "upper x-"))
        return Problem(u, f, g, bcs)

    lower = Block("lower", (4, 3, 2)[-dim:], box(0 * one, one), 0.2)
    upper = Block("upper", (5, 4, 2)[:dim], box(1.02 * up, one + up), 0.2)
    with mesh_of(cell, [lower, upper], turn=turn) as mesh:
        for parameters in ({}, {"is_held": True}, {"is_held": True, "friction": 0.3}):
            nodes = everywhere(minimize(problem, mesh, 0, parameters, degree=degree, tol=1e-12))
            x = nodes["x"] @ turn
            is_face = np.isclose(x[:, -1], 1.02) & (x[:, 0] > 1e-9)
            heights = x[:, -1] * strain[-1] - 0.02 * (1 + strain[-1]) * (x[:, -1] > 1.01)
            errors.append(abs(nodes["contact pressure"][is_face] / 0.01 - 1).max())
            errors.append(abs(nodes["u"] @ turn @ up - heights).max() / 0.01)
    return errors


@pytest.mark.parametrize(
    ("cell", "degree", "ranks"),
    [
        pytest.param(*case, marks=[] if case in QUICK_PATCHES else slow)
        for case in product(
            ("triangle", "quadrilateral", "tetrahedron", "hexahedron"), (1, 2), (1, 3)
        )
    ],
)
def test_the_patch_test(cell, degree, ranks):
    assert max(on_ranks(ranks, patch_errors, cell, degree)) < 1e-9


def test_the_patch_test_where_the_first_side_overhangs():
    def problem(domain):
        u = displacement(domain)
        x, V = ufl.SpatialCoordinate(domain.mesh), u.function_space
        f = stored_energy(u) * domain.dx + 0.01 * u[1] * domain.ds("upper y+")
        beside = ufl.conditional(x[0] > 0.5625, 0.01, 0.0)
        halves = {"quadrature_points": np.arange(1, 8, 2)[:, None] / 8, "quadrature_rule": "custom"}
        f += (
            beside
            * u[1]
            * domain.ds("lower y+", metadata=halves | {"quadrature_weights": np.full(4, 0.25)})
        )
        rollers = domain.dirichlet(V.sub(0), 0.0, ["lower x-", "upper x-"])
        bcs = [rollers, domain.dirichlet(V.sub(1), 0.0, "lower y-")]
        return Problem(u, f, Contact(domain.ds("lower y+"), domain.ds("upper y-")), bcs)

    blocks = [
        Block("lower", (4, 2), box((0, 0), (1, 1))),
        Block("upper", (3, 2), box((0, 1), (0.5625, 2))),
    ]
    with mesh_of("triangle", blocks) as mesh:
        nodes = everywhere(minimize(problem, mesh, tol=1e-12))
    assert nodes["u"] == pytest.approx(nodes["x"] * 0.013 * np.array([0.3, -0.7]), abs=1e-12)
    assert nodes["contact pressure"][nodes["contact state"] > 0] == pytest.approx(0.01)


def fit_errors():
    """Of the pressure against Lamé's, and the turning of the two loose rings against each other."""

    def problem(domain):
        u = displacement(domain)
        g = Contact(domain.ds("hub y-"), domain.ds("shaft y+"))
        return Problem(u, stored_energy(u) * domain.dx, g)

    blocks = [rings(1.0, 2.0, "hub", 50), rings(0.5, 1.002, "shaft", 37, 0.3)]
    with mesh_of("triangle", blocks, 2) as mesh:
        nodes = everywhere(minimize(problem, mesh, degree=2))
    expected = 0.002 / ((1 - 0.3**2) * (5 / 3 + 1.254004 / 0.754004))
    (x, y), (ux, uy) = nodes["x"].T, nodes["u"].T
    pressure = nodes["contact pressure"][nodes["contact state"] > 0]
    return abs(pressure.mean() / expected - 1), len(pressure), abs(x * uy - y * ux).max() / 0.002


@pytest.mark.parametrize("ranks", RANKS)
def test_an_interference_fit_has_lames_pressure_and_does_not_turn(ranks):
    error, touching, turning = on_ranks(ranks, fit_errors)
    assert error < 0.01 and touching == 100 and turning < 0.02


def pin_facts(friction):
    result = minimize("pin", parameters={"friction": friction})
    nodes = everywhere(result)
    x, u = nodes["x"], nodes["u"]
    is_pin = np.hypot(x[:, 0], x[:, 1]) < 9.99
    x, u = x[is_pin, :2] - x[is_pin, :2].mean(axis=0), u[is_pin, :2] - u[is_pin, :2].mean(axis=0)
    turning = 10 * (x[:, 0] @ u[:, 1] - x[:, 1] @ u[:, 0]) / (x**2).sum()
    return result.outputs["force"], turning / abs(nodes["u"]).max(), result.energy


@pytest.mark.filterwarnings("error")
@slow
@pytest.mark.parametrize("friction", [0.0, 0.3])
def test_the_pin_passes_its_load_on_and_does_not_turn(friction):
    force, turning, energy = pin_facts(friction)
    assert force == pytest.approx(50 * np.pi * 9.98**2, rel=1e-3) and abs(turning) < 0.005
    assert on_ranks(3, pin_facts, friction)[2] == pytest.approx(energy, rel=1e-7)
