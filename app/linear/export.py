"""Block matrices in PETSc's scalar format. All functions and methods are collective."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.pattern import Pattern


def upper_half(matrix: BlockMatrix) -> PETSc.Mat:
    """U such that the matrix is U + Uᵀ less its diagonal, in the same memory where possible."""
    pattern, bs = matrix.pattern, matrix.block_size
    if bs == 1 and pattern.comm.size == 1 and np.int32 == PETSc.IntType:
        rows = pattern.indptr, pattern.indices, matrix.values.ravel()
        return PETSc.Mat().createAIJWithArrays(pattern.owned, rows, comm=pattern.comm)
    copy, free = ScalarCopy(pattern, bs, is_whole=False), np.ones((pattern.size, bs), bool)
    copy.set(matrix.values, free, np.triu(matrix.values[pattern.diagonal]), 1.0)
    return copy.matrix


class ScalarCopy:
    """A PETSc `matrix` on arrays that we write to: both triangles, or else U of `upper_half`."""

    def __init__(self, pattern: Pattern, bs: int, is_whole: bool = True) -> None:
        owned, nodes = pattern.owned, pattern.nodes
        sources = np.arange(1, pattern.indptr[owned] + 1, dtype=np.int32)
        rows = sources, pattern.indices[: len(sources)], pattern.indptr[: owned + 1]
        order = np.argsort(nodes.ghosts)
        local, shared = _split(*rows, np.argsort(order))
        upper_lengths = np.diff(local.indptr)
        if is_whole:
            lower = local.T.tocsr()
            lower.setdiag(0)
            local = local - lower
        self._local = _Part(local, np.arange(owned), np.arange(owned), bs)
        self._shared = _Part(shared, owned + order, nodes.ghosts[order], bs)
        self._share = 1.0 if is_whole else 0.5  # as the other rank has these entries too

        before = np.diff(local.indptr) - upper_lengths  # the blocks left of the diagonal
        starts = self._local.csr[0][:-1].reshape(owned, bs, 1)
        self._diagonal = starts + bs * before[:, None, None] + np.arange(bs)
        size = owned * bs, pattern.total * bs
        csr = self._local.csr if pattern.comm.size == 1 else (self._local.csr, self._shared.csr)
        self.matrix = PETSc.Mat().createAIJWithArrays((size, size), csr, comm=pattern.comm)
        self.matrix.setBlockSize(bs)

    def set(
        self, values: np.ndarray, free: np.ndarray, diagonal: np.ndarray, factor: float
    ) -> None:
        """Take the free part of the values times a factor, but these diagonal blocks."""
        self._local.set(values, free, factor)
        self._shared.set(values, free, factor * self._share)
        self._local.csr[2][self._diagonal] = diagonal
        self.matrix.assemble()


def _split(
    data: np.ndarray, columns: np.ndarray, indptr: np.ndarray, places: np.ndarray
) -> tuple[csr_array, csr_array]:
    """The owned columns, and the ghosts' in new `places`. Slicing takes several times as long."""
    owned = len(indptr) - 1
    is_local = columns < owned
    far = np.flatnonzero(~is_local)
    far_ptr = np.searchsorted(far, indptr).astype(np.int32)
    return (
        csr_array((data[is_local], columns[is_local], indptr - far_ptr), (owned, owned)),
        csr_array((data[far], places[columns[far] - owned], far_ptr), (owned, len(places))),
    )


class _Part:
    """The columns of some `nodes`, which PETSc knows by `numbers`."""

    def __init__(self, sources: csr_array, nodes: np.ndarray, numbers: np.ndarray, bs: int) -> None:
        sources.sort_indices()
        rows, self._kernels = sources.shape[0], block_kernels(__file__, bs)
        blocks = sources.indptr, nodes.astype(np.int32).take(sources.indices), sources.data
        self._blocks = rows, *(array.astype(np.int32, copy=False) for array in blocks)
        indptr, indices = sources.indptr, numbers.astype(PETSc.IntType).take(sources.indices)
        if bs > 1:
            layout = np.ones((sources.nnz, bs, bs), bool), indices, indptr
            scalar = bsr_array(layout, (rows * bs, (int(numbers.max(initial=0)) + 1) * bs)).tocsr()
            indptr, indices = scalar.indptr, scalar.indices
        structure = (array.astype(PETSc.IntType, copy=False) for array in (indptr, indices))
        self.csr = *structure, np.zeros(len(indices))

    def set(self, values: np.ndarray, free: np.ndarray, factor: float) -> None:
        self._kernels.expand(*self._blocks, values, free, factor, self.csr[2])
