"""Builds a `Domain` from arrays, with each cell on the rank that is to have it."""

from mpi4py import MPI

import numpy as np

from meshes.build import build_mesh
from meshes.domain import Domain
from meshes.partition import compact_order, destinations, team
from meshes.raw import RawMesh
from meshes.runtime.exchange import Route, offsets, owners
from meshes.tags import TagTable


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
    ranks = destinations(points, cells, team(comm, len(cells), is_finest))
    return build_domain(comm, cell_type, points, cells, ranks, table, rows, np.arange(len(cells)))


def build_domain(
    comm: MPI.Comm,
    cell_type: str,
    points: np.ndarray,
    cells: np.ndarray,
    ranks: np.ndarray,
    table: TagTable,
    rows: np.ndarray,
    cell_ids: np.ndarray,
) -> Domain:
    """Send cells to their `ranks`. They index all ranks' `points`, joined. Collective."""
    starts, numbers = offsets(comm, len(points)), np.arange(len(points))
    origins = offsets(comm, len(cells))[comm.rank] + np.arange(len(cells))
    if comm.size > 1:
        cells, rows, cell_ids, origins = map(
            Route(comm, ranks).send, (cells, rows, cell_ids, origins)
        )
        numbers, cells = _renumbered(cells)
    holders = Route(comm, owners(starts, numbers))
    asked = holders.send(numbers) - starts[comm.rank]

    def settle(values: np.ndarray, choice: np.ufunc) -> np.ndarray:
        chosen, given = (
            np.empty(starts[comm.rank + 1] - starts[comm.rank], values.dtype),
            holders.send(values),
        )
        chosen[asked] = given
        choice.at(chosen, asked, given)
        return holders.reply(chosen[asked])

    points = holders.reply(points[asked])
    order = compact_order(points, cells)
    mesh = build_mesh(
        comm, cell_type, points, cells.take(order, axis=0), settle, numbers, origins[order]
    )
    return Domain(comm, mesh, table, rows[order], cell_ids[order])


def _renumbered(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct numbers, and the cells by their places among them."""
    low = cells.min() if cells.size else 0
    cells = cells - low
    is_used = np.zeros(cells.max(initial=-1) + 1, bool)
    is_used[cells] = True
    return low + np.flatnonzero(is_used), (is_used.cumsum(dtype=np.int32) - 1).take(cells)
