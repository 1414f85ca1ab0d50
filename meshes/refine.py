"""Uniform refinement that keeps the shape of cells and knows their parents."""

import numpy as np

from meshes.build import build_mesh
from meshes.distribute import build_domain
from meshes.domain import Domain
from meshes.partition import destinations, team
from meshes.reference import entity_vertices, subdivision
from meshes.runtime.errors import InputError
from meshes.runtime.exchange import agree, offsets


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

    ranks = team(comm, len(cells), is_finest)
    moves = len(ranks) > 2 or ranks[0] != comm.rank or topology.index_map(topology.dim).num_ghosts
    if comm.allreduce(moves):
        arrays = points[:owned], numbers[cells], destinations(points, cells, ranks)
        return build_domain(comm, topology.cell_name(), *arrays, table, rows, cell_ids)

    def settle(values: np.ndarray, choice: np.ufunc) -> np.ndarray:
        return agree(comm, values, numbers[owned:], choice)

    origins = offsets(comm, len(cells))[comm.rank] + np.arange(len(cells))
    mesh = build_mesh(comm, topology.cell_name(), points, cells, settle, numbers, origins)
    return Domain(comm, mesh, table, rows, cell_ids)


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
