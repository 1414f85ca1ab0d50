"""Cells that are up to a thousand times as wide as thick must not slow the cycle."""

import numpy as np
import pytest

from app import minimize
from forms import Problem, Reaction
from tests.app.contact.solids import Block, displacement, mesh_of, stored_energy
from tests.launch import on_ranks

LAYERS = 15


def depth(s):
    return 1e-3 * (1.6 ** (LAYERS * s) - 1)


def disc(s):
    a, b = 2 * s[:, :2].T - 1
    return np.column_stack(
        [9 * a * np.sqrt(1 - b**2 / 3), 9 * b * np.sqrt(1 - a**2 / 3), depth(s[:, 2])]
    )


def pipe(s):
    angle, radius = s[:, 0], 12 - depth(s[:, 2])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), 12 * s[:, 1]])


def pressed(domain):
    u = displacement(domain)
    f = stored_energy(u) * domain.dx - u[2] * domain.ds("body z-")
    base = domain.dirichlet(u.function_space, 0.0, "body z+")
    return Problem(
        u, f, bcs=base, outputs={"force": Reaction("body z+", 2), "area": 1 * domain.ds("body z-")}
    )


def solved(path):
    result = minimize(pressed, path)
    return result.inner_iterations, result.outputs


@pytest.mark.parametrize(
    ("shape", "cell", "ranks"),
    [
        (disc, "hexahedron", 1),
        (disc, "tetrahedron", 1),
        pytest.param(disc, "hexahedron", 3, marks=pytest.mark.slow),
        (pipe, "hexahedron", 1),
        (pipe, "tetrahedron", 1),
    ],
)
def test_a_solid_with_a_boundary_layer(shape, cell, ranks):
    with mesh_of(cell, [Block("body", (16, 16, LAYERS), shape)]) as path:
        iterations, outputs = on_ranks(ranks, solved, path)
    assert iterations <= 30
    assert abs(outputs["force"]) == pytest.approx(outputs["area"], rel=1e-7)
