"""A DOLFINx mesh of cells that are already on their ranks, and in their order.

`create_mesh` would take twenty times as long, to find an order and owners of its own.
"""

from collections.abc import Callable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_geometry, to_type

from meshes.runtime.exchange import offsets


def build_mesh(
    comm: MPI.Comm,
    cell_type: str,
    points: np.ndarray,
    cells: np.ndarray,
    settle: Callable[[np.ndarray, np.ufunc], np.ndarray],
    point_numbers: np.ndarray,
    cell_numbers: np.ndarray,
) -> Mesh:
    """`cells` index this rank's `points`, and the numbers are those of the input. Collective.

    `settle(values, choice)` gives each point the choice among the ranks' values for it.
    """
    # DOLFINx deals shared points out at random, and Gauss–Seidel smooths poorly across so ragged
    # an interface. We give each to the rank that has most of its cells, or the lowest of those.
    claims = np.bincount(cells.ravel(), minlength=len(points)) * comm.size - comm.rank
    ranks = (-settle(claims, np.maximum) % comm.size).astype(np.int32)
    order, is_owned = _by_first_use(cells, len(points)), ranks == comm.rank
    order, owned = order[np.argsort(~is_owned[order], kind="stable")], int(is_owned.sum())
    numbers = np.full(len(order), -1)
    numbers[order[:owned]] = offsets(comm, owned)[comm.rank] + np.arange(owned)
    ghosts = settle(numbers, np.maximum)[order[owned:]]
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    cells = position.take(cells)

    point_map = IndexMap(comm, owned, ghosts, ranks[order[owned:]], 1)
    topology = cpp.mesh.Topology(
        to_type(cell_type),
        point_map,
        IndexMap(comm, len(cells)),
        graph.adjacencylist(cells)._cpp_object,
        cell_numbers,
    )
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],))
    mapping = fem.coordinate_element(element.basix_element)
    geometry = create_geometry(point_map, cells, mapping, points[order], point_numbers[order])
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def _by_first_use(cells: np.ndarray, count: int) -> np.ndarray:
    """The points in the order in which the cells reach them, which suits the processor's cache."""
    first = np.empty(count, np.int64)
    first[cells.ravel()[::-1]] = np.arange(cells.size)[::-1]
    return np.argsort(first)
