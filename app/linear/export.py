"""Block matrices in PETSc's scalar format. All functions and methods are collective."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from app.linear.matrix import block_kernels
from app.linear.pattern import Pattern

type Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed: starts, columns and entries


class ScalarCopy:
    """A PETSc `matrix` with both triangles, on arrays that we write to."""

    def __init__(self, pattern: Pattern, bs: int) -> None:
        owned = pattern.owned
        sources = np.arange(1, len(pattern.indices) + 1, dtype=np.int32)
        (starts, columns, upper_sources), shared = _split(pattern, sources)
        upper = csr_array((upper_sources, columns, starts), (owned, owned))
        lower = upper.T.tocsr()
        lower.setdiag(0)
        whole = upper - lower
        whole.sort_indices()
        self._local = _Part((whole.indptr, whole.indices, whole.data), whole.indices, bs)
        self._shared = _Part(shared, pattern.nodes.to_global(shared[1]), bs)

        before = np.diff(whole.indptr) - np.diff(starts)  # the blocks left of the diagonal
        rows = self._local.csr[0][:-1].reshape(owned, bs, 1)
        self._diagonal = rows + bs * before[:, None, None] + np.arange(bs)
        self.matrix = _petsc_matrix(pattern, bs, self._local.csr, self._shared.csr)

    def set(
        self, values: np.ndarray, free: np.ndarray, diagonal: np.ndarray, factor: float
    ) -> None:
        """Take the free part of the values times a factor, but these diagonal blocks."""
        self._local.set(values, free, factor)
        self._shared.set(values, free, factor)
        self._local.csr[2][self._diagonal] = diagonal
        self.matrix.assemble()


class _Part:
    """Rows of sources, as in export.c, whose columns PETSc knows by `numbers`."""

    def __init__(self, rows: Rows, numbers: np.ndarray, bs: int) -> None:
        self._kernels = block_kernels(__file__, bs)
        self._rows = len(rows[0]) - 1, *(array.astype(np.int32, copy=False) for array in rows)
        self.csr = _scalar_rows(rows[0], numbers, np.zeros((len(numbers), bs, bs)), bs)

    def set(self, values: np.ndarray, free: np.ndarray, factor: float) -> None:
        self._kernels.expand(*self._rows, values, free, factor, self.csr[2])


def _split(pattern: Pattern, entries: np.ndarray) -> tuple[Rows, Rows]:
    """The owned rows in the owned columns, and in the ghosts' by their global numbers' order."""
    indptr = pattern.indptr[: pattern.owned + 1]
    columns, entries = pattern.indices[: indptr[-1]], entries[: indptr[-1]]
    is_local = columns < pattern.owned
    far = np.flatnonzero(~is_local)
    rows = np.searchsorted(indptr, far, side="right")  # counted from 1
    far_ptr = np.bincount(rows, minlength=len(indptr)).cumsum(dtype=np.int32)
    far = far[np.lexsort([pattern.nodes.to_global(columns[far]), rows])]
    local = indptr - far_ptr, columns[is_local], entries[is_local]
    return local, (far_ptr, columns[far], entries[far])


def _scalar_rows(indptr: np.ndarray, columns: np.ndarray, blocks: np.ndarray, bs: int) -> Rows:
    if bs == 1:
        return indptr, columns, blocks.ravel()
    shape = (len(indptr) - 1) * bs, (int(columns.max(initial=0)) + 1) * bs
    scalar = bsr_array((blocks, columns, indptr), shape).tocsr()
    return scalar.indptr, scalar.indices, scalar.data


def _petsc_matrix(pattern: Pattern, bs: int, *parts: Rows) -> PETSc.Mat:
    """On the entries' own memory. The second part, of the ghost columns, has global numbers."""
    size, comm = (pattern.owned * bs, pattern.total * bs), pattern.comm
    csr = [(*(a.astype(PETSc.IntType, copy=False) for a in part[:2]), part[2]) for part in parts]
    matrix = PETSc.Mat().createAIJWithArrays(
        (size, size), csr if comm.size > 1 else csr[0], comm=comm
    )
    matrix.setBlockSize(bs)
    return matrix
