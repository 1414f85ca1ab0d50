"""b · A⁻¹b from below, at the price of half a multigrid cycle.

For any x with residual r, b · A⁻¹b = (b + r) · x + r · A⁻¹r. We take x from the smoother, and the
last term from the next coarser level, which misses only what the smoother has removed.
"""

import numpy as np

from app.linear.matrix import block_kernels
from app.linear.multigrid import Multigrid
from app.linear.parallel import dot


def energy(multigrid: Multigrid, b: np.ndarray) -> float:
    """This rank's share, for a matrix without extra blocks. Collective.

    b may hold several vectors side by side, whose energies are added.
    """
    bs, columns, total = multigrid.matrix.block_size, b.shape[1], 0.0
    library = block_kernels(__file__, bs, COLUMNS=columns)
    for level, step in zip(multigrid.levels, multigrid.steps, strict=False):
        pattern, matrix = level.pattern, level.matrix.arrays
        x, residual = np.empty((pattern.size, columns)), b.copy()
        library.descend(*matrix, level.inverse, x, residual)
        pattern.halo.update(x)
        total += library.gain(*matrix, level.free, pattern.size > pattern.owned, b, x, residual)
        b = step.prolongation.restrict(residual)
    vectors = (np.ascontiguousarray(b[:, c : c + bs]) for c in range(0, columns, bs))
    return total + sum(dot(vector, multigrid.solve_coarsest(vector)) for vector in vectors)
