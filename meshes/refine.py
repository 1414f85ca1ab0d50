"""Uniform refinement that keeps the shape of cells and knows their parents."""

import numpy as np

from meshes.distribute import build_domain
from meshes.domain import Domain
from meshes.errors import InputError
from meshes.reference import entity_vertices, subdivision


def refine(domain: Domain, is_finest: bool) -> Domain:
    """Cut every cell into 2, 4 or 8. Collective."""
    if domain.mesh.geometry.cmaps[0].degree > 1:
        raise InputError("a DOLFINx mesh with curved cells cannot be refined; use levels=0")
    cell_type = domain.mesh.topology.cell_name()
    cut = subdivision(cell_type)
    children = len(cut.children)

    point_numbers = _number_midpoints(domain, cut.dims)[: len(domain.rows)]
    cells = point_numbers[:, cut.children].reshape(-1, cut.children.shape[1])
    points = np.vstack([_owned_midpoints(domain, dim) for dim in cut.dims])
    table, child_rows = domain.table.refined(cut)
    cell_ids = domain.cell_ids[:, None] * children + np.arange(children)
    labels = np.column_stack([child_rows[domain.rows].ravel(), cell_ids.ravel()])
    return build_domain(domain.comm, cell_type, points, cells, table, labels, is_finest)


def ancestry(fine: Domain, cells: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For corners of refined cells: the parent's global index, and its vertices that they bisect."""
    cut = subdivision(fine.mesh.topology.cell_name())
    parent, child = np.divmod(fine.mesh.topology.original_cell_index[cells], len(cut.children))
    return parent, cut.means[child, corners]


def _number_midpoints(domain: Domain, dims: list[int]) -> np.ndarray:
    """A global number for each cell's entities of these dimensions; each rank's are contiguous."""
    entities = [domain.cell_entities(dim) for dim in dims]
    maps = [domain.mesh.topology.index_map(dim) for dim in dims]
    counts = np.array(domain.comm.allgather([m.size_local for m in maps]))  # (rank, dimension)
    new_start = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
    shift = new_start - (np.cumsum(counts, axis=0) - counts)
    numbers = []
    for k, index_map in enumerate(maps):
        owned = new_start[domain.comm.rank, k] + np.arange(index_map.size_local)
        ghosts = index_map.ghosts + shift[index_map.owners, k]
        numbers.append(np.concatenate([owned, ghosts])[entities[k]])
    return np.hstack(numbers)


def _owned_midpoints(domain: Domain, dim: int) -> np.ndarray:
    mesh, entities = domain.mesh, domain.cell_entities(dim)
    index_map = mesh.topology.index_map(dim)
    occurrence = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
    occurrence[entities.ravel()] = np.arange(entities.size)
    cell, local = np.divmod(occurrence[: index_map.size_local], entities.shape[1])
    corners = np.array(entity_vertices(mesh.topology.cell_name())[dim])[local]
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    return x[mesh.geometry.dofmaps[0][cell[:, None], corners]].mean(axis=1)
