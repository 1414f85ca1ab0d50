"""A change of basis at a few nodes, for vectors, matrices and the levels below them.

There, v = rows·u − relative_rows·Σ weights·u[partners]. No partner has partners of its own.
"""

from contextlib import ExitStack
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.numbering import distinct
from app.linear.subset import Subset, times
from app.multigrid.galerkin import Coarsening
from app.multigrid.hierarchy import Hierarchy
from app.multigrid.links import Linked, Links, compressed, padded
from app.multigrid.nodes import Nodes
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix
from app.native import kernels
from meshes.runtime.exchange import fetch


class Basis:
    """u = T v, and `matrix` is Tᵀ `original` T. All methods are collective."""

    def __init__(
        self, original: BlockMatrix, nodes: np.ndarray, partners: np.ndarray, weights: np.ndarray
    ) -> None:
        """The nodes are owned ones, and their partners as in `Links`."""
        self.original, self.nodes, self._cleanup = original, nodes, ExitStack()
        pattern, bs = original.pattern, original.block_size
        self._comm, identity = pattern.comm, np.tile(np.eye(bs), (len(nodes), 1, 1))
        self.columns = identity.copy()  # the inverses of the rows
        self._in = Links(nodes, partners, weights, identity.copy(), 0 * identity)
        self._out = Links(nodes, partners, weights, identity, 0 * identity)

        itself = np.full((pattern.owned, 2), -1, np.int32)
        itself[:, 0] = np.arange(pattern.owned)
        same = Prolongation(replace(pattern.nodes, ghosts=np.empty(0, np.int64)), itself)
        self._inward, self._outward = Linked(same, self._in), Linked(same, self._out)
        self._product = None
        if self._comm.allreduce((partners >= 0).any(), MPI.LOR):
            self._product = Coarsening(pattern, self._outward)
            self._cleanup.callback(self._product.destroy)
        self.matrix = BlockMatrix(self._product.pattern if self._product else pattern, bs)
        self._subset = Subset(self.matrix.pattern, nodes)
        for owned in (same, self._inward, self._outward, self._subset.halo):
            self._cleanup.callback(owned.destroy)
        self._version, self._has_turned = -1, False
        self._springs = 0 * identity

    def choose(self, rows: np.ndarray, columns: np.ndarray, is_relative: np.ndarray) -> None:
        """For the first components. The columns are the rows' inverses."""
        part = np.s_[:, : rows.shape[1], : rows.shape[1]]
        relative_rows = rows * is_relative[:, :, None]
        is_same = np.array_equal(self._in.own[part], rows)
        is_same &= np.array_equal(self._in.borrowed[part], -relative_rows)
        self._has_turned |= not self._comm.allreduce(is_same, MPI.LAND)
        self._in.own[part], self._in.borrowed[part] = rows, -relative_rows
        self.columns[part], self._out.borrowed[part] = columns, columns @ relative_rows

    def inward(self, u: np.ndarray) -> np.ndarray:
        """T⁻¹ u"""
        return self._inward(u)

    def outward(self, v: np.ndarray) -> np.ndarray:
        """T v"""
        turned = v.copy()
        turned[self.nodes] = times(self.columns, v[self.nodes])
        return self._outward(turned) if self._product else turned

    def forces_inward(self, forces: np.ndarray) -> np.ndarray:
        """Tᵀ forces"""
        result = self._outward.restrict(forces) if self._product else forces.copy()
        result[self.nodes] = times(self.columns.mT, result[self.nodes])
        return result

    def forces_outward(self, forces: np.ndarray) -> np.ndarray:
        """T⁻ᵀ forces"""
        return self._inward.restrict(forces)

    def opposite(self, u: np.ndarray) -> np.ndarray:
        """Σ weights·u[partners], for each of the nodes."""
        return self._inward.sums(u)

    def update(self, springs: np.ndarray) -> None:
        """Bring `matrix` up to date, with further diagonal blocks at the nodes."""
        matrix, is_new = self.matrix, self._version != self.original.version
        if is_new or self._has_turned:
            self._transform()
        elif self._comm.allreduce(np.array_equal(springs, self._springs), MPI.LAND):
            return
        matrix.values[matrix.pattern.diagonal[self.nodes]] += springs - self._springs
        self._springs = springs.copy()
        matrix.version += 1

    def rebased(self, hierarchy: Hierarchy) -> Hierarchy:
        """The same coarse spaces, below `matrix`. They must outlive the result."""
        top = Nodes(self.matrix.pattern, hierarchy.levels[0].locate)
        empty = {"origins": hierarchy.origins[:1], "steps": [], "alternatives": []}
        result = replace(hierarchy, levels=[top], cleanup=ExitStack(), **empty)  # type: ignore[arg-type]
        below = zip(hierarchy.steps, hierarchy.levels[1:], hierarchy.origins[1:], strict=True)
        for step, nodes, origin in below:
            prolongation = step.prolongation
            if not result.steps:
                prolongation = Linked(prolongation, self._links_to(prolongation))
                result.cleanup.callback(prolongation.destroy)
            step = Coarsening(result.levels[-1].pattern, prolongation)
            result.append(step, Nodes(step.pattern, nodes.locate), origin)
        return result

    def destroy(self) -> None:
        self._cleanup.close()

    def _transform(self) -> None:
        matrix = self.matrix
        if self._product is None:
            matrix.values[:] = self.original.values
        else:
            everywhere = np.ones(matrix.pattern.owned, bool)
            self._product.update(TruncatedMatrix(self.original), everywhere, matrix)
        frames = self._subset.row_of, self._subset.halo.extended(self.columns)
        kernels(__file__, matrix.block_size).turn(*matrix.arrays[:3], *frames, matrix.values)
        self._version, self._has_turned = self.original.version, False
        self._springs = np.zeros_like(self._springs)

    def _links_to(self, plain: Prolongation) -> Links:
        """Those of T⁻¹ P. They have the partners' parents."""
        ours, is_parent = self._in, plain.parents >= 0
        means = is_parent / is_parent.sum(axis=1, keepdims=True).clip(1)
        partners = distinct(ours.parents[ours.parents >= 0])
        parents = fetch(self._comm, plain.nodes.to_global(plain.parents), partners)
        shares = fetch(self._comm, means if plain.weights is None else plain.weights, partners)
        coarse = distinct(parents[parents >= 0])
        of_links, of_partners = (
            compressed(np.where(given >= 0, known.searchsorted(given), -1), weights, len(known))
            for given, weights, known in (
                (ours.parents, ours.weights, partners),
                (parents, shares, coarse),
            )
        )
        product = of_links @ of_partners
        width = self._comm.allreduce(np.diff(product.indptr).max(initial=1), MPI.MAX)
        return Links(ours.nodes, *padded(product, coarse, width), ours.own, ours.borrowed)
