"""Coarse matrices Pᵀ A P, on a pattern found once, updated only where A has changed."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.pattern import Pattern
from app.multigrid.prolongation import Prolongation, children_of
from app.multigrid.truncated import TruncatedMatrix
from meshes.exchange import Route


class Coarsening:
    """The step from a fine pattern to the one below it."""

    def __init__(self, fine: Pattern, prolongation: Prolongation) -> None:
        """Collective."""
        self.prolongation = prolongation
        nodes, parents = prolongation.nodes, prolongation.parents
        if fine.comm.size > 1:
            route = Route(fine.comm, fine.nodes.owners(fine.nodes.ghosts))
            wanted = fine.nodes.to_local(route.send(fine.nodes.ghosts))
            of_ghosts = route.reply(nodes.to_global(parents[wanted]))
            nodes = nodes.including(of_ghosts)
            parents = np.concatenate([parents, nodes.to_local(of_ghosts)])
            coarse = Pattern(nodes, parents)  # nodes share a cell if they share a child
        else:
            coarse = prolongation.coarse.pattern  # without ghosts it is the same
        self.pattern = coarse
        self._parents, self._children = parents, children_of(parents[: fine.owned], coarse.size)
        entries = np.arange(len(coarse.indices), dtype=np.int32)
        by_column = csr_array((entries, coarse.indices, coarse.indptr), (coarse.size,) * 2).tocsc()
        self._above = by_column.indptr, by_column.indices, by_column.data

    def update(self, fine: TruncatedMatrix, changed: np.ndarray, coarse: BlockMatrix) -> np.ndarray:
        """Recompute what depends on the changed fine nodes; return the changed coarse ones."""
        kernels = block_kernels(__file__, coarse.block_size, PARENTS=self._parents.shape[1])
        pattern = self.pattern
        reached = np.full(pattern.size, changed.size > 0 and changed.all())
        if not reached.all():
            kernels.spread_change(*fine.matrix.arrays[:3], self._parents, changed, reached)
        # An entry is a sum over ranks, so all of them must recompute it or none.
        pattern.halo.accumulate(reached, MPI.MAX)
        pattern.halo.update(reached)
        rows = pattern.size, pattern.indptr, pattern.indices, *self._above
        slots = np.zeros(fine.pattern.size, np.int32)
        kernels.galerkin(
            *fine.arrays, self._parents, *self._children, *rows, reached, coarse.values, slots
        )
        coarse.finish_assembly(among=reached)
        return reached[: pattern.owned]
