"""Evolutions against closed forms, other methods, and separate solves."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

from proxnewton import L1, Box, Norm, Problem, Reaction, Solver, Steps, minimize
from tests.launch import on_ranks
from tests.problems import dirichlet_energy, domain_of, owned, total, unknown


def largest(values):
    return total(float(abs(values).max(initial=0)), MPI.MAX)


def moving_front(domain, count=8):
    """u = max(x − s(t), 0)² solves the heat equation above the obstacle 0."""
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)[0]
    u.interpolate(lambda x: np.maximum(x[0] - 0.5, 0) ** 2)
    steps = Steps(domain.mesh, np.linspace(0, 1, count + 1))
    beyond = ufl.max_value(x - 0.5 - 0.25 * ufl.sin(3 * steps.t), 0)
    source = -1.5 * ufl.cos(3 * steps.t) * beyond - 2
    f = (u - steps.previous(u)) ** 2 / (2 * steps.dt) + dirichlet_energy(u) - source * u
    bc = domain.dirichlet(u.function_space, beyond**2)
    return Problem(u, f * domain.dx(degree=4), Box(lower=0.0), bc, steps=steps)


def first_order_in_time():
    errors = []
    for count in (20, 40, 80):
        x, u = owned(minimize(moving_front, "interval", 11, {"count": count}).u)
        errors.append(largest(u[:, 0] - np.maximum(x[0] - 0.5 - 0.25 * np.sin(3), 0) ** 2))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.1)


def binomial_put(price, strike=100.0, rate=0.05, volatility=0.2, count=4000):
    """Cox, Ross and Rubinstein's tree, for one year."""
    up, growth = np.exp(volatility / np.sqrt(count)), np.exp(rate / count)
    chance, value = (growth - 1 / up) / (up - 1 / up), np.zeros(count + 2)
    for k in range(count, -1, -1):
        held = (chance * value[1:] + (1 - chance) * value[:-1]) / growth
        value = np.maximum(held, strike - price * up ** np.arange(-k, k + 1, 2.0))
    return value[0]


def put_agrees_with_a_tree():
    x, u = owned(minimize("american_put").u)
    for place in (-0.25, -0.125, 0.0, 0.125):
        ours = total(u[x[0] == place].sum())
        assert ours == pytest.approx(binomial_put(100 * np.exp(place)), abs=5e-3)


def block(domain, is_rubber=False):
    """Clamped at one end, and pressed onto a floor by its weight and a pull."""
    u, dim = unknown(domain, (domain.mesh.geometry.dim,)), domain.mesh.geometry.dim
    steps = Steps(domain.mesh, np.linspace(0, 1, 7))
    strain = ufl.sym(ufl.grad(u)) + is_rubber * ufl.grad(u).T * ufl.grad(u) / 2
    stored = 40 * ufl.inner(strain, strain) + 30 * ufl.tr(strain) ** 2
    pull = steps.amplitude([0, 1, 2, 1, -1, 0.5, 0.5])
    f = (stored + steps.t * u[1]) * domain.dx - pull * u[0] * domain.ds("xmax")
    floor = Box(lower=lambda x: -0.01 + 0 * x[0], on=domain.ds("ymin"), components=1)
    outputs = {
        "along": Reaction("xmin"),
        "up": Reaction(["xmin", "ymin"], 1),
        "floor": Reaction("ymin", 1),
        "pull": pull * domain.ds("xmax"),
    }
    bc = domain.dirichlet(u.function_space, (0.0,) * dim, "xmin")
    return Problem(u, f, floor, bc, steps=steps, outputs=outputs)


def reactions_balance_the_loads():
    for mesh, levels, is_rubber in (("square", 6, False), ("square", 5, True), ("cube", 3, False)):
        rows = minimize(block, mesh, levels, {"is_rubber": is_rubber}).steps
        assert [row.pull for row in rows] == pytest.approx([1, 2, 1, -1, 0.5, 0.5])
        for row in rows:
            assert row.along == pytest.approx(-row.pull, rel=1e-8)
            assert row.up == pytest.approx(row.t, rel=1e-8)
        assert rows[-1].floor > 0.2


class Slider:
    """A nonlinear body with friction, a moving bound, and a stiffness that its past has worn."""

    TIMES, SHIFTS = np.array([0, 0.3, 0.5, 1, 1.2, 2, 2.1]), [0, 0.2, 0.4, 0.1, -0.3, -0.3, 0.2]

    def __init__(self, domain):
        self.domain, self.u = domain, unknown(domain, (2,))
        points = basix.ufl.quadrature_element("triangle", degree=2)
        self.wear = fem.Function(fem.functionspace(domain.mesh, points))
        self.worn = ufl.max_value(self.wear, dirichlet_energy(self.u))

    def problem(self, t, shift, previous, **more):
        u, domain, stored = self.u, self.domain, dirichlet_energy(self.u)
        f = (stored / (1 + self.wear) + stored**2) * domain.dx
        g = [Norm(0.1 + t / 20, at=previous, on=domain.ds("ymin")), Box(upper=(1.0, 0.26 - t / 14))]
        g.append(L1(0.02, at=previous, components=1))
        bc = domain.dirichlet(u.function_space, (shift, shift / 2), "ymax")
        return Problem(u, f, g, bc, outputs={"force": Reaction("ymax")}, **more)


def stepping_equals_separate_solves():
    def stepped(domain):
        body, steps = Slider(domain), Steps(domain.mesh, Slider.TIMES)
        steps.update(body.wear, body.worn)
        previous = steps.previous(body.u)
        return body.problem(steps.t, steps.amplitude(Slider.SHIFTS), previous, steps=steps)

    body, rows = Slider(domain_of("square", 0, divisions=32)), []
    mesh, previous = body.domain.mesh, fem.Function(body.u.function_space)
    worn = fem.Expression(body.worn, body.wear.function_space.element.interpolation_points)
    for t, shift in zip(Slider.TIMES[1:], Slider.SHIFTS[1:], strict=True):
        data = (fem.Constant(mesh, float(value)) for value in (t, shift))
        result = minimize(body.problem(*data, previous), tol=1e-10)
        rows.append([t, result.energy, result.outputs["force"]])
        body.wear.interpolate(worn)
        previous.x.array[:] = body.u.x.array
    for levels, divisions in ((0, 32), (3, 4)):
        ours = minimize(stepped, "square", levels, divisions=divisions).steps
        assert np.allclose([[r.t, r.energy, r.force] for r in ours], rows, rtol=0, atol=2e-7)


def play_operator():
    """A spring that drags a slider, in the plane: the slider follows at a fixed distance."""
    corners = np.array([[0, 0], [2, 0], [2, 3], [1.5, 2.5], [-4, 1], [-4, 1]])

    def dragged(domain):
        u, steps = unknown(domain, (2,)), Steps(domain.mesh, range(len(corners)))
        f = (dirichlet_energy(u) + (u - steps.amplitude(corners)) ** 2 / 2) * domain.dx
        outputs = {"x": u[0] * domain.dx, "y": u[1] * domain.dx}
        return Problem(u, f, Norm(1.0, at=steps.previous(u)), steps=steps, outputs=outputs)

    result, slider = minimize(dragged, "square", 3), np.zeros(2)
    for row, hand in zip(result.steps, corners[1:], strict=True):
        distance = np.linalg.norm(hand - slider)
        slider += max(1 - 1 / distance, 0) * (hand - slider)
        assert [row.x, row.y] == pytest.approx(slider, abs=1e-6)


def updates_are_simultaneous():
    def swapping(domain):
        u, steps = unknown(domain), Steps(domain.mesh, range(5))
        a, b = unknown(domain), fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        b.x.array[:] = 1
        steps.update(a, b)
        steps.update(b, a + b)
        outputs = {name: w * domain.dx for name, w in {"a": a, "old": steps.previous(u)}.items()}
        return Problem(u, (u - b) ** 2 * domain.dx, steps=steps, outputs=outputs)

    with Solver(swapping, "square", 2) as solver:
        rows = solver.solve().steps
        assert np.allclose([[r.a, r.old] for r in rows], [[0, 0], [1, 1], [1, 1], [2, 2]])
        assert np.allclose(solver.problem.steps.previous(solver.problem.u).x.array, 3)
        assert solver.problem.steps.t.value == 4


CHECKS = [
    first_order_in_time,
    put_agrees_with_a_tree,
    reactions_balance_the_loads,
    stepping_equals_separate_solves,
    play_operator,
    updates_are_simultaneous,
]


@pytest.mark.parametrize("check", CHECKS)
def test_on_one_rank(check):
    check()


@pytest.mark.parametrize(
    "check", [*CHECKS[-2:], *(pytest.param(c, marks=pytest.mark.slow) for c in CHECKS[:-2])]
)
def test_on_three_ranks(check):
    assert on_ranks(3, check) is None


def test_a_drop_shrinks_by_its_curvature():
    rows = minimize("allen_cahn_flow", parameters={"end": 0.004, "count": 40}).steps
    assert (rows[-1].area - rows[19].area) / 0.002 == pytest.approx(-2 * np.pi, rel=0.03)
    assert np.all(np.diff([row["free energy"] for row in rows]) < 0)


def test_the_block_slips_at_its_friction_bound_both_ways():
    rows = minimize("friction_cycle", levels=2, parameters={"count": 4}).steps
    forces = {row.t: row["shear force"] for row in rows}
    assert [forces[2], forces[4]] == pytest.approx([1000, -1000], rel=0.01)
    assert forces[3] < -500 and forces[5] > 500  # at the same place, as slip has a memory


def thrown(runs):
    """A mass after twenty steps of 0.1, from u = 0.1 at a speed of 5, under a force of −1."""

    def flight(domain):
        u, steps = unknown(domain), Steps(domain.mesh, np.arange(20 // runs + 1) / 10)
        last = steps.previous(u)
        before = steps.previous(last)
        before.x.array[:] = -0.4
        f = ((u - 2 * last + before) ** 2 / (2 * steps.dt**2) + u) * domain.dx
        return Problem(u, f, steps=steps)

    with Solver(flight, "interval", 2) as solver:
        solver.problem.u.x.array[:] = 0.1
        return [solver.solve() for _ in range(runs)][-1].u.x.array[0]


@pytest.mark.parametrize(("ranks", "runs"), [(1, 1), (1, 2), (3, 2)])
def test_a_speed_is_taken_from_the_user_and_from_the_last_run(ranks, runs):
    assert on_ranks(ranks, thrown, runs) == pytest.approx(0.1 + 5 * 2 - 0.01 * 20 * 21 / 2)
