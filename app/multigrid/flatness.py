"""A coarser mesh or degree coarsens in all directions, which the smoother of flat cells cannot make
up for. Our own levels coarsen them along their short side."""

from itertools import combinations

import numpy as np

from app.assembly.space import NodalSpace
from app.linear.parallel import reduce

# Of a cell's diameter over its shortest edge:
FLAT = 6.0  # the root mean square at which both kinds of levels take as long
MOST = 50.0  # that counts, so that a few slivers do not decide


def has_flat_cells(linear: NodalSpace) -> bool:
    """Of a space of degree 1. Collective."""
    count, x = linear.owned_cells, linear.mesh.geometry.x
    corners = [x[points] for points in linear.cell_points[:count, : linear.cell_nodes.shape[1]].T]
    least, most = np.full(count, np.inf), np.zeros(count)
    for one, other in combinations(corners, 2):
        way = one - other
        squares = np.einsum("ci,ci->c", way, way)
        least, most = np.minimum(least, squares), np.maximum(most, squares)
    squares = most / np.maximum(least, most / MOST**2)
    sum_of_squares, total = reduce(linear.comm, squares.sum(), count)
    return sum_of_squares > FLAT**2 * total
