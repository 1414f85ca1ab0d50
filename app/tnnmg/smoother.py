"""Step 1: nonsmooth block Gauss–Seidel within each rank, and a majorised Jacobi step between."""

import numpy as np

from app.linear.matrix import BlockMatrix
from app.tnnmg.nonsmooth import Nonsmooth

SWEEPS = 2  # forwards and back


def smooth(A: BlockMatrix, g: Nonsmooth, y: np.ndarray, residual: np.ndarray) -> bool:
    """Improve y and update its residual, in place. Collective.

    Returns whether this rank met a direction without positive curvature.
    """
    kernels, pattern = g.matrix_kernels(__file__), A.pattern
    change = np.empty((pattern.size, g.block_size))
    is_concave = kernels.sweep(
        *A.arrays, pattern.patches, pattern.size, g.pointer, y, residual, change
    )
    pattern.halo.update(change)
    A.subtract_ghosts(change[pattern.owned :], residual)
    return bool(is_concave)
