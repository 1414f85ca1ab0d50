"""Interpolation from one level to the next finer one."""

from dataclasses import dataclass, field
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

    def matrix(self, block_size: int) -> PETSc.Mat:
        """The PETSc matrix for fields of this many components. Collective."""
        if block_size not in self._matrices:
            parents = np.repeat(self.parents, block_size, axis=0)
            indptr, nodes, weights = compressed_means(parents)
            components = np.repeat(np.arange(len(parents)) % block_size, np.diff(indptr))
            columns = (nodes * block_size + components).astype(PETSc.IntType)
            sizes = (len(parents), None), (self.coarse.owned * block_size, None)
            rows = indptr.astype(PETSc.IntType), columns, weights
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
    counts = np.count_nonzero(present, axis=1)
    indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    return indptr, parents[present], np.repeat(1 / counts, counts)
