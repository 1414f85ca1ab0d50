"""Exact solves on a few nodes of the finest level, which rank 0 gathers."""

from mpi4py import MPI

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.numbering import Numbering
from app.linear.parallel import reduce
from app.linear.pattern import Pattern
from app.linear.subset import times
from app.multigrid.band import Band
from app.multigrid.galerkin import Coarsening
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix

SHIFT = 1e-9  # of the diagonal, so that rounding errors do not drive a mode that has no stiffness


class Subdomain:
    """To multigrid it is a coarse space, whose functions are those of its nodes. All methods are
    collective."""

    def __init__(self, matrix: BlockMatrix, is_inside: np.ndarray) -> None:
        self.is_inside, pattern = is_inside, matrix.pattern
        self._step = Coarsening(pattern, _injection(pattern, is_inside))
        self._level = TruncatedMatrix(BlockMatrix(self._step.pattern, matrix.block_size))
        self._is_near = np.repeat(pattern.widened(is_inside)[:, None], matrix.block_size, axis=1)
        self._band = Band(self._level)
        (self.width,) = reduce(pattern.comm, self._band.width, op=MPI.MAX)
        self._fine, self._version = self._level, -1  # that the band is of; as yet of none

    def follow(self, fine: TruncatedMatrix) -> bool:
        """Take its present values. Returns whether they are positive definite here."""
        if fine is not self._fine or fine.version != self._version:
            self._fine, self._version = fine, fine.version
            self._is_definite = self._factorise()
        return self._is_definite

    def solve(self, residual: np.ndarray, plus: np.ndarray | None = None) -> np.ndarray:
        """The correction, added in place to any other."""
        prolongation = self._step.prolongation
        b = prolongation.restrict(residual)
        x = self._band.solve(b.ravel()).reshape(b.shape) * self._is_used
        return prolongation(x, plus, out=plus)

    def image(self, x: np.ndarray) -> np.ndarray:
        """The matrix times x. It holds inside, and everywhere if x is zero outside."""
        x, extra = x * self._is_near, self._fine.extra
        image = self._fine.matrix @ x
        return image if extra is None else image + times(extra, x)

    def destroy(self) -> None:
        self._step.destroy()
        self._step.prolongation.destroy()

    def _factorise(self) -> bool:
        self._step.update(self._fine, np.ones(len(self.is_inside), bool), self._level.matrix)
        blocks = self._level.diagonal_blocks()
        diagonal = np.einsum("nii->ni", blocks)  # a view
        self._is_used = diagonal != 0
        diagonal[:] = np.where(self._is_used, diagonal * (1 + SHIFT), 1.0)
        return self._band.update(blocks, 1.0)


def _injection(pattern: Pattern, is_inside: np.ndarray) -> Prolongation:
    gathered, numbers = Numbering.on_first_rank(pattern.comm, int(is_inside.sum()))
    nodes = gathered.including(numbers)
    parents = np.full((pattern.owned, 1), -1, np.int32)
    parents[is_inside, 0] = nodes.to_local(numbers)
    return Prolongation(nodes, parents, (parents >= 0).astype(float), is_inside)
