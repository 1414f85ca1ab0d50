"""Uniform refinement that keeps the shape of cells and knows their parents."""

import numpy as np
import ufl
from dolfinx import cpp, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_geometry

from meshes.distribute import build_domain, needs_partition
from meshes.domain import Domain
from meshes.errors import InputError
from meshes.exchange import agree, offsets
from meshes.reference import entity_vertices, subdivision


def refine(domain: Domain, is_finest: bool) -> Domain:
    """Cut every cell into 2, 4 or 8. Collective."""
    comm, topology = domain.comm, domain.mesh.topology
    if domain.mesh.geometry.cmaps[0].degree > 1:
        raise InputError("a DOLFINx mesh with curved cells cannot be refined; use levels=0")
    cut = subdivision(topology.cell_name())
    children, corners = cut.children.shape

    points, numbers, points_of_cell, owned = _midpoints(domain, cut.dims)
    cells = points_of_cell[: len(domain.rows), cut.children].reshape(-1, corners)
    table, child_rows = domain.table.refined(cut)
    rows = child_rows[domain.rows].ravel()
    cell_ids = (domain.cell_ids[:, None] * children + np.arange(children)).ravel()

    has_ghost_cells = comm.allreduce(topology.index_map(topology.dim).num_ghosts) > 0
    if has_ghost_cells or needs_partition(comm, len(cells), is_finest):
        arrays = points[:owned], numbers[cells], table, np.column_stack([rows, cell_ids])
        return build_domain(comm, topology.cell_name(), *arrays, is_finest)
    return Domain(comm, _in_place(domain, points, numbers, owned, cells), table, rows, cell_ids)


def ancestry(fine: Domain) -> tuple[np.ndarray, np.ndarray]:
    """Each refined cell's origin, which is its parent's global index times the number of children
    plus which child it is; and `Subdivision.means`."""
    topology = fine.mesh.topology
    return topology.original_cell_index, subdivision(topology.cell_name()).means


def _midpoints(domain: Domain, dims: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The new points, owned ones first; their global numbers; each cell's; how many are owned."""
    mesh, rank = domain.mesh, domain.comm.rank
    entities = [domain.cell_entities(dim) for dim in dims]
    maps = [mesh.topology.index_map(dim) for dim in dims]
    counts = np.array(domain.comm.allgather([m.size_local for m in maps]))  # (rank, dimension)
    new_start = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
    shift = new_start - (np.cumsum(counts, axis=0) - counts)

    owned = ghost_start = int(counts[rank].sum())
    ghosts = [m.ghosts + shift[m.owners, k] for k, m in enumerate(maps)]
    numbers = np.concatenate([new_start[rank, 0] + np.arange(owned), *ghosts])
    points = np.empty((len(numbers), mesh.geometry.dim))
    vertices = mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0]]
    points_of_cell = []
    for k, (dim, index_map) in enumerate(zip(dims, maps, strict=True)):
        first = np.where(
            entities[k] < index_map.size_local,
            counts[rank, :k].sum(),
            ghost_start - index_map.size_local,
        )
        points_of_cell.append((first + entities[k]).astype(np.int32))
        ghost_start += index_map.num_ghosts
        for local, corners in enumerate(entity_vertices(mesh.topology.cell_name())[dim]):
            points[points_of_cell[-1][:, local]] = vertices[:, corners].mean(axis=1)
    return points, numbers, np.hstack(points_of_cell), owned


def _in_place(
    coarse: Domain, points: np.ndarray, numbers: np.ndarray, owned: int, cells: np.ndarray
) -> Mesh:
    """The children on their parents' ranks. `create_mesh` would take twenty times as long, to
    find an order and owners that they have already."""
    comm = coarse.comm
    # DOLFINx deals shared points out at random, and Gauss–Seidel smooths poorly across so ragged
    # an interface. We give them to the lowest rank.
    ghosts = numbers[owned:]
    ranks = agree(comm, np.full(len(numbers), comm.rank, np.int32), ghosts, np.minimum)
    order = _by_first_use(cells, len(numbers))
    order, owned = (
        order[np.argsort(ranks[order] != comm.rank, kind="stable")],
        int((ranks == comm.rank).sum()),
    )
    numbers = np.full(len(order), -1)
    numbers[order[:owned]] = offsets(comm, owned)[comm.rank] + np.arange(owned)
    numbers = agree(comm, numbers, ghosts, np.maximum)
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    points, numbers, cells = points[order], numbers[order], position.take(cells)

    point_map = IndexMap(comm, owned, numbers[owned:], ranks[order[owned:]], 1)
    cell_map = IndexMap(comm, len(cells))
    topology = cpp.mesh.Topology(
        coarse.mesh.topology.cell_type,
        point_map,
        cell_map,
        graph.adjacencylist(cells)._cpp_object,
        np.arange(*cell_map.local_range),
    )
    geometry = create_geometry(point_map, cells, coarse.mesh.geometry.cmaps[0], points, numbers)
    element = coarse.mesh.ufl_domain().ufl_coordinate_element()
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def _by_first_use(cells: np.ndarray, count: int) -> np.ndarray:
    """The points in the order in which the cells reach them, which suits the processor's cache."""
    first = np.empty(count, np.int64)
    first[cells.ravel()[::-1]] = np.arange(cells.size)[::-1]
    return np.argsort(first, kind="stable")
