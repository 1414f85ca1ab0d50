"""Coarse matrices Pᵀ A P, on a pattern found once, updated only where A has changed."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.pattern import Pattern, local_numbers
from app.linear.prolongation import Prolongation, compressed_means
from app.linear.truncated import TruncatedMatrix
from meshes.exchange import offsets


class Coarsening:
    """The step from a fine pattern to the one below it."""

    def __init__(self, fine: Pattern, prolongation: Prolongation) -> None:
        """Collective."""
        self.prolongation = prolongation
        owned = prolongation.coarse.owned
        start = offsets(fine.comm, owned)[fine.comm.rank]
        indptr, nodes, weights = compressed_means(fine.ghosted(prolongation.parents))
        ghosts = np.unique(nodes[(nodes < start) | (nodes >= start + owned)])
        columns = local_numbers(nodes, start, owned, ghosts)
        P = csr_array((weights, columns, indptr), (fine.size, owned + len(ghosts)))
        restriction = P[: fine.owned].T.tocsr()
        graph = restriction.astype(bool) @ fine.owned_graph() @ P.astype(bool)
        self.pattern = Pattern(fine.comm, owned, ghosts, graph)
        restriction.resize(self.pattern.size, fine.owned)
        self._parents, self._children = _arrays(P), _arrays(restriction)

    def update(self, fine: TruncatedMatrix, changed: np.ndarray, coarse: BlockMatrix) -> np.ndarray:
        """Recompute what depends on the changed fine nodes; return the changed coarse ones."""
        kernels, pattern = block_kernels(__file__, coarse.block_size), self.pattern
        reached = np.full(pattern.size, changed.size > 0 and changed.all())
        if not reached.all():
            kernels.spread_change(*fine.matrix.arrays[:3], *self._parents[:2], changed, reached)
        # A row is a sum over ranks, so all of them must recompute it or none.
        pattern.halo.accumulate(reached, MPI.MAX)
        pattern.halo.update(reached)
        transfer = fine.pattern.size, *self._parents, *self._children
        rows = pattern.size, pattern.indptr, pattern.indices
        kernels.galerkin(*fine.arrays, *transfer, *rows, reached, coarse.values)
        coarse.finish_assembly()
        return reached[: pattern.owned]


def _arrays(matrix: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    indptr, indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
    return indptr, indices, matrix.data
