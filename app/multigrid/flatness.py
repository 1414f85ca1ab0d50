"""A coarser mesh or degree coarsens in all directions, which the smoother of flat cells cannot make
up for. Our own levels coarsen them along their short side."""

from itertools import combinations

import numpy as np

from app.assembly.space import NodalSpace
from app.linear.parallel import reduce

FLAT = 6.0  # a cell's diameter over its shortest edge; here both kinds of levels take as long
FEW = 0.02  # of the cells; a mesher leaves so many at small features, where they do little harm


def has_flat_cells(linear: NodalSpace) -> bool:
    """Of a space of degree 1. Collective."""
    count, x = linear.owned_cells, linear.mesh.geometry.x
    corners = [x[points] for points in linear.cell_points[:count, : linear.cell_nodes.shape[1]].T]
    least, most = np.full(count, np.inf), np.zeros(count)
    for one, other in combinations(corners, 2):
        way = one - other
        squares = np.einsum("ci,ci->c", way, way)
        least, most = np.minimum(least, squares), np.maximum(most, squares)
    flat, total = reduce(linear.comm, np.count_nonzero(most > FLAT**2 * least), count)
    return flat > FEW * total
