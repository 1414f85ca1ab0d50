"""Builds a `Domain` from arrays, and decides which rank gets which cell."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as dolfinx_mesh

from meshes.collective import collectively
from meshes.domain import Domain
from meshes.errors import InputError
from meshes.exchange import fetch
from meshes.raw import RawMesh
from meshes.tags import TagTable

# With this many cells a rank, a partition is balanced well enough for all finer levels to keep it.
CELLS_PER_RANK = 64


def distribute(comm: MPI.Comm, raw: RawMesh | None, is_finest: bool) -> Domain:
    """Make a domain of rank 0's mesh. Collective."""
    head = None
    if raw is not None:
        table, rows = TagTable.from_groups(raw.groups, len(raw.cells))
        head = raw.cell_type, raw.points[:0], raw.cells[:0], table
    cell_type, points, cells, table = comm.bcast(head)
    if raw is None:
        rows = np.empty(0, np.int64)
    else:
        points, cells = raw.points, raw.cells
    labels = np.column_stack([rows, np.arange(len(cells))])
    return build_domain(comm, cell_type, points, cells, table, labels, is_finest)


def build_domain(
    comm: MPI.Comm,
    cell_type: str,
    points: np.ndarray,
    cells: np.ndarray,
    table: TagTable,
    labels: np.ndarray,
    is_finest: bool,
) -> Domain:
    """Join the ranks' points and cells. `labels` has each cell's table row and id. Collective."""
    gdim = points.shape[1]
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(gdim,))
    # Surfaces and networks may branch, so that more than two cells share a facet.
    links = 2 if gdim == element.cell.topological_dimension else None
    partitioner = None
    if comm.size > 1:
        ranks = graph.adjacencylist(
            _destinations(comm, cell_type, cells, links, is_finest)[:, None]
        )
        partitioner = lambda *_: ranks._cpp_object  # noqa: E731
    with collectively(comm):
        try:
            mesh = dolfinx_mesh.create_mesh(
                comm, cells, ufl.Mesh(element), points, partitioner, links
            )
        except RuntimeError as error:
            raise InputError(f"the cells do not form a valid mesh: {error}") from error
    rows, cell_ids = fetch(comm, labels, mesh.topology.original_cell_index).T
    return Domain(comm, mesh, table, rows, cell_ids)


def fills_all_ranks(comm: MPI.Comm, total_cells: int) -> bool:
    return total_cells >= CELLS_PER_RANK * comm.size


def needs_partition(comm: MPI.Comm, cell_count: int, is_finest: bool) -> bool:
    """Small meshes stay on one rank, where they need no messages. The first large one is
    partitioned, and from then on children stay with their parents. Collective."""
    counts = comm.allgather(cell_count)
    return (
        comm.size > 1
        and max(counts) == sum(counts)
        and (fills_all_ranks(comm, sum(counts)) or is_finest)
    )


def _destinations(
    comm: MPI.Comm, cell_type: str, cells: np.ndarray, links: int | None, is_finest: bool
) -> np.ndarray:
    if not needs_partition(comm, len(cells), is_finest) or not (total := len(cells)):
        return np.full(len(cells), comm.rank, np.int32)
    if total < 4 * comm.size:  # too few for a graph partitioner
        return (np.arange(total) * comm.size // total).astype(np.int32)
    partition = dolfinx_mesh.create_cell_partitioner(dolfinx_mesh.GhostMode.none, links)
    cell_types = [dolfinx_mesh.to_type(cell_type)]
    return partition(MPI.COMM_SELF, comm.size, cell_types, [cells.ravel()]).array.copy()
