"""A multilevel preconditioner that needs no matrix: the sum of a Jacobi step on each level."""

from dataclasses import dataclass

import numpy as np

from app.linear.multigrid import Multigrid
from app.linear.prolongation import Prolongation

COARSE_WEIGHT = 0.3  # as the levels' corrections overlap


@dataclass(frozen=True)
class Additive:
    """One level and those below it; after Bramble, Pasciak and Xu (Math. Comp., 1990)."""

    weights: np.ndarray  # zero where frozen
    below: tuple["Additive", Prolongation] | None = None

    @staticmethod
    def through(multigrid: Multigrid, depth: int = 0) -> "Additive":
        """From the present diagonals of its levels, which are to serve as coarse ones."""
        diagonal = np.einsum("nii->ni", multigrid.levels[depth].diagonal_blocks())
        weights = COARSE_WEIGHT / np.where(diagonal > 0, diagonal, np.inf)
        if depth == len(multigrid.steps):
            return Additive(weights)
        below = Additive.through(multigrid, depth + 1), multigrid.steps[depth].prolongation
        return Additive(weights, below)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """Collective."""
        correction = self.weights * residual
        if self.below is not None:
            coarse, prolongation = self.below
            free = coarse.weights > 0
            coarse_correction = free * coarse(free * prolongation.restrict(residual))
            prolongation(coarse_correction, plus=correction, out=correction)
        return correction
