"""Block matrices in PETSc's scalar format. All functions and methods are collective."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from app.linear.matrix import BlockMatrix
from app.linear.pattern import Pattern


def upper_half(matrix: BlockMatrix) -> PETSc.Mat:
    """U such that the matrix is U + Uᵀ less its diagonal, in the same memory where possible."""
    pattern, bs = matrix.pattern, matrix.block_size
    if bs == 1 and pattern.comm.size == 1 and np.int32 == PETSc.IntType:
        rows = pattern.indptr, pattern.indices, matrix.values.ravel()
        return PETSc.Mat().createAIJWithArrays(pattern.owned, rows, comm=pattern.comm)
    values = matrix.owned_values.copy()
    columns = pattern.indices[: len(values)]
    values[columns >= pattern.owned] /= 2  # the other rank has them too
    values[pattern.diagonal] *= np.tri(bs).T
    copy = _Copy(pattern, bs, pattern.indptr[: pattern.owned + 1], columns)
    copy.insert(values)
    return copy.matrix


class WholeMatrix:
    """A PETSc `matrix` with both triangles, for solvers that need them."""

    def __init__(self, pattern: Pattern, block_size: int) -> None:
        indptr = pattern.indptr[: pattern.owned + 1]
        numbers = np.arange(1, indptr[-1] + 1, dtype=np.int32)
        shape = pattern.owned, pattern.size
        upper = csr_array((numbers, pattern.indices[: len(numbers)], indptr), shape)
        lower = upper[:, : pattern.owned].T.tocsr()
        lower.setdiag(0)
        lower.resize(shape)
        whole = upper - lower  # the sign tells which blocks are mirrored
        self._sources, self._is_mirrored = abs(whole.data) - 1, whole.data < 0
        self._copy = _Copy(pattern, block_size, whole.indptr, whole.indices)
        self.matrix = self._copy.matrix

    def set(self, owned_values: np.ndarray) -> None:
        values = owned_values.take(self._sources, axis=0)
        if values.shape[1] > 1:
            values[self._is_mirrored] = values[self._is_mirrored].transpose(0, 2, 1)
        self._copy.insert(values)


class _Copy:
    """A matrix with room for blocks in these rows, whose columns are the pattern's nodes."""

    def __init__(self, pattern: Pattern, bs: int, indptr: np.ndarray, columns: np.ndarray) -> None:
        off_rank = np.diff(np.searchsorted(np.flatnonzero(columns >= pattern.owned), indptr))
        on_rank = np.diff(indptr) - off_rank
        room = [np.repeat(bs * n, bs).astype(PETSc.IntType) for n in (on_rank, off_rank)]
        size = pattern.owned * bs, pattern.total * bs
        self.matrix = PETSc.Mat().createAIJ(
            (size, size), bs, room if pattern.owned else (0, 0), comm=pattern.comm
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        numbers = pattern.nodes.to_global(np.arange(pattern.size)).astype(PETSc.IntType)
        self._rows = indptr.astype(PETSc.IntType), numbers[columns]

    def insert(self, values: np.ndarray) -> None:
        matrix = self.matrix
        insert = matrix.setValuesBlockedCSR if values.shape[1] > 1 else matrix.setValuesCSR
        insert(*self._rows, values.ravel())
        matrix.assemble()
