"""Which nodes are coupled: the sparsity pattern that all matrices of one level share."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from app.linear.parallel import Halo
from app.native import kernels
from meshes.exchange import Route, offsets, owners

type Rows = tuple[np.ndarray, np.ndarray]  # where each row starts, and the columns


class Pattern:
    """Compressed rows over this rank's nodes: first the owned ones, then the ghosts.

    A ghost's row holds what this rank contributes to it. `entry_halo` adds that to its owner's.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray, graph: csr_array) -> None:
        """`graph` has the couplings that this rank knows of, sorted. Collective."""
        self.comm, self.owned = comm, owned
        self.starts = offsets(comm, owned)
        self.ghosts = ghosts.astype(np.int64)

        ghost_rows = graph[owned:].tocoo()
        entries = self.to_global(np.column_stack([ghost_rows.row + owned, ghost_rows.col]))
        ranks = owners(self.starts, entries[:, 0])
        route = Route(comm, ranks)
        received = route.send(entries)
        self.ghosts = np.concatenate([self.ghosts, self._unknown(received[:, 1])])
        self.size = owned + len(self.ghosts)
        rows, columns = self.to_local(received).T
        if len(received):
            graph.resize(self.size, self.size)
            graph = graph + csr_array((np.ones(len(rows), bool), (rows, columns)), graph.shape)
            graph.sort_indices()

        self.indptr = graph.indptr.astype(np.int32, copy=False)
        self.indices = graph.indices.astype(np.int32, copy=False)
        self.diagonal = self.positions(np.arange(owned, dtype=np.int32)[:, None]).ravel()
        positions = self.positions(rows[:, None], columns[:, None]).ravel()
        self.entry_halo = Halo(comm, int(self.indptr[owned]), ranks, route.reply(positions))
        ghost_owners = owners(self.starts, self.ghosts)
        self.halo = Halo(comm, owned, ghost_owners, self.ghosts - self.starts[ghost_owners])

    @staticmethod
    def of_cells(comm: MPI.Comm, owned: int, ghosts: np.ndarray, cells: np.ndarray) -> "Pattern":
        """Couple the nodes of each cell. Collective."""
        indptr = np.arange(len(cells) + 1, dtype=np.int32) * np.int32(cells.shape[1])
        shape = len(cells), owned + len(ghosts)
        incidence = csr_array((np.ones(cells.size, bool), cells.ravel(), indptr), shape)
        return Pattern(comm, owned, ghosts, compose(incidence.T.tocsr(), (indptr, cells.ravel())))

    @property
    def total(self) -> int:
        return int(self.starts[-1])

    def positions(self, rows: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """Where entries (rows[k, a], columns[k, b]) are stored, as an array (k, a, b)."""
        rows = np.ascontiguousarray(rows, np.int32)
        columns = rows if columns is None else np.ascontiguousarray(columns, np.int32)
        found = np.empty((*rows.shape, rows.shape[1]), np.int32)
        kernels(__file__, 1).locate(*rows.shape, self.indptr, self.indices, rows, columns, found)
        return found

    def to_global(self, nodes: np.ndarray) -> np.ndarray:
        result = nodes + self.starts[self.comm.rank]
        is_ghost = nodes >= self.owned
        result[is_ghost] = self.ghosts[nodes[is_ghost] - self.owned]
        return result

    def to_local(self, nodes: np.ndarray) -> np.ndarray:
        return local_numbers(nodes, self.starts[self.comm.rank], self.owned, self.ghosts)

    def ghosted(self, values: np.ndarray) -> np.ndarray:
        """The owned values, then the ghosts'. It may be the same array. Collective."""
        if len(self.ghosts):
            values = np.concatenate(
                [values, np.empty_like(values, shape=(len(self.ghosts), *values.shape[1:]))]
            )
        self.halo.update(values)
        return values

    def destroy(self) -> None:
        self.halo.destroy()
        self.entry_halo.destroy()

    def _unknown(self, nodes: np.ndarray) -> np.ndarray:
        return np.setdiff1d(nodes[owners(self.starts, nodes) != self.comm.rank], self.ghosts)


def compose(first: csr_array, second: Rows, third: Rows | None = None) -> csr_array:
    """The pattern of a square product. SciPy takes three times as long to find it."""
    size, width = first.shape[0], max(first.shape[0], second[1].max(initial=0) + 1)
    indptr, room = np.empty(size + 1, np.int32), 32 * size
    while True:
        indices = np.empty(min(room, np.iinfo(np.int32).max), np.int32)  # costs only what is used
        factors = *rows_of(first), *second, *(third or (None, None))
        count = kernels(__file__, 1).compose(
            size, int(width), *factors, len(indices), indptr, indices
        )
        if count >= 0:
            indices.resize(count, refcheck=False)
            return csr_array((np.ones(count, bool), indices, indptr), (size, size))
        if len(indices) < room:
            raise MemoryError("a rank's matrix has more entries than 32-bit indices can count")
        room *= 4


def rows_of(matrix: csr_array) -> Rows:
    return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False)


def local_numbers(nodes: np.ndarray, start: int, owned: int, ghosts: np.ndarray) -> np.ndarray:
    """From global numbers, for a rank that owns `owned` nodes from `start` on."""
    local = nodes - start
    is_ghost = (local < 0) | (local >= owned)
    order = np.argsort(ghosts)
    local[is_ghost] = owned + order[np.searchsorted(ghosts, nodes[is_ghost], sorter=order)]
    return local.astype(np.int32)
