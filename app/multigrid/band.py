"""LAPACK's Cholesky of a band, for a small or slender level that lies on one rank.

It needs no analysis and runs in dense kernels, which there outweighs its further fill.
"""

import numpy as np
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, reverse_cuthill_mckee

from app.linear.matrix import block_kernels
from app.linear.parallel import dot, reduce
from app.multigrid.truncated import TruncatedMatrix


class Band:
    def __init__(self, level: TruncatedMatrix) -> None:
        self._level, nodes, bs = level, level.pattern.owned, level.matrix.block_size
        indptr = level.pattern.indptr[: nodes + 1]
        columns = level.pattern.indices[: indptr[-1]]
        graph = csr_array((np.ones(len(columns)), columns, indptr), (nodes, nodes))

        def reach(order: np.ndarray) -> int:
            places = order.argsort()
            return int(abs(places.repeat(np.diff(indptr)) - places[columns]).max(initial=0))

        order = min(_orders(graph), key=reach) if nodes else np.arange(0)
        self._place_of_node, self.width = order.argsort(), (reach(order) + 1) * bs
        self._order = (order[:, None] * bs + np.arange(bs)).ravel()
        self._places = self._order.argsort()
        self._columns = np.empty((nodes * bs, self.width))  # each from its diagonal entry on
        self._kernels = block_kernels(__file__, bs)

    def update(self, diagonal: np.ndarray, factor: float) -> bool:
        """See `ScalarCopy.set`. Returns whether all pivots are positive. Collective."""
        level, columns, failure = self._level, self._columns, 0
        if len(columns):
            columns.fill(0)
            layout = self._place_of_node, self.width, columns
            self._kernels.to_band(*level.matrix.arrays, level.free, factor, diagonal, *layout)
            self._factor, failure = dpbtrf(columns.T, lower=True, overwrite_ab=True)
        return not reduce(level.pattern.comm, failure)[0]

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = b.take(self._order)
        if len(x):
            x = dpbtrs(self._factor, x, lower=True, overwrite_b=True)[0]
        return x.take(self._places)

    def energy(self, b: np.ndarray) -> float:
        """b · A⁻¹b, which takes half a solve."""
        x = b.take(self._order)
        if len(x):
            x = dtbsv(self.width - 1, self._factor, x, lower=True, overwrite_x=True)
        return dot(x, x)


def _orders(upper: csr_array) -> list[np.ndarray]:
    """Cuthill and McKee may begin in the middle of a strip, which doubles the band. But they finish
    at an end, from which the second order goes through each connected part."""
    graph = (upper + upper.T).tocsr()
    first = reverse_cuthill_mckee(graph, symmetric_mode=True)
    parts = connected_components(graph, directed=False)[1]
    ends = first[np.unique(parts[first], return_index=True)[1]]
    second = [breadth_first_order(graph, end, return_predecessors=False) for end in ends]
    return [first, np.concatenate(second)]
