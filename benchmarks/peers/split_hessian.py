"""The Hessian [[H, −H], [−H, H]] of f(p − n), applied at the cost of one product with H."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from benchmarks.peers.solvers import owned


def split_hessian(H: PETSc.Mat, cleanup: ExitStack) -> PETSc.Mat:
    """For vectors p₀, n₀, p₁, n₁, ... It follows H when that is assembled again."""
    x, y = (owned(cleanup, vector) for vector in H.createVecs())
    return _Submatrix(H, x, y, np.arange(2 * x.getLocalSize())).as_matrix()


class _Submatrix:
    """The context of a Python Mat: the rows and columns of the split Hessian named in `entries`.

    Where both pᵢ and nᵢ are among them the matrix is singular, so pᵢ + nᵢ gets the curvature Hᵢᵢ.
    This slows no convergence, because one of the two is on its bound at a solution.
    """

    def __init__(self, H: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec, entries: np.ndarray) -> None:
        self._H, self._x, self._y, self._entries = H, x, y, entries
        self._unknowns, self._signs = entries // 2, 1.0 - 2.0 * (entries % 2)
        first = np.flatnonzero(np.diff(self._unknowns) == 0)
        self._pairs = np.stack([first, first + 1])
        self._diagonal = np.ones(len(entries))
        if H.isAssembled():
            self.assemblyEnd()

    def as_matrix(self) -> PETSc.Mat:
        size = len(self._entries), PETSc.DETERMINE
        return PETSc.Mat().createPython((size, size), self, comm=self._H.comm).setUp()

    def assemblyEnd(self, *_: object) -> None:
        self._H.getDiagonal(self._y)
        self._diagonal = self._y.array_r[self._unknowns]

    def mult(self, matrix: PETSc.Mat, z: PETSc.Vec, product: PETSc.Vec) -> None:
        values, pairs = z.array_r, self._pairs
        self._x.array[:] = np.bincount(self._unknowns, self._signs * values, self._x.local_size)
        self._H.mult(self._x, self._y)
        product.array[:] = self._signs * self._y.array_r[self._unknowns]
        product.array[pairs] += self._diagonal[pairs] * values[pairs].sum(axis=0)

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        diagonal.array[:] = self._diagonal
        diagonal.array[self._pairs] *= 2

    def createSubMatrix(self, matrix: PETSc.Mat, rows: PETSc.IS, *_: object) -> PETSc.Mat:
        entries = self._entries[rows.getIndices() - matrix.getOwnershipRange()[0]]
        return _Submatrix(self._H, self._x, self._y, entries).as_matrix()
