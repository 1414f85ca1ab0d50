"""Interpolation from one level to the next finer one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from app.linear.numbering import Numbering
from app.linear.parallel import apply_to_arrays
from app.native import kernels


class Nodes(Protocol):
    """The nodes of a level that this rank owns."""

    owned: int

    @property
    def points(self) -> np.ndarray: ...


@dataclass
class Prolongation:
    """Each owned fine node is the mean of its `parents`: coarse `nodes`, padded with -1."""

    nodes: Numbering
    parents: np.ndarray
    coarse: Nodes
    _matrices: dict[int, PETSc.Mat] = field(default_factory=dict)

    @cached_property
    def rows(self) -> tuple[np.ndarray, ...]:
        return compressed_means(self.parents)

    def matrix(self, block_size: int) -> PETSc.Mat:
        """The PETSc matrix for fields of this many components. Collective."""
        if block_size not in self._matrices:
            self._matrices[block_size] = self._create_matrix(block_size)
        return self._matrices[block_size]

    def __call__(self, coarse: np.ndarray) -> np.ndarray:
        """Interpolate an array (owned nodes, components). Collective."""
        fine = np.empty((len(self.parents), coarse.shape[1]))
        apply_to_arrays(self.nodes.comm, self.matrix(coarse.shape[1]).mult, coarse, fine)
        return fine

    def restrict(self, fine: np.ndarray) -> np.ndarray:
        """Apply the transpose. Collective."""
        coarse = np.empty((self.coarse.owned, fine.shape[1]))
        apply_to_arrays(self.nodes.comm, self.matrix(fine.shape[1]).multTranspose, fine, coarse)
        return coarse

    def destroy(self) -> None:
        while self._matrices:
            self._matrices.popitem()[1].destroy()

    def _create_matrix(self, bs: int) -> PETSc.Mat:
        indptr, columns, weights = self.rows if bs == 1 else compressed_means(self.parents, bs)
        comm, sizes = self.nodes.comm, ((len(indptr) - 1, None), (self.coarse.owned * bs, None))
        if comm.size > 1:
            firsts = bs * self.nodes.to_global(np.arange(self.nodes.size))
            columns = np.add.outer(firsts, np.arange(bs)).astype(PETSc.IntType).take(columns)
        rows = *(a.astype(PETSc.IntType, copy=False) for a in (indptr, columns)), weights
        if comm.size > 1:
            return PETSc.Mat().createAIJ(sizes, csr=rows, comm=comm)
        return PETSc.Mat().createAIJWithArrays(sizes, rows, comm=comm)


def compressed_means(parents: np.ndarray, components: int = 1) -> tuple[np.ndarray, ...]:
    """Row starts, columns and weights of the matrix that averages each row's parents."""
    entries = np.count_nonzero(parents >= 0) * components
    indptr = np.empty(len(parents) * components + 1, np.int32)
    rows = indptr, np.empty(entries, np.int32), np.empty(entries)
    kernels(__file__, parents.shape[1]).means(len(parents), parents, components, *rows)
    return rows
