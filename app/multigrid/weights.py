"""Interpolates each node from coarse nodes that are at most two edges away."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from app.assembly.fields import LANES_HEADER
from app.multigrid.graph import Graph
from app.native import kernels

EXACT = 1e-6  # a defect; with more, the cycle would mistake a free body's turn for a soft mode
STRAIN = 50.0  # on a mesh without stretched cells it is seldom above 10
NEGLIGIBLE = 0.03  # a parent is dropped if the least-squares minimum rises by less than this share


@dataclass(frozen=True)
class Rule:
    """What the weights must achieve, or else their node becomes a coarse one.

    The defect is the error in interpolating the coordinates, relative to the parents' distance.
    """

    axes: int  # the coordinates that count
    parents: int
    slack: float = 1.0  # the squared defect that is as bad as a doubling of the weights' squares
    largest_defect: float = inf
    largest_sum: float = inf  # of the absolute weights, which exceeds one in an extrapolation
    largest_strain: float = inf  # Σ w²/prior, which is large if a node leans on weak neighbours
    uses_weak: bool = True  # whether a parent may be reached by weak couplings
    # Of the largest closeness. So a strong neighbour is at most 1.9 times as far as the nearest. On
    # a grid that takes in a cube's diagonal, and leaves out the next node but one.
    strength: float = 0.28

    @staticmethod
    def for_space(block_size: int, cell_dim: int, dim: int) -> "Rule":
        """What may be a solid needs linear functions, as these are its rigid motions. Any other
        node may lie off its parents' plane, as it must on a curved surface."""
        if 1 < cell_dim == dim <= block_size:
            return Rule(dim, dim + 1, 1e-12, EXACT, 1.5, STRAIN)
        return Rule(dim, dim + 1, 0.02, 0.3, 1.5, STRAIN)

    @staticmethod
    def guided(dim: int) -> "Rule":
        """For a solid, in which a stiff part's nodes must not lean on soft neighbours. A node
        needs strong ones all round, so more of them count, or each level would keep half."""
        return replace(Rule.for_space(dim, dim, dim), uses_weak=False, strength=0.15)

    @staticmethod
    def by_closeness() -> "Rule":
        """Where a coefficient jumps, smooth errors are not linear, and only the matrix knows."""
        return Rule(0, 4, uses_weak=False)

    def ever_looser(self) -> Iterator["Rule"]:
        """Itself, and what to try if it keeps too many nodes. A guided solid must stay exact."""
        yield self
        if self.largest_strain < inf:
            yield replace(self, largest_strain=inf)
        if self.uses_weak or not self.is_exact:
            yield Rule(self.axes, self.parents, strength=0.0)

    @property
    def is_exact(self) -> bool:
        return self.largest_defect <= EXACT


def weigh(
    graph: Graph, is_coarse: np.ndarray, strong: np.ndarray, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    """The owned nodes' parents, as nodes of the graph, and weights. It adds to `is_coarse`."""
    shape, size = (graph.nodes.owned, rule.parents), graph.nodes.size
    parents, weights = np.full(shape, -1, np.int32), np.zeros(shape)
    thresholds = strong, np.zeros(size) if rule.uses_weak else strong
    limits = rule.slack, NEGLIGIBLE, rule.largest_sum, rule.largest_defect**2, rule.largest_strain
    work = is_coarse, np.zeros(size), np.empty(2 * size + len(graph.neighbours) + 3, np.int32)
    library = kernels(__file__, 1 + rule.axes, LANES_HEADER, PARENTS=rule.parents)
    library.weigh(*graph.arrays, size, *thresholds, *limits, *work, parents, weights)
    return parents, weights
