"""Chooses the nodes of the next coarser level, so that each other node has one close by."""

from functools import partial

import numpy as np

from app.multigrid.graph import Graph
from app.native import kernels


def split(graph: Graph, strength: float) -> tuple[np.ndarray, np.ndarray]:
    """Which nodes are coarse, and the closeness from which each node's neighbours are strong:
    this fraction of its closest. Both include the ghosts. Collective.

    Corners and boundaries come first, so that the other nodes lie between coarse ones.
    """
    library, nodes = kernels(__file__, 1), graph.nodes
    strong, ranks = np.empty(nodes.owned), np.empty(nodes.owned, np.int32)
    library.survey(*graph.arrays, strength, strong, ranks)
    is_coarse = np.zeros(nodes.size, bool)
    choose = partial(library.choose, *graph.arrays[:4], strong, ranks, is_coarse)
    choose()
    # Strength need not be mutual, and two ranks may have chosen neighbours. The higher gives way.
    graph.halo.update(is_coarse)
    is_coarse[nodes.owned :] &= nodes.ghosts < nodes.starts[nodes.comm.rank]
    choose()
    graph.halo.update(is_coarse)
    return is_coarse, graph.halo.extended(strong)
