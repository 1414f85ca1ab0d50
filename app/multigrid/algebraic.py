"""Coarse levels that need no coarser mesh: their nodes are chosen among the finer ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from app.linear.matrix import BlockMatrix
from app.linear.numbering import Numbering
from app.linear.parallel import reduce
from app.linear.pattern import Pattern
from app.multigrid.galerkin import Coarsening
from app.multigrid.graph import Graph
from app.multigrid.prolongation import Prolongation
from app.multigrid.splitting import split
from app.multigrid.truncated import TruncatedMatrix
from app.multigrid.weights import K, Rule, weigh
from meshes.exchange import offsets

STRENGTH = K("STRENGTH", 0.28)
LEAST_SHRINKING = 0.7
NODES_PER_RANK = 400


@dataclass
class CoarseNodes:
    pattern: Pattern
    points: np.ndarray


def coarsenings(
    pattern: Pattern, points: np.ndarray, rule: Rule, guide: BlockMatrix | None = None
) -> Iterator[Coarsening]:
    """Ever coarser levels, by the nodes' distances or by a scalar matrix. Collective."""
    while True:
        graph = Graph.of(pattern, points, guide and guide.values)
        prolongation = _prolongation(graph, rule)
        graph.destroy()
        step = Coarsening(pattern, prolongation)
        pattern, points = step.pattern, prolongation.inject(points)
        prolongation.coarse = CoarseNodes(pattern, points)
        yield step
        if guide is not None:
            fine, guide = TruncatedMatrix(guide), BlockMatrix(pattern, 1)
            step.update(fine, np.ones(fine.pattern.owned, bool), guide)


def _prolongation(graph: Graph, rule: Rule) -> Prolongation:
    comm, owned, total = graph.nodes.comm, graph.nodes.owned, graph.nodes.starts[-1]
    lenient = Rule(rule.axes, rule.parents)
    for strength, attempt in ((STRENGTH, rule), (0.0, lenient)):
        is_coarse, strong = split(graph, strength)
        before = is_coarse.sum()
        parents, weights = weigh(graph, is_coarse, strong, attempt)
        is_twin = is_coarse[:owned]
        if K("V", 0): print(total, before, is_twin.sum(), (parents>=0).sum(1).mean(), abs(weights).sum(1).mean())
        starts = offsets(comm, int(is_twin.sum()))
        if starts[-1] <= LEAST_SHRINKING * total:
            break
    numbers = graph.halo.extended(starts[comm.rank] + is_twin.cumsum() - 1)
    numbers = np.append(numbers, -1)[parents]
    nodes = Numbering(comm, _on_fewer_ranks(starts), np.empty(0, np.int64)).including(numbers)
    return Prolongation(nodes, nodes.to_local(numbers), weights, is_twin)


def _on_fewer_ranks(starts: np.ndarray) -> np.ndarray:
    """Let the first of each group of consecutive ranks own all the group's nodes."""
    holders = np.flatnonzero(np.diff(starts))
    group = -(-NODES_PER_RANK * len(holders) // max(starts[-1], 1)) or 1
    counts = np.zeros(len(starts) - 1, np.int64)
    np.add.at(counts, holders[np.arange(len(holders)) // group * group], np.diff(starts)[holders])
    return np.cumsum([0, *counts])
