"""Parts behind a soft wall that no coarse level resolves must still find their place."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from app import Solver, minimize
from forms import Contact, Plane, Problem
from meshes import Grid
from tests.app.newton.membranes import distance
from tests.launch import on_ranks
from tests.problems import unknown

CELLS, LOADED = 64, 0.25


def is_wall(x):
    """One cell thick, around four squares."""
    cells = np.maximum(abs(x[0] - 0.625), abs(x[1] % 0.25 - 0.125)) * CELLS
    return (cells > 3) & (cells < 4)


def pulled(domain, wall, kind):
    """Only the left is pulled, so all the rest moves as one, whatever its stiffness."""
    u = unknown(domain, () if kind == "scalar" else (2,))
    k, load = (fem.Function(fem.functionspace(domain.mesh, ("DG", 0))) for _ in range(2))
    k.interpolate(lambda x: np.where(is_wall(x), wall, 1.0))
    load.interpolate(lambda x: x[0] < LOADED)
    strain, along = (ufl.grad(u), u) if kind == "scalar" else (ufl.sym(ufl.grad(u)), u[0])
    f = (k * strain**2 / 2 - load * along) * domain.dx
    g = Contact(domain.ds("xmax"), Plane((2, 0), (-1, 0))) if kind == "contact" else ()
    return Problem(u, f, g, domain.dirichlet(u.function_space, 0.0, "xmin"))


def exact(x):
    return LOADED**2 / 2 - (LOADED - x[0]).clip(0) ** 2 / 2


def errors(kind, levels):
    """Of a first solve, and of one after the walls have become soft."""
    grid, found = Grid((0.0, 0.0), (1.0, 1.0), CELLS >> levels, "quadrilateral"), []
    for first in (1e-9, 1.0):
        with Solver(pulled, grid, levels, {"wall": first, "kind": kind}) as solver:
            result = solver.solve()
            if first == 1:
                result.u.x.array[:] = 0
                result = solver.solve(wall=1e-9)
            found.append(float(distance(result, exact)))
    return found


@pytest.mark.parametrize(
    ("kind", "levels", "ranks"),
    [("scalar", 0, 1), ("scalar", 3, 3), ("solid", 0, 3), ("solid", 3, 1), ("contact", 0, 1)],
)
def test_islands_move_with_what_surrounds_them(kind, levels, ranks):
    assert max(on_ranks(ranks, errors, kind, levels)) < 1e-8


@pytest.mark.parametrize("wall", [0.0, 1e-20])
def test_islands_that_nothing_holds_leave_the_rest_solved(wall):
    grid = Grid((0.0, 0.0), (1.0, 1.0), CELLS, "quadrilateral")
    result = minimize(pulled, grid, 0, {"wall": wall, "kind": "scalar"})
    assert result.energy == pytest.approx(-(LOADED**3) / 6, rel=2e-3)


def test_further_steps_make_up_for_the_digits_that_a_wall_loses_in_the_matrix():
    grid = Grid((0.0, 0.0), (1.0, 1.0), CELLS, "quadrilateral")
    with Solver(pulled, grid, 0, {"wall": 1.0, "kind": "solid"}) as solver:
        solver.solve().u.x.array[:] *= 0.5
        assert distance(solver.solve(wall=1e-12), exact) < 1e-8
