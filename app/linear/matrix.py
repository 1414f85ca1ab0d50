"""A distributed symmetric matrix of dense blocks, in arrays that our kernels work on.

PETSc has no Galerkin product for its own block formats, and its scalar format is several times
slower to multiply and relax with.
"""

from functools import cached_property
from pathlib import Path

import numpy as np

from app.linear.pattern import PATCH, Pattern
from app.native import Library, kernels

BLOCKS_HEADER, DWELL_HEADER = (Path(__file__).with_name(name) for name in ("blocks.h", "dwell.h"))


def block_kernels(module: str, block_size: int, *headers: Path, **macros: int) -> Library:
    return kernels(module, block_size, BLOCKS_HEADER, *headers, PATCH=PATCH, **macros)


class BlockMatrix:
    """It stores the blocks of its pattern. Vectors are arrays (owned nodes, block size)."""

    def __init__(self, pattern: Pattern, block_size: int) -> None:
        self.pattern, self.block_size = pattern, block_size
        # Kernels load a row of three as four numbers, so a spare block follows the last.
        self.values = np.zeros((len(pattern.indices) + 1, block_size, block_size))[:-1]
        self.version = 0  # counts changes, so that multigrid knows when to rebuild
        self._kernels = block_kernels(__file__, block_size)

    @property
    def arrays(self) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """The leading arguments of every kernel."""
        return self.pattern.owned, self.pattern.indptr, self.pattern.indices, self.values

    def finish_assembly(self, among: np.ndarray | None = None) -> None:
        """Sum the ranks' contributions, to all entries or those `among` some nodes. Collective."""
        pairs, positions, halo = self.pattern.shared
        blocks = np.empty((len(pairs), self.block_size, self.block_size))
        self._kernels.collect(len(pairs), pairs, positions, among, self.values, blocks)
        halo.deliver(blocks, self.values)
        self.version += 1

    def digests(self, free: np.ndarray) -> np.ndarray:
        """A random sum of each owned row's entries between the `free` components, ghosts
        included. It tells the rows that have changed by more than their rounding errors."""
        digests = np.empty(self.pattern.owned)
        self._kernels.digest(*self.arrays, np.where(free, self._noise, 0), digests)
        return digests

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """Regions in which x is zero cost next to nothing. Collective."""
        pattern, y = self.pattern, self.ghosts_part(x)
        self._kernels.multiply(*self.arrays, pattern.patches, pattern.size, x, y)
        return y

    def ghosts_part(self, x: np.ndarray) -> np.ndarray:
        """What other ranks' nodes add to A x. Collective."""
        self.subtract_ghosts(-self.pattern.halo.ghosts(x), y := np.zeros(x.shape))
        return y

    def subtract_ghosts(self, ghosts: np.ndarray, y: np.ndarray) -> None:
        """y −= A x, for an x that is zero but for the `ghosts`."""
        if len(ghosts):
            border = self.pattern.border
            self._kernels.subtract_ghosts(*self.arrays, len(border), border, ghosts, y)

    def add(self, factor: float, other: "BlockMatrix") -> None:
        """Add a multiple of a matrix on the same pattern. Scalar entries act on each component."""
        if other.block_size == 1:
            self._kernels.add_identities(len(self.values), factor, other.values, self.values)
        else:
            self.values += factor * other.values
        self.version += 1

    def traces(self, count: int) -> "BlockMatrix":
        """Of the blocks' first components. For a solid that is a Laplacian with its stiffness."""
        if self.block_size == 1:
            return self
        scalar = BlockMatrix(self.pattern, 1)
        np.einsum("eii->e", self.values[:, :count, :count], out=scalar.values.ravel())
        return scalar

    def diagonal(self) -> np.ndarray:
        diagonal = np.empty((self.pattern.owned, self.block_size))
        self._kernels.diagonal(self.pattern.owned, self.pattern.indptr, self.values, diagonal)
        return diagonal

    @cached_property
    def _noise(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(1, 2, (self.pattern.size, self.block_size))
