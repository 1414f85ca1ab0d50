"""Coarse levels that need no coarser mesh: their nodes are chosen among the finer ones."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.numbering import Numbering
from app.multigrid.galerkin import Coarsening
from app.multigrid.graph import Graph
from app.multigrid.nodes import Nodes
from app.multigrid.prolongation import Prolongation
from app.multigrid.splitting import split
from app.multigrid.truncated import TruncatedMatrix
from app.multigrid.weights import Rule, weigh
from meshes.runtime.exchange import offsets

# Of a level's nodes. Beyond these we give up accuracy, so that the cost stays linear.
MOST_KEPT = 0.8
MEAN_KEPT = 0.7  # over all levels so far
NODES_PER_RANK = 400  # with fewer, messages cost more than the work that they share


def coarsenings(
    nodes: Nodes, rule: Rule, guide: BlockMatrix | None, is_damped: bool
) -> Iterator[tuple[Coarsening, Nodes, BlockMatrix | None]]:
    """Ever coarser levels, by the nodes' distances or by a scalar matrix, with its Galerkin
    products. Collective."""
    finest = nodes.pattern.total
    for depth in count():
        most = min(MOST_KEPT * nodes.pattern.total, MEAN_KEPT ** (depth + 1) * finest)
        graph = Graph.of(nodes.pattern, nodes.locate(), None if guide is None else guide.values)
        prolongation = _prolongation(graph, rule, most)
        graph.destroy()
        if prolongation is None:
            return
        step = Coarsening(nodes.pattern, prolongation)
        nodes = Nodes(step.pattern, prolongation.inject(nodes.locate()).view)
        if guide is not None:
            level = TruncatedMatrix(guide)
            if is_damped and depth > 0:
                level.find_damping(prolongation.is_twin)
            guide = step.product(level)
        yield step, nodes, guide


def _prolongation(graph: Graph, rule: Rule, most: float) -> Prolongation | None:
    """None if no node has a neighbour, or a solid is down to the few nodes that carry each stiff
    part's rigid motions."""
    comm, owned = graph.nodes.comm, graph.nodes.owned
    for attempt in rule.ever_looser():
        is_coarse, strong = split(graph, attempt.strength)
        parents, weights = weigh(graph, is_coarse, strong, attempt)
        is_twin = is_coarse[:owned]
        starts = offsets(comm, int(is_twin.sum()))
        if 0 < starts[-1] <= most:
            break
        if starts[-1] == 0:
            return None
    else:
        return None
    numbers = graph.halo.extended(starts[comm.rank] + is_twin.cumsum() - 1)
    numbers, is_parent = np.append(numbers, -1), np.zeros(len(numbers) + 1, bool)
    is_parent[parents] = True
    numbers[~is_parent] = -1
    nodes = Numbering(comm, on_fewer_ranks(starts), np.empty(0, np.int64)).including(numbers)
    return Prolongation(nodes, nodes.to_local(numbers)[parents], weights, is_twin)


def on_fewer_ranks(starts: np.ndarray) -> np.ndarray:
    """Let the first of each group of consecutive ranks own all the group's nodes. As their global
    numbers stay, nothing needs to be moved."""
    holders = np.flatnonzero(np.diff(starts))
    group = -(-NODES_PER_RANK * len(holders) // max(starts[-1], 1)) or 1
    counts = np.zeros(len(starts) - 1, np.int64)
    np.add.at(counts, holders[np.arange(len(holders)) // group * group], np.diff(starts)[holders])
    return np.cumsum([0, *counts])
