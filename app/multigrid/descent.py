"""b · A⁻¹b from below, at the price of half a multigrid cycle.

For any x with residual r, b · A⁻¹b = (b + r) · x + r · A⁻¹r. We take x from the smoother, and the
last term from the next coarser level, which misses little but what the smoother has removed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from app.linear.matrix import block_kernels
from app.multigrid.cycle import Multigrid
from app.multigrid.prolongation import Prolongation
from app.multigrid.truncated import TruncatedMatrix


@dataclass(frozen=True)
class Descent:
    """Levels without extra blocks, finest first, each with the prolongation that leads to it."""

    block_size: int
    levels: list[tuple[TruncatedMatrix, Prolongation]]
    energy_on_coarsest: Callable[[np.ndarray], float]

    @staticmethod
    def through(multigrid: Multigrid) -> "Descent":
        prolongations = (step.prolongation for step in multigrid.steps)
        levels = list(zip(multigrid.levels, prolongations, strict=False))
        return Descent(multigrid.matrix.block_size, levels, multigrid.coarsest.energy)

    def under(self, level: TruncatedMatrix, prolongation: Prolongation) -> "Descent":
        """With a finer level on top."""
        return replace(self, levels=[(level, prolongation), *self.levels])

    def energy(self, b: np.ndarray) -> float:
        """This rank's share, summed over the vectors that lie side by side in b. Collective."""
        bs, columns, total = self.block_size, b.shape[1], 0.0
        kernels = block_kernels(__file__, bs, COLUMNS=columns)
        for level, prolongation in self.levels:
            pattern, matrix = level.pattern, level.matrix.arrays
            x, residual = np.empty((pattern.size, columns)), b.copy()
            kernels.descend(*matrix, pattern.patches, pattern.size, level.inverse, x, residual)
            pattern.halo.update(x)
            total += kernels.gain(*matrix, level.free, pattern.size > pattern.owned, b, x, residual)
            b = prolongation.restrict(residual)
        vectors = (np.ascontiguousarray(b[:, c : c + bs]) for c in range(0, columns, bs))
        return total + sum(map(self.energy_on_coarsest, vectors))
