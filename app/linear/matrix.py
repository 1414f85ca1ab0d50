"""A distributed matrix of dense blocks, in arrays that our kernels and PETSc both work on.

PETSc has no Galerkin product for its own block format, and its scalar format is several times
slower to multiply and relax with.
"""

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from app.linear.pattern import Pattern
from app.native import Library, kernels

BLOCKS_HEADER = Path(__file__).with_name("blocks.h")


def block_kernels(module: str, block_size: int, *headers: Path) -> Library:
    return kernels(module, block_size, BLOCKS_HEADER, *headers)


class BlockMatrix:
    """Vectors are arrays (owned nodes, block size)."""

    def __init__(self, pattern: Pattern, block_size: int) -> None:
        self.pattern, self.block_size = pattern, block_size
        self.values = np.zeros((len(pattern.indices), block_size, block_size))
        self.version = 0  # counts changes, so that multigrid knows when to rebuild
        self._kernels = block_kernels(__file__, block_size)

    @property
    def arrays(self) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of every kernel."""
        return self.pattern.owned, self.pattern.indptr, self.pattern.indices, self.values

    @property
    def owned_values(self) -> np.ndarray:
        return self.values[: self.pattern.indptr[self.pattern.owned]]

    def finish_assembly(self) -> None:
        """Move the ghost rows' contributions to their owners. Collective."""
        self.pattern.entry_halo.accumulate(self.values)
        self.values[len(self.owned_values) :] = 0
        self.version += 1

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """Collective."""
        y = np.empty_like(x)
        self._kernels.multiply(*self.arrays, self.pattern.ghosted(x), y)
        return y

    def add(self, factor: float, other: "BlockMatrix") -> None:
        """Add a multiple of a matrix on the same pattern. Scalar entries act on each component."""
        if other.block_size == 1:
            self._kernels.add_identities(len(self.values), factor, other.values, self.values)
        else:
            self.values += factor * other.values
        self.version += 1

    def diagonal(self) -> np.ndarray:
        return self.values.take(self.pattern.diagonal, axis=0).diagonal(axis1=1, axis2=2)

    def as_petsc(self) -> PETSc.Mat:
        """This matrix in PETSc's scalar format, in the same memory where possible. Collective."""
        pattern = self.pattern
        if self.block_size > 1 or pattern.comm.size > 1 or np.int32 != PETSc.IntType:
            return self.copy_to_petsc(self.owned_values)
        rows = pattern.indptr, pattern.indices, self.values.ravel()
        return PETSc.Mat().createAIJWithArrays(pattern.owned, rows, comm=pattern.comm)

    def copy_to_petsc(self, values: np.ndarray, into: PETSc.Mat | None = None) -> PETSc.Mat:
        """The matrix of these owned blocks on our pattern, in the scalar format. Collective."""
        pattern, matrix = self.pattern, into or self._allocate_petsc()
        indptr = pattern.indptr[: pattern.owned + 1].astype(PETSc.IntType)
        numbers = pattern.to_global(np.arange(pattern.size)).astype(PETSc.IntType)
        insert = matrix.setValuesBlockedCSR if self.block_size > 1 else matrix.setValuesCSR
        insert(indptr, numbers[pattern.indices[: indptr[-1]]], values.ravel())
        matrix.assemble()
        return matrix

    def _allocate_petsc(self) -> PETSc.Mat:
        pattern, bs = self.pattern, self.block_size
        indptr = pattern.indptr[: pattern.owned + 1]
        ghost_entries = np.flatnonzero(pattern.indices[: indptr[-1]] >= pattern.owned)
        off_rank = np.diff(np.searchsorted(ghost_entries, indptr))
        on_rank = np.diff(indptr) - off_rank
        room = [np.repeat(bs * n, bs).astype(PETSc.IntType) for n in (on_rank, off_rank)]
        size = pattern.owned * bs, pattern.total * bs
        matrix = PETSc.Mat().createAIJ(
            (size, size), bs, room if pattern.owned else (0, 0), comm=pattern.comm
        )
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix
