import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import Solver
from app.assembly.assembler import Assembler
from app.assembly.space import NodalSpace
from app.linear.matrix import BlockMatrix
from forms import Problem
from forms.calculus import with_fixed_rule
from forms.loads import split_off_loads
from forms.models import friction, paper
from tests.problems import dense, dirichlet_energy, domain_of, first_point, unknown


def many_operators(domain, u):
    x, shift = ufl.SpatialCoordinate(domain.mesh), fem.Constant(domain.mesh, (0.3, 0.7))
    jumps, curved = (fem.Function(fem.functionspace(domain.mesh, e)) for e in (("DG", 0), ("P", 3)))
    jumps.interpolate(lambda x: 1 + x[0])
    curved.interpolate(lambda x: x[0] ** 3)
    a, b = u
    both = ufl.And(a > 0, ufl.Not(ufl.Or(b < -0.3, ufl.eq(a, b))))
    density = jumps * dirichlet_energy(u) ** 1.5 + curved.dx(0) * ufl.exp(a) * ufl.sin(x[0] + b)
    density += ufl.conditional(both, a**3, ufl.tanh(b)) + ufl.max_value(a, b) ** 2 + abs(a) * b
    return (
        density + ufl.ln(2 + ufl.dot(u, shift)) / (3 + a) ** 2 + ufl.atan2(a, 2 + b)
    ) * domain.dx(degree=3)


def guarded_root(domain, u):
    """The branch that is not taken is NaN."""
    inside = ufl.dot(ufl.grad(u[0]), ufl.grad(u[1]))
    root = ufl.conditional(inside > 0.1, ufl.inner(ufl.sqrt(inside) * u, u), 0)
    return root * domain.dx(degree=4) + inside**2 * domain.dx(scheme="vertex", degree=1)


def guarded_and_not(domain, u):
    """One sum occurs outside conditionals, in either branch, and under a root that may be NaN."""
    inside = ufl.dot(ufl.grad(u[0]), ufl.grad(u[1]))
    root = ufl.conditional(inside > 0.1, ufl.sqrt(inside), 0)
    return (inside**2 + root + ufl.conditional(u[0] > 0, 3 * inside, -inside)) * domain.dx(degree=2)


def with_position(domain, u):
    x = ufl.SpatialCoordinate(domain.mesh)
    return (dirichlet_energy(u) + ufl.dot(x, x) * u[0] * u[1]) * domain.dx(degree=2)


def needs_dolfinx(domain, u):
    element = basix.ufl.quadrature_element(domain.mesh.basix_cell(), degree=2)
    at_points = fem.Function(fem.functionspace(domain.mesh, element))
    at_points.x.array[:] = np.arange(at_points.x.array.size)
    in_cells = ufl.CellDiameter(domain.mesh) * u[0] ** 4 * domain.dx + at_points * u[
        1
    ] ** 2 * domain.dx(degree=2)
    return in_cells + ufl.dot(u, ufl.FacetNormal(domain.mesh)) ** 2 * domain.ds("xmax")


@pytest.mark.parametrize(
    ("mesh", "cell", "energy", "jitter"),
    [
        ("interval", None, many_operators, 0.05),
        ("square", "quadrilateral", many_operators, 0.05),
        ("cube", "tetrahedron", many_operators, 0.05),
        ("square", "triangle", needs_dolfinx, 0.05),
        ("square", "quadrilateral", guarded_root, 0.05),
        ("square", "triangle", guarded_and_not, 0.05),
        ("square", "quadrilateral", with_position, 0),
        ("cube", "hexahedron", with_position, 0),
        ("cube", "hexahedron", with_position, 1e-9),
    ],
)
def test_assembly_agrees_with_dolfinx(mesh, cell, energy, jitter):
    rng = np.random.default_rng(0)
    domain = domain_of(mesh, divisions=3, cell=cell)
    x = domain.mesh.geometry.x[:, : domain.mesh.geometry.dim]
    x += rng.uniform(-jitter, jitter, x.shape)
    x += x @ rng.uniform(0, 0.2, (x.shape[1], x.shape[1]))  # boxes become parallelepipeds
    u = unknown(domain, (2,))
    u.x.array[:] = rng.uniform(-1, 1, u.x.array.size)
    space, f = NodalSpace(domain.comm, u.function_space), with_fixed_rule(energy(domain, u))
    assert space.jacobian.is_constant == (jitter == 0)
    assert_agrees_with_dolfinx(f, u, space)


@pytest.mark.parametrize(
    ("cell", "move", "is_constant", "zeros"),
    [
        ("hexahedron", lambda x, y, z: (2 * y, z**2, x), True, 6),
        ("hexahedron", lambda x, y, z: (x + x * y / 2, y, z), False, 5),
        ("hexahedron", lambda x, y, z: (x + 1e-9 * (x * y * z > 0.99), y, z), False, 4),
        ("quadrilateral", lambda x, y, z: (x + y, y, z), True, 3),
    ],
)
def test_assembly_omits_only_what_vanishes_in_every_jacobian(cell, move, is_constant, zeros):
    domain = domain_of("cube" if cell == "hexahedron" else "square", divisions=3, cell=cell)
    domain.mesh.geometry.x[:] = np.transpose(move(*domain.mesh.geometry.x.T))
    u = unknown(domain, (2,))
    u.x.array[:] = np.random.default_rng(0).uniform(-1, 1, u.x.array.size)
    space = NodalSpace(domain.comm, u.function_space)
    assert (space.jacobian.is_constant, len(space.jacobian.zeros)) == (is_constant, zeros)
    assert_agrees_with_dolfinx(with_position(domain, u), u, space)


def assert_agrees_with_dolfinx(f, u, space):
    gradient = ufl.derivative(f, u)
    hessian, matrix = ufl.derivative(gradient, u), BlockMatrix(space.pattern, 2)
    for _ in range(2):  # the second time must not add to the first
        Assembler(hessian, space).matrix(matrix)

    assert Assembler(f, space).scalar() == pytest.approx(
        fem.assemble_scalar(fem.form(f)), rel=1e-12
    )
    expected = fem.assemble_vector(fem.form(gradient)).array
    assert np.allclose(
        Assembler(gradient, space).vector().ravel(), expected, rtol=1e-10, atol=1e-12
    )
    total = np.zeros(1)
    in_one_pass = Assembler(f, space, u).vector(total=total)
    assert np.allclose(in_one_pass.ravel(), expected, rtol=1e-10, atol=1e-12)
    assert total[0] == pytest.approx(fem.assemble_scalar(fem.form(f)), rel=1e-12)
    assert np.allclose(
        dense(matrix), fem.assemble_matrix(fem.form(hessian)).to_dense(), rtol=1e-10, atol=1e-12
    )


def test_what_a_kernel_remembers_follows_its_constants():
    domain = domain_of("square", 2)
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    u.interpolate(lambda x: x[0] * x[1])
    a, b = (fem.Constant(domain.mesh, 1.0) for _ in range(2))
    f = b * (u - ufl.sin(a * x[0]) * ufl.exp(x[1])) ** 2 * ufl.dx(degree=4)
    assembler, reference = Assembler(f, NodalSpace(domain.comm, u.function_space)), fem.form(f)
    for a.value, b.value in [(1, 1), (1, 1), (1, 1), (1, 2), (3, 2), (3, 2), (3, 1), (1, 1)]:
        u.x.array[:] += 0.1
        assert assembler.scalar() == pytest.approx(fem.assemble_scalar(reference), rel=1e-13)


@pytest.mark.parametrize("shape", [(), (2,)])
def test_the_kept_part_of_a_matrix_follows_its_constants(shape):
    domain = domain_of("square", 2)
    u, weight = unknown(domain, shape), unknown(domain)
    a, b = (fem.Constant(domain.mesh, 1.0) for _ in range(2))
    square = ufl.inner(u, u)
    f = a * square * ufl.dx(degree=2) + b * square**2 * ufl.dx(degree=4)
    f += weight * square * ufl.dx(degree=3) + b * square * ufl.ds(degree=2)
    hessian, space = (
        ufl.derivative(ufl.derivative(f, u), u),
        NodalSpace(domain.comm, u.function_space),
    )
    assembler, reference = Assembler(hessian, space), fem.form(hessian)
    matrix = BlockMatrix(space.pattern, space.block_size)
    for a.value, b.value in [(1, 1), (1, 1), (1, 1), (1, 2), (3, 2), (3, 2), (1, 1)]:
        u.x.array[:] += 0.1
        weight.x.array[:] += 1
        assembler.matrix(matrix)
        assert np.allclose(dense(matrix), fem.assemble_matrix(reference).to_dense(), rtol=1e-12)


def test_loads_are_the_linear_terms_that_cost_something():
    domain = domain_of("square", divisions=2)
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    dx, ds = domain.dx(degree=2), domain.ds(degree=2)
    u.x.array[:] = np.random.default_rng(0).normal(size=u.x.array.size)
    linear = ufl.dot(x, u) - x[0] * ufl.div(u) + u[1] / (1 + x[0])
    others = 3 * u[0] + x[0] * u[0] * u[1] + x[1] * abs(u[0]) + x[0] * (u[0] + 1) + x[1] ** 2
    rest, loads = split_off_loads((linear + others) * dx + (2 * u[0] + u[1] ** 2) * ds, u)
    space = NodalSpace(domain.comm, u.function_space)
    for part, expected in (
        (loads, linear * dx + 2 * u[0] * ds),
        (rest, others * dx + u[1] ** 2 * ds),
    ):
        assert Assembler(part, space).scalar() == pytest.approx(Assembler(expected, space).scalar())


def test_terms_that_are_free_of_u_count_in_the_value_and_follow_their_data():
    domain = domain_of("square", divisions=4)
    u, x, c = unknown(domain), ufl.SpatialCoordinate(domain.mesh), fem.Constant(domain.mesh, 1.0)
    f = (dirichlet_energy(u) + u**2 - x[0] * u + ufl.sin(c * x[1])) * domain.dx(degree=4)
    with Solver(Problem(u, f)) as solver:
        for c.value in (1.0, 2.0):
            energy = solver.solve().energy
            assert energy == pytest.approx(fem.assemble_scalar(fem.form(f)), rel=1e-12)


def without_a_rule(domain):
    problem = paper.problem(domain)
    problem.f = ufl.Form([integral.reconstruct(metadata={}) for integral in problem.f.integrals()])
    return problem


@pytest.mark.parametrize(
    ("problem", "mesh", "cell", "size"),
    [
        (paper.problem, "cube", "hexahedron", 0.3),
        (without_a_rule, "cube", "tetrahedron", 0.3),
        (friction.problem, friction.MESH, None, 1e-3),
    ],
)
def test_taylor_remainders(problem, mesh, cell, size):
    rng = np.random.default_rng(1)
    with first_point(problem, mesh, 2, cell) as point:
        discrete = point.operators.problem
        free = ~discrete.terms.sum.fixed
        x, d = (
            point.x + size * free * rng.uniform(-1, 1, free.shape),
            size * free * rng.uniform(-1, 1, free.shape),
        )
        Hd = point.operators.multigrid(x, 0.0).matrix @ d * free
        f, gradient, steps = discrete.value(x), discrete.gradient(x), [1e-4, 1e-5]
        of_f = [abs(discrete.value(x + t * d) - f - t * np.vdot(gradient, d)) for t in steps]
        of_gradient = [
            np.linalg.norm(discrete.gradient(x + t * d) - gradient - t * Hd) for t in steps
        ]
    assert np.log10(of_f[0] / of_f[1]) == pytest.approx(2, abs=0.05)
    assert np.log10(of_gradient[0] / of_gradient[1]) == pytest.approx(2, abs=0.05)


def test_norms_agree_with_a_dense_h1_product():
    with first_point(paper.problem, "cube", 3) as point:
        riesz, V = point.operators.riesz, point.operators.problem.space.V
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        R = fem.assemble_matrix(
            fem.form((ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u, v)) * ufl.dx)
        ).to_dense()
        r = np.random.default_rng(2).normal(0.3, 1, point.x.shape)
        free = ~point.operators.g.terms.fixed.ravel()
        assert riesz.norm(r) ** 2 == pytest.approx(r.ravel() @ R @ r.ravel())
        dual = r.ravel()[free] @ np.linalg.solve(R[np.ix_(free, free)], r.ravel()[free])
        assert riesz.dual_norm(r) == pytest.approx(np.sqrt(dual), rel=0.01)
