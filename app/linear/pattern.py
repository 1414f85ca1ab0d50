"""Which nodes are coupled: the sparsity pattern that all matrices of one level share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from app.linear.numbering import Numbering, distinct
from app.linear.parallel import Halo, reduce
from app.native import kernels
from meshes.runtime.exchange import Route

MARGIN = 256  # entries that the kernels may read beyond either end of `indices`, to prefetch
PATCH = 32  # consecutive nodes, which lie close together; kernels skip those where nothing happens


class Pattern:
    """The upper triangle, in compressed rows over this rank's owned nodes and ghosts.

    So an entry that couples two ranks is stored on both. A ghost's row only collects what this
    rank contributes to other ranks' rows.
    """

    def __init__(self, nodes: Numbering, cliques: np.ndarray) -> None:
        """Couple the nodes in each row of `cliques`, which may be padded with -1. Collective."""
        self.comm, self.owned, self.total = nodes.comm, nodes.owned, int(nodes.starts[-1])
        pairs = _pairs_for_other_ranks(nodes, cliques)
        numbers = nodes.to_global(pairs)
        ranks = nodes.owners(numbers[:, 0])
        route = Route(self.comm, ranks)
        received = route.send(numbers)
        self.nodes = nodes.including(received)
        self.size, self.halo = self.nodes.size, self.nodes.create_halo()

        admitted = self.nodes.to_local(received)
        off_diagonal = admitted.compress(admitted[:, 0] != admitted[:, 1], axis=0)
        self.indptr, self.indices = _upper_triangle(self.size, cliques, off_diagonal)
        targets = route.reply(self.positions(admitted).ravel())
        entry_halo = Halo(self.comm, int(self.indptr[self.owned]), ranks, targets)
        self.shared = SharedEntries(pairs, self.positions(pairs).ravel(), entry_halo)

    @cached_property
    def holders(self) -> int:
        """The number of ranks that own nodes."""
        return int(np.count_nonzero(np.diff(self.nodes.starts)))

    @property
    def diagonal(self) -> np.ndarray:
        """The positions of the owned nodes' diagonal entries."""
        return self.indptr[: self.owned]

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same entries by column: where each column starts, their rows and their positions."""
        entries = np.arange(len(self.indices), dtype=np.int32)
        by_column = csr_array((entries, self.indices, self.indptr), (self.size,) * 2).tocsc()
        return by_column.indptr, by_column.indices, by_column.data

    @cached_property
    def patches(self) -> np.ndarray:
        """The pattern between patches: each owned one's start in this array, then its columns."""
        rows, columns = (-(-count // PATCH) for count in (self.owned, self.size))
        arguments = self.owned, self.indptr, self.indices, PATCH
        lists, seen = np.empty(rows + 1 + len(self.indices), np.int32), np.zeros(columns, np.int32)
        return lists[: kernels(__file__, 2).list_patches(*arguments, seen, lists)].copy()

    @cached_property
    def border(self) -> np.ndarray:
        """The owned nodes that are next to a ghost."""
        last_columns = self.indices[self.indptr[1 : self.owned + 1] - 1]
        return np.flatnonzero(last_columns >= self.owned)

    def positions(self, cliques: np.ndarray) -> np.ndarray:
        """Where the pairs (0, 1), (0, 2), (1, 2), (0, 3), … of each row of nodes are stored. A
        negative number ~p says that position p holds the transposed block."""
        count, width = cliques.shape
        found = np.empty((count, width * (width - 1) // 2), np.int32)
        cliques = np.ascontiguousarray(cliques, np.int32)
        kernels(__file__, width).locate(count, cliques, self.indptr, self.indices, found)
        return found

    def widened(self, is_marked: np.ndarray) -> np.ndarray:
        """The owned nodes that are marked, or next to one that is. Collective."""
        marks, wider = self.halo.extended(is_marked), np.zeros(self.size, bool)
        kernels(__file__, 2).widen(self.owned, self.indptr, self.indices, marks, wider)
        return wider[: self.owned]

    def largest_around(self, values: np.ndarray) -> np.ndarray:
        """For each owned node, among its own value and its neighbours'. Collective."""
        starts, columns = self.indptr[: self.owned + 1], self.indices[: self.indptr[self.owned]]
        largest = self.halo.extended(values.copy())
        largest[: self.owned] = np.maximum.reduceat(largest[columns], starts[:-1])
        np.maximum.at(largest, columns, values.repeat(np.diff(starts)))
        return largest[: self.owned]

    def least_in(self, pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each owned node, the least value in its piece, which ghosts link to other ranks'.
        The arrays include the ghosts. Collective."""
        least = np.full(pieces.max(initial=-1) + 1, values.max(initial=0))
        while True:
            np.minimum.at(least, pieces.ravel(), values.ravel())
            self.halo.update(values := least[pieces])
            if not reduce(self.comm, (values < least[pieces]).any())[0]:
                return values[: self.owned]

    def destroy(self) -> None:
        self.halo.destroy()
        self.shared.halo.destroy()


class SharedEntries(NamedTuple):
    """The entries in which this rank contributes to other ranks' rows."""

    pairs: np.ndarray
    positions: np.ndarray
    halo: Halo


def _pairs_for_other_ranks(nodes: Numbering, cliques: np.ndarray) -> np.ndarray:
    """The entries in other ranks' rows as (row, column), the way round that they store them."""
    if not len(nodes.ghosts):
        return np.empty((0, 2), np.int32)
    width = cliques.shape[1]
    with_ghosts = distinct(np.flatnonzero(cliques >= nodes.owned) // width)
    indptr, indices = _upper_triangle(nodes.size, cliques.take(with_ghosts, axis=0))
    pairs = np.empty((2 * np.count_nonzero(indices >= nodes.owned), 2), np.int32)
    ghosts = nodes.owned, nodes.ghosts, nodes.owners(nodes.ghosts)
    count = kernels(__file__, width).list_foreign(nodes.size, indptr, indices, *ghosts, pairs)
    return pairs[:count]


def _upper_triangle(size: int, *cliques: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row starts and sorted columns. SciPy takes ten times as long to find them."""
    parts = [(kernels(__file__, c.shape[1]), np.ascontiguousarray(c, np.int32)) for c in cliques]
    indptr = np.ones(size + 1, np.int32)  # room for the diagonal
    for library, part in parts:
        library.count_pairs(len(part), part, indptr)
    if indptr.sum(dtype=np.int64) > np.iinfo(np.int32).max:
        raise MemoryError("a rank's matrix has more entries than 32-bit indices can count")
    np.cumsum(indptr, out=indptr)
    storage = np.empty(indptr[-1] + 2 * MARGIN, np.int32)
    indices = storage[MARGIN:]
    for library, part in parts:
        library.list_pairs(len(part), part, indptr, indices)
    library.condense(size, indptr, indices, *np.zeros((2, size + 1), np.int32))
    storage.resize(indptr[-1] + 2 * MARGIN, refcheck=False)
    return indptr, storage[MARGIN:-MARGIN]
