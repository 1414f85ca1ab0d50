"""Coulomb's fixed point, where it is hard to reach."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl

from app import Solver
from app.contact.normal_forces import NormalForces
from forms import Contact, Plane, Problem, Steps
from meshes import Grid
from tests.app.contact.solids import constant, displacement, everywhere
from tests.app.contact.test_laws import check_laws, nodal_forces
from tests.launch import on_ranks

DEPTH = 0.075


def test_forces_that_swing_meet_the_fixed_point_of_a_linear_map():
    rng = np.random.default_rng(0)
    modes, area = np.linalg.qr(rng.normal(size=(30, 3)))[0], rng.uniform(1, 2, (30, 1))
    swing, load = modes * [-1.3, -0.7, 0.5] @ modes.T, rng.uniform(5, 6, (30, 1))
    exact = np.linalg.solve(np.eye(30) - swing, load)
    forces = NormalForces(MPI.COMM_SELF, np.zeros((30, 1)), area, mixes=True)
    for _ in range(8):
        forces.follow(found := load + swing @ forces.assumed)
    assert forces.assumed == pytest.approx(exact, rel=1e-6) and forces.is_damped
    forces.undamp()
    assert (forces.assumed == found).all()


def pressed_rubber(bulk, friction):
    """Checks Coulomb's law. Returns the Newton steps, and how many nodes slip."""

    def problem(domain):
        u, steps = displacement(domain), Steps(domain.mesh, [0, 1])
        F = ufl.Identity(2) + ufl.grad(u)
        J = ufl.det(F)
        energy = J ** (-2 / 3) * (ufl.inner(F, F) + 1) - 3 + constant(domain, bulk) * ufl.ln(J) ** 2
        plate = Contact(domain.ds("ymax"), Plane((0, 1), (0, -1)), friction, (0, -DEPTH * steps.t))
        base = domain.dirichlet(u.function_space, 0.0, "ymin")
        return Problem(u, energy / 2 * domain.dx(degree=4), plate, base, steps=steps)

    with Solver(problem, Grid((0, 0), (2, 1), (2, 1)), 3, degree=2, max_cuts=0) as solver:
        result = solver.solve()
        nodes, force = everywhere(result), nodal_forces(solver.problem)
    top = np.isclose(nodes["x"][:, 1], 1)
    u, normal = nodes["u"][top], np.tile([0.0, -1.0], (top.sum(), 1))
    _, slipping, _ = check_laws(force[top], normal, -DEPTH - u[:, 1], u, friction, DEPTH)
    return result.accepted, int(slipping)


@pytest.mark.parametrize(
    ("bulk", "friction", "ranks"), [(50, 1.0, 1), (50, 1.0, 3), (1000, 0.3, 1)]
)
def test_nearly_incompressible_rubber_settles_in_few_rounds(bulk, friction, ranks):
    steps, slipping = on_ranks(ranks, pressed_rubber, bulk, friction)
    assert steps <= 20 and slipping > 0
