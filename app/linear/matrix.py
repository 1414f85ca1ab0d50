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
        components = np.arange(self.block_size)
        return self.values[self.pattern.diagonal[:, None], components, components]

    def to_petsc(
        self, values: np.ndarray | None = None, into: PETSc.Mat | None = None
    ) -> PETSc.Mat:
        """A copy in PETSc's scalar format, of this matrix or of other owned values. Collective."""
        pattern, bs = self.pattern, self.block_size
        values = self.owned_values if values is None else values
        indptr = pattern.indptr[: pattern.owned + 1].astype(PETSc.IntType)
        indices = pattern.indices[: indptr[-1]]
        if into is None:
            rows_of_ghosts = np.searchsorted(
                indptr, np.flatnonzero(indices >= pattern.owned), "right"
            )
            off_rank = np.bincount(rows_of_ghosts - 1, minlength=pattern.owned)
            room = [
                np.repeat(bs * n, bs).astype(PETSc.IntType)
                for n in (np.diff(indptr) - off_rank, off_rank)
            ]
            size = pattern.owned * bs, pattern.total * bs
            into = PETSc.Mat().createAIJ(
                (size, size), bs, room if pattern.owned else (0, 0), comm=pattern.comm
            )
            into.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        columns = pattern.to_global(np.arange(pattern.size)).astype(PETSc.IntType)[indices]
        insert = into.setValuesBlockedCSR if bs > 1 else into.setValuesCSR
        insert(indptr, columns, values.ravel())
        into.assemble()
        return into
