"""Bodies that only the contact holds."""

import numpy as np
import pytest
import ufl

from app import NotConverged, Solver, minimize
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
    rubber,
    stored_energy,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:The boundary is faceted")


def block_on_a_floor(domain, shear=0.0, friction=0.0, weight=0.01):
    u = displacement(domain)
    f = (stored_energy(u) + ufl.dot(constant(domain, (-weight * shear, weight)), u)) * domain.dx
    floor = Contact(domain.ds("ymin"), Plane((0, -0.1), (0, 1)), friction)
    return Problem(u, f, floor, outputs={"friction": Reaction("ymin", 0)})


@pytest.mark.parametrize(
    ("shear", "friction", "is_held"),
    [(0, 0, True), (0.2, 0.5, True), (0.49, 0.5, True), (0.51, 0.5, False), (1e-4, 0, False)],
)
def test_friction_alone_holds_a_block_up_to_its_limit(shear, friction, is_held):
    arguments = (
        block_on_a_floor,
        Grid((0, 0), (4, 1), (4, 1)),
        3,
        {"shear": shear, "friction": friction},
    )
    if is_held:
        u = everywhere(minimize(*arguments))["u"]
        assert abs(u[:, 0].mean()) < 0.1 * shear + 1e-5 and u[:, 1].max() == pytest.approx(
            -0.1, abs=1e-3
        )
    else:
        with pytest.raises(NotConverged, match="unbounded"):
            minimize(*arguments)


@pytest.mark.parametrize(("weight", "verdict"), [(1e-6, "unbounded"), (1e-8, None)])
def test_that_limit_holds_for_a_load_that_is_tiny_beside_the_gap(weight, verdict):
    def solve(shear):
        parameters = {"shear": shear, "friction": 0.3, "weight": weight}
        return minimize(block_on_a_floor, Grid((0, 0), (4, 1), (16, 4)), 0, parameters)

    nodes = everywhere(solve(0.295))
    assert (
        abs(nodes["friction traction"][:, 0]) <= 0.3 * nodes["contact pressure"] + 1e-4 * weight
    ).all()
    with pytest.raises(NotConverged, match=verdict):
        solve(0.305)


@pytest.mark.parametrize(("energy", "friction"), [(stored_energy, 0), (rubber, 0), (rubber, 0.3)])
def test_a_stack_stays_in_place_from_no_load_to_no_load(energy, friction):
    def problem(domain):
        u, ds, steps = displacement(domain), domain.ds, Steps(domain.mesh, range(5))
        f = energy(u) * domain.dx(degree=1) + steps.amplitude([0, 0, 0.01, 0, 0.02]) * u[1] * ds(
            "c y+"
        )
        g = [Contact(ds("b y-"), ds("a y+"), friction), Contact(ds("c y-"), ds("b y+"), friction)]
        V, outputs = (
            u.function_space,
            {"force": Reaction("a y-", 1), "drift": u[0] * domain.dx("c")},
        )
        return Problem(u, f, g, domain.dirichlet(V, 0.0, "a y-"), steps=steps, outputs=outputs)

    counts = zip("abc", (5, 8, 7), strict=True)
    blocks = [
        Block(n, (m, m), box((0, 1.01 * k), (1, 1.01 * k + 1))) for k, (n, m) in enumerate(counts)
    ]
    with mesh_of("triangle", blocks) as mesh:
        result = minimize(problem, mesh, max_cuts=0)
    assert [row["force"] for row in result.steps] == pytest.approx([0, 0.01, 0, 0.02], abs=1e-9)
    assert max(abs(row["drift"]) for row in result.steps) < (5e-3 if friction else 1e-7)


@pytest.mark.parametrize("energy", [stored_energy, rubber])
def test_a_pin_neither_turns_nor_rattles_when_it_is_loaded_and_unloaded(energy):
    def problem(domain):
        u, steps = displacement(domain), Steps(domain.mesh, range(4))
        load = steps.amplitude([(0, 0), (0.002, 0.002), (0, 0), (0, -0.004)])
        f = energy(u) * domain.dx(degree=2) - ufl.dot(load, u) * domain.dx("pin")
        g = Contact(domain.ds("pin y+"), domain.ds("hub y-"))
        hub, turn = domain.dirichlet(u.function_space, 0.0, "hub y+"), ufl.grad(u) ** 2
        return Problem(u, f, g, hub, steps=steps, outputs={"turn": turn * domain.dx("pin")})

    with mesh_of("triangle", [rings(1, 2, "hub", 41), rings(0.4, 0.98, "pin", 48, 0.2)], 2) as mesh:
        result = minimize(problem, mesh, degree=2, max_cuts=0)
    assert max(row["turn"] for row in result.steps) < 1e-3 and result.accepted < 80


@pytest.mark.parametrize("clearance", [0.0, 0.02])
def test_a_loose_disc_in_a_rigid_bore_does_not_turn(clearance):
    def problem(domain):
        u, bore = displacement(domain), Sphere((0, 0), 1 + clearance, hollow=True)
        f = (stored_energy(u) + ufl.dot(constant(domain, (0.001, 0.002)), u)) * domain.dx
        return Problem(u, f, Contact(domain.ds("ring y+"), bore))

    def ring(s):
        angle = 2 * np.pi * s[:, 0]
        return (0.3 + 0.7 * s[:, 1:]) * np.column_stack([np.cos(angle), np.sin(angle)])

    blocks = [Block("ring", (40, 5), ring, 0.2, {"x-": None, "x+": None})]
    with mesh_of("triangle", blocks) as mesh:
        nodes = everywhere(minimize(problem, mesh, 1))
    x, u = nodes["x"] - nodes["x"].mean(axis=0), nodes["u"] - nodes["u"].mean(axis=0)
    assert np.linalg.norm(nodes["x"] + nodes["u"], axis=1).max() == pytest.approx(
        1 + clearance, abs=1e-9
    )
    assert abs(x[:, 0] @ u[:, 1] - x[:, 1] @ u[:, 0]) / (x**2).sum() < 0.02 * abs(u).max()


@pytest.mark.parametrize(
    ("obstacles", "rest"),
    [
        ([Sphere((-3, 5), 6.5, hollow=True)], -3.5),
        ([Plane((-3, -1), (-0.1, 1)), Plane((-3, -1), (0.1, 1))], -3.5),
    ],
)
def test_a_loose_block_slides_to_the_bottom_of_a_hollow(obstacles, rest):
    def problem(domain):
        u = displacement(domain)
        f = (stored_energy(u) + 1e-3 * u[1]) * domain.dx
        g = [Contact(domain.ds("ymin"), obstacle) for obstacle in obstacles]
        upright = 10 * u[1].dx(0) ** 2 * domain.dx  # as this energy knows no large rotation
        return Problem(u, f + upright, g)

    u = everywhere(minimize(problem, Grid((0, 0), (1, 0.5), (8, 4), "quadrilateral"), 0))["u"]
    assert u[:, 0].mean() == pytest.approx(rest, abs=1e-5)


def test_a_solver_notices_that_a_stiffer_body_slows_its_cycle():
    """Its rounds take one inner iteration each, which shows no rate."""

    def stack(domain, young=1.0):
        u = displacement(domain)
        f = stored_energy(u) * domain.dx("lower") + stored_energy(u, young) * domain.dx("upper")
        f += 1e-3 * u[1] * domain.ds("upper y+")
        contact = Contact(domain.ds("upper y-"), domain.ds("lower y+"), friction=0.2)
        return Problem(u, f, contact, domain.dirichlet(u.function_space, 0.0, "lower y-"))

    lower = Block("lower", (40, 20), box((0, 0), (2, 1)), 0.2)
    upper = Block("upper", (20, 10), box((0.5, 1.001), (1.5, 1.5)), 0.2)
    with mesh_of("triangle", [lower, upper]) as mesh, Solver(stack, mesh) as solver:
        solver.solve()
        again, fresh = solver.solve(young=1e5), minimize(stack, mesh, 0, {"young": 1e5})
    assert again.u.x.array.min() == pytest.approx(fresh.u.x.array.min(), rel=1e-3)
    assert fresh.accepted < 25
