"""Degree 2 against closed forms and dense references."""

from functools import partial

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import minimize as dense_minimize
from ufl import div, grad, inner, sym

from app import minimize
from forms import L1, MCP, Box, Norm, Problem, Reaction, Steps
from forms.models import ball
from meshes import Grid, InputError
from tests.launch import on_ranks
from tests.meshes.round import CELLS, dimension, round_file
from tests.problems import dirichlet_energy, membrane, owned, total, unknown

ALL_CELLS = ["interval", *CELLS]
RANKS = pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])


def unit_box(cell, divisions=1):
    return Grid((0.0,) * dimension(cell), (1.0,) * dimension(cell), divisions, cell)


def integral(form):
    return total(fem.assemble_scalar(fem.form(form)))


def errors(u, exact):
    """In L² and H¹."""
    error = u - exact(ufl.SpatialCoordinate(u.function_space.mesh))
    return [integral(inner(e, e) * ufl.dx(degree=6)) ** 0.5 for e in (error, grad(error))]


def wave(x):
    return ufl.sin(2 * sum(x) + 1)


def dome(x):
    return ufl.cos(np.pi / 2 * inner(x, x))  # zero on the unit sphere


def poisson(domain, exact=wave):
    u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
    f = (dirichlet_energy(u) + div(grad(exact(x))) * u) * domain.dx
    return Problem(u, f, bcs=domain.dirichlet(u.function_space, exact(x) if exact is wave else 0.0))


def orders_on_boxes():
    solve = partial(minimize, poisson, degree=2, tol=1e-9)
    pairs = ([errors(solve(unit_box(c), n).u, wave) for n in (2, 3)] for c in ALL_CELLS)
    return [np.log2(np.divide(*pair)).tolist() for pair in pairs]


@RANKS
def test_orders_of_convergence_on_every_cell_type(ranks):
    assert np.array(on_ranks(ranks, orders_on_boxes)) == pytest.approx(
        np.tile([3, 2], (5, 1)), abs=0.1
    )


def orders_on_round_meshes(files):
    solve = partial(minimize, poisson, parameters={"exact": dome}, degree=2, tol=1e-9)
    return [
        np.log2(np.divide(*(errors(solve(f).u, dome) for f in pair))).tolist() for pair in files
    ]


@pytest.mark.slow
@RANKS
def test_orders_of_convergence_on_a_disc_and_a_ball(tmp_path, ranks):
    cuts = {"triangle": 4, "quadrilateral": 3, "tetrahedron": 3, "hexahedron": 2}
    files = [[round_file(tmp_path, cell, n + k) for k in (0, 1)] for cell, n in cuts.items()]
    assert (np.array(on_ranks(ranks, orders_on_round_meshes, files)) > [2.85, 1.85]).all()


def ball_errors():
    found = []
    for degree in (1, 2):
        u = minimize("ball", levels=8 - degree, degree=degree).u
        exact = fem.Function(fem.functionspace(u.function_space.mesh, ("DG", 4)))
        exact.interpolate(ball.solution)
        x, values = owned(u)
        assert (values[:, 0] >= ball.obstacle(x) - 1e-15).all()
        found.append(errors(u, lambda _, exact=exact: exact))
    return found


@RANKS
def test_the_ball_is_more_accurate_than_at_degree_1_with_as_many_unknowns(ranks):
    linear, quadratic = np.array(on_ranks(ranks, ball_errors))
    assert (quadratic < linear / [2, 3]).all()


@pytest.mark.parametrize("levels", [5, 7, pytest.param(9, marks=pytest.mark.slow)])
def test_the_ball_takes_few_iterations(levels):
    assert minimize("ball", levels=levels, degree=2).inner_iterations <= 8


def stress(u, shear=1.0, lame=1.5):
    return 2 * shear * sym(grad(u)) + lame * div(u) * ufl.Identity(len(u))


def patch_errors(files):
    """With a linear displacement on half the boundary, and its traction on the rest."""

    def problem(domain):
        x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
        u, exact = unknown(domain, x.ufl_shape), ufl.as_matrix(slopes[: len(x), : len(x)]) * x
        f = inner(stress(u), grad(u)) / 2 * domain.dx - inner(stress(exact) * n, u) * domain.ds
        return Problem(u, f, bcs=domain.dirichlet(u.function_space, exact, lambda x: x[0] < 0))

    slopes, found = np.array([[1, 2, 3], [-1, 0.5, 2], [4, 0, -2]]), []
    for file in files:
        x, values = owned(minimize(problem, file, 1, degree=2, tol=1e-11).u)
        error = abs(values - (slopes @ x).T[:, : values.shape[1]]).max(initial=0)
        found.append(total(error, MPI.MAX))
    return found


@RANKS
@pytest.mark.slow
def test_the_patch_test_on_curved_cells(tmp_path, ranks):
    assert max(on_ranks(ranks, patch_errors, [round_file(tmp_path, c, 1) for c in CELLS])) < 1e-9


def cantilever(domain):
    u = unknown(domain, (3,))
    f = inner(stress(u), grad(u)) / 2 * domain.dx - u[2] * domain.ds("xmax")
    outputs = {"tip": u[2] * domain.ds("xmax")}
    return Problem(u, f, bcs=domain.dirichlet(u.function_space, 0.0, "xmin"), outputs=outputs)


def test_a_slender_cantilever_with_two_tetrahedra_across():
    beam = Grid((0, 0, 0), (20, 1, 1), (20, 2, 2), "tetrahedron")
    coarse, fine = (minimize(cantilever, beam, n, degree=2).outputs["tip"] for n in (0, 1))
    assert coarse == pytest.approx(fine, rel=0.01)
    assert coarse == pytest.approx(4 * 20**3 / 2.6, rel=0.015)  # the beam's, with E = 2.6


def cylinder(domain):
    """A quarter of it, pressed up against the plane y = 1."""
    u = unknown(domain, (2,))
    V, f = u.function_space, inner(stress(u), grad(u)) / 2 * domain.dx
    base, axis = (lambda x: x[1] == 0), (lambda x: x[0] == 0)
    bcs = [domain.dirichlet(V.sub(1), 0.012, base), domain.dirichlet(V.sub(0), 0.0, axis)]
    plane = Box(upper=lambda x: 1 - x[1], on=domain.ds, components=1)
    return Problem(u, f, plane, bcs, outputs={"force": Reaction(base, 1)})


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [1, 2])
def test_hertzs_peak_pressure_from_a_coarse_mesh(tmp_path, cell, degree):
    file = round_file(tmp_path, cell, 3 if cell == "triangle" else 2, is_sector=True)
    result = minimize(cylinder, file, 6 - degree, degree=degree)
    peak = np.sqrt(2 * result.outputs["force"] * 2.6 / (1 - 0.3**2) / np.pi)
    assert result.multiplier.x.array.max() == pytest.approx(peak, rel=0.02)


def pressed(domain):
    """A prism on a floor, under a pressure of 3."""
    u = unknown(domain, (domain.mesh.geometry.dim,))
    up, V = len(u) - 1, u.function_space
    floor, top = (domain.ds("xyz"[up] + end) for end in ("min", "max"))
    f = inner(stress(u), grad(u)) / 2 * domain.dx + 3 * u[up] * top
    bcs = [domain.dirichlet(V.sub(i), 0.0, "xy"[i] + "min") for i in range(up)]
    return Problem(u, f, Box(0.0, on=floor, components=up), bcs)


def multiplier_ranges(files):
    def span(result, where, component=0):
        x, values = owned(result.multiplier)
        chosen = total(values[where(x), component].tolist())
        return [min(chosen), max(chosen)]

    found = []
    for cell in CELLS:
        up = dimension(cell) - 1
        result = minimize(pressed, unit_box(cell, 3), 0, degree=2, tol=1e-10)
        found.append(np.negative(span(result, lambda x, up=up: x[up] < 1e-9, up)))
        result = minimize(
            partial(membrane, g=Box(upper=0.0), load=3.0, on=lambda x: x[0] == 0),
            unit_box(cell, 4),
            0,
            degree=2,
            tol=1e-10,
        )
        found.append(span(result, lambda x: x[0] > 0.4))
    for file in files:
        for g, load in ((L1(3.0), 30.0), (L1(30.0), 3.0), (Box(upper=0.0), 3.0)):
            if isinstance(g, Box) and ("tetrahedron" in file or "triangle" in file):
                continue  # corners lift off, and more so on curved cells
            result = minimize(partial(membrane, g=g, load=load), file, degree=2, tol=1e-10)
            found.append(span(result, lambda x: (x**2).sum(axis=0) < 0.999))
    return np.array(found).tolist()


@pytest.mark.slow
@RANKS
def test_a_uniform_multiplier_comes_out_uniform(tmp_path, ranks):
    cells = CELLS[: 1 if ranks == 1 else None]  # the others take long to compile
    found = on_ranks(ranks, multiplier_ranges, [round_file(tmp_path, c, 2) for c in cells])
    assert np.array(found) == pytest.approx(3, rel=1e-4)  # the load's rule, on curved cells


def nodal_weights(V):
    """On the unit box, from the rules as textbooks give them."""
    cell, counts = V.mesh.topology.cell_name(), np.zeros(V.dofmap.index_map.size_local)
    of_simplices = {"triangle": [1] * 3 + [3] * 3, "tetrahedron": [3] * 4 + [14] * 6}
    simpson = (4.0 ** (V.element.interpolation_points == 0.5)).prod(axis=1)
    np.add.at(
        counts, V.dofmap.list, np.tile(of_simplices.get(cell, simpson), (len(V.dofmap.list), 1))
    )
    return counts / counts.sum()


@pytest.mark.parametrize("cell", ALL_CELLS)
def test_terms_against_a_dense_solver(cell):
    def problem(domain):
        u, x = unknown(domain), ufl.SpatialCoordinate(domain.mesh)
        f = (0.01 * dirichlet_energy(u) + (u - 6 * x[0] + 3) ** 2 / 2) * domain.dx(degree=4)
        forms.append(f)
        return Problem(u, f, [L1(0.8), Box(-1.0, 1.5)])

    forms = []
    result = minimize(problem, unit_box(cell, 4 - dimension(cell)), 1, degree=2, tol=1e-10)
    u, f, found = result.u, forms[-1], result.u.x.array.copy()
    u.x.array[:] = 0
    b = fem.assemble_vector(fem.form(ufl.derivative(f, u))).array
    A = fem.assemble_matrix(fem.form(ufl.derivative(ufl.derivative(f, u), u))).to_dense()
    w, n = 0.8 * nodal_weights(u.function_space), len(b)

    def split(z):
        v = z[:n] - z[n:]
        slope = A @ v + b
        return v @ (slope + b) / 2 + w @ (z[:n] + z[n:]), np.concatenate([w + slope, w - slope])

    bounds, options = [(0, 1.5)] * n + [(0, 1)] * n, {"ftol": 0, "gtol": 1e-12}
    dense = dense_minimize(split, np.zeros(2 * n), jac=True, bounds=bounds, options=options)
    assert result.energy == pytest.approx(dense.fun + integral(f), rel=1e-10)
    assert found == pytest.approx(dense.x[:n] - dense.x[n:], abs=1e-5)
    assert {-1.0, 0.0, 1.5} <= set(found)


def everything(domain):
    """Each kind of term and of data, with steps and a history variable."""
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    steps, V = Steps(domain.mesh, [0, 1, 2, 3]), u.function_space
    last, path = steps.previous(u), unknown(domain)
    steps.update(path, path + abs(u[0] - last[0]))
    rule = fem.functionspace(
        domain.mesh, basix.ufl.quadrature_element(domain.mesh.basix_cell(), degree=2)
    )
    weight = fem.Function(rule)
    weight.interpolate(lambda x: 1.0 + (x[0] > 0.1))
    load = steps.amplitude([0, 9, -9, 4])
    f = (dirichlet_energy(u) + 3 * inner(u, u) - load * (u[0] + x[0] * u[1])) * domain.dx
    g = [
        Norm(0.3 + path, at=last, on=domain.ds),
        MCP(0.5, 3.0),
        L1(weight),
        Box(upper=0.3 + x[1] ** 2),
    ]
    bcs = domain.dirichlet(V.sub(1), 0.1 * steps.t * x[1], lambda x: x[0] < -0.7)
    return Problem(u, f, g, bcs, steps=steps)


def energies(file, levels):
    return [row.energy for row in minimize(everything, file, levels, degree=2, tol=1e-9).steps]


@pytest.mark.parametrize(
    "cell", ["quadrilateral", pytest.param("tetrahedron", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_all_features_together_do_not_depend_on_the_ranks(tmp_path, cell):
    file = round_file(tmp_path, cell, 1)
    assert on_ranks(3, energies, file, 1) == pytest.approx(energies(file, 1), rel=1e-7)


def surface_area():
    result = minimize("minimal_surface", levels=6, degree=2)
    assert result.levels[-2].multigrid.method == "matrix" and result.levels[-1].warm_up_steps
    return result.energy


@pytest.mark.slow
def test_the_warm_up_uses_guided_levels_of_the_mesh_below_on_several_ranks():
    assert on_ranks(3, surface_area) == pytest.approx(2.48341387, abs=1e-8)  # as on one


def test_a_space_of_degree_2_needs_no_option():
    def problem(domain):
        assert domain.degree == 1
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 2)))
        return Problem(
            u, (u.dx(0) ** 2 / 2 - u) * domain.dx, bcs=domain.dirichlet(u.function_space, 0)
        )

    assert minimize(problem, "interval", 8).energy == pytest.approx(-1 / 24, rel=1e-12)


@pytest.mark.parametrize("degree", [0, 3, 2.0, "2", True])
def test_other_degrees_are_refused(degree):
    with pytest.raises(InputError, match="degree must be 1 or 2"):
        minimize("torsion", degree=degree)


def test_a_problem_that_ignores_the_degree_is_refused():
    def problem(domain):
        u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
        return Problem(u, u**2 * domain.dx)

    with pytest.raises(InputError, match="domain.degree"):
        minimize(problem, "square", degree=2)
