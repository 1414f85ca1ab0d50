"""Coarse matrices Pᵀ A P, on a pattern found once, updated only where A has changed."""

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.pattern import Pattern
from app.multigrid.links import Linked, LinkLists
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from app.native import Library
from meshes.runtime.exchange import Route


class Coarsening:
    """The step from a fine pattern to the one below it."""

    def __init__(
        self,
        fine: Pattern,
        prolongation: Prolongation,
        known: Pattern | None = None,
        is_of_cells: bool = False,
    ) -> None:
        """A `known` coarse pattern serves on one rank, where it has no ghosts. The fine one
        `is_of_cells` if it couples only the nodes of a mesh's cells. Collective."""
        self.prolongation, self._links = prolongation, None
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
        if isinstance(prolongation, Linked):
            self._links = LinkLists(prolongation.links, fine, nodes)
            nodes = self._links.coarse
        starts, children, shares = prolongation.children(nodes.size)
        if known is not None:
            coarse = known
        elif weights is None and is_of_cells:
            coarse = Pattern(nodes, parents)  # nodes share a cell if they share a child
        else:
            coarse = Pattern(nodes, self._couplings(fine, starts, children))
        self.pattern = coarse
        self._children = np.pad(starts, (0, coarse.size - nodes.size), "edge"), children, shares
        if self._links is not None:
            self._links.widen(coarse.size)

    def update(self, fine: TruncatedMatrix, changed: np.ndarray, coarse: BlockMatrix) -> np.ndarray:
        """Recompute what depends on the changed fine nodes; return the changed coarse ones."""
        bs, pattern = coarse.block_size, self.pattern
        kernels, links = self._kernels(bs)
        reached = np.full(pattern.size, changed.size > 0 and changed.all())
        if not reached.all():
            lists = *fine.matrix.arrays[:3], fine.pattern.patches, fine.pattern.size, self._parents
            kernels.spread_change(*lists, links, changed, reached)
        # An entry is a sum over ranks, so all of them must recompute it or none.
        pattern.halo.accumulate(reached, MPI.MAX)
        pattern.halo.update(reached)
        transfer = self._parents, self._weights, links, *self._children
        rows = pattern.size, pattern.indptr, pattern.indices, *pattern.columns
        slots, sizes = np.zeros(fine.pattern.size, np.int32), np.zeros((pattern.size, bs))
        kernels.galerkin(
            *fine.arrays, fine.damping, *transfer, *rows, reached, coarse.values, slots, sizes
        )
        coarse.finish_assembly(among=reached)
        if self._weights is not None:  # others are positive
            pattern.halo.accumulate(sizes)
            kernels.raise_above_noise(pattern.owned, pattern.indptr, sizes, coarse.values)
        return reached[: pattern.owned]

    def product(self, fine: TruncatedMatrix) -> BlockMatrix:
        coarse = BlockMatrix(self.pattern, fine.matrix.block_size)
        self.update(fine, np.ones(fine.pattern.owned, bool), coarse)
        return coarse

    def destroy(self) -> None:
        self.pattern.destroy()
        if self._links is not None:
            self._links.destroy()

    def _kernels(self, block_size: int) -> tuple[Library, np.ndarray | None]:
        """With the links that they take."""
        links = None if self._links is None else self._links.addresses()
        return self.prolongation.kernels(__file__, block_size, LINKED=int(links is not None)), links

    def _couplings(self, fine: Pattern, starts: np.ndarray, children: np.ndarray) -> np.ndarray:
        """The pairs of coarse nodes that this rank's rows join."""
        size, room = len(starts) - 1, 2 * len(fine.indices) + len(starts)
        kernels, links = self._kernels(1)
        lists = fine.indptr, fine.indices, self._parents, links, starts, children
        seen, progress = np.full(size + fine.size, -1, np.int32), np.zeros(2, np.int32)
        columns, parts = np.empty(fine.size + 1, np.int32), [np.empty((0, 2), np.int32)]
        while progress[0] < size:
            pairs = np.empty((room, 2), np.int32)
            first = int(progress[0])
            kernels.list_couplings(*lists, size, first, room, seen, columns, pairs, progress)
            parts.append(pairs[: progress[1]])
        return parts[1] if len(parts) == 2 else np.concatenate(parts)
