"""Interpolation from one level to the next finer one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.linear.parallel import apply_to_arrays


class Nodes(Protocol):
    """The nodes of a level that this rank owns."""

    owned: int

    @property
    def points(self) -> np.ndarray: ...


@dataclass
class Prolongation:
    """Each owned fine node is the mean of its `parents`: global coarse nodes, padded with -1."""

    comm: MPI.Comm
    parents: np.ndarray
    coarse: Nodes
    _matrices: dict[int, PETSc.Mat] = field(default_factory=dict)

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return compressed_means(self.parents)

    def matrix(self, block_size: int) -> PETSc.Mat:
        """The PETSc matrix for fields of this many components. Collective."""
        if block_size not in self._matrices:
            indptr, columns, weights = self.rows
            if block_size > 1:
                indptr, nodes, weights = compressed_means(
                    np.repeat(self.parents, block_size, axis=0)
                )
                components = np.repeat(np.arange(len(indptr) - 1) % block_size, np.diff(indptr))
                columns = nodes * block_size + components
            sizes = (len(indptr) - 1, None), (self.coarse.owned * block_size, None)
            rows = *(a.astype(PETSc.IntType, copy=False) for a in (indptr, columns)), weights
            self._matrices[block_size] = PETSc.Mat().createAIJ(sizes, csr=rows, comm=self.comm)
        return self._matrices[block_size]

    def __call__(self, coarse: np.ndarray) -> np.ndarray:
        """Interpolate an array (owned nodes, components). Collective."""
        fine = np.empty((len(self.parents), coarse.shape[1]))
        apply_to_arrays(self.comm, self.matrix(coarse.shape[1]).mult, coarse, fine)
        return fine

    def destroy(self) -> None:
        while self._matrices:
            self._matrices.popitem()[1].destroy()


def compressed_means(parents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row starts, columns and weights of the matrix that averages each row's parents."""
    present = parents >= 0
    counts = np.einsum("ij->i", present.view(np.uint8))  # far faster than a sum along short rows
    indptr = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=indptr[1:])
    return indptr, parents[present], np.repeat(1 / counts, counts)
