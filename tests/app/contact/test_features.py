"""Contact with the other features, and its refusals."""

import numpy as np
import pytest
import pyvista as pv
import ufl
from dolfinx import fem

from app import InputError, NotConverged, Solver, minimize
from app.output.series import frame_name
from forms import Box, Contact, Cylinder, Norm, Plane, Problem, Reaction, Sphere, Steps
from meshes import Grid
from tests.app.contact.solids import Block, box, displacement, everywhere, mesh_of, stored_energy
from tests.launch import on_ranks, solve, summary
from tests.problems import unknown

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is in")
FLOOR = Plane((0, 0), (0, 1))
TWO_BLOCKS = [
    Block("lower", (7, 4), box((0, 0), (1, 1))),
    Block("upper", (9, 4), box((0, 1), (1, 2))),
]


def clamped(domain, g, move=(0.0, -0.01), steps=None, more=()):
    u = displacement(domain)
    V = u.function_space
    bcs = [domain.dirichlet(V, value, tag) for tag, value in [("upper y+", move), *more]]
    f = stored_energy(u) * domain.dx + ufl.dot(u, u) * domain.ds("lower y-")
    return Problem(u, f, g, bcs, steps=steps)


def moving_distance(d):
    steps = Steps(d.mesh, [0, 1])
    return clamped(d, Contact(d.ds("lower y-"), lambda x: x[1] - steps.t, 0.1), steps=steps)


MISTAKES = {
    "no boundary tag 'upper'": lambda d: Contact(d.ds("upper"), FLOOR),
    "on= of Contact must be a boundary": lambda d: Contact(d.dx("upper"), FLOOR),
    "against= of Contact must be a boundary": lambda d: Contact(d.ds("upper y-"), d.dx),
    "must be a ds measure, or a function": lambda d: Contact(d.ds("upper y-"), "lower y+"),
    "do not face each other$": lambda d: Contact(d.ds("upper y-"), d.ds("lower x+")),
    "sides of Contact do not face": lambda d: Contact(d.ds("lower y-"), d.ds("upper y+")),
    "named once": lambda d: [
        Contact(d.ds("upper y-"), d.ds("lower y+")),
        Contact(d.ds("lower y+"), d.ds("upper y-")),
    ],
    "friction coefficient of Contact is negative": lambda d: Contact(d.ds, FLOOR, -0.1),
    "friction coefficient of Contact is not finite": lambda d: Contact(d.ds, FLOOR, np.inf),
    "one friction coefficient": lambda d: Contact(d.ds, FLOOR, (0.1, 0.2)),
    "no gradient: it does not depend on x": lambda d: Contact(d.ds, lambda x: 1.0),
    "no gradient at x": lambda d: Contact(d.ds, lambda x: ufl.conditional(x[1] > 5, -1, 1)),
    r"no gradient at x = \(0, 0\)": lambda d: Contact(d.ds, Sphere((0, 0), 0.1)),
    "distance of Contact is no number": lambda d: Contact(d.ds, lambda x: ufl.sqrt(x[1] - 1)),
    "with ufl and not NumPy": lambda d: Contact(d.ds, lambda x: np.hypot(x[0], x[1]) - 1),
    "scalar UFL expression": lambda d: Contact(d.ds, lambda x: x),
    "only x, numbers and Constants": lambda d: Contact(d.ds, lambda x: x[1] - unknown(d)),
    "shift= of Contact has 3 components": lambda d: Contact(d.ds, FLOOR, shift=(0, 0, 1)),
    "shift= moves a rigid": lambda d: Contact(d.ds("upper y-"), d.ds("lower y+"), shift=(0, 1)),
    "Cylinder is for 3D": lambda d: Contact(d.ds, Cylinder((0, 0), (0, 1), 1)),
    "normal of Plane is zero": lambda d: Contact(d.ds, Plane((0, 0), (0, 0))),
    "cannot share nodes with a bound": lambda d: [Contact(d.ds, FLOOR), Box(-1.0)],
    "force the body into the obstacle": lambda d: Contact(
        d.ds, Plane((0, 1.995), (0, -1.0)), shift=(0, -0.1)
    ),
    "must be the side that can give way": lambda d: clamped(
        d, Contact(d.ds("upper y-"), d.ds("lower y+")), more=[("upper y-", -0.01)]
    ),
    "cannot depend on t": moving_distance,
    "a scalar's obstacle is a Box": lambda d: Problem(
        u := unknown(d), u**2 * d.dx, Contact(d.ds, FLOOR)
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named_before_the_solve(message):
    def problem(domain):
        made = MISTAKES[message](domain)
        return made if isinstance(made, Problem) else clamped(domain, made)

    with mesh_of("triangle", TWO_BLOCKS) as mesh, pytest.raises(InputError, match=message):
        Solver(problem, mesh)


def test_a_string_is_told_of_bounds():
    def problem(domain):
        u = displacement(domain)
        return Problem(u, u**2 * domain.dx, Contact(domain.ds, lambda x: x[0]))

    with pytest.raises(InputError, match="a curve or a surface; on those, an obstacle is a Box"):
        Solver(problem, Grid((0.0,), (1.0,), 4))


def test_a_node_between_obstacles_that_overlap_is_no_solution():
    def problem(domain):
        walls = Plane((0, 0.1), (0, 1)), Plane((0, 0.05), (0, -1))
        return clamped(domain, [Contact(domain.ds("lower y-"), wall) for wall in walls])

    with mesh_of("triangle", TWO_BLOCKS) as mesh, pytest.raises(NotConverged, match="inside an"):
        minimize(problem, mesh)


def test_a_step_whose_friction_does_not_settle_is_cut_and_says_so():
    def problem(domain):
        u, steps = displacement(domain), Steps(domain.mesh, [0, 1])
        top = domain.dirichlet(u.function_space, (0.05 * steps.t, -0.002 * steps.t), "leg y+")
        g = Contact(domain.ds("leg y-"), FLOOR, friction=30.0)
        return Problem(u, stored_energy(u) * domain.dx, g, top, steps=steps)

    leg = Block("leg", (4, 4), lambda s: s @ np.array([[0.3, 0], [2, 1]]))
    with (
        mesh_of("triangle", [leg]) as mesh,
        pytest.raises(NotConverged, match="1/2 .* fixed point"),
    ):
        minimize(problem, mesh, max_iterations=40, max_cuts=1)


def test_sliding_beyond_a_facet_gets_a_notice():
    def problem(domain, way=0.05):
        g = Contact(domain.ds("upper y-"), domain.ds("lower y+"))
        return clamped(domain, g, (way, -0.01), more=[("lower y-", 0.0)])

    with mesh_of("triangle", TWO_BLOCKS) as mesh, Solver(problem, mesh) as solver:
        with pytest.warns(UserWarning, match="slid by 2.7"):
            solver.solve(way=0.3)
        with np.testing.assert_no_warnings():
            solver.solve(way=0.05)


def test_a_plane_is_a_box_whichever_the_strategy():
    def problem(domain, is_box=False):
        u, side = displacement(domain), domain.ds("ymin")
        g = Box(-0.01, on=side, components=1) if is_box else Contact(side, FLOOR, shift=(0, -0.01))
        f = (stored_energy(u) + 0.003 * u[1]) * domain.dx
        return Problem(u, f, g, domain.dirichlet(u.function_space, 0.0, "xmin"))

    mesh = Grid((0, 0), (4, 1), (4, 1))
    expected = minimize(problem, mesh, 3, {"is_box": True}, tol=1e-10)
    for options in ({}, {"strategy": "paper"}, {"criterion": "exact"}, {"escape_saddles": True}):
        result = minimize(problem, mesh, 3, tol=1e-10, **options)
        assert result.u.x.array == pytest.approx(expected.u.x.array, abs=1e-10)
    pressure = result.fields["contact pressure"].x.array
    assert pressure.max() > 0 and pressure == pytest.approx(
        -expected.multiplier.x.array[1::2], abs=1e-9
    )
    with pytest.raises(InputError, match="'gradient' does not work with Contact"):
        minimize(problem, mesh, 0, criterion="gradient")


def stack_errors():
    """Three loose blocks in a rigid corner, with a second unknown and a term of its gradient."""

    def problem(domain):
        u, heat, ds = displacement(domain), unknown(domain), domain.ds
        f = (stored_energy(u) + (heat - u[1]) ** 2 * 1e-14) * domain.dx + 0.01 * u[1] * ds("c y+")
        f += sum(0.004 * u[0] * ds(f"{name} x+") for name in "abc")
        g = [Contact(ds("b y-"), ds("a y+")), Contact(ds("b y+"), ds("c y-"))]
        g += [
            Contact(ds("a y-"), FLOOR),
            Contact(ds(("a x-", "b x-", "c x-")), Plane((0, 0), (1, 0))),
        ]
        return Problem((u, heat), f, [*g, Norm(1e-18, of=ufl.grad(heat))])

    counts = zip("abc", (13, 18, 11), strict=True)
    blocks = [Block(n, (m, m), box((0, k), (1, k + 1)), 0.2) for k, (n, m) in enumerate(counts)]
    with mesh_of("triangle", blocks) as mesh:
        result = minimize(problem, mesh, tol=1e-9)
    del result.fields["active Norm"], result.fields["multiplier Norm"]
    nodes, strain = everywhere(result), -1.3 * np.array([[0.7, -0.3], [-0.3, 0.7]]) @ [0.004, 0.01]
    return abs(nodes["u"] - nodes["x"] * strain).max()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_bodies_that_touch_each_other_and_obstacles_at_the_same_nodes(ranks):
    assert on_ranks(ranks, stack_errors) < 1e-9


def test_a_solver_reads_the_contacts_data_afresh():
    def problem(domain, friction=0.1, height=0.02):
        u = displacement(domain)
        data.update(
            friction=fem.Constant(domain.mesh, friction), height=fem.Constant(domain.mesh, height)
        )
        g = Contact(
            domain.ds("ymin"), Sphere((0.4, data["height"] - 2), 2.0), data["friction"], (0.02, 0)
        )
        top = domain.dirichlet(u.function_space, 0.0, "ymax")
        return Problem(u, stored_energy(u) * domain.dx, g, top, outputs={"drag": Reaction("ymin")})

    data = {}
    with Solver(problem, "square", 5) as solver:
        solver.solve()
        data["friction"].value, data["height"].value = 0.4, 0.03
        changed = solver.solve().outputs
        assert solver.solve().outputs == pytest.approx(changed, rel=1e-7)
    fresh = minimize(problem, "square", 5, {"friction": 0.4, "height": 0.03})
    assert changed == pytest.approx(fresh.outputs, rel=1e-6)


DRAGGED = """
import os
import ufl
from forms.models import punch
from proxnewton import Problem

MESH, LEVELS, ELEMENT_DEGREE = punch.MESH, 1, 2

def problem(domain):
    parts = punch.problem(domain, count=1, drag=1.0).parts()
    parts["f"] += ufl.sqrt(float(os.environ.get("END", 9)) - parts["steps"].t) * 1e-9 * domain.dx
    return Problem(**parts)
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_punch_on_a_plastic_block_resumes_and_reaches_the_files(tmp_path, ranks):
    def rows():
        return np.genfromtxt(tmp_path / "results/steps.csv", delimiter=",", names=True)

    def pressure():
        return pv.read(tmp_path / "results/solution.vtu")["contact pressure"]

    (tmp_path / "mine.py").write_text(DRAGGED)
    assert solve(tmp_path, "mine.py").returncode == 0
    unbroken, last = rows(), pressure()
    run = solve(tmp_path, "mine.py", "--max-cuts", "0", ranks=ranks, env={"END": "2.5"})
    kept = pv.read(tmp_path / "results" / frame_name(2)) if ranks == 1 else None
    assert run.returncode == 1 and (kept is None or (pressure() == kept["contact pressure"]).all())
    run = solve(tmp_path, "mine.py", "--resume", plots=True)
    assert run.returncode == 0, run.stderr
    assert rows()["drag_force"] == pytest.approx(unbroken["drag_force"], rel=1e-6)
    assert pressure() == pytest.approx(last, abs=1e-5 * last.max())
    assert (tmp_path / "results/solution.png").exists() or "GL library" in run.stdout

    grid = pv.read(tmp_path / "results/solution.vtu")
    slips = grid["contact state"] == 1
    traction = np.linalg.norm(grid["friction traction"][slips], axis=1)
    assert slips.sum() > 1 and traction == pytest.approx(0.1 * last[slips], rel=1e-5)
    assert abs(grid["gap"][slips]).max() < 1e-9 < grid["gap"].max()


@pytest.mark.slow
def test_a_solve_resumes_between_two_rounds_of_friction(tmp_path):
    command = ["pin", "--set", "friction=0.3"]
    solve(tmp_path, *command, "--max-iterations", "4", ranks=3)
    assert summary(tmp_path)["status"] == "max_iterations"
    assert solve(tmp_path, *command, "--resume").returncode == 0
    expected = minimize("pin", parameters={"friction": 0.3}).energy
    assert summary(tmp_path)["energy"] == pytest.approx(expected, rel=1e-7)
