"""Flat cells need levels of our own, and thin parts a fine coarsest level."""

import numpy as np
import pytest
from ufl import SpatialCoordinate, grad

from app import minimize
from forms import Box, Problem, Reaction
from meshes import Grid
from tests.app.contact.solids import Block, displacement, mesh_of, stored_energy
from tests.launch import on_ranks
from tests.problems import unknown

DEPTH = 1 / 30


def slab(domain):
    """Its heat leaves through the base. The least energy is −∫ source² · depth³/6, nearly."""
    u, x = unknown(domain), SpatialCoordinate(domain.mesh)
    f = (grad(u) ** 2 / 2 - (1 + x[0] ** 2 * (3 - 2 * x[0])) * u) * domain.dx
    return Problem(u, f, (), domain.dirichlet(u.function_space, 0.0, "ymin"))


def flat_solve(cell, degree, levels):
    dim, divisions = (2, 64) if cell == "quadrilateral" else (3, 16)
    grid = Grid((0.0,) * dim, (1.0, DEPTH, 1.0)[:dim], divisions // degree >> levels, cell)
    result = minimize(slab, grid, levels, degree=degree)
    return result.levels[-1].multigrid.method, result.inner_iterations, result.energy


@pytest.mark.parametrize(
    ("cell", "degree", "levels", "ranks"),
    [
        ("quadrilateral", 2, 0, 1),
        ("tetrahedron", 2, 0, 1),
        ("hexahedron", 1, 2, 1),
        pytest.param("hexahedron", 2, 1, 3, marks=pytest.mark.slow),
    ],
)
def test_flat_cells_are_coarsened_along_their_short_side(cell, degree, levels, ranks):
    method, iterations, energy = on_ranks(ranks, flat_solve, cell, degree, levels)
    assert method == "geometry" and iterations <= 10
    assert energy == pytest.approx(-(2 + 13 / 35) * DEPTH**3 / 6, rel=3e-3)


def arch(s):
    angle, radius = np.pi * s[:, 0], 20 - 0.6 * s[:, 2]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 30 * s[:, 1]])


def sagging(domain):
    """Held at one foot, it leans on a wall with the other."""
    u = displacement(domain)
    f = (stored_energy(u) + 1e-6 * (u[0] + u[1])) * domain.dx
    wall = Box(lower=0.0, on=domain.ds("body x+"), components=0)
    foot = domain.dirichlet(u.function_space, 0.0, "body x-")
    outputs = {"force": Reaction("body x-", 1), "weight": 1e-6 * domain.dx}
    return Problem(u, f, wall, foot, outputs=outputs)


def arch_solve(path):
    result = minimize(sagging, path, degree=2)
    return result.levels[-1].multigrid.origins, result.inner_iterations, result.outputs


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_thin_arch_ends_its_cycle_at_a_level_that_can_bend(ranks):
    with mesh_of("tetrahedron", [Block("body", (50, 24, 1), arch)]) as path:
        origins, iterations, outputs = on_ranks(ranks, arch_solve, path)
    assert origins == ["mesh", "degree"] and iterations <= 100
    assert abs(outputs["force"]) == pytest.approx(outputs["weight"], rel=1e-6)
