"""The solver of the coarsest level, which may be singular."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from app.linear.parallel import dot, reduce
from app.multigrid.band import Band
from app.multigrid.hierarchy import DIRECT_LIMIT, Hierarchy
from app.multigrid.sparse_solver import SparseSolver
from app.multigrid.truncated import TruncatedMatrix
from meshes.runtime.progress import now_doing

SHIFT = 1e-12  # of the diagonal, since a free body leaves the matrix singular
# Its rigid motions keep this share of their amplification by 1/SHIFT. That lets a net load carry it
# to its obstacle, while the rounding errors of the forces hardly move it.
KEPT_OF_RIGID_MOTION = 1e-3


def has_options(prefix: str) -> bool:
    """Whether the user has PETSc options for the coarsest solver of the cycle with this prefix."""
    return bool(PETSc.Options(f"{prefix}coarse_").getAll())


class CoarseSolver:
    """For the last level of a hierarchy, scaled to a unit mean diagonal. All is collective."""

    def __init__(self, level: TruncatedMatrix, hierarchy: Hierarchy, prefix: str) -> None:
        self._level, self._hierarchy, self._prefix = level, hierarchy, prefix
        pattern, bs = level.pattern, level.matrix.block_size
        self._comm, self._unknowns = pattern.comm, pattern.total * bs
        is_small = self._unknowns <= DIRECT_LIMIT
        self.is_direct = is_small or not hierarchy.is_left_to_petsc
        suits_band = is_small and pattern.holders == 1 and not has_options(prefix)
        self._band = Band(level) if suits_band else None
        self._noise = np.random.default_rng(self._comm.rank).normal(size=pattern.owned * bs)
        self.null_vector: np.ndarray | None = None  # a random one, if the level is singular

    @cached_property
    def sparse(self) -> SparseSolver:
        levels = self._hierarchy
        needs = self.is_direct, levels.is_left_to_petsc, levels.is_cut_short
        return SparseSolver(self._level, levels.levels[-1], f"{self._prefix}coarse_", *needs)

    def update(self) -> bool:
        """Take the level's current values. Returns False if they prove indefinite."""
        blocks = self._level.diagonal_blocks()
        diagonal = np.einsum("nii->ni", blocks)  # a view
        used = diagonal != 0
        total, count = reduce(self._comm, abs(diagonal).sum(), np.count_nonzero(used))
        scale = self._scale = total / count if count else 1.0
        blocks /= scale
        diagonal[:] = np.where(used, diagonal * (1 + SHIFT), 1.0)
        self._unscaling, self._shift = used.ravel() / scale, SHIFT * diagonal.ravel()
        now_doing(f"preparing the solver of {self._unknowns:,} coarsest unknowns")
        if self._band is not None and self._band.update(blocks, 1 / scale):
            self._solver: Band | SparseSolver = self._band
        elif self.sparse.update(blocks, 1 / scale, used):
            self._solver = self.sparse
        else:
            return False
        self.null_vector = self._amplified_noise() if self.is_direct else None
        return True

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = self._solver.solve(b.ravel())
        if self.null_vector is not None:
            x += (KEPT_OF_RIGID_MOTION - 1) * self._solver.solve(self._shift * x)
        x *= self._unscaling
        return x.reshape(b.shape)

    def energy(self, b: np.ndarray) -> float:
        """This rank's share of b · A⁻¹b."""
        if isinstance(self._solver, Band) and self.null_vector is None:
            return self._solver.energy(b.ravel() * self._unscaling) * self._scale
        return dot(b, self.solve(b))

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's name for x ≈ A⁻¹ b."""
        x.array_w[:] = self.solve(b.array_r)

    def destroy(self) -> None:
        if "sparse" in vars(self):
            self.sparse.destroy()

    def _amplified_noise(self) -> np.ndarray | None:
        """The response to a random load, if the shift alone holds a fair part of it."""
        x = self._solver.solve(self._noise)
        held, work = reduce(self._comm, dot(x, self._shift * x), dot(x, self._noise))
        return x.reshape(-1, self._level.matrix.block_size) if held > work / 2 else None
