"""Parts that only very weak entries of the matrix hold. All is collective.

If a cycle's coarse spaces cannot move such an island as a whole, then its corrections are tiny
wherever the island is, and the iteration seems to have converged.
"""

import numpy as np

from app.linear.matrix import BlockMatrix, block_kernels
from app.linear.parallel import reduce

WEAK = 1e-4  # of a diagonal entry; behind a stiffer wall, an error shows in the corrections
GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions differ well


def move_of_islands(matrix: BlockMatrix, fixed: np.ndarray) -> np.ndarray | None:
    """Each moves as a whole, by another distance. None if there are none."""
    pattern = matrix.pattern
    diagonal = pattern.halo.extended(abs(matrix.diagonal()))
    pieces = np.empty(diagonal.shape, np.int32)
    join = block_kernels(__file__, matrix.block_size).join
    if not reduce(pattern.comm, join(*matrix.arrays, pattern.size, diagonal, WEAK, pieces))[0]:
        return None
    numbers = pattern.nodes.to_global(np.arange(pattern.size))[:, None] + np.zeros_like(pieces)
    numbers[: pattern.owned][fixed] = -1
    names = pattern.least_in(pieces, numbers)
    is_afloat = names >= 0
    (has_islands,) = reduce(pattern.comm, is_afloat.any())
    return is_afloat * (1 + names * GOLDEN % 1) if has_islands else None
