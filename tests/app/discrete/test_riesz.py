"""The reported stationarity against a sparse direct solve, however the dual norm was found."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

from app import NotConverged, minimize
from forms import Problem
from meshes import Grid
from tests.problems import dirichlet_energy, first_point, unknown


def sheet(domain, fixed: str = "all", own_product: bool = False):
    u, x = unknown(domain, (2,)), ufl.SpatialCoordinate(domain.mesh)
    V = u.function_space
    bcs = {
        "all": lambda: [domain.dirichlet(V, 0.0)],
        "rollers": lambda: [domain.dirichlet(V.sub(i), 0.0, f"{'xy'[i]}min") for i in range(2)],
        "ragged": lambda: [domain.dirichlet(V, 0.0, lambda x: x[0] < 0.3)],
    }[fixed]()
    f = (dirichlet_energy(u) + ufl.dot(u, u) ** 2 - 20 * u[0] * x[1] - 9 * u[1]) * domain.dx
    v, w = ufl.TestFunction(V), ufl.TrialFunction(V)
    product = (ufl.inner(ufl.grad(v), ufl.grad(w)) + ufl.div(v) * ufl.div(w)) * domain.dx
    return Problem(u, f, (), bcs, inner_product=product if own_product else None)


@pytest.mark.parametrize(
    ("height", "fixed", "own_product"),
    [
        (1.0, "all", False),
        (1.0, "rollers", False),
        (1.0, "ragged", False),
        (1.0, "all", True),
        (0.05, "rollers", False),  # cells so flat that one cycle is not enough
    ],
)
@pytest.mark.parametrize("steps", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_stationarity_is_right_to_a_tenth(height, fixed, own_product, steps):
    posed = []

    def problem(domain):
        posed.append(sheet(domain, fixed, own_product))
        return posed[-1]

    with pytest.raises(NotConverged) as failure:
        minimize(problem, Grid((0.0, 0.0), (1.0, height)), 7, max_iterations=steps, tol=1e-12)
    finest = posed[-1]
    V = finest.u.function_space
    v, w = ufl.TestFunction(V), ufl.TrialFunction(V)
    h1 = (ufl.inner(ufl.grad(v), ufl.grad(w)) + ufl.dot(v, w)) * ufl.dx
    R = fem.assemble_matrix(fem.form(finest.inner_product or h1), bcs=finest.bcs).to_scipy()
    force = fem.assemble_vector(fem.form(ufl.derivative(finest.f, finest.u))).array
    for bc in finest.bcs:
        bc.set(force)
    expected = np.sqrt(force @ spsolve(R.tocsc(), force))
    assert failure.value.result.stationarity == pytest.approx(expected, rel=0.1)


def test_petsc_options_make_it_exact():
    def stationarity():
        with first_point(sheet, "square", 6) as point:
            return point.stationarity, point.operators.riesz._descent_for(0)

    estimate, descent = stationarity()
    PETSc.Options()["riesz_ksp_rtol"] = 1e-10
    try:
        exact, no_descent = stationarity()
    finally:
        del PETSc.Options()["riesz_ksp_rtol"]
    assert descent and not no_descent
    assert 0.9 * exact < estimate < exact
