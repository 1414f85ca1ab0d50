"""What a Cholesky factorisation would cost, from the separators of a nested dissection."""

import numpy as np

from app.linear.parallel import reduce
from app.multigrid.nodes import Nodes
from app.native import kernels

NODES_PER_LEAF = 16


def factorisation_flops(nodes: Nodes, block_size: int) -> float:
    """It is right to a factor of about three. Collective."""
    pattern, points = nodes.pattern, np.ascontiguousarray(nodes.locate())
    owned, depth = pattern.owned, (pattern.owned // NODES_PER_LEAF).bit_length()
    sizes, work = np.zeros(2 << depth, np.int32), np.empty((3, owned), np.int32)
    dissect = kernels(__file__, points.shape[1]).dissect
    dissect(owned, pattern.indptr, pattern.indices, points, 1 << depth, work, sizes)

    ghosts = np.count_nonzero(np.bincount(pattern.indices[: pattern.indptr[owned]])[owned:])
    flops, border = 0.0, np.array([ghosts], float)
    for level in range(depth + 1):
        separators = sizes[1 << level : 2 << level]
        flops += ((border + separators) ** 3 - border**3).sum() / 3
        border = np.repeat(border / 2 + separators, 2)
    flops, all_ghosts = reduce(pattern.comm, flops, ghosts)
    between_ranks = (all_ghosts / 2) ** 3 / max(pattern.holders, 1)
    return (flops + between_ranks) * block_size**3
