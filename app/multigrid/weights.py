"""Interpolates each node from coarse nodes that are at most two edges away."""

from dataclasses import dataclass
from math import inf

import numpy as np

from app.multigrid.graph import Graph
from app.native import kernels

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

    @staticmethod
    def for_space(block_size: int, cell_dim: int, dim: int) -> "Rule":
        """What may be a solid needs linear functions, as these are its rigid motions. Any other
        node may lie off its parents' plane, as it must on a curved surface."""
        if 1 < block_size == cell_dim == dim:
            return Rule(dim, dim + 1, 1e-9, 1e-4, 1.5)
        return Rule(dim, dim + 1, 0.02, 0.3, 1.5)

    @staticmethod
    def guided(dim: int) -> "Rule":
        """For a solid. The slack keeps a stiff part's nodes from leaning on soft neighbours."""
        return Rule(dim, dim + 1, 1e-6, 1e-3, 1.5)

    @staticmethod
    def by_closeness() -> "Rule":
        """Where a coefficient jumps, smooth errors are not linear, and only the matrix knows."""
        return Rule(0, 4)

    @property
    def is_exact(self) -> bool:
        return self.largest_defect <= 1e-3


def weigh(
    graph: Graph, is_coarse: np.ndarray, strong: np.ndarray, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    """The owned nodes' parents, as nodes of the graph, and weights. It adds to `is_coarse`."""
    shape, size = (graph.nodes.owned, rule.parents), graph.nodes.size
    parents, weights = np.empty(shape, np.int32), np.empty(shape)
    limits = rule.slack, NEGLIGIBLE, rule.largest_sum, rule.largest_defect**2
    work = is_coarse, np.zeros(size), np.empty(size + 1, np.int32)
    library = kernels(__file__, 1 + rule.axes, PARENTS=rule.parents)
    library.weigh(*graph.arrays, strong, rule.axes > 0, *limits, *work, parents, weights)
    return parents, weights
