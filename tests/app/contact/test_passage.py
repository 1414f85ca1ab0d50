"""A long load step must not carry an obstacle through a thin wall."""

import numpy as np
import pytest
import ufl

from app import NotConverged, Solver, minimize
from forms import Contact, Problem, Reaction, Sphere, Steps
from meshes import Grid
from tests.app.contact.solids import displacement, stored_energy
from tests.launch import on_ranks

WALL = Grid((-10, -0.5), (10, 0), (40, 2), "quadrilateral")


def blade(x):
    return ufl.sqrt(ufl.max_value(abs(x[0]) - 1, 0) ** 2 + (x[1] - 1.1) ** 2) - 1


def pushed(domain, count, way, shape="ball", moves_wall=False):
    u, steps = displacement(domain), Steps(domain.mesh, np.linspace(0, 1, count + 1))
    move = steps.t * ufl.as_vector(way)
    obstacle = Sphere((0, 1.1), 1) if shape == "ball" else blade
    g = Contact(domain.ds("ymax"), obstacle, shift=None if moves_wall else move)
    if shape == "blade in time":
        g = Contact(domain.ds("ymax"), lambda x: blade(x - move))
    ends = domain.dirichlet(u.function_space, -move if moves_wall else 0.0, ["xmin", "xmax"])
    outputs = {"force": Reaction("xmin", 1)}
    return Problem(u, stored_energy(u) * domain.dx, g, ends, steps=steps, outputs=outputs)


def forces(shape, moves_wall, depth):
    given = {"way": (0, -depth), "shape": shape, "moves_wall": moves_wall}
    results = (minimize(pushed, WALL, 0, {**given, "count": count}) for count in (1, 16))
    return [result.outputs["force"] for result in results]


@pytest.mark.parametrize(
    ("shape", "moves_wall", "depth", "ranks"),
    [
        ("ball", False, 1.5, 1),
        ("ball", False, 4.0, 3),
        ("ball", True, 3.0, 1),
        ("blade", False, 3.0, 1),
        ("blade in time", False, 3.0, 1),
    ],
)
def test_one_step_ends_as_many_do(shape, moves_wall, depth, ranks):
    at_once, slowly = on_ranks(ranks, forces, shape, moves_wall, depth)
    assert at_once == pytest.approx(slowly, rel=1e-6)
    assert slowly > 0


def test_a_step_that_may_not_be_cut_says_what_happened():
    with pytest.raises(NotConverged, match="passed through the body"):
        minimize(pushed, WALL, 0, {"count": 1, "way": (0, -3)}, max_cuts=0)


def test_a_long_slide_is_one_step():
    result = minimize(pushed, WALL, 0, {"count": 1, "way": (6, -0.4)})
    assert len(result.steps) == 1
    assert result.outputs["force"] > 0


def test_a_solver_that_starts_again_has_passed_nothing():
    with Solver(pushed, WALL, 0, {"count": 16, "way": (0, -3)}) as solver:
        first = solver.solve().outputs
        solver.problem.u.x.array[:] = 0
        assert solver.solve().outputs == pytest.approx(first, rel=1e-6)
