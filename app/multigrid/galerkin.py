"""Coarse matrices Pᵀ A P, on a pattern found once, updated only where A has changed."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array

from app.linear.matrix import BlockMatrix
from app.linear.pattern import Pattern
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from meshes.runtime.exchange import Route


class Coarsening:
    """The step from a fine pattern to the one below it."""

    def __init__(
        self, fine: Pattern, prolongation: Prolongation, known: Pattern | None = None
    ) -> None:
        """A `known` coarse pattern serves on one rank, where it has no ghosts. Collective."""
        self.prolongation = prolongation
        nodes, parents, weights = prolongation.nodes, prolongation.parents, prolongation.weights
        if fine.comm.size > 1:
            route = Route(fine.comm, fine.nodes.owners(fine.nodes.ghosts))
            wanted = fine.nodes.to_local(route.send(fine.nodes.ghosts))
            of_ghosts = route.reply(nodes.to_global(parents[wanted]))
            nodes = nodes.including(of_ghosts)
            parents = np.concatenate([parents, nodes.to_local(of_ghosts)])
            if weights is not None:
                weights = np.concatenate([weights, route.reply(weights[wanted])])
        self._parents, self._weights = parents, weights
        starts, children, shares = prolongation.children(nodes.size)
        if known is not None:
            coarse = known
        elif weights is None:
            coarse = Pattern(nodes, parents)  # nodes share a cell if they share a child
        else:
            coarse = Pattern(nodes, self._couplings(fine, starts, children))
        self.pattern = coarse
        self._children = np.pad(starts, (0, coarse.size - nodes.size), "edge"), children, shares
        entries = np.arange(len(coarse.indices), dtype=np.int32)
        by_column = csr_array((entries, coarse.indices, coarse.indptr), (coarse.size,) * 2).tocsc()
        self._above = by_column.indptr, by_column.indices, by_column.data

    def update(self, fine: TruncatedMatrix, changed: np.ndarray, coarse: BlockMatrix) -> np.ndarray:
        """Recompute what depends on the changed fine nodes; return the changed coarse ones."""
        kernels, pattern = self.prolongation.kernels(__file__, coarse.block_size), self.pattern
        reached = np.full(pattern.size, changed.size > 0 and changed.all())
        if not reached.all():
            kernels.spread_change(*fine.matrix.arrays[:3], self._parents, changed, reached)
        # An entry is a sum over ranks, so all of them must recompute it or none.
        pattern.halo.accumulate(reached, MPI.MAX)
        pattern.halo.update(reached)
        transfer = self._parents, self._weights, *self._children
        rows = pattern.size, pattern.indptr, pattern.indices, *self._above
        slots = np.zeros(fine.pattern.size, np.int32)
        kernels.galerkin(
            *fine.arrays, fine.damping, *transfer, *rows, reached, coarse.values, slots
        )
        coarse.finish_assembly(among=reached)
        return reached[: pattern.owned]

    def product(self, fine: TruncatedMatrix) -> BlockMatrix:
        coarse = BlockMatrix(self.pattern, fine.matrix.block_size)
        self.update(fine, np.ones(fine.pattern.owned, bool), coarse)
        return coarse

    def _couplings(self, fine: Pattern, starts: np.ndarray, children: np.ndarray) -> np.ndarray:
        """The pairs of coarse nodes that this rank's rows join."""
        size, room = len(starts) - 1, 2 * len(fine.indices) + len(starts)
        lists = fine.indptr, fine.indices, self._parents, starts, children
        seen, progress = np.full(size + fine.size, -1, np.int32), np.zeros(2, np.int32)
        parts = [np.empty((0, 2), np.int32)]
        while progress[0] < size:
            pairs = np.empty((room, 2), np.int32)
            self.prolongation.kernels(__file__, 1).list_couplings(
                *lists, size, int(progress[0]), room, seen, pairs, progress
            )
            parts.append(pairs[: progress[1]])
        return parts[1] if len(parts) == 2 else np.concatenate(parts)
