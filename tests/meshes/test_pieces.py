"""The notices of meshes that look joined and are not."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from meshes.grid import Grid
from meshes.raw import RawMesh
from meshes.readers.pieces import piece_of_vertex, unjoined

CELLS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def boxes(cell, *layouts):
    """Each is given by its lower corner, its width and its divisions. All are turned askew."""
    dim, points, cells = CELLS[cell], [], []
    for corner, width, divisions in layouts:
        lower = np.array(corner[:dim], float)
        raw = Grid(tuple(lower), tuple(lower + width), divisions=divisions, cell=cell).raw()
        cells.append(raw.cells + sum(map(len, points)))
        points.append(np.pad(raw.points, [(0, 0), (0, 3 - dim)]))
    turned = Rotation.from_rotvec([0.3, 0.2, 0.1]).apply(np.vstack(points))
    return RawMesh(cell, turned.astype(np.float32).astype(float), np.vstack(cells))


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("second", "touches"),
    [
        (((1, 0, 0), 1, 8), True),
        (((1, 0.13, 0.21), 0.61, 3), True),
        (((1, 0.51, 0.52), 0.01, 1), True),
        (((1.01, 0, 0), 1, 8), False),
        (((9, 0, 0), 1, 8), False),
    ],
    ids=["matching", "other nodes", "within a facet", "a narrow gap", "far apart"],
)
def test_pieces_that_touch(cell, second, touches):
    notices = unjoined(boxes(cell, ((-5, 0, 0), 1, 2), ((0, 0, 0), 1, 8), second))
    assert ["in 3 pieces" in notice for notice in notices] == [True] * touches


def test_a_crack_is_pointed_out():
    mesh = boxes("quadrilateral", ((0, 0), 1, 2))
    assert unjoined(mesh) == []
    mesh.points = np.vstack([mesh.points, mesh.points[mesh.cells[0, 1]]])
    mesh.cells[0, 1] = len(mesh.points) - 1
    assert "1 node(s) coincide" in unjoined(mesh)[0]


@pytest.mark.parametrize(("count", "corners"), [(15_000, 2), (4000, 4), (30_000, 3)])
def test_the_pieces_are_the_connected_components(count, corners):
    size = 20_000
    cells = np.random.default_rng(count).integers(size, size=(count, corners))
    ends = cells[:, 1:].ravel(), cells[:, :-1].ravel()
    graph = coo_array((np.ones(len(ends[0])), ends), (size, size))
    expected = connected_components(graph, directed=False)[1]
    assert np.array_equal(piece_of_vertex(cells, size), expected)
