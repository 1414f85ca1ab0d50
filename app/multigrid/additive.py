"""A multilevel preconditioner that needs no matrix: the sum of a Jacobi step on each level."""

import numpy as np

from app.multigrid.cycle import Multigrid


class Additive:
    """It is known as BPX."""

    def __init__(self, multigrid: Multigrid, first: int = 0) -> None:
        """It keeps the present diagonals of the levels from `first` on, and outlives their
        matrices."""
        levels = multigrid.levels[first:]
        diagonals = [np.einsum("nii->ni", level.diagonal_blocks()) for level in levels]
        self._weights = [1 / np.where(diagonal > 0, diagonal, np.inf) for diagonal in diagonals]
        self._prolongations = [step.prolongation for step in multigrid.steps[first:]]
        self._free = (diagonals[0] > 0).astype(float)  # the coarser matrices know of it already

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """Collective."""
        residuals = [residual * self._free]
        for prolongation in self._prolongations:
            residuals.append(prolongation.restrict(residuals[-1]))
        for on_level, weights in zip(residuals, self._weights, strict=True):
            on_level *= weights
        correction = residuals.pop()
        for prolongation, own in zip(self._prolongations[::-1], residuals[::-1], strict=True):
            correction = prolongation(correction, plus=own, out=own)
        correction *= self._free
        return correction
