"""Coarse matrices Pᵀ A P, on a pattern found once, updated only where A has changed."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.pattern import Pattern, compose, local_numbers, rows_of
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
        indptr, nodes, weights = prolongation.rows
        if fine.comm.size > 1:
            indptr, nodes, weights = compressed_means(fine.ghosted(prolongation.parents))
        ghosts = np.unique(nodes[(nodes < start) | (nodes >= start + owned)])
        columns = local_numbers(nodes, start, owned, ghosts)
        own = indptr[fine.owned]
        shape = fine.owned, owned + len(ghosts)
        restriction = csr_array(
            (weights[:own], columns[:own], indptr[: fine.owned + 1]), shape
        ).T.tocsr()
        graph = compose(restriction, (fine.indptr, fine.indices), (indptr, columns))
        self.pattern = Pattern(fine.comm, owned, ghosts, graph)
        restriction.resize(self.pattern.size, fine.owned)
        self._parents = indptr, columns, weights
        self._children = *rows_of(restriction), restriction.data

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
